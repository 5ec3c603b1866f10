"""Samples of starts and uncertain parameters, as scaled rows."""

import numpy as np

from sosctrl.control.numeric import Model
from sosctrl.errors import InvalidInput
from sosctrl.problem.starts import Starts, corners


class Population:
    """The starts that a law must serve, each with every value of the uncertain parameters."""

    def __init__(self, model: Model, starts: Starts) -> None:
        self.model, scaled = model, model.scaled
        self.listed = starts.region is None
        values = [list(each.values()) for each in starts.points] or np.array(
            list((starts.region or {}).values())
        ).T
        self.points = scaled.to_unit(values, scaled.states)
        spare = np.ones(len(scaled.parameters))
        self.low, self.high = (
            np.append(self.points.min(axis=0), -spare),
            np.append(self.points.max(axis=0), spare),
        )

    def sample(self, count: int, random: np.random.Generator, *, edges: bool = False) -> np.ndarray:
        """Uniform rows that meet the constraints; with `edges`, rows that crowd towards the faces."""
        shares = random.random((20 * count, len(self.low)))
        shares = (1 - np.cos(np.pi * shares)) / 2 if edges else shares
        rows = self.low + shares * (self.high - self.low)
        if self.listed:
            rows[:, : self.model.order] = self.points[
                np.resize(random.permutation(len(self.points)), len(rows))
            ]
        rows = self._admissible(rows)[:count]
        if not len(rows):
            raise InvalidInput("No sampled start in the region meets the constraints. Give a list of starts.")
        return rows

    def corners(self, inset: float = 0.0) -> np.ndarray:
        """The corners that meet the constraints, moved in by a share of the region. A list of starts has none."""
        step = inset * (self.high - self.low) * (np.arange(len(self.low)) < self.model.order)
        return self._admissible(corners(self.low + step, self.high - step, 64))[: 0 if self.listed else None]

    def _admissible(self, rows: np.ndarray) -> np.ndarray:
        scaled, keep = self.model.scaled, np.ones(len(rows), dtype=bool)
        on_states, z = scaled.constraints.without(scaled.inputs), [-1.0, *rows.T, *self.model.rest]
        for g, value in zip(scaled.constraints.inequalities, self.model.constraints(*z)):
            keep &= g not in on_states.inequalities or value >= -1e-9
        for h, value in zip(scaled.constraints.equalities, self.model.equalities(*z)):
            keep &= h not in on_states.equalities or abs(value) <= 1e-7
        return rows[keep]
