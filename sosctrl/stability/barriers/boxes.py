"""Which kinds of barrier to try for a claim, and in what order."""

from collections.abc import Iterator, Sequence

import sympy as sp

from sosctrl.clock import Clock
from sosctrl.proofs.barriers.invariant_box import InvariantBox, states_behind
from sosctrl.proofs.barriers.premises import Premises
from sosctrl.stability.barriers.polyhedral_boxes import polyhedral_box
from sosctrl.stability.barriers.sampled_runs import SampledRuns
from sosctrl.stability.barriers.staying import Progress, invariant_box

_SOME_STATES = 6  # that a claim depends on; for fewer, SOS programs of degree 4 and more are quick
_MANY_STATES = 10  # from here on only degree 2 is within reach, which seldom proves anything
_SHARE = 1 / 3  # of the time, for vector barriers where SOS programs may do better


def count_of_states(premises: Premises, claimed: Sequence[sp.Expr]) -> int:
    """Those of the plant and of the memory that the expressions depend on."""
    return len(states_behind(premises, claimed) - {*premises.system.held.values(), premises.system.clock})


def invariant_boxes(
    runs: SampledRuns, claimed: Sequence[sp.Expr], degree: int | None, clock: Clock, progress: Progress
) -> Iterator[tuple[InvariantBox, Clock]]:
    """Boxes that no run leaves, each with the time that the barriers of the claim may take in it.

    Vector barriers know nothing of t, so they come first only for a claim for ever, or one under signals.
    """
    premises = runs.premises
    is_lasting = premises.forever or premises.system.signals
    count = count_of_states(premises, claimed)
    if degree is None and is_lasting and count >= _SOME_STATES:
        is_large = count >= _MANY_STATES
        share = clock if is_large else clock.share(_SHARE)
        if box := polyhedral_box(runs, claimed, share, progress):
            yield box, share
            if is_large:
                return
    if box := invariant_box(runs, claimed, degree, clock, progress):
        yield box, clock
