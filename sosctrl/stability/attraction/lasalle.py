"""A given V that need not fall strictly: its invariant level, then a second function or else a minimum."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from sosctrl.algebra.polynomials import degree_of, enclose, norm_of, pinned, rational, variables_of
from sosctrl.algebra.sets import UNIT
from sosctrl.proofs.attraction.certificates import Attraction, Invariance, LaSalle, Stability, without_squares
from sosctrl.proofs.attraction.weighted import WeightedCentre
from sosctrl.stability.attraction.certifying import certified, decrease_basis, lifted_basis, proved
from sosctrl.stability.attraction.functions.first_guess import falling_weights
from sosctrl.stability.attraction.functions.flat import centre_for, centres_of, combination, members_of
from sosctrl.stability.attraction.levels import FINE, Levels, highest
from sosctrl.stability.attraction.search import RegionSearch, shortened

# A cross term serves for a damped oscillator, and a quartic for damping that is cubic.
_SECOND_DEGREES = (2, 4)
_SMALL = 0.06  # a share of the level at which only the lowest terms count, so that a failure there is final
_PRECISION = 4e-3  # of a level that the second function limits; each step is two programs


def by_invariance(levels: Levels) -> Attraction | None:
    """The proof of convergence at the best level, or else that of stability."""
    search = levels.search

    def invariant(share: float) -> Invariance | None:
        claim = Invariance(*levels.at(share))
        return next(
            filter(None, (certified(replace(claim, semidefinite=c)) for c in _gauges(search, claim))), None
        )

    if (top := levels.highest(invariant, FINE)) is None:
        return None
    stable = _stable(top)
    if stable:
        search.keep(stable)
    reach = (top.level - levels.sampled.base) / (levels.top - levels.sampled.base)

    def converging(share: float) -> LaSalle | None:
        claim = top if share == 1 else invariant(share * reach)
        return _converging(search, claim) if claim else None

    if not any(falls.offset for falls, _ in top.local.decrease(top.function, (top.room,), None)):
        return stable  # V is conserved
    return highest(search, converging, (1.0, 1 - _PRECISION, _SMALL), _PRECISION) or stable


def _gauges(search: RegionSearch, claim: Invariance) -> Iterator[WeightedCentre | None]:
    """For dV/dt <= 0, unless all that vanishes at the equilibrium is a square factor of it."""
    local = claim.local
    for falls, _ in local.decrease(claim.function, (claim.room,), None):
        sign = without_squares(falls.offset, falls.domain.equalities)
        at_rest = enclose(pinned(sign, local.point), [UNIT] * local.ring.ngens)[0]
        if sign and at_rest <= 0 and not local.rest.clearance(falls.domain):
            yield centre_for(local, sign)
            yield from centres_of(search, local, [2])
            return
    yield None


def _stable(top: Invariance) -> Stability | None:
    claim = Stability(top.local, top.formula, top.level, top.witnesses, None, top.semidefinite)
    if claim.conclusion:
        return claim
    return proved(replace(claim, weighted=centre_for(top.local, top.function.polynomial, definite=True)))


def _converging(search: RegionSearch, claim: Invariance) -> LaSalle | None:
    """W is a multiple of V and a polynomial, whichever of them falls with the widest margin."""
    local, own = claim.local, claim.function
    is_lifted = not variables_of(own.polynomial).isdisjoint(local.relaxation.auxiliaries)
    gauges: list[WeightedCentre | None] = [*centres_of(search, local, (2, 3))]
    for weighted in gauges or [None]:
        centre = weighted or local.centre(*own.slopes)
        falls = local.decrease(own, (claim.room,), centre)
        fits = weighted is None or not any(f.centre and weighted.low_terms(f.offset, 2) for f, _ in falls)
        size = shortened(1 / max(norm_of(slope) for slope in own.slopes), 1) if fits else Fraction(0)
        for degree in _SECOND_DEGREES:
            if search.clock.late or not (members := members_of(local, degree, centre)):
                continue
            whole = max(degree, degree_of(own.polynomial, local.states))
            bases = [
                lifted_basis(claim, regime, inequality.domain, degree)
                if is_lifted
                else decrease_basis(local, regime, whole)
                for inequality, regime in falls
                if regime
            ]
            weights = falling_weights(local, falls, bases, members, own=rational(size))
            if weights is None:
                continue
            second = search.formula(local, combination(members, weights[:-1]), exactly=True)
            multiple = float(shortened(np.float64(weights[-1]) * float(size), 12))
            shared = (local, claim.formula, claim.level, (), weighted, claim.semidefinite)
            if proof := proved(LaSalle(*shared, multiple, second)):
                return proof
    return None
