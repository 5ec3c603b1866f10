"""Which of the user's constraints a closed loop keeps of itself, by exact division.

If each dh/dt is a combination of the h with polynomial weights, a run that starts with every h = 0 keeps them so.
If dg/dt = a·g + r with r >= 0, a run that starts with g >= 0 keeps that. Both follow from Grönwall's inequality.
"""

from collections.abc import Sequence

from sympy.polys.groebnertools import groebner

from sosctrl.algebra.polynomials import Polynomial, variables_of
from sosctrl.algebra.sets import UNIT, Relations, is_empty, normalised
from sosctrl.proofs.closed_loop import ClosedLoop, Regime
from sosctrl.proofs.faces import Face, implied_faces, never_positive

DRIFTS = (
    "The runs could not be shown to keep the equality constraints. Each must be polynomial, and the rates must "
    "preserve it identically, "
    "as s' = c*w and c' = -s*w preserve s^2 + c^2 == 1."
)


def stated(loop: ClosedLoop) -> Relations:
    """The user's constraints, without the relaxation's lifting constraints."""
    return loop.relaxation.relations(loop.relaxation.problem.constraints, "constraints")


def state_equalities(loop: ClosedLoop) -> tuple[Polynomial, ...]:
    """The user's equalities that hold neither an input nor an auxiliary variable."""
    return stated(loop).without(loop.relaxation.inputs).equalities


def are_kept(loop: ClosedLoop, equalities: Sequence[Polynomial]) -> bool:
    """Whether it is proved that a run which starts on all of the equalities stays on them."""
    return all(_follows(regime.along(h), equalities) for regime in loop.regimes for h in equalities)


def implied_by(loop: ClosedLoop, kept: Sequence[Polynomial]) -> set[Face]:
    """Faces that a run on these equalities cannot pass. Beyond the box only a finite slope keeps it on them."""
    is_steep = loop.relaxation.steep_states or loop.has_steep_law
    return set() if is_steep else implied_faces(kept, loop.relaxation.states)


def escapes(loop: ClosedLoop, kept: Sequence[Polynomial]) -> list[tuple[Face, Relations]]:
    """The ways out of the box, for runs that keep these equalities."""
    implied = implied_by(loop, kept)
    return [(face, where) for face, where in loop.escapes_by_face() if face not in implied]


def breaches(
    loop: ClosedLoop, at_start: Sequence[Polynomial] | None = None, unsure: Sequence[Polynomial] = ()
) -> list[Relations]:
    """Sets that a run must meet if it is to break a constraint, where it keeps the `state_equalities`.

    An inequality on the states that holds `at_start` can be broken only by way of g = 0 with dg/dt <= 0. So the
    starts may touch it. One that is `unsure` may be broken from the first.
    """
    found = []
    for g in stated(loop).inequalities:
        # One that holds a parameter does not cut the starts, so it may be broken from the first.
        unknown_at_start = at_start is not None and variables_of(g) & set(loop.relaxation.parameters)
        if not unknown_at_start and g not in unsure and _stays_nonnegative(loop, g):
            continue
        if g in (at_start or ()) and not variables_of(g) & set(loop.relaxation.inputs):
            found += [regime.where & Relations((-regime.along(g),), (g,)) for regime in loop.regimes]
        else:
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
