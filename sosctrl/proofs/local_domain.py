"""The premise on every local domain, which is a box that a certificate may choose: it lies within the bounds."""

from collections.abc import Sequence
from typing import Any

from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Interval, Named, interval


def saved_local_domain(problem: Problem, data: Any, memory: Sequence[str] = ()) -> Named[Interval]:
    """From a saved file, with any `memory` of the law. Raises ValueError unless it lies within the bounds."""
    box = Named((x, interval(data[x], f"The local domain of {x}")) for x in (*problem.states, *memory))
    for name, (low, high) in problem.bounds.items():
        if box[name][0] < low or box[name][1] > high:
            raise ValueError(f"the proof's local domain for {name} is not within its bounds")
    return box
