"""The search for a box that no run leaves, with a barrier for each way out."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import sympy as sp

from sosctrl.clock import Clock
from sosctrl.dynamics.starts import region_of
from sosctrl.errors import InvalidInput, option
from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Interval
from sosctrl.proofs.barriers.barrier import Goal
from sosctrl.proofs.barriers.flow import Flow
from sosctrl.proofs.barriers.invariant_box import InvariantBox, states_behind, ways_out
from sosctrl.proofs.barriers.premises import Premises
from sosctrl.relaxation.choice import relaxations
from sosctrl.stability.barriers.local_domains import LocalDomains
from sosctrl.stability.barriers.sampled_runs import SampledRuns
from sosctrl.stability.barriers.search import BarrierSearch
from sosctrl.stability.given_law import applied_law

Progress = Callable[[str], None]
_QUICK_ROWS = 800  # each box gets the programs up to this size before any gets a larger one
_SPARE_ROWS = 300  # all that is spent on a state that the claim does not depend on


def flow_within(
    premises: Premises, box: Mapping[str, Interval], claimed: Sequence[sp.Expr] = (), **options: bool
) -> Flow:
    """In the most promising relaxation on a box of the states and the memory."""
    problem, covering = premises.lifted(box, claimed)
    return Flow(premises, relaxations(problem, covering=covering, bounds=box, affine=True)[0], {}, **options)


def prove_invariance(
    problem: Problem,
    law: Any = None,
    *,
    starts: Any = None,
    time_limit: float | Clock = 60.0,
    progress: Progress | None = None,
) -> InvariantBox | None:
    """The checked proof that every run from the region keeps to the bounds and constraints for ever, or None."""
    premises, clock = (
        Premises(problem, applied_law(problem, law, "A proof"), region_of(problem, starts)),
        Clock.of(time_limit),
    )

    def search() -> InvariantBox | None:
        if not (whole := InvariantBox(flow_within(premises, problem.bounds), True, ())).objections():
            return whole
        runs = SampledRuns(premises)
        found = None if runs.escape() else invariant_box(runs, (), None, clock, progress or (lambda _: None))
        return None if found is None or found.objections() else found

    return None if premises.objection() else clock.run(search)


def invariant_box(
    runs: SampledRuns,
    claimed: Sequence[sp.Expr],
    degree: int | None,
    clock: Clock,
    progress: Progress,
    most_rows: float = math.inf,
) -> InvariantBox | None:
    """For a claim on some expressions; or without any, for all the states and the constraints."""
    domains = LocalDomains(runs)
    boxes, refusals = [domains.closest()], list[InvalidInput]()

    @cache
    def attempt_in(index: int) -> BoxSearch | None:
        try:
            flow = flow_within(runs.premises, box, claimed) if (box := boxes[index]) else None
            attempt = BoxSearch(flow, runs, claimed, degree, most_rows) if flow else None
        except InvalidInput as error:
            # The law or the claim may have no value in this box, and yet in another.
            refusals.append(error)
            return None
        return None if attempt is None or attempt.flow.objection() else attempt

    # The closest leaves a barrier no room, so it serves only if it needs none.
    if (attempt := attempt_in(0)) and not attempt.searches:
        return attempt.proof(clock, progress)
    refusals.clear()
    boxes += domains.candidates()

    for most in (_QUICK_ROWS, math.inf):
        for index in range(1, len(boxes)):
            if index > 1 and clock.late:
                return None
            if (attempt := attempt_in(index)) and (found := attempt.proof(clock, progress, most)):
                return found
    if refusals and len(refusals) == len(boxes) - 1:
        raise _without_bounds_to_change(refusals[0], runs.premises)
    return None


def _without_bounds_to_change(error: InvalidInput, premises: Premises) -> InvalidInput:
    """The memory and the sensors' errors are variables only of the proof, so advice on their bounds cannot help."""
    cause, _, advice = str(error).partition(" Change ")
    if not any(
        f".{name}.bounds" in advice for name in (*premises.system.memory, *premises.system.errors.values())
    ):
        return error
    return InvalidInput(
        f"{cause.removeprefix('The expression: ')} The law and the claim need a value for every reading, and for "
        "the memory a little beyond its runs. Guard the argument with max(...)."
    )


class BoxSearch:
    """For the barriers of one flow's box. `failed` is the last way out that none was found for."""

    def __init__(
        self,
        flow: Flow,
        runs: SampledRuns,
        claimed: Sequence[sp.Expr],
        degree: int | None = None,
        most_rows: float = math.inf,
    ) -> None:
        self.flow, self.constrained, box = flow, not claimed, flow.relaxation.bounds
        goals = ways_out(flow, constrained=self.constrained)
        self.searches = [BarrierSearch(goal, runs.decay_rate, degree, most_rows=most_rows) for goal in goals]
        behind = states_behind(runs.premises, claimed) if claimed else set(box)
        self.spare = {index: name for index, name in enumerate(box, 1) if name not in behind}
        self.needed = [search for search in self.searches if search.goal.state not in self.spare]
        self.failed: Goal | None = None

    def proof(self, clock: Clock, progress: Progress, most_rows: float = math.inf) -> InvariantBox | None:
        """Go on with the programs up to a size. The states that the claim does not need are spared, if they must be."""

        def avoids(search: BarrierSearch, most: float) -> bool:
            while (
                not search.is_done
                and (program := search.programs.next)
                and program.rows <= most
                and search.programs.fits(clock)
            ):
                progress(f"keeping runs within the bounds: a program of {program.rows:,} rows")
                search.step(clock)
            return search.is_done

        self.failed = next((search.goal for search in self.needed if not avoids(search, most_rows)), None)
        if self.failed:
            return None
        whole = all(avoids(search, _SPARE_ROWS) for search in self.searches)
        barriers = tuple(search.best for search in (self.searches if whole else self.needed) if search.best)
        return InvariantBox(
            self.flow, self.constrained, barriers, () if whole else tuple(self.spare.values())
        )


def why_not_invariant(runs: SampledRuns, clock: Clock) -> str:
    """What to say if no box was found."""
    if runs.model.loop.memory and not clock.timed_out and not LocalDomains(runs).candidates():
        return "In simulation the law's memory grows without limit. Check the signs of its rates."
    advice = (
        f"Try a higher {option('--time-limit')}."
        if clock.timed_out
        else "Try a smaller region or wider bounds."
    )
    if runs.premises.forever and not clock.timed_out:
        advice += " For a quantity that is conserved or that only accumulates, use a horizon."
    if not runs.premises.within_bounds:
        advice += (
            f" Or ask only about runs that stay, with {option('--within-bounds', 'within_bounds=True')}."
        )
    return f"No proof was found that runs stay within the bounds, though every simulated one does. {advice}"


def staying_claim(premises: Premises, spared: Sequence[str] = ()) -> str:
    """The end of a sentence on what is proved."""
    spared = [name for name in spared if name in premises.problem.states]
    if premises.within_bounds:
        return " for as long as it stays within the bounds, checked exactly."
    if spared:
        return f", checked exactly. The bounds of {', '.join(spared)} do not matter to it, and were not proved to hold."
    return " and within the bounds, checked exactly."
