"""Runs of a law over the uncertain parameters."""

from dataclasses import dataclass

import numpy as np

from sosctrl.dynamics.sampling import corners
from sosctrl.laws.regulator.candidates.gains import TIME_CONSTANTS, Gains, decay_rate
from sosctrl.laws.regulator.plant import Plant, RegulatedRuns
from sosctrl.problem.values import Named

LISTED = 20  # failing starts
_SLOWER = (5, 50, 500)  # other parameters slow the runs, and most of all where they saturate a high gain
_LAST_TIMES = 16  # samples, which span the last quarter of a run's time
_AT_REST = 1e-3  # over those, a run at rest moves by at most this share of the offset


@dataclass(frozen=True, eq=False)
class ParameterRuns:
    """Runs with other parameters, the starts and values from which they leave the bounds, and the offsets at rest."""

    runs: tuple[RegulatedRuns, ...] = ()
    failures: tuple[Named[float], ...] = ()
    offsets: np.ndarray | None = None


def over_parameters(plant: Plant, gains: Gains, starts: np.ndarray) -> ParameterRuns:
    """Try the corners and some inner points of the parameters' box. Offsets are given only if every run rests."""
    problem, rate = plant.task.problem, decay_rate(plant, gains.linear)
    if not problem.uncertain or not rate:
        return ParameterRuns()
    low, high = np.array(list(problem.uncertain.values())).T
    values = np.hstack([corners(low, high, 16).T, plant.spread(8, low[:, None], high[:, None])])
    starts, parameters = np.repeat(starts, values.shape[1], axis=1), np.tile(values, starts.shape[1])
    for factor in _SLOWER:
        runs = plant.run(gains, starts, factor * TIME_CONSTANTS / rate, parameters=parameters)
        if not runs.inside.all():
            rows = np.vstack([starts + plant.rest[: plant.order], parameters]).T[~runs.inside][:LISTED]
            names = (*problem.states, *problem.uncertain)
            return ParameterRuns((runs,), tuple(Named(zip(names, row.tolist())) for row in rows))
        last = runs.states[:, -_LAST_TIMES:] / plant.half_ranges[: plant.order, :, None]
        steps, moves = np.abs(np.diff(last, axis=1)).sum(axis=1), np.abs(last[:, -1] - last[:, 0])
        if np.isfinite(runs.costs).all() and steps.max() <= _AT_REST * np.abs(last).max() + 1e-5:
            return ParameterRuns((runs,), (), plant.along(plant.outputs, runs)[:, -1])
        if moves.max() <= steps.max() / 2:
            break  # they oscillate, and more time would show nothing new
    return ParameterRuns((runs,))
