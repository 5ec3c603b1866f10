"""Proving that runs stay within the bounds, and the least and greatest values that an expression takes on them."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.errors import InvalidInput
from sosctrl.problem import statement
from sosctrl.problem.problem import Problem, require_horizon
from sosctrl.problem.text import to_text
from sosctrl.problem.values import positive, whole_number
from sosctrl.stability.ascent import MAX_HALF_DEGREE, Ascent
from sosctrl.stability.ceilings import Flow
from sosctrl.stability.confinement import Confinement, ways_out
from sosctrl.stability.given_law import applied_law, region_of, unsupported
from sosctrl.stability.range_proof import RangeProof, Sides
from sosctrl.stability.regimes import closed_loop_of
from sosctrl.stability.survey import Survey

Progress = Callable[[str], None]
_TIGHT = 0.003  # of the attained width; a bound this near what is attained is not improved
_QUICK_ROWS = 800  # each window gets the programs up to this size before any gets a larger one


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
        try:
            require_horizon(problem, "A range")
        except InvalidInput as error:
            raise InvalidInput(f"{error} Or ask for all time, with --forever.") from None
    deadline = time.monotonic() + positive(time_limit, "time_limit")
    formula = statement.expression(expression, problem.scope, "The expression")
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
    survey = Survey.of(problem, law, nothing.starts, forever=forever)
    if reason := survey.escape():
        return replace(nothing, message=reason)
    show = progress or (lambda _: None)
    confinement = _confined(survey, False, (formula,), degree, deadline, show)
    nothing = replace(nothing, attained=survey.attained(formula))
    if confinement is None:
        advice = "Try a smaller region, wider bounds or a higher --time-limit" + (
            ", or a horizon." if forever else "."
        )
        return replace(
            nothing,
            message=f"No proof was found that runs stay within the bounds, though every simulated one does. {advice}",
        )
    return _bounded(nothing, confinement, survey.pace, degree, deadline, show)


def prove_confinement(
    problem: Problem,
    law: Any = None,
    *,
    starts: Any = None,
    time_limit: float = 60.0,
    progress: Progress | None = None,
) -> Confinement | None:
    """The checked proof that every run from the region keeps to the bounds and constraints for ever, or None."""
    law, deadline = applied_law(problem, law, "A proof"), time.monotonic() + time_limit
    if unsupported(problem, law, forever=True):
        return None
    region = region_of(problem, starts)
    whole = Confinement(
        Flow(closed_loop_of(problem, law, bounds=problem.bounds), region, forever=True),
        law,
        problem.bounds,
        True,
        (),
    )
    if not whole.objections():
        return whole
    survey = Survey.of(problem, law, region, forever=True)
    found = (
        None if survey.escape() else _confined(survey, True, (), None, deadline, progress or (lambda _: None))
    )
    return None if found is None or found.objections() else found


def _confined(
    survey: Survey,
    constrained: bool,
    covering: Sequence[sp.Expr],
    degree: int | None,
    deadline: float,
    progress: Progress,
) -> Confinement | None:
    """Barriers for every way out of one of the survey's windows."""
    attempts: dict[int, tuple[Flow, list[Ascent]]] = {}
    windows = survey.windows()
    for most in (_QUICK_ROWS, np.inf):
        for index, window in enumerate(windows):
            if index not in attempts:
                loop = closed_loop_of(survey.problem, survey.law, covering=covering, bounds=window)
                flow = Flow(loop, survey.starts, forever=survey.forever)
                attempts[index] = (
                    flow,
                    [Ascent(goal, survey.pace, degree) for goal in ways_out(flow, constrained=constrained)],
                )
            flow, ascents = attempts[index]
            if all(_avoids(ascent, most, deadline, progress) for ascent in ascents):
                return Confinement(
                    flow, survey.law, window, constrained, tuple(a.best for a in ascents if a.best)
                )
    return None


def _avoids(ascent: Ascent, most: float, deadline: float, progress: Progress) -> bool:
    while not ascent.is_done and ascent.next and ascent.next.rows <= most:
        if time.monotonic() + ascent.expected_seconds > deadline:
            break
        progress(f"keeping runs within the bounds: a program of {ascent.next.rows:,} rows")
        ascent.climb(deadline)
    return ascent.is_done


def _bounded(
    nothing: RangeProof,
    confinement: Confinement,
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
        gaps = zip(ascents, (least - lower, upper - greatest))
        worthwhile = [
            (gap / ascent.next.rows**2, ascent)
            for ascent, gap in gaps
            if ascent.next
            and gap > max(_TIGHT * (greatest - least), 1e-6 * sides.radius)
            and time.monotonic() + ascent.expected_seconds < deadline
        ]
        if not worthwhile:
            break
        ascent = max(worthwhile, key=lambda entry: entry[0])[1]
        progress(f"[{lower:.6g}, {upper:.6g}] so far: a program of {ascent.next.rows:,} rows")
        ascent.climb(deadline)
    if max(lower - least, greatest - upper) > 1e-5 * sides.radius:
        return replace(nothing, message="The proof and the simulation disagree, so neither is to be trusted.")
    lasting = "for ever" if nothing.forever else "until the horizon"
    return replace(
        nothing,
        status="proved",
        lower=lower,
        upper=upper,
        attained=(max(least, lower), min(greatest, upper)),
        message=f"Every run from the region stays in this range and within the bounds {lasting}, checked exactly.",
        confinement=confinement,
        ceilings=tuple(ascent.best for ascent in ascents),
    )
