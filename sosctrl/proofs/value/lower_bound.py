"""The lower bound that some subsolutions prove together.

Theorem. Every admissible trajectory ends in some piece of the target. So if each piece is covered by a subsolution,
the least of their bounds is a bound on the least cost. If that exceeds what any trajectory can cost, there is none.

Premises, beside those of each `Subsolution`:

- There are starts, and they lie within the bounds: `_require_starts`.
- The subsolutions number the pieces alike, and leave none out: `_cover_all_endings`.
- With several subsolutions, the bound is on one cost and not on a mean: `_is_one_cost`.

Where one fails, all that is left is the floor that the cost's own range gives.
"""

import math
from collections.abc import Sequence

from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.proofs.value.endings import ending_sets
from sosctrl.proofs.value.subsolution import Bound, Subsolution


def proved_bound(cases: Sequence[Subsolution], starts: Starts, *, best_case: bool = False) -> Bound:
    """The bound on the mean least cost over the starts and the uncertain parameters, or else on the `best_case`."""
    scaled = cases[0].scaled
    _require_starts(scaled.problem, starts)
    if not _cover_all_endings(cases):
        return scaled.cost_floor
    if len(cases) > 1 and not _is_one_cost(scaled.problem, starts, best_case):
        return scaled.cost_floor
    boxes = scaled.boxes(starts)
    bound = min(case.bound(boxes, best_case=best_case) for case in cases)
    return math.inf if bound > scaled.greatest_cost else max(bound, scaled.cost_floor)


def _require_starts(problem: Problem, starts: Starts) -> None:
    ranges = [(x, (value, value)) for point in starts.points for x, value in point.items()]
    ranges += (starts.region or {}).items()
    inside = (problem.bounds[x][0] <= low <= high <= problem.bounds[x][1] for x, (low, high) in ranges)
    if not ranges or not all(inside):
        raise ValueError("it has no starts, or they lie outside the bounds")


def _cover_all_endings(cases: Sequence[Subsolution]) -> bool:
    first, *others = cases
    # The number of a piece means the same only under the same cut and in the same relaxation.
    if any(
        case.form.cut != first.form.cut or case.scaled.to_dict() != first.scaled.to_dict() for case in others
    ):
        return False
    if any(case.pieces is None for case in cases):  # that one holds for every piece
        return True
    covered = {piece for case in cases for piece in case.pieces or ()}
    return covered == set(range(len(ending_sets(first.scaled, first.form.cut))))


def _is_one_cost(problem: Problem, starts: Starts, best_case: bool) -> bool:
    """The least of several means bounds nothing: each start may choose a piece of its own."""
    return len(starts.points) == 1 and (best_case or not problem.uncertain)
