"""What a barrier B(t, x) must satisfy to prove that a clipped law arrives by the horizon, within bounds.

B <= -1 at the starts and never rises along a run. B >= 0 wherever a run could fail: outside the target at the
horizon, and where it could leave the bounds or constraints. So no run gets there.
"""

from collections.abc import Sequence
from fractions import Fraction

from sosctrl.algebra.polynomials import Polynomial, enclose, variables_of
from sosctrl.algebra.sets import UNIT, Relations
from sosctrl.proofs import invariance
from sosctrl.proofs.barrier import Flow
from sosctrl.proofs.faces import implied_faces
from sosctrl.proofs.inequality import Inequality, inequalities_on, residual_bounds
from sosctrl.proofs.positivity import Positivity
from sosctrl.proofs.value.endings import faces, is_whole_face
from sosctrl.relaxation import TIME, Box, Relaxation


def demands(flow: Flow) -> list[Inequality]:
    """Of the kinds `start`, `flow` and `failure`. Their order is part of the file format."""
    loop, ring, scaled = flow.loop, flow.ring, flow.loop.relaxation
    beyond = _face_to_cross(scaled, flow.box)
    running = Relations(tuple(-g for g in beyond)) & flow.manifold
    horizon = Relations((), (ring.gens[TIME] - 1,)) & flow.manifold
    # A constraint that cuts the starts touches its own failure set, so no value of a parameter is lost to the cut.
    start = invariance.starting_set(loop, flow.box, by_parameters=True)
    found = inequalities_on(ring, "start", [start], offset=-1, weight=-1)
    for g in beyond or faces(scaled):
        if variables_of(g, *scaled.lifting_constraints(g).polynomials) & set(scaled.own_inputs):
            missed = [
                horizon & regime.holding(g) & Relations((-regime.closed(g),)) for regime in loop.regimes
            ]
        else:
            missed = [horizon & Relations((-g,)) & scaled.lifting_constraints(g)]
        found += inequalities_on(ring, "failure", missed, weight=1)
    implied = implied_faces(flow.manifold.equalities, scaled.states)
    exits = [face for face in scaled.exits if face not in implied]
    for regime in loop.regimes:
        failures = [regime.where & loop.outflow(regime, index, side) for index, side in exits]
        failures += [
            regime.holding(g) & Relations((-regime.closed(g),)) for g in invariance.stated(loop).inequalities
        ]
        found += inequalities_on(ring, "flow", [running & regime.where], rates=regime.rates)
        found += inequalities_on(ring, "failure", (running & where for where in failures), weight=1)
    return found + inequalities_on(
        ring, "failure", (running & where for where in invariance.input_breaches(loop)), weight=1
    )


def margin(required: Sequence[Inequality], barrier: Polynomial, proofs: Sequence[Positivity]) -> Fraction:
    """What is left of the gap of 1 after the exact residuals. Arrival is proved if it is positive."""
    worst = residual_bounds(required, barrier, proofs)
    return 1 - sum(worst.values(), Fraction(0)) if "start" in worst else Fraction(0)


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
