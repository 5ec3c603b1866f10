"""What the searches for a region of attraction share: windows around the equilibrium, and proofs of a level."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy as sp

from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Polynomial, degree_of, fraction, rational, variables_of
from sosctrl.algebra.sets import Domain
from sosctrl.dynamics.equilibria.linearisation import Field
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.problem.values import Interval, Named
from sosctrl.proofs.attraction import Attraction, Surroundings
from sosctrl.proofs.closed_loop import Regime, closing
from sosctrl.proofs.inequality import Witness
from sosctrl.proofs.local_domain import outward
from sosctrl.sos.basis import Basis, support
from sosctrl.sos.gram_bases import fitted, flow_basis, total_degree
from sosctrl.sos.posing import witness_of
from sosctrl.sos.sparsity import holding
from sosctrl.stability.attraction.volume import Cloud
from sosctrl.stability.given_law import closed_loop_of

MAX_ROWS = 2_500  # of one inequality; it then takes some seconds
ROOM = 1.6  # how much further than its region a window reaches
_NOISE = 1e-6  # a term that is below this throughout the window is the solver's rounding, beside a level of 1
_REFINEMENTS = 3
_VOLUME_POINTS = 2**17
_ROOMY_ROWS = 130  # up to here a basis of one more degree costs next to nothing


@dataclass(frozen=True)
class Site:
    """An equilibrium to prove a region for, and the means of the search."""

    field: Field
    law: FeedbackLaw | None
    equilibrium: Named[Fraction]
    deadline: float
    progress: Callable[[str], None]

    @property
    def centre(self) -> np.ndarray:
        return np.array(list(self.equilibrium.values()), dtype=float)

    @property
    def late(self) -> bool:
        return time.monotonic() > self.deadline

    def window(self, below: np.ndarray, above: np.ndarray) -> Named[Interval]:
        """A box that reaches this far to each side. A face over half way to its bound goes all the way."""
        field, centre = self.field, self.centre
        low = np.where(2 * below > centre - field.low, field.low, centre - below)
        high = np.where(2 * above > field.high - centre, field.high, centre + above)
        bounds = field.problem.bounds
        return Named((x, outward(ends, bounds[x])) for x, *ends in zip(bounds, low, high))

    def extents(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far the points reach below and above the equilibrium. Neither side is made much the shorter."""
        offsets = points - self.centre[:, None]
        below, above = (-offsets).max(axis=1, initial=0.0), offsets.max(axis=1, initial=0.0)
        return np.maximum(below, above / 10), np.maximum(above, below / 10)

    def surroundings(self, window: Named[Interval], covering: Sequence[sp.Expr] = ()) -> Surroundings:
        """The closed loop on a window, with enclosures fine enough to be exact at the equilibrium, if they can be."""
        loop = closed_loop_of(
            self.field.problem, self.law, covering=covering, bounds=window, centre=self.equilibrium
        )
        place = Surroundings(loop, self.equilibrium, window)
        for _ in range(_REFINEMENTS):
            if not _is_blurred(place) or (finer := place.relaxation.finer()) is None:
                break
            place = Surroundings(closing(finer, self.law), self.equilibrium, window)
        return place

    def cloud(self, window: Named[Interval], formula: sp.Expr, count: int) -> Cloud:
        """Points of the window, along rays that follow the shape of the formula."""
        low, high = np.array(list(window.values())).T
        return Cloud.around(self.field, self.centre, low, high, self.shape(window, formula), count)

    def shape(self, window: Named[Interval], formula: sp.Expr) -> np.ndarray:
        """A matrix that maps the unit sphere to about the shape of a small level set of the formula."""
        steps = 1e-3 * np.ptp(list(window.values()), axis=1)
        function = self.field.function([formula])
        a = np.diag(steps)[:, :, None]
        b = np.diag(steps)[:, None, :]
        corner = [function(self.centre[:, None, None] + move)[0] for move in (a + b, a - b, b - a, -a - b)]
        hessian = np.nan_to_num(corner[0] - corner[1] - corner[2] + corner[3])
        if not (hessian.diagonal() > 0).all() or self.field.equalities:
            return np.diag(steps)
        sizes = np.sqrt(hessian.diagonal())
        curvatures, axes = np.linalg.eigh(hessian / sizes / sizes[:, None])
        return (steps * sizes.min() / sizes)[:, None] * axes / np.sqrt(np.maximum(np.abs(curvatures), 1e-4))

    def formula(self, place: Surroundings, polynomial: Polynomial) -> sp.Expr:
        """A polynomial of the states, in deviations from the equilibrium and with decimal coefficients."""
        z, point = place.ring.gens, place.rest.point
        moved = polynomial.compose([(z[i], z[i] + rational(c)) for i, c in point.items()])
        radii = [(exact(high) - exact(low)) / 2 for low, high in place.window.values()]
        deviations = [x - sp.Rational(c) for x, c in zip(self.field.states, self.equilibrium.values())]
        terms = []
        for powers, coefficient in moved.items():
            if (
                abs(float(coefficient)) * math.prod((1 + abs(c)) ** powers[i] for i, c in point.items())
                > _NOISE
            ):
                value = fraction(coefficient) / math.prod(map(pow, radii, powers[1:]))
                terms.append(sp.Mul(sp.Rational(exact(float(value))), *map(pow, deviations, powers[1:])))
        return sp.Add(*terms)

    def volume(self, proof: Attraction) -> float:
        """Of the region, by sampling. Under equality constraints it is only a guide."""
        formula, window = self.field.closed(proof.formula), proof.place.window
        cloud = self.cloud(window, formula, _VOLUME_POINTS // (8 if self.field.equalities else 1))
        inside = self.field.function([formula])(cloud.points)[0] <= proof.level
        if inside.mean() < 0.9:
            return cloud.volume(inside)
        # What is outside is then the smaller part to estimate.
        return (
            float(np.prod(np.ptp(list(window.values()), axis=1))) * cloud.volume(inside) / cloud.weights.sum()
        )


def _is_blurred(place: Surroundings) -> bool:
    """Whether the error of some enclosure moves the equilibrium, for want of a tie that closes in on it there."""
    centre, scaled = place.centre(), place.relaxation
    return any(
        all(centre.lacking(tie) for tie in scaled.lifting_constraints(place.ring.gens[index]).inequalities)
        for index in set(scaled.errors) & set(centre.point)
    )


def decrease_basis(place: Surroundings, regime: Regime, degree: int) -> Basis:
    """For dV/dt + s·(level - V). The multiplier s vanishes at the equilibrium, so it takes two more degrees."""
    width, half = place.ring.ngens, (degree + 1) // 2
    fixed = {*place.relaxation.parameters, *place.relaxation.fixed_auxiliaries}
    parameters = Basis.linear(width, variables_of(*regime.rates) & fixed)
    flow = flow_basis(total_degree(width, place.states, half), regime.rates, regime.where.equalities)
    # A tie's multiplier vanishes at the equilibrium too, so it is at least linear.
    for tie in regime.where.equalities:
        flow = holding(flow, (tie * place.ring.gens[index] for index in variables_of(tie)))
    options = [total_degree(width, place.states, half + more) for more in (2, 1)]
    options = [flow | option | total_degree(width, place.states, half) * parameters for option in options]
    for option, limit in zip(options, (_ROOMY_ROWS, MAX_ROWS)):
        if option.count() ** 2 < 100 * limit and option.doubled().count() <= limit:
            return option
    return flow


def has_multiplier(basis: Basis, place: Surroundings, degree: int) -> bool:
    """Whether a `decrease_basis` has room for s. Without it, V must fall on the whole window."""
    return bool(basis.holds(total_degree(basis.width, place.states, (degree + 3) // 2).exponents()).all())


def clearance_basis(place: Surroundings, domain: Domain, degree: int) -> Basis:
    """For V - level."""
    half = total_degree(place.ring.ngens, place.states, (degree + 1) // 2)
    roomy = fitted(half * Basis.linear(half.width, place.states), domain)
    return (
        roomy if roomy.count() ** 2 < 100 * _ROOMY_ROWS and roomy.doubled().count() <= _ROOMY_ROWS else half
    )


def attraction_at(place: Surroundings, formula: sp.Expr, level: float) -> Attraction | None:
    """The checked proof that this level of V bounds a region of attraction, or None."""
    value = place.value(formula)
    degree, posed = max(degree_of(value.polynomial, place.states), 2), []
    has_auxiliaries = not variables_of(value.polynomial) <= set(place.states)
    for strict in place.clearances(value, exact(level)):
        posed.append((strict, clearance_basis(place, strict.domain, 2 if has_auxiliaries else degree)))
    for regime, strict in place.decrease(value, exact(level)):
        if has_auxiliaries:  # dV/dt is a sum of products of slopes and rates, and degrees say little
            held = (*value.slopes, *regime.rates, *strict.domain.equalities)
            factors = Basis(np.vstack([support(factor) for factor in held]))
            halves = fitted(Basis.linear(factors.width, ()), strict.domain) * Basis.linear(
                factors.width, place.states
            )
            posed.append((strict, decrease_basis(place, regime, 2) | factors | halves))
        else:
            posed.append((strict, decrease_basis(place, regime, degree)))
    witnesses: list[Witness] = []
    for strict, basis in posed:
        if fitted(basis, strict.domain, support(strict.polynomial)).doubled().count() > 2 * MAX_ROWS:
            return None
        witness = witness_of(strict, basis)
        if witness is None or witness.margin <= 0:
            return None
        witnesses.append(witness)
    proof = Attraction(place, formula, level, tuple(witnesses))
    return None if proof.inner_level is None else proof
