"""Where runs begin: one state, a list of states, or a box of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sosctrl.problem import statement
from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Interval, Named, number


@dataclass(frozen=True)
class Starts:
    """A distribution of starts: equal weights on `points`, or uniform over `region`.

    A region that the constraints cut has both: `points` then stand for its admissible part in every mean.
    """

    points: tuple[Named[float], ...] = ()
    region: Named[Interval] | None = None

    def centre(self) -> Named[float]:
        """The middle of the region, or the point that is nearest the middle of the list."""
        if self.region is not None and not self.points:
            return Named((x, (low + high) / 2) for x, (low, high) in self.region.items())
        points = np.array([list(point.values()) for point in self.points])
        spread = np.abs(points - points.mean(axis=0)) / (np.ptp(points, axis=0) + 1e-300)
        return self.points[int(spread.sum(axis=1).argmin())]

    def to_dict(self) -> dict[str, Any]:
        """Plain data for a saved file."""
        points = {"points": [dict(point) for point in self.points]} if self.points else {}
        return points | (
            {"region": {x: list(ends) for x, ends in self.region.items()}} if self.region else {}
        )

    @classmethod
    def from_dict(cls, problem: Problem, data: Mapping[str, Any]) -> "Starts":
        """Undo `to_dict`. They must lie within the bounds; the constraints are not looked at."""

        def box(stated: Mapping[str, Any]) -> Named[Interval]:
            statement.require_known(stated, problem.states, "state")
            return Named(
                (x, statement.initial_range(stated[x], ends, x)) for x, ends in problem.bounds.items()
            )

        def point(stated: Mapping[str, Any]) -> Named[float]:
            return Named((x, number(stated[x], x)) for x in box(stated))

        starts = cls(
            tuple(map(point, data.get("points", ()))), box(data["region"]) if "region" in data else None
        )
        if not (starts.points or starts.region):
            raise ValueError("it has no starts")
        for name, (low, high) in (starts.region or {}).items():
            slack = 1e-9 * (problem.bounds[name][1] - problem.bounds[name][0])
            if not all(low - slack <= start[name] <= high + slack for start in starts.points):
                raise ValueError("a sampled start lies outside its region")
        return starts
