"""The search for a window that no run leaves, with a barrier for each way out."""

import math
import time
from collections.abc import Callable
from functools import cache

import sympy as sp

from sosctrl.problem.values import Interval, Named
from sosctrl.proofs.barrier import Flow
from sosctrl.proofs.invariant_box import InvariantBox, states_behind, ways_out
from sosctrl.stability.barriers.sampled_runs import SampledRuns
from sosctrl.stability.barriers.search import Ascent
from sosctrl.stability.given_law import closed_loop_of

Progress = Callable[[str], None]
_QUICK_ROWS = 800  # each window gets the programs up to this size before any gets a larger one
_SPARE_ROWS = 300  # all that is spent on a state that the claim does not depend on


def confined(
    survey: SampledRuns, expression: sp.Expr | None, degree: int | None, deadline: float, progress: Progress
) -> InvariantBox | None:
    """For the range of an expression; or without one, for all the states and the constraints."""
    if snug := survey.snug_window():
        # It leaves a barrier no room, so it serves only if it needs none.
        sealed = _Attempt(survey, snug, expression, degree)
        if not sealed.ascents:
            return sealed.proof(whole=True)
    windows = survey.windows()

    @cache
    def attempt(index: int) -> _Attempt:
        return _Attempt(survey, windows[index], expression, degree)

    def avoids(ascent: Ascent, most: float) -> bool:
        while (
            not ascent.is_done and ascent.next and ascent.next.rows <= most and ascent.fits_before(deadline)
        ):
            progress(f"keeping runs within the bounds: a program of {ascent.next.rows:,} rows")
            ascent.climb(deadline)
        return ascent.is_done

    for most in (_QUICK_ROWS, math.inf):
        for index in range(len(windows)):
            if index and time.monotonic() > deadline:
                return None
            if all(avoids(ascent, most) for ascent in attempt(index).needed):
                return attempt(index).proof(
                    whole=all(avoids(ascent, _SPARE_ROWS) for ascent in attempt(index).ascents)
                )
    return None


class _Attempt:
    def __init__(
        self, survey: SampledRuns, window: Named[Interval], expression: sp.Expr | None, degree: int | None
    ) -> None:
        self.law = survey.law
        self.window = window
        self.constrained = expression is None
        loop = closed_loop_of(
            survey.problem, survey.law, covering=() if expression is None else (expression,), bounds=window
        )
        self.flow, scaled = Flow(loop, survey.starts, forever=survey.forever), loop.relaxation
        goals = ways_out(self.flow, constrained=self.constrained)
        self.ascents = [Ascent(goal, survey.pace, degree) for goal in goals]
        problem = survey.problem
        behind = (
            set(problem.states) if expression is None else states_behind(problem, survey.law, [expression])
        )
        self.spare = {index: name for index, name in zip(scaled.states, problem.states) if name not in behind}
        self.needed = [ascent for ascent in self.ascents if ascent.goal.state not in self.spare]

    def proof(self, *, whole: bool) -> InvariantBox:
        ceilings = tuple(ascent.best for ascent in (self.ascents if whole else self.needed) if ascent.best)
        spared = () if whole else tuple(self.spare.values())
        return InvariantBox(self.flow, self.law, self.window, self.constrained, ceilings, spared)
