"""How much room a training run has: into the target, and within the bounds and constraints."""

import numpy as np
from scipy.optimize import minimize

from sosctrl.dynamics.judging import Judge
from sosctrl.dynamics.simulation.closed_loop import ARRIVAL_TOLERANCE, Runs

_AIM = 1e-3  # in error scales: the room that each training run must have, so that fresh starts have some too


class Margins:
    """Tuning needs smooth margins, so their units are fixed: the error scales along some typical runs."""

    def __init__(self, typical: Runs) -> None:
        model = self.model = typical.model
        z = np.where(typical.running, typical.z, np.nan).reshape(len(typical.z), -1)
        ends = np.nan_to_num(typical.ends).T.clip(model.low, model.high).T
        z = np.hstack([z, ends]).T.clip(model.low, model.high).T
        sizes = model.sizes(z)
        sizes = np.where(sizes > 1e-6 * model.natural_sizes(sizes), sizes, model.natural_sizes(sizes))
        self.target_units = _units(model.target, ends, sizes)
        self.limit_units = _units(model.limits, ends, sizes)
        self.watched = np.concatenate([model.exits.ravel(), ~model.constraints.is_equality])
        equal = model.target.is_equality.any()
        self.aim = ARRIVAL_TOLERANCE / 2 if equal else min(_AIM, self._thickness(ends[:, 0], sizes) / 5)

    def _thickness(self, start: np.ndarray, sizes: np.ndarray) -> float:
        """How deep a point can lie in the target, at most 1. If no interior is found, it is 1 as well."""
        model = self.model

        def depths(move: np.ndarray) -> np.ndarray:
            return np.append(
                np.nan_to_num(model.target.values(start + sizes * move)) / self.target_units, 1.0
            )

        found = minimize(
            lambda x: -x[-1],
            np.append(0 * start, depths(0 * start).min()),
            method="SLSQP",
            bounds=[*zip((model.low - start) / sizes, (model.high - start) / sizes), (None, None)],
            constraints={"type": "ineq", "fun": lambda x: depths(x[:-1]) - x[-1]},
            options={"ftol": 1e-13, "maxiter": 40},
        )
        deepest = float(depths(found.x[:-1]).min())
        return deepest if deepest > 1e-13 else 1.0

    def __call__(self, runs: Runs) -> np.ndarray:
        """By kind and run: the depth beyond the aim, and the room in the constraints. Training wants both >= 0."""
        depth = _depth(runs) - (0 if self.model.target.is_equality.any() else self.aim)
        return np.array([depth, self._room(runs)])

    def _room(self, runs: Runs) -> np.ndarray:
        model, watched = self.model, self.watched
        if not watched.any():
            return np.ones(runs.z.shape[2])
        breaches = (model.limits.violations(runs.z)[watched] / self.limit_units[watched, None, None]).clip(
            -1, 1e6
        )
        # A state may rest on a bound that it starts on. An input can always be asked to leave room.
        movable = model.limits.holding(model.inputs)[watched]
        breaches += self.aim * (movable[:, None, None] | (breaches[:, :1] < -10 * self.aim))
        breaches[~movable, 0] = -1.0
        until_stop = np.where(runs.running, breaches, runs.at_stops(breaches)[:, None])
        return -until_stop.max(axis=(0, 1))


def _units(judge: Judge, points: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    units = np.median(judge.error_scales(points, sizes[:, None]), axis=1)
    return np.where(units > 0, units, 1.0)


def _depth(runs: Runs) -> np.ndarray:
    """A run that first moves away is nearest at its start, which no law can change. Its return is what counts."""
    nearness = runs.faces.min(axis=0)
    leaving = np.logical_and.accumulate(np.diff(nearness, axis=0) < 0) & (nearness[0] < 0)
    returning = np.vstack([np.where(leaving, -np.inf, nearness[:-1]), nearness[-1]]).max(axis=0)
    return np.where(leaving[0] & (runs.depth <= nearness[0]), np.minimum(returning, runs.depth), runs.depth)
