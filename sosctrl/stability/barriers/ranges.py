"""Proving the least and greatest values that an expression takes on the runs from a region."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from sosctrl.clock import Clock
from sosctrl.problem import statement
from sosctrl.problem.problem import Problem
from sosctrl.proofs.barriers.invariant_box import InvariantBox
from sosctrl.proofs.barriers.ranges import UpperBound
from sosctrl.stability.barriers.question import premises_of, require_claimable, require_degree
from sosctrl.stability.barriers.results.conditions import NO_RUN_COUNTS, TIMED_OUT
from sosctrl.stability.barriers.results.range_proof import RangeProof
from sosctrl.stability.barriers.sampled_runs import SampledRuns
from sosctrl.stability.barriers.search import BarrierSearch
from sosctrl.stability.barriers.staying import Progress, invariant_box, staying_claim, why_not_invariant

_TIGHT = 0.003  # of the attained width; a bound this near what is attained is not improved
_TIGHT_UNDER_SIGNALS = 0.006  # the reachable set then has corners, on which polynomials close in slowly
_DISAGREEMENT = 1e-5  # of the expression's half-range in the box: more than an integrator's error


def prove_range(
    problem: Problem,
    expression: Any,
    *,
    law: Any = None,
    forever: bool = False,
    starts: Any = None,
    region: Any = None,
    after: float = 0.0,
    within_bounds: bool = False,
    degree: int | None = None,
    time_limit: float | Clock = 60.0,
    progress: Progress | None = None,
) -> RangeProof:
    """Prove bounds on an expression over every run from the region, for all parameters, disturbances and errors.

    They hold from the time `after` until the horizon, or `forever`; with `within_bounds`, only for as long as a run
    stays within the bounds. `region` changes the problem's initial ranges. The degree rises, up to `degree`, until
    the bounds meet what a search attains or `time_limit` seconds are spent.
    """
    clock, options = Clock.of(time_limit), {"forever": forever, "within_bounds": within_bounds}
    premises, law = premises_of("A range", problem, law, starts, region, after=after, **options)
    formula = statement.expression(expression, premises.system.scope, "The expression")
    require_claimable(premises, formula, "The expression")
    require_degree(degree)
    nothing = RangeProof(premises.problem, law, formula, premises.starts, premises.forever, "not_proved")
    nothing = replace(nothing, after=premises.after, within_bounds=premises.within_bounds)
    if reason := premises.objection():
        return replace(nothing, message=reason)
    answers = _answers(nothing, SampledRuns(premises), degree, clock, progress or (lambda _: None))
    proof = clock.last(answers, nothing)
    if not clock.timed_out:
        return proof
    return replace(proof, timed_out=True, message=f"{proof.message} {TIMED_OUT}".lstrip())


def _answers(
    nothing: RangeProof, runs: SampledRuns, degree: int | None, clock: Clock, progress: Progress
) -> Iterator[RangeProof]:
    """Ever better answers. Each step improves whichever bound has the most to gain for its next program."""
    formula = nothing.expression
    progress("simulating runs")
    if reason := runs.escape():
        yield replace(nothing, message=reason)
        return
    below, above = (runs.worst(sign * formula) for sign in (-1, 1))
    if below is None or above is None:
        yield replace(nothing, message=NO_RUN_COUNTS)
        return
    yield (nothing := replace(nothing, attained=(0.0 - below.value, above.value)))
    if (box := invariant_box(runs, (formula,), degree, clock, progress)) is None:
        yield replace(nothing, message=why_not_invariant(runs, clock))
        return
    sides = [UpperBound(box.flow, formula, sign) for sign in (-1, 1)]
    searches = [BarrierSearch(side.goal, runs.decay_rate, degree) for side in sides]
    enough = max(
        (_TIGHT_UNDER_SIGNALS if runs.model.loop.signals else _TIGHT) * (above.value + below.value),
        1e-6 * sides[0].radius,
    )
    while True:
        gaps = [
            side.rounded(search.bound) - run.value
            for side, search, run in zip(sides, searches, (below, above))
        ]
        if min(gaps) < -_DISAGREEMENT * sides[0].radius:
            yield replace(
                nothing, message="The proof and the simulation disagree, so neither is to be trusted."
            )
            return
        yield (proof := _proved(nothing, box, sides, searches, [gap > enough for gap in gaps]))
        worthwhile = [
            (gap / program.rows**2, program.rows, search)
            for search, gap in zip(searches, gaps)
            if (program := search.programs.next) and gap > enough and search.programs.fits(clock)
        ]
        if not worthwhile:
            return
        _, rows, search = max(worthwhile, key=lambda entry: entry[0])
        progress(f"[{proof.lower:.6g}, {proof.upper:.6g}] so far: a program of {rows:,} rows")
        search.step(clock)


def _proved(
    nothing: RangeProof,
    box: InvariantBox,
    sides: list[UpperBound],
    searches: list[BarrierSearch],
    is_loose: list[bool],
) -> RangeProof:
    assert nothing.attained is not None
    below, upper = (side.rounded(search.bound) for side, search in zip(sides, searches))
    message = f"Every such run stays in this range{staying_claim(box)}"
    if plain := [
        end for end, search, loose in zip(("lower", "upper"), searches, is_loose) if loose and not search.best
    ]:
        message += (
            f" The {' and '.join(plain)} {'ends are' if len(plain) > 1 else 'end is'} only that of a box around "
            "the runs: no barrier improved on it. A smaller region or narrower bounds may let one."
        )
    return replace(
        nothing,
        status="proved",
        lower=0.0 - below,
        upper=upper,
        attained=(min(max(nothing.attained[0], -below), upper), max(min(nothing.attained[1], upper), -below)),
        message=message,
        confinement=box,
        ceilings=tuple(search.best for search in searches),
    )
