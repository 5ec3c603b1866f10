"""One round of the V-s iteration, which improves a Lyapunov function V whose region of attraction is {V <= 1}.

-dV/dt - s·(1 - V) >= m·|z - c|² is linear in the multiplier s and in V, though not in both. For the old V, one
program finds the s that leaves most room. For that s, another lowers V along the edge of the region, which is
how its volume grows.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.algebra.chebyshev import vandermonde
from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Polynomial, composed, degree_of, rational, variables_of
from sosctrl.algebra.sets import Relations, domain_of, normalised
from sosctrl.proofs.attraction.local_loop import LocalLoop
from sosctrl.proofs.attraction.weighted import WeightedCentre
from sosctrl.proofs.closed_loop import Regime
from sosctrl.sos.gram_bases import total_degree
from sosctrl.sos.posing import column, constraint, maximise, witness_of
from sosctrl.sos.putinar import Putinar
from sosctrl.sos.terms import Terms
from sosctrl.stability.attraction.certifying import MAX_ROWS, clearance_basis, decrease_basis, has_multiplier
from sosctrl.stability.attraction.functions.flat import combination, members_of

_SPARE = Fraction(1, 2**10)  # what each inequality keeps in hand, so that the result can be proved afresh
_FLAT_DECAY = 0.01  # of the fastest rate: the margin where the linearisation gives no rate of decay
_LEAST_INNER = Fraction(1, 4000)  # of the level; a V that is flatter falls too little there to be proved
_PENALTY = 2e-5  # on the traces; a V that is needlessly large beyond its region leaves its proof no margin
_PENALTY_IF_BOLD = 1e-4  # a flatter V overshoots less, and leaves the next round more to gain
_PENALTY_IF_MOVING = 1e-7  # such a V must be large around the equilibria for other parameters
_TOLERANCE = 1e-4  # of the solver; a round need only point the way
_INNER_TOLERANCE = 1e-5  # V falls only a little around an inner set
_LOOSER = 100  # for s. Any will do, and one from the interior leaves V more freedom than the optimal one.


@dataclass(frozen=True)
class InnerSet:
    """V need not fall where `shape` <= `least`, and one of its level sets must lie between there and `most`.

    Both move with the parameters, by the `offsets` of the states.
    """

    shape: sp.Expr
    least: float
    most: float
    offsets: tuple[sp.Expr, ...] = ()


class VsIteration:
    """The programs for V among the polynomials of one degree that vanish twice at the equilibrium."""

    def __init__(
        self,
        local: LocalLoop,
        degree: int,
        decay: float,
        weighted: WeightedCentre | None,
        inner: InnerSet | None,
    ) -> None:
        """`decay` is the slowest rate at the equilibrium, per span, or 0 if that is not known."""
        self.local, self.degree, self.ring, self.inner = local, degree, local.ring, inner
        relaxation, centre = local.relaxation, weighted or local.centre()
        self.centre = None if inner else centre
        self.members = members_of(local, degree, centre)
        self.count = len(self.members) + bool(inner)  # the last unknown is then the inner level
        self._shifts = {
            i: self.ring.gens[i] - relaxation.polynomial(offset) / rational(radius)
            for i, offset, radius in zip(local.states, inner.offsets if inner else (), local.radii)
            if offset != 0
        }
        self._moved_members = list(map(self._moved, self.members))
        self.terms = _columns(self.members)
        self._moved_terms = _columns(self._moved_members) if self._shifts else self.terms
        self._parameters = frozenset(variables_of(*self._shifts.values()) - set(local.states))
        self._whole_degree = degree * max(map(degree_of, self._shifts.values()), default=1)
        self.bases = {
            regime: decrease_basis(local, regime, self._whole_degree, self._parameters)
            for regime in local.loop.solid_regimes
        }
        self._shape = relaxation.polynomial(inner.shape) if inner else self.ring.zero
        self._outside = (self._moved(self._shape) - rational(exact(inner.least)),) if inner else ()
        fastest = max(
            float(abs(c)) for regime in self.bases for rate in regime.rates[1:] for c in rate.values()
        )
        self.slowing = rational(Fraction(2) ** -round(np.log2(fastest)))
        decay = decay or _FLAT_DECAY / float(self.slowing)
        self._gauge = self._moved(local.rest.gauge(self.ring)) if inner else centre.gauge(self.ring)
        self.margin = self._gauge * self.slowing * rational(_SPARE * Fraction(decay))
        # The slowest state of a stiff system must not drown in the solver's tolerance.
        self.tolerance = float(
            np.clip(float(self.slowing) * decay / 1_000, 1e-8, _INNER_TOLERANCE if inner else _TOLERANCE)
        )

    def affords(self, degree: int) -> bool:
        """Whether the programs at this degree are small enough, and beyond 2 also have room for a multiplier."""
        whole = degree * self._whole_degree // self.degree
        return all(
            basis.doubled().count() <= MAX_ROWS and (degree == 2 or has_multiplier(basis, self.local, degree))
            for basis in (
                own if degree == self.degree else decrease_basis(self.local, regime, whole, self._parameters)
                for regime, own in self.bases.items()
            )
        )

    def multipliers(self, value: Polynomial, deadline: float) -> dict[Regime, Polynomial] | None:
        """The s of each regime, or None if the solver fails."""
        # A V of lower degree would leave s more room than there is for its product with the next V.
        top = sum(self.ring.gens[i] - rational(c) for i, c in self.local.rest.point.items()) ** self.degree
        value = self._moved(value + top / 2**80)
        found, room = dict.fromkeys(self.bases, self.ring.zero), 1 - value
        for falls, regime in self.local.decrease(
            self.local.function_of(value), (room, *self._outside), self.centre
        ):
            assert regime is not None
            # Beside a small inner set, a constant margin would be tiny, and leave s no room at the edge.
            gauge, tolerance = (
                (self._gauge, self.tolerance) if self.inner else (None, _LOOSER * self.tolerance)
            )
            witness = witness_of(falls, self.bases[regime], deadline, tolerance, gauge)
            if witness is None:
                return None
            for square in witness.proof.squares:
                if square.relation is not None and square.weight(falls.domain) == normalised(room):
                    s = (
                        falls.centre.multiplier(square, falls.domain)
                        if falls.centre
                        else square.polynomial(self.ring)
                    )
                    found[regime] = s * _normaliser(room) / _normaliser(falls.offset)
        return found

    def improved(
        self,
        value: Polynomial,
        multipliers: dict[Regime, Polynomial],
        edge: tuple[np.ndarray, np.ndarray],
        kept: float,
        deadline: float,
        *,
        boldly: bool,
    ) -> Polynomial | None:
        """The V with the least weighted mean over the `edge` points, whose region holds {value <= kept}."""
        local, ring = self.local, self.ring
        posed = [*self._clearances, *self._around_inner_set]
        for regime, multiplier in multipliers.items():
            if domain := domain_of(ring, Relations(self._outside) & regime.where & local.manifold):
                s = multiplier * self.slowing
                terms = Terms.total([self._falls[regime], self._moved_terms.times(Terms.of(s))])
                posed.append(
                    constraint(-s - self.margin, terms, self.count, domain, self.bases[regime], self.centre)
                )
        posed += self._on(rational(Fraction(kept)) - value, ring.one, -self.terms)
        penalty = (
            _PENALTY_IF_MOVING
            if self._shifts
            else _PENALTY_IF_BOLD
            if boldly and not self.inner
            else _PENALTY
        )
        outcome = maximise(
            posed,
            -self._means(*edge),
            tolerance=self.tolerance,
            penalty=penalty,
            deadline=deadline,
        )
        if outcome.unknowns is None or outcome.status in ("unbounded", "infeasible"):
            return None
        return combination(self.members, outcome.unknowns[: len(self.members)])

    def _moved(self, polynomial: Polynomial) -> Polynomial:
        return composed(polynomial, self._shifts) if self._shifts else polynomial

    def _on(self, where: Polynomial, offset: Polynomial, terms: Terms) -> list[Putinar]:
        """offset + terms >= 0 where a polynomial of the states is nonnegative."""
        domain = domain_of(self.ring, Relations((where,)) & self.local.manifold)
        half = total_degree(self.ring.ngens, self.local.states, (self.degree + 1) // 2)
        return [constraint(offset, terms, self.count, domain, half)] if domain else []

    def _means(self, z: np.ndarray, weights: np.ndarray) -> np.ndarray:
        distinct, rows = np.unique(self.terms.exponents, axis=0, return_inverse=True)
        moments = weights @ vandermonde(z, distinct) / weights.sum()
        return np.bincount(self.terms.columns, self.terms.weights * moments[rows.ravel()], self.count)

    @cached_property
    def _falls(self) -> dict[Regime, Terms]:
        return {
            regime: -self._moved_terms.along([rate * self.slowing for rate in regime.rates])
            for regime in self.bases
        }

    @cached_property
    def _around_inner_set(self) -> list[Putinar]:
        if self.inner is None:
            return []
        excess = Terms.total([self.terms, column(-self.ring.one, self.count - 1)])
        least, most = (self._shape - rational(exact(level)) for level in (self.inner.least, self.inner.most))
        floor = self._on(
            self.ring.one, self.ring(-rational(_LEAST_INNER)), column(self.ring.one, self.count - 1)
        )
        return [*self._on(-least, self.ring.zero, -excess), *self._on(most, self.ring.zero, excess), *floor]

    @cached_property
    def _clearances(self) -> list[Putinar]:
        local, ring, spare = self.local, self.ring, rational(_SPARE)
        domains = (domain_of(ring, where) for where in local.exits)
        stated = [(-ring.one, self._moved_terms, domain) for domain in domains if domain]
        for chart in local.charts:
            terms = _columns([chart.of(member, self.degree) for member in self._moved_members])
            stated.append((-chart.of(ring.one, self.degree), terms, chart.domain))
        return [
            constraint(
                offset - spare,
                terms,
                self.count,
                domain,
                clearance_basis(local, domain, self._whole_degree, self._parameters),
            )
            for offset, terms, domain in stated
        ]


def _columns(members: list[Polynomial]) -> Terms:
    return Terms.total([column(member, k) for k, member in enumerate(members)])


def _normaliser(polynomial: Polynomial) -> Any:
    """What `normalised` multiplies it by."""
    return normalised(polynomial).LC / polynomial.LC if polynomial else 1
