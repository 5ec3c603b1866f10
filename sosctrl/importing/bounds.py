"""Suggested bounds: roomy around the trial runs, and narrowed only where a term would be undefined within them."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

import numpy as np

from sosctrl.algebra.numbers import exact
from sosctrl.algebra.reading import Need
from sosctrl.errors import InvalidInput
from sosctrl.importing.draft import Draft
from sosctrl.importing.trials import RUNAWAY, Run, Trials
from sosctrl.problem.checks.definedness import doubtful
from sosctrl.problem.values import Interval

_NOISE = 1e-6  # of a state's size: a run that dips so far below zero has not left it
_MARGINS = (0.5, 0.5, 0.5, 0.05, 0.001)  # of the run's range, at each level of narrowing
_KEEP_SIGN = 1  # the level from which bounds do not cross zero
_OFF_ZERO = 2  # and do not touch it
_SHRINK = 0.25  # past the margins, each level keeps this share of the usual run
_LAST_LEVEL = len(_MARGINS) + 8  # by which next to nothing of the run is left


def suggest_bounds(draft: Draft, trials: Trials, horizon: float) -> None:
    """Fill in the bounds of the draft's states."""
    usual = trials.run(horizon, trials.usual)
    if usual.reached < horizon:
        draft.cautions.append(
            f"The simulation blew up or stalled at t = {usual.reached:.4g}, before the horizon {horizon:g}. "
            "The bounds cover only that part."
        )
    swept = _with_extreme_inputs(draft, trials, horizon, usual)
    levels = dict.fromkeys(range(len(draft.rates)), 0)
    distinct = {(need.argument, need.sign): need for need in reversed(trials.needs)}
    needs = list(distinct.values())
    while True:
        for index, name in enumerate(draft.rates):
            run = swept if levels[index] < len(_MARGINS) else usual
            ends = float(run.low[index]), float(run.high[index])
            draft.bounds[name] = _interval(draft.initial[name], *ends, name in draft.amounts, levels[index])
        box = dict(enumerate([(0.0, horizon), *draft.bounds.values(), *draft.signals.values()]))
        needs = [need for need in needs if not _holds(need, box, trials.names, levels)]
        narrowable = {
            index for need in needs for index in _states_of(need, levels) if levels[index] < _LAST_LEVEL
        }
        if not narrowable:
            break
        for index in narrowable:
            levels[index] += 1
    cut = [name for index, name in enumerate(draft.rates) if levels[index] >= len(_MARGINS)]
    if cut:
        draft.cautions.append(
            f"The bounds of {', '.join(cut)} hold only a part of the simulation, since a rate is undefined "
            "somewhere in any box around all of it."
        )


def _with_extreme_inputs(draft: Draft, trials: Trials, horizon: float, usual: Run) -> Run:
    """The usual run, widened by one with each input or disturbance at each of its ends."""
    low, high = usual.low, usual.high
    usual_size = usual.size.max()
    largest = RUNAWAY**2 * usual_size if usual_size > 0 else math.inf
    for index, (name, ends) in enumerate(draft.signals.items()):
        for end in ends:
            if end == trials.usual[index]:
                continue
            run = trials.run(horizon, [*trials.usual[:index], end, *trials.usual[index + 1 :]])
            if run.reached < usual.reached or run.size.max() > largest:
                draft.cautions.append(
                    f"With {name} held at {end:g} the model runs away. The bounds leave that run out."
                )
            else:
                low, high = np.minimum(low, run.low), np.maximum(high, run.high)
    return Run(low, high, usual.reached)


def _states_of(need: Need, levels: dict[int, int]) -> list[int]:
    """Time is variable 0, and the states follow."""
    return [variable - 1 for variable in need.argument.variables if variable - 1 in levels]


def _holds(need: Need, box: dict[int, Interval], names: list[str], levels: dict[int, int]) -> bool:
    """A need that is merely not proved loads all the same, so it is no reason to cut into the run."""
    sides = {index: (exact(low), exact(high)) for index, (low, high) in box.items()}
    try:
        unproved = doubtful([need], sides, dict(zip(names, names)))
    except InvalidInput:
        return False
    return not unproved or any(levels[index] >= len(_MARGINS) - 1 for index in _states_of(need, levels))


def _interval(start: float, low: float, high: float, is_amount: bool, level: int) -> Interval:
    """Bounds for a state that runs from `start` through [low, high]. They narrow as the level rises."""
    if low == high == 0:
        lower = 0.0 if is_amount or level >= _KEEP_SIGN else -1.0
        return lower, _SHRINK ** max(level - _OFF_ZERO, 0)
    if -low > high:
        lower, upper = _interval(-start, -high, -low, False, level)
        return 0.0 - upper, 0.0 - lower  # a plain minus would give -0.0
    is_positive = start >= 0 and low >= -_NOISE * high
    if level > len(_MARGINS):
        share = _SHRINK ** (level - len(_MARGINS))
        low, high = start - share * (start - low), start + share * (high - start)
    # At first even a state that hardly moves gets room in proportion to its size: an input may move it.
    extent = high - low
    if level < _OFF_ZERO or extent == 0:
        extent = max(extent, abs(high))
    margin = _MARGINS[min(level, len(_MARGINS) - 1)] * extent
    lower = _rounded(low - margin, margin, ROUND_FLOOR)
    upper = _rounded(high + margin, margin, ROUND_CEILING)
    if not is_positive or (level < _KEEP_SIGN and not is_amount):
        return lower, upper
    if level < _OFF_ZERO or start == 0:
        return 0.0, upper
    # A run that decays to nothing is cut off far below its size.
    least = max(low, min(start, _NOISE**2 * high)) / 2
    return max(lower, _rounded(least, least, ROUND_FLOOR)), upper


def _rounded(value: float, margin: float, direction: str) -> float:
    """To the leading digit of the margin."""
    digit = Decimal(1).scaleb(math.floor(math.log10(margin)))
    return float((Decimal(repr(value)) / digit).to_integral_value(direction) * digit) + 0.0
