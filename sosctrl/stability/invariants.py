"""Which of the user's constraints a closed loop keeps of itself, by exact division.

If each dh/dt is a combination of the h with polynomial weights, a run that starts with every h = 0 keeps them so.
If dg/dt = a·g + r with r >= 0, a run that starts with g >= 0 keeps that. Both follow from Grönwall's inequality.
"""

from collections.abc import Sequence

from sympy.polys.groebnertools import groebner

from sosctrl.algebra.polynomials import Polynomial, pinned, variables_of
from sosctrl.algebra.sets import UNIT, Relations, is_empty, normalised
from sosctrl.relaxation import Box
from sosctrl.stability.faces import Face, implied_faces, never_positive
from sosctrl.stability.regimes import ClosedLoop, Regime

DRIFTS = (
    "The runs could not be shown to keep the equality constraints. The rates must preserve each one identically, "
    "as s' = c*w and c' = -s*w preserve s^2 + c^2 == 1."
)


def stated(loop: ClosedLoop) -> Relations:
    """The user's constraints, without the ties of the stand-in."""
    return loop.relaxation.relations(loop.relaxation.problem.constraints, "constraints")


def state_equalities(loop: ClosedLoop) -> tuple[Polynomial, ...]:
    """The user's equalities that hold neither an input nor a helper."""
    return stated(loop).without(loop.relaxation.inputs).equalities


def from_starts(loop: ClosedLoop, box: Box) -> tuple[Relations, tuple[Polynomial, ...]]:
    """The constraints that cut a box of starts, and equalities among the states that hold at every start.

    A single start meets s^2 + c^2 == 1 only to its last digit. It is not cut, which would leave nothing to prove,
    and the equality is moved to pass through it.
    """
    pins = {index: low for index, (low, high) in box.items() if low == high}
    constraints = loop.relaxation.state_constraints()
    ties = loop.relaxation.ties(*constraints.polynomials)

    def cuts(relation: Polynomial) -> bool:
        sources = variables_of(relation, *loop.relaxation.ties(relation).polynomials)
        return relation in ties.polynomials or not sources - set(loop.relaxation.helpers) <= set(pins)

    cutting = Relations(
        tuple(filter(cuts, constraints.inequalities)), tuple(filter(cuts, constraints.equalities))
    )
    return cutting, tuple(h if cuts(h) else h - pinned(h, pins) for h in state_equalities(loop))


def are_kept(loop: ClosedLoop, equalities: Sequence[Polynomial]) -> bool:
    """Whether it is proved that a run which starts on all of the equalities stays on them."""
    return all(_follows(regime.along(h), equalities) for regime in loop.regimes for h in equalities)


def escapes(loop: ClosedLoop, kept: Sequence[Polynomial]) -> list[tuple[Face, Relations]]:
    """The ways out of the box, for runs that keep these equalities."""
    implied = implied_faces(kept, loop.relaxation.states)
    return [(face, where) for face, where in loop.escapes_by_face() if face not in implied]


def breaches(loop: ClosedLoop) -> list[Relations]:
    """Sets that a run must meet if it is to break a constraint, where it keeps the `state_equalities`."""
    found = []
    for g in stated(loop).inequalities:
        if not _stays_nonnegative(loop, g):
            found += [regime.holding(g) & Relations((-regime.closed(g),)) for regime in loop.regimes]
    return [where for where in (*found, *input_breaches(loop)) if not is_empty(loop.ring, where)]


def input_breaches(loop: ClosedLoop) -> list[Relations]:
    """The regimes in which the law may break an equality on the inputs."""
    known = state_equalities(loop)
    others = [h for h in stated(loop).equalities if h not in known]
    return [
        regime.where
        for regime in loop.regimes
        if not _is_seam(regime) and not all(_follows(regime.closed(h), known) for h in others)
    ]


def _follows(polynomial: Polynomial, equalities: Sequence[Polynomial]) -> bool:
    divisors = [h for h in equalities if h]
    if not polynomial or not divisors:
        return not polynomial
    return not polynomial.rem(divisors) or not polynomial.rem(groebner(divisors, polynomial.ring))


def _stays_nonnegative(loop: ClosedLoop, g: Polynomial) -> bool:
    if not g or variables_of(g) & set(loop.relaxation.inputs):
        return False
    box = [UNIT] * loop.ring.ngens
    return all(never_positive(-regime.along(g).rem(g), box) for regime in loop.regimes)


def _is_seam(regime: Regime) -> bool:
    """Whether an input is saturated only where its formula equals the bound, so that another regime covers it."""
    sides = {normalised(g) for g in regime.saturation.inequalities}
    for law, applied in zip(regime.law, regime.inputs):
        if law != applied and normalised(1 - law * applied) in sides:
            return True
    return False
