"""Whether every term has a value throughout the bounds: no zero denominator, no log or root of a negative."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction

import sympy as sp

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.enclosures.extremes import WORK, Point, least, value_at
from sosctrl.algebra.intervals import interval_of
from sosctrl.algebra.polynomials import Sides
from sosctrl.algebra.reading import Need
from sosctrl.algebra.terms import Term
from sosctrl.errors import InvalidInput
from sosctrl.problem.syntax.text import excerpt

_TOTAL_WORK = 8 * WORK  # for all the terms of a problem
_BISECTIONS, _DECIMALS = 40, 6


def doubtful(needs: Sequence[Need], box: Sides, settings: Mapping[str, str]) -> list[Need]:
    """The needs that are not established. One that is shown to fail is refused.

    `settings` maps the name of each variable, in order, to the setting that bounds it.
    """
    open_needs, work, seen = [], _TOTAL_WORK, set()
    for need in needs:
        if (need.argument, need.sign) in seen or _plainly_holds(need, box):
            continue
        seen.add((need.argument, need.sign))
        centre = {index: (box[index][0] + box[index][1]) / 2 for index in sorted(need.argument.variables)}
        argument = need.argument
        with suppress(NoValue):
            if need.sign == "nonzero" and value_at(argument, centre)[1] < 0:
                argument = -argument
        found = least(argument, box, sign_only=True, work=min(work, WORK))
        work -= found.work
        if _allows(need, found.floor):
            continue
        if _allows(need, found.attained):
            if place := _round_place(need, argument, found.point, box):
                raise _refusal(need, place, box, settings)
            open_needs.append(need)
            continue
        crosses = need.sign == "nonzero" and found.attained < 0
        raise _refusal(
            need, _crossing(argument, centre, found.point) if crosses else found.point, box, settings
        )
    return open_needs


def require_defined(needs: Sequence[Need], box: Sides, settings: Mapping[str, str]) -> None:
    """Refuse unless every need is established."""
    for need in doubtful(needs, box, settings):
        bounds = _bounds_of(sorted(need.argument.variables), settings)
        raise InvalidInput(
            f"{need.where}: {excerpt(need.source)} could not be shown to have a value throughout the bounds, "
            f"so nothing can be proved. Narrow {bounds} to keep well clear of where {_cause(need)}."
        )


def _allows(need: Need, value: Fraction | float) -> bool:
    return value >= 0 if need.sign == "nonnegative" else value > 0


def _plainly_holds(need: Need, box: Sides) -> bool:
    try:
        low, high = interval_of(need.argument, box)
    except NoValue:
        return False
    return _allows(need, low) or (need.sign == "nonzero" and high < 0)


def _round_place(need: Need, argument: Term, near: Point, box: Sides) -> Point | None:
    """A point of few decimals where the need fails, as at the double root of a denominator."""
    for digits in range(_DECIMALS if near else 0):
        point = {index: min(max(round(x, digits), box[index][0]), box[index][1]) for index, x in near.items()}
        with suppress(NoValue):
            low, high = value_at(argument, point)
            if not _allows(need, high) and (need.sign != "nonzero" or low == 0):
                return point
    return None


def _crossing(argument: Term, above: Point, below: Point) -> Point:
    """A point close to where the argument is zero, between two where it has opposite signs."""
    with suppress(NoValue):
        for _ in range(_BISECTIONS):
            middle = {index: (above[index] + below[index]) / 2 for index in below}
            above, below = (middle, below) if value_at(argument, middle)[0] > 0 else (above, middle)
    return {index: Fraction(0) if above[index] * value <= 0 else value for index, value in below.items()}


def _cause(need: Need) -> str:
    if need.source.func is sp.tan:
        return "its cosine is zero"
    argument = excerpt(need.source.args[0])
    if need.sign == "nonzero":
        return f"the denominator {argument} is zero"
    return f"{argument} is negative" if need.sign == "nonnegative" else f"{argument} is not positive"


def _bounds_of(indices: Sequence[int], settings: Mapping[str, str]) -> str:
    return " or ".join([list(settings.values())[index] for index in indices][:4])


def _refusal(need: Need, point: Point, box: Sides, settings: Mapping[str, str]) -> InvalidInput:
    names = list(settings)
    place = ", ".join(f"{names[index]} = {float(value):.6g}" for index, value in list(point.items())[:8])
    movable = [index for index, value in point.items() if index != 0 or value != box[index][0]]
    remedy = "Time starts at 0: add a constant to t."
    if movable:
        remedy = f"Change {_bounds_of(movable, settings)} to leave that place out."
    return InvalidInput(
        f"{need.where}: {excerpt(need.source)} is undefined at {place}, where {_cause(need)}. {remedy}"
    )
