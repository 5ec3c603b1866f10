"""Local domains: boxes that follow the runs, so that generous bounds cost a proof nothing."""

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


def saved_local_domain(problem: Problem, data: Any, memory: Sequence[str] = ()) -> Named[Interval]:
    """From a saved file, with any `memory` of the law. Raises ValueError unless it lies within the bounds."""
    box = Named((x, interval(data[x], f"The local domain of {x}")) for x in (*problem.states, *memory))
    for name, (low, high) in problem.bounds.items():
        if box[name][0] < low or box[name][1] > high:
            raise ValueError(f"the proof's local domain for {name} is not within its bounds")
    return box
