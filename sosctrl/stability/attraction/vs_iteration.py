"""One round of improving a Lyapunov function V whose region of attraction is {V <= 1}.

-dV/dt - s·(1 - V) >= m·|z - c|² is linear in the multiplier s and in V, though not in both. For the old V, one
program finds the s that leaves most room. For that s, another lowers V along the edge of the region, which is
how its volume grows.
"""

from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from sosctrl.algebra.chebyshev import Series, vandermonde
from sosctrl.algebra.polynomials import Polynomial, rational
from sosctrl.algebra.sets import Relations, domain_of, normalised
from sosctrl.proofs.attraction import Surroundings
from sosctrl.proofs.closed_loop import Regime
from sosctrl.sos.centred import vanishing_terms
from sosctrl.sos.gram_bases import total_degree
from sosctrl.sos.posing import column, constraint, maximise, witness_of
from sosctrl.sos.putinar import Putinar
from sosctrl.sos.terms import Terms
from sosctrl.stability.attraction.neighbourhood import (
    MAX_ROWS,
    clearance_basis,
    decrease_basis,
    has_multiplier,
)

_SPARE = Fraction(1, 2**10)  # what each inequality keeps in hand, so that the result can be proved afresh
_TOLERANCE = 1e-5


class Alternation:
    """The programs for V among the polynomials of one degree that vanish twice at the equilibrium."""

    def __init__(self, place: Surroundings, degree: int, decay: float) -> None:
        """`decay` is the slowest rate at the equilibrium, per span."""
        self.place, self.degree, self.ring = place, degree, place.ring
        self.exponents = place.rest.above(total_degree(self.ring.ngens, place.states, degree).exponents(), 2)
        self.count, self.terms = len(self.exponents), vanishing_terms(place.rest, self.exponents)
        self.centre = place.centre()
        self.bases = {regime: decrease_basis(place, regime, degree) for regime in place.loop.solid_regimes}
        fastest = max(
            float(abs(c)) for regime in self.bases for rate in regime.rates[1:] for c in rate.values()
        )
        self.slowing = rational(Fraction(2) ** -round(np.log2(fastest)))
        self.margin = self.centre.distance(self.ring) * self.slowing * rational(_SPARE * Fraction(decay))
        # The slowest state of a stiff system must not drown in the solver's tolerance.
        self.tolerance = float(np.clip(float(self.slowing) * decay / 1_000, 1e-8, _TOLERANCE))

    @property
    def is_affordable(self) -> bool:
        """Whether the programs are small enough, and beyond degree 2 also have room for a multiplier."""
        return all(
            basis.doubled().count() <= MAX_ROWS
            and (self.degree == 2 or has_multiplier(basis, self.place, self.degree))
            for basis in self.bases.values()
        )

    def multipliers(self, value: Polynomial, deadline: float) -> dict[Regime, Polynomial] | None:
        """The s of each regime, or None if the solver fails."""
        # A V of lower degree would leave s more room than there is for its product with the next V.
        value += (
            sum(self.ring.gens[i] - rational(c) for i, c in self.place.rest.point.items()) ** self.degree
            / 2**80
        )
        found = dict.fromkeys(self.bases, self.ring.zero)
        for regime, strict in self.place.decrease(self.place.value_of(value), Fraction(1)):
            if (witness := witness_of(strict, self.bases[regime], deadline, self.tolerance)) is None:
                return None
            room = normalised(1 - value)
            for square in witness.proof.squares:
                if square.relation is not None and strict.domain.inequalities[square.relation] == room:
                    scale = _normaliser(1 - value) / _normaliser(strict.polynomial)
                    found[regime] = self.centre.multiplier(square, strict.domain) * scale
        return found

    def improved(
        self,
        value: Polynomial,
        multipliers: dict[Regime, Polynomial],
        edge: tuple[np.ndarray, np.ndarray],
        kept: float,
        deadline: float,
    ) -> Polynomial | None:
        """The V with the least weighted mean over the `edge` points, whose region holds {value <= kept}."""
        place, ring = self.place, self.ring
        posed = list(self._clearances)
        for regime, multiplier in multipliers.items():
            if domain := domain_of(ring, regime.where & place.manifold):
                s = multiplier * self.slowing
                terms = Terms.total([self._falls[regime], self.terms.times(Terms.of(s))])
                posed.append(
                    constraint(-s - self.margin, terms, self.count, domain, self.bases[regime], self.centre)
                )
        if domain := domain_of(ring, Relations((rational(Fraction(kept)) - value,)) & place.manifold):
            half = total_degree(ring.ngens, place.states, (self.degree + 1) // 2)
            posed.append(constraint(ring.one, -self.terms, self.count, domain, half))
        outcome = maximise(posed, -self._means(*edge), tolerance=self.tolerance, deadline=deadline)
        if outcome.unknowns is None or outcome.status in ("unbounded", "infeasible"):
            return None
        return self._polynomial(outcome.unknowns)

    def _polynomial(self, coefficients: np.ndarray) -> Polynomial:
        return self.place.rest.polynomial(Series(self.exponents, coefficients), self.ring)

    def _means(self, z: np.ndarray, weights: np.ndarray) -> np.ndarray:
        distinct, rows = np.unique(self.terms.exponents, axis=0, return_inverse=True)
        moments = weights @ vandermonde(z, distinct) / weights.sum()
        return np.bincount(self.terms.columns, self.terms.weights * moments[rows.ravel()], self.count)

    @cached_property
    def _falls(self) -> dict[Regime, Terms]:
        return {
            regime: -self.terms.along([rate * self.slowing for rate in regime.rates]) for regime in self.bases
        }

    @cached_property
    def _clearances(self) -> list[Putinar]:
        place, ring, spare = self.place, self.ring, rational(_SPARE)
        domains = (domain_of(ring, where) for where in place.exits)
        stated = [(-ring.one, self.terms, domain) for domain in domains if domain]
        members = [self._polynomial(unit) for unit in np.eye(self.count)] if place.charts else []
        for chart in place.charts:
            terms = Terms.total(
                [column(chart.of(member, self.degree), k) for k, member in enumerate(members)]
            )
            stated.append((-chart.of(ring.one, self.degree), terms, chart.domain))
        return [
            constraint(offset - spare, terms, self.count, domain, clearance_basis(place, domain, self.degree))
            for offset, terms, domain in stated
        ]


def _normaliser(polynomial: Polynomial) -> Any:
    """What `normalised` multiplies it by."""
    return normalised(polynomial).LC / polynomial.LC if polynomial else 1
