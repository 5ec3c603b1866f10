"""A second search for a region that is small, in the square roots of the states that runs may take close to zero."""

import math
from dataclasses import replace

import numpy as np

from sosctrl.dynamics.equilibria.field import VectorField
from sosctrl.dynamics.equilibria.linearisation import linearised
from sosctrl.dynamics.equilibria.listing import chosen_equilibrium
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.errors import InvalidInput
from sosctrl.proofs.attraction.square_roots import SquareRoots, states_with_roots
from sosctrl.stability.attraction import methods
from sosctrl.stability.attraction.result import LyapunovProof, claim_text
from sosctrl.stability.attraction.search import RegionSearch

# In volume. Less is not worth a V with roots, whose equilibrium is rounded even if the user's is exact.
_GAIN = 1.5
_POINTS = 2**17  # for about three digits of the volume


def larger_in_roots(search: RegionSearch, first: LyapunovProof) -> LyapunovProof | None:
    """A far larger region than the first, if there is room for one and it is proved."""
    field = search.vector_field
    names = [x for x in states_with_roots(first.problem) if search.equilibrium[x] > 0]
    if not (
        names and first.proved and first.volume and _GAIN * first.volume < np.prod(field.high - field.low)
    ):
        return None
    try:
        return _proved_in(SquareRoots(first.problem, first.law, names), search, first, _GAIN * first.volume)
    except InvalidInput:  # roots double each degree, which may pass a limit; the first region stands
        return None


def _proved_in(
    roots: SquareRoots, search: RegionSearch, first: LyapunovProof, least_volume: float
) -> LyapunovProof | None:
    problem, names = first.problem, roots.scales
    law = first.law and FeedbackLaw(roots.problem, roots.feedback)
    field = VectorField(roots.problem, law)
    near = {
        x: math.sqrt(c / roots.scales[x]) if x in names else float(c) for x, c in search.equilibrium.items()
    }
    if (rest := chosen_equilibrium(field, near)[0]) is None or not np.allclose(
        list(map(float, rest.values())), list(near.values()), atol=1e-9 * (field.high - field.low)
    ):
        return None
    linear = [linearised(field, rest, case) for case in field.cases]
    if any(case.verdict != "stable" for case in linear):
        return None
    search = RegionSearch(field, law, rest, search.clock, search.progress)
    if not (proof := methods.found(search, linear, None, None)) or not proof.conclusion:
        return None
    samples = search.samples(proof.local.box, proof.formula, _POINTS)
    inside = field.function([proof.formula])(samples.points)[0] <= proof.level
    stretches = (2 * float(roots.scales[x]) * samples.points[problem.states.index(x)] for x in names)
    volume = float(samples.weights @ math.prod(stretches, start=inside))
    if volume < least_volume:
        return None
    return replace(
        first,
        message=claim_text(proof.conclusion.converges_to),
        point=roots.point(rest),
        attraction=proof,
        roots=roots,
        inner_level=proof.conclusion.inner_level,
        converges_to=proof.conclusion.converges_to,
        volume=volume,
    )
