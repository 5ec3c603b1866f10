"""The mean trajectory under an occupation measure. It only guides guesses and the choice of intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sosctrl.algebra.chebyshev import Series
from sosctrl.hjb.measures.measure import Measure
from sosctrl.problem.starts import Starts
from sosctrl.relaxation import TIME

_FOLLOWING_STEPS = 100  # over the horizon; a guess needs no more
_STRETCHES = 400  # of the horizon, which is several to each of the most intervals
_SPARE = 1.25  # a relaxation's trajectories arrive early, so the true ones may run this much longer
_STILL = 1e-2  # a variable that moves by less, in half-ranges, counts as at rest
_MOTION = 2.0  # its weight in the activity, beside that of time


@dataclass(frozen=True, eq=False)
class MeanPath:
    """The scaled variables' mean at each time, for trajectories from `starts`."""

    occupation: Measure
    starts: Starts

    def at(self, times: np.ndarray, variables: Sequence[int]) -> np.ndarray:
        """A row for each scaled time, and a column for each variable."""
        columns = self._regressed(times, variables)
        for column, index in enumerate(variables):
            if not self.occupation.knows(index):
                grid, path = self._followed
                columns[:, column] = np.interp(times, grid, path[:, index])
        return columns

    def activity(self) -> np.ndarray:
        """How much happens in each of many equal stretches of the horizon: time spent, and the path's motion."""
        scaled = self.occupation.scaled
        shares = np.linspace(0, 1, _STRETCHES + 1)
        running = shares[:-1] <= _SPARE * max(self.occupation.mass / scaled.problem.span, 0)
        path = self._regressed(2 * shares - 1, [*scaled.states, *scaled.own_inputs])
        moves = np.abs(np.diff(path, axis=0)) * running[:, None]
        motion = (moves / (moves.sum(axis=0) + _STILL)).mean(axis=1)
        return _MOTION * motion + running / running.sum()

    def _regressed(self, times: np.ndarray, variables: Sequence[int]) -> np.ndarray:
        """The means by polynomial regression on time, with 0 for a variable of which there are no moments."""
        measure = self.occupation
        gens = measure.scaled.ring.gens
        path = np.zeros((len(times), len(variables)))
        for number, part in enumerate(measure.parts):
            opens = -np.inf if number == 0 else float(part.interval.opens)
            here = times >= opens  # each later interval writes over this one
            for column, index in enumerate(variables):
                if measure.knows(index):
                    path[here, column] = part.regression(gens[index], part.interval.own_time(times[here]))
        return path.clip(-1, 1)

    @cached_property
    def _followed(self) -> tuple[np.ndarray, np.ndarray]:
        """Times and z, where the states that the program left out follow their rates along the others' means."""
        scaled = self.occupation.scaled
        grid = np.linspace(-1, 1, _FOLLOWING_STEPS + 1)
        path = self._regressed(grid, range(scaled.ring.ngens))
        path[:, TIME] = grid
        missing = [index for index in scaled.states if not self.occupation.knows(index)]
        rates = {i: Series.of(scaled.rates[i]) for i in missing}
        slopes = {i: Series.of(scaled.rates[i].diff(scaled.ring.gens[i])) for i in missing}
        boxes = scaled.boxes(self.starts)
        path[0, missing] = np.mean([[float(sum(box[i]) / 2) for i in missing] for box in boxes], axis=0)
        for before, point in zip(path, path[1:]):
            point[missing] = before[missing]
            for index in missing:
                # A linearly implicit Euler step, since a sensor's lag may be far shorter than the step.
                damping = _FOLLOWING_STEPS - min(slopes[index](point[None])[0], 0)
                point[index] = np.clip(point[index] + rates[index](point[None])[0] / damping, -1, 1)
        return grid, path
