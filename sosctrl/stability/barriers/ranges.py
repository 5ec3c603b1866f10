"""Proving that runs stay within the bounds, and the least and greatest values that an expression takes on them."""

import time
from dataclasses import replace
from typing import Any

from sosctrl.errors import InvalidInput
from sosctrl.problem import statement
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.text import to_text
from sosctrl.problem.values import positive, whole_number
from sosctrl.proofs.barrier import Flow
from sosctrl.proofs.closed_loop import unsupported
from sosctrl.proofs.invariant_box import InvariantBox
from sosctrl.stability.barriers.degrees import MAX_HALF_DEGREE
from sosctrl.stability.barriers.range_proof import RangeProof, Sides
from sosctrl.stability.barriers.sampled_runs import SampledRuns
from sosctrl.stability.barriers.search import Ascent
from sosctrl.stability.barriers.staying import Progress, confined
from sosctrl.stability.given_law import applied_law, closed_loop_of, region_of, require_values

_TIGHT = 0.003  # of the attained width; a bound this near what is attained is not improved
_UNCONFINED = (
    "No proof was found that runs stay within the bounds, though every simulated one does. "
    "Try a smaller region, wider bounds or a higher --degree or --time-limit."
)
_NEEDS_CONTRACTION = (
    " For a quantity that is conserved or that only accumulates, use a horizon instead of --forever."
)


def prove_range(
    problem: Problem,
    expression: Any,
    *,
    law: Any = None,
    forever: bool = False,
    starts: Any = None,
    degree: int | None = None,
    time_limit: float = 60.0,
    progress: Progress | None = None,
) -> RangeProof:
    """Prove bounds on an expression over every run from the region, for every value of the uncertain parameters.

    They hold until the horizon, or `forever`. `starts` defaults to the problem's initial region. The degree rises,
    up to `degree`, until the bounds meet what simulation attains or about `time_limit` seconds are spent.
    """
    law = applied_law(problem, law, "A range")
    if not forever and problem.horizon is None:
        raise InvalidInput(
            "A range needs a horizon, and horizon is missing. Give one, as in --horizon 10, or use --forever."
        )
    deadline = time.monotonic() + positive(time_limit, "time_limit")
    formula = statement.expression(expression, problem.scope, "The expression")
    require_values(problem, formula, "The expression")
    if forever and formula.has(problem.symbols["t"]):
        raise InvalidInput(
            f"The expression {to_text(formula)[:60]} uses t, so it has a range only until a horizon."
        )
    if degree is not None and whole_number(degree, "The degree") > 2 * MAX_HALF_DEGREE + 1:
        raise InvalidInput(
            f"Degree {degree} is too large for a range. The limit is {2 * MAX_HALF_DEGREE + 1}."
        )
    nothing = RangeProof(problem, law, formula, region_of(problem, starts), bool(forever), "not_proved")
    if reason := unsupported(problem, law, forever=forever):
        return replace(nothing, message=reason)
    survey = SampledRuns.of(problem, law, nothing.starts, forever=forever)
    if reason := survey.escape():
        return replace(nothing, message=reason)
    show = progress or (lambda _: None)
    nothing = replace(nothing, attained=survey.attained(formula))
    if (confinement := confined(survey, formula, degree, deadline, show)) is None:
        return replace(nothing, message=_UNCONFINED + (_NEEDS_CONTRACTION if forever else ""))
    return _bounded(nothing, confinement, survey.pace, degree, deadline, show)


def prove_invariance(
    problem: Problem,
    law: Any = None,
    *,
    starts: Any = None,
    time_limit: float = 60.0,
    progress: Progress | None = None,
) -> InvariantBox | None:
    """The checked proof that every run from the region keeps to the bounds and constraints for ever, or None."""
    law, deadline = applied_law(problem, law, "A proof"), time.monotonic() + time_limit
    if unsupported(problem, law, forever=True):
        return None
    region = region_of(problem, starts)
    flow = Flow(closed_loop_of(problem, law, bounds=problem.bounds), region, forever=True)
    if not (whole := InvariantBox(flow, law, problem.bounds, True, ())).objections():
        return whole
    survey = SampledRuns.of(problem, law, region, forever=True)
    found = None if survey.escape() else confined(survey, None, None, deadline, progress or (lambda _: None))
    return None if found is None or found.objections() else found


def _bounded(
    nothing: RangeProof,
    confinement: InvariantBox,
    pace: float,
    degree: int | None,
    deadline: float,
    progress: Progress,
) -> RangeProof:
    """Improve whichever bound has the most to gain for its next program, for as long as there is time."""
    assert nothing.attained is not None
    sides, (least, greatest) = Sides(confinement.flow, nothing.expression), nothing.attained
    ascents = [Ascent(goal, pace, degree) for goal in sides.goals]
    while True:
        lower, upper = sides.in_user_units([ascent.score for ascent in ascents])
        enough = max(_TIGHT * (greatest - least), 1e-6 * sides.radius)
        worthwhile = [
            (gap / ascent.next.rows**2, ascent.next.rows, ascent)
            for ascent, gap in zip(ascents, (least - lower, upper - greatest))
            if ascent.next and gap > enough and not ascent.is_stuck and ascent.fits_before(deadline)
        ]
        if not worthwhile:
            break
        _, rows, ascent = max(worthwhile, key=lambda entry: entry[0])
        progress(f"[{lower:.6g}, {upper:.6g}] so far: a program of {rows:,} rows")
        ascent.climb(deadline)
    if max(lower - least, greatest - upper) > 1e-5 * sides.radius:
        return replace(nothing, message="The proof and the simulation disagree, so neither is to be trusted.")
    lasting = "for ever" if nothing.forever else "until the horizon"
    if confinement.spared:
        remark = f" The bounds of {', '.join(confinement.spared)} do not matter to it, and were not proved to hold."
        message = f"Every run from the region stays in this range {lasting}, checked exactly.{remark}"
    else:
        message = (
            f"Every run from the region stays in this range and within the bounds {lasting}, checked exactly."
        )
    return replace(
        nothing,
        status="proved",
        lower=lower,
        upper=upper,
        attained=(max(least, lower), min(greatest, upper)),
        message=message,
        confinement=confinement,
        ceilings=tuple(ascent.best for ascent in ascents),
    )
