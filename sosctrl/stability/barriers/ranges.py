"""Proving the least and greatest values that an expression takes on the runs from a region."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from sosctrl.algebra.numbers import round_down, round_up
from sosctrl.clock import Clock
from sosctrl.problem import statement
from sosctrl.problem.problem import Problem
from sosctrl.proofs.barriers.invariant_box import InvariantBox
from sosctrl.proofs.barriers.ranges import UpperBound
from sosctrl.stability.barriers.boxes import invariant_boxes
from sosctrl.stability.barriers.flowpipes import FlowpipeSearch, Found, with_flowpipes
from sosctrl.stability.barriers.question import premises_of, require_claimable, require_degree
from sosctrl.stability.barriers.results.conditions import NO_RUN_COUNTS, TIMED_OUT
from sosctrl.stability.barriers.results.range_proof import RangeProof
from sosctrl.stability.barriers.sampled_runs import SampledRuns
from sosctrl.stability.barriers.search import BarrierSearch
from sosctrl.stability.barriers.staying import Progress, staying_claim, why_not_invariant

_TIGHT = 0.003  # of the attained width; a bound this near what is attained is not improved
_TIGHT_UNDER_SIGNALS = 0.006  # the reachable set then has corners, on which polynomials close in slowly
_DISAGREEMENT = (
    1e-5  # of the expression's size, or its half-range in the box: more than an integrator's error
)
_ROUNDING = 1e-12  # of the size of an expression that does not vary
_DISAGREES = "The proof and the simulation disagree, so neither is to be trusted."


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
    stays within the bounds. `region` changes the problem's initial ranges. The proof is refined until the bounds meet
    what a search attains or `time_limit` seconds are spent. With a `degree`, only barriers up to it are tried.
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
    """Ever better answers, from barriers and from flowpipes."""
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
    width = above.value + below.value
    enough = (_TIGHT_UNDER_SIGNALS if runs.model.loop.signals else _TIGHT) * width
    size = max(abs(above.value), abs(below.value))
    slack = max(enough, _ROUNDING * size)
    needed = [-below.value - slack, -above.value - slack]
    search = FlowpipeSearch.of(runs, (formula, -formula), needed, progress) if degree is None else None
    barriers = _by_barriers(nothing, runs, enough, degree, clock, progress)
    for answer, found in with_flowpipes(barriers, search, clock):
        proof = answer or nothing
        if (
            found
            and max(found[1][0] + below.value, found[1][1] + above.value) > enough + _DISAGREEMENT * size
        ):
            yield replace(nothing, message=_DISAGREES)
            return
        yield (proof := _with_flowpipe(proof, found) if found else proof)
        if (
            proof.lower is not None
            and proof.upper is not None
            and proof.lower >= needed[0]
            and -proof.upper >= needed[1]
        ):
            return


def _with_flowpipe(proof: RangeProof, found: Found) -> RangeProof:
    """Each end is the closer of the flowpipe's and that of any barrier."""
    assert proof.attained is not None
    flowpipe, (lower, negated_upper) = found
    ends = [round_down(lower), round_up(-negated_upper)]
    if proof.lower is not None and proof.upper is not None:
        ends = [max(ends[0], proof.lower), min(ends[1], proof.upper)]
    least, greatest = (min(max(value, ends[0]), ends[1]) for value in proof.attained)
    message = f"Every such run stays in this range{staying_claim(proof.premises)}"
    return replace(
        proof,
        status="proved",
        lower=ends[0],
        upper=ends[1],
        attained=(least, greatest),
        message=message,
        flowpipe=flowpipe,
    )


def _by_barriers(
    nothing: RangeProof,
    runs: SampledRuns,
    enough: float,
    degree: int | None,
    clock: Clock,
    progress: Progress,
) -> Iterator[RangeProof]:
    """Ever narrower ranges, in each kind of box that is found, until both ends are near `enough`."""
    assert nothing.attained is not None
    narrowest, (least, greatest) = math.inf, nothing.attained
    for box, share in invariant_boxes(runs, (nothing.expression,), degree, clock, progress):
        for proof in _within(nothing, box, runs, enough, degree, share, progress):
            if proof.lower is None or proof.upper is None:
                yield proof
                return
            if proof.upper - proof.lower <= narrowest:
                narrowest = proof.upper - proof.lower
                yield proof
            if max(least - proof.lower, proof.upper - greatest) <= enough:
                return
    if narrowest == math.inf:
        yield replace(nothing, message=why_not_invariant(runs, clock))


def _within(
    nothing: RangeProof,
    box: InvariantBox,
    runs: SampledRuns,
    enough: float,
    degree: int | None,
    clock: Clock,
    progress: Progress,
) -> Iterator[RangeProof]:
    """Each step improves whichever bound has the most to gain for its next program."""
    assert nothing.attained is not None
    formula, reached = nothing.expression, (-nothing.attained[0], nothing.attained[1])
    sides = [UpperBound(box.flow, formula, sign) for sign in (-1, 1)]
    searches = [BarrierSearch(side.goal, runs.decay_rate, degree) for side in sides]
    enough = max(enough, 1e-6 * sides[0].radius)
    while True:
        gaps = [side.rounded(search.bound) - value for side, search, value in zip(sides, searches, reached)]
        if min(gaps) < -_DISAGREEMENT * sides[0].radius:
            yield replace(nothing, message=_DISAGREES)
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
    message = f"Every such run stays in this range{staying_claim(box.flow.premises, box.spared)}"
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
