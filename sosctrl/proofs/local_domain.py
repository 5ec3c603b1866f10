"""Windows: boxes that follow the runs, so that generous bounds cost a proof nothing."""

import math
from collections.abc import Sequence
from typing import Any

from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Interval, Named, interval


def outward(ends: Sequence[float], bounds: Interval) -> Interval:
    """The interval, widened to short decimals that keep exact arithmetic quick, and cut to the bounds."""
    low, high = ends
    places = 2 - math.floor(math.log10(max(high - low, 1e-13 * abs(high), 1e-90)))
    unit = 10.0**-places
    low, high = round(math.floor(low / unit) * unit, places), round(math.ceil(high / unit) * unit, places)
    return max(low, bounds[0]), min(high, bounds[1])


def saved_local_domain(problem: Problem, data: Any) -> Named[Interval]:
    """A window from a saved file. Raises ValueError unless it lies within the bounds."""
    window = Named((x, interval(data[x], f"The window of {x}")) for x in problem.states)
    for name, (low, high) in window.items():
        if low < problem.bounds[name][0] or high > problem.bounds[name][1]:
            raise ValueError(f"the proof's window for {name} is not within its bounds")
    return window
