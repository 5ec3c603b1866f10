"""One signal over a whole box of parameters: the search for the values at which it does worst."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc

from sosctrl.dynamics.model import Model
from sosctrl.dynamics.sampling import corners
from sosctrl.dynamics.simulation.open_loop import Response, respond

_SAMPLES = 64  # for each parameter
_DECADES = np.geomspace(1e-6, 1e-2, 13)
_MAX_PEAKS = 24  # that are zoomed in on; all of their runs are integrated together
_ZOOMS, _SHRINK = 8, 2.5  # together they place a peak to a thousandth of the samples' spacing


@dataclass(frozen=True, eq=False)
class WorstParameters:
    """The `response` at every searched value, the nominal one first, and which runs are local worst cases."""

    response: Response
    peaks: np.ndarray


def parameter_samples(model: Model) -> np.ndarray:
    """The nominal parameters, the corners and a space-filling sample, one to a column."""
    low, high = model.low[model.parameters], model.high[model.parameters]
    shares = qmc.Halton(len(low), scramble=False).random(_SAMPLES * len(low))[1:]
    points = [model.nominal, corners(low, high), low + shares * (high - low)]
    # A range that comes near zero spans decades, and an even sample sees only the top one or two.
    origin = np.clip(0, low, high)
    for axis in np.flatnonzero(np.abs(origin) < _DECADES[-1] * (high - low)):
        for end in {low[axis], high[axis]} - {origin[axis]}:
            near = points[2][: len(_DECADES)].copy()
            near[:, axis] = origin[axis] + _DECADES * (end - origin[axis])
            points.append(near)
    return np.vstack(points).T


def _measures(response: Response, dearest: float, spread: float) -> np.ndarray:
    """By measure and run, positive where it is bad: each relation of the target, each limit, and the cost."""
    excess = (response.costs - dearest) / spread
    return np.nan_to_num(np.vstack([response.misses, response.breaches.max(axis=1), excess]), nan=1e9).clip(
        -1e9, 1e9
    )


def worst_parameters(route: Response) -> WorstParameters:
    """Sample the box; then zoom in on every local worst case of every measure that could turn out bad."""
    model, sizes = route.model, route.sizes.max(axis=1)
    low, high = model.low[model.parameters], model.high[model.parameters]
    first = respond(
        model, route.start, route.signal, np.hstack([parameter_samples(model), route.parameters]), sizes
    )
    costs = np.nan_to_num(first.costs, nan=route.cost)
    dearest, spread = costs.max(), np.ptp(costs) + 1e-4 * np.abs(costs).max() + 1e-300
    parts, places = [first], (first.parameters.T - low) / (high - low)
    values, count = _measures(first, dearest, spread), len(low)
    peaks, radii = _local_peaks(places, values)
    pattern = np.vstack(
        [corners(-np.ones(count), np.ones(count), 8), 2 * qmc.Halton(count, seed=0).random(10 * count) - 1]
    )
    open_peaks = list(range(len(peaks)))
    for _ in range(_ZOOMS):
        if not open_peaks:
            break
        near = np.vstack([(places[peaks[k][1]] + radii[k] * pattern).clip(0, 1) for k in open_peaks])
        parts.append(
            respond(model, route.start, route.signal, (low + near * (high - low)).clip(low, high).T, sizes)
        )
        blocks = len(places) + np.arange(len(near)).reshape(len(open_peaks), -1)
        places, values = np.vstack([places, near]), np.hstack([values, _measures(parts[-1], dearest, spread)])
        still_open = []
        for k, block in zip(open_peaks, blocks):
            measure, runs = peaks[k][0], np.append(peaks[k][1], block)
            around = values[measure, runs]
            peaks[k] = measure, int(runs[around.argmax()])
            cornered = around.argmax() == 0 and np.isin(places[runs[0]], (0, 1)).all()
            if not cornered and np.ptp(around) > 1e-8 and around.max() + np.ptp(around) > 0:
                still_open.append(k)
        open_peaks, radii = still_open, radii / _SHRINK
    return WorstParameters(Response.joined(parts), np.array(sorted({run for _, run in peaks}), dtype=int))


def _local_peaks(places: np.ndarray, values: np.ndarray) -> tuple[list[tuple[int, int]], np.ndarray]:
    """The measure and run of each sample that is worse than its neighbours, by enough to matter, the worst first.

    With each comes the distance to its furthest neighbour.
    """
    distinct = np.unique(places, axis=0, return_index=True)[1]
    distances, nearest = KDTree(places[distinct]).query(places[distinct], k=3 * places.shape[1] + 1)
    here, around = values[:, distinct], values[:, distinct[nearest]]
    drop = here - around.min(axis=2)
    measure, run = np.nonzero((here >= around.max(axis=2)) & (drop > 1e-9) & (here + 2 * drop > 0))
    order = np.argsort(-(here + 2 * drop)[measure, run], kind="stable")[:_MAX_PEAKS]
    return list(zip(measure[order].tolist(), distinct[run[order]].tolist())), distances[run[order], -1]
