"""Runs of a law over the uncertain parameters."""

from dataclasses import dataclass

import numpy as np

from sosctrl.dynamics.sampling import corners
from sosctrl.laws.regulator.candidates.gains import TIME_CONSTANTS, Gains, decay_rate
from sosctrl.laws.regulator.plant import Plant, RegulatedRuns
from sosctrl.problem.values import Named

LISTED = 20  # failing starts
_SLOWER = 5  # other parameters may slow the runs so many times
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
    runs = plant.run(gains, starts, _SLOWER * TIME_CONSTANTS / rate, parameters=parameters)
    if not runs.inside.all():
        rows = np.vstack([starts + plant.rest[: plant.order], parameters]).T[~runs.inside][:LISTED]
        return ParameterRuns(
            (runs,), tuple(Named(zip((*problem.states, *problem.uncertain), row.tolist())) for row in rows)
        )
    last = runs.states[:, -_LAST_TIMES:] / plant.half_ranges[: plant.order, :, None]
    at_rest = (
        np.isfinite(runs.costs).all() and np.ptp(last, axis=1).max() <= _AT_REST * np.abs(last).max() + 1e-6
    )
    return ParameterRuns((runs,), (), plant.along(plant.outputs, runs)[:, -1] if at_rest else None)
