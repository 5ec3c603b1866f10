"""A barrier B(t, x) that proves that a clipped law arrives in time and within bounds (after Prajna and Rantzer 2007).

Theorem. Let B <= -1 at the starts, and let it never rise along a run. Let B >= 0 wherever a run could fail: outside the
target at the horizon, and where it could leave the bounds or constraints. If the residuals of these three sum to less
than 1, no run gets there. With a free final time, to arrive by an earlier horizon is to arrive by a later one.

Premises: those of `premises.py` and `Flow.objection`, a law of the states, and equalities that runs keep.
"""

from collections.abc import Sequence
from fractions import Fraction

from sosctrl.algebra.polynomials import Polynomial, enclose, variables_of
from sosctrl.algebra.sets import UNIT, Relations
from sosctrl.problem.feedback.law import StatedLaw
from sosctrl.problem.starts import Starts
from sosctrl.proofs import invariance
from sosctrl.proofs.barriers.flow import Flow
from sosctrl.proofs.barriers.premises import Premises
from sosctrl.proofs.inequality import Inequality, inequalities_on, residual_bounds
from sosctrl.proofs.positivity import Positivity
from sosctrl.proofs.value.endings import faces, is_whole_face
from sosctrl.relaxation import TIME, Box, Relaxation


def arrival_inequalities(flow: Flow) -> list[Inequality]:
    """Of the kinds `start`, `flow` and `failure`. Their order is part of the file format."""
    loop, ring, scaled = flow.loop, flow.ring, flow.loop.relaxation
    beyond = _face_to_cross(scaled, flow.start.box)
    running = Relations(tuple(-g for g in beyond)) & flow.manifold & flow.always
    horizon = Relations((), (ring.gens[TIME] - 1,)) & flow.manifold & flow.always
    # A constraint that cuts the starts touches its own failure set, so no value of a parameter is lost to the cut.
    found = inequalities_on(ring, "start", [flow.start.relations], offset=-1, weight=-1)
    for g in beyond or faces(scaled):
        if variables_of(g, *scaled.lifting_constraints(g).polynomials) & set(scaled.own_inputs):
            missed = [
                horizon & regime.holding(g) & Relations((-regime.closed(g),)) for regime in loop.regimes
            ]
        else:
            missed = [horizon & Relations((-g,)) & scaled.lifting_constraints(g)]
        found += inequalities_on(ring, "failure", missed, weight=1)
    implied = invariance.implied_by(loop, flow.manifold.equalities)
    exits = [face for face in scaled.exits if face not in implied]
    for regime in loop.regimes:
        failures = [regime.where & loop.outflow(regime, index, side) for index, side in exits]
        failures += [
            regime.holding(g) & Relations((-regime.closed(g),)) for g in invariance.stated(loop).inequalities
        ]
        for where, rates in flow.at_ends(running & flow.assuming(regime), regime.rates):
            found += inequalities_on(ring, "flow", [where], rates=rates)
        found += inequalities_on(ring, "failure", (running & where for where in failures), weight=1)
    return found + inequalities_on(
        ring, "failure", (running & where for where in invariance.input_breaches(loop)), weight=1
    )


def premises_by(time: float, law: StatedLaw, starts: Starts) -> Premises:
    """Those of arriving by a time."""
    problem = law.problem if time == law.problem.horizon else law.problem.replace(horizon=time)
    return Premises(problem, law, starts, forever=False)


def unsupported(law: StatedLaw, starts: Starts) -> str:
    """Why no proof of arrival covers these runs, if none does."""
    if not law.is_state_feedback:
        return "No proof of arrival covers a law that is sampled, reads sensors or has memory. Use range or safety."
    return Premises(law.problem, law, starts, forever=False).objection()


def objection(flow: Flow, by: float, barrier: Polynomial, proofs: Sequence[Positivity]) -> str:
    """Why the barrier does not prove arrival by that time, if it does not."""
    problem = flow.premises.problem
    if by < problem.span or (by > problem.span and problem.final_time == "fixed"):
        return "Its barrier is for another time."
    if flow.relaxation.choices.polyhedral:
        return "Its relaxation is polyhedral, and so leaves out the target."
    if reason := flow.objection() or ("" if flow.keeps_equalities else invariance.DRIFTS):
        return reason
    if variables_of(barrier).intersection(flow.relaxation.inputs):
        return "Its barrier depends on an input or a disturbance."
    worst = residual_bounds(arrival_inequalities(flow), barrier, proofs)
    is_proved = "start" in worst and sum(worst.values(), Fraction(0)) < 1
    return "" if is_proved else "The residuals of the barrier exceed its margin."


def _face_to_cross(scaled: Relaxation, region: Box) -> list[Polynomial]:
    """Starts beyond a face that lies in the target stay on their side of it until they arrive."""
    sides = [region.get(i, UNIT) for i in range(scaled.ring.ngens)]
    for index, g in enumerate(() if scaled.fixed_time else faces(scaled)):
        if (
            not variables_of(g) & set(scaled.inputs)
            and enclose(g, sides)[1] <= 0
            and is_whole_face(scaled, index)
        ):
            return [g]
    return []
