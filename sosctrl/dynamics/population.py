"""Samples of starts and uncertain parameters, as rows."""

import numpy as np

from sosctrl.dynamics.model import Model
from sosctrl.dynamics.sampling import admissible_starts, corners, halton
from sosctrl.errors import InvalidInput
from sosctrl.problem.starts import Starts


class Population:
    """The starts that a law must serve, each with every value of the uncertain parameters."""

    def __init__(self, model: Model, starts: Starts) -> None:
        self.model, self.listed = model, starts.region is None
        values = (
            zip(*starts.region.values()) if starts.region else (point.values() for point in starts.points)
        )
        self.points = np.array([list(row) for row in values], dtype=float)
        self.low = np.append(self.points.min(axis=0), model.low[model.parameters])
        self.high = np.append(self.points.max(axis=0), model.high[model.parameters])

    def sample(self, count: int, random: np.random.Generator, *, edges: bool = False) -> np.ndarray:
        """Random rows that meet the constraints: evenly spread, or with `edges` crowding towards the faces."""
        spare = 20 if len(self.model.constraints) or self.model.problem.initial_set else 1
        shares = halton(spare * count, len(self.low), random.spawn(1)[0])
        rows = self.low + ((1 - np.cos(np.pi * shares)) / 2 if edges else shares) * (self.high - self.low)
        if self.listed:
            order = np.resize(random.permutation(len(self.points)), len(rows))
            rows[:, : self.model.order] = self.points[order]
            return rows[:count]
        rows = admissible_starts(self.model, rows, self.low, self.high)[:count]
        if not len(rows):
            raise InvalidInput("No sampled start in the region meets the constraints. Give a list of starts.")
        return rows

    def corners(self, inset: float = 0.0) -> np.ndarray:
        """The corners that meet the constraints, moved in by a share of the region. A list of starts has none."""
        step = inset * (self.high - self.low) * (np.arange(len(self.low)) < self.model.order)
        rows = admissible_starts(
            self.model, corners(self.low + step, self.high - step, 64), self.low, self.high
        )
        return rows[:0] if self.listed else rows
