"""Where runs begin: one state, a list of states, or a box of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sosctrl.problem.values import Interval, Named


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
