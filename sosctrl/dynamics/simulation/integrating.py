"""SciPy's LSODA on many independent runs at once, to a tolerance that follows the runs and not the bounds."""

import itertools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.integrate import odeint

from sosctrl.dynamics.model import Model

Rates = Callable[[np.ndarray, float], Any]

_MAX_STEPS = 3_000  # between two samples
_MUCH_SMALLER = 1e-3  # a path that is smaller than expected by this factor is integrated again


@dataclass(eq=False)
class Effort:
    """The evaluations of the rates so far, and how many there may be."""

    limit: float = math.inf
    spent: int = 0


@dataclass(frozen=True, eq=False)
class Scaling:
    """States and the cost are integrated as deviations from `origin`, whose expected `sizes` set the accuracy.

    Both have a row for each run. States are held within `low` and `high` in the rates, so that a run that has
    left the bounds for good cannot blow up and stall the others.
    """

    origin: np.ndarray
    sizes: np.ndarray
    low: np.ndarray
    high: np.ndarray
    effort: Effort = field(default_factory=Effort)

    @classmethod
    def expected(cls, model: Model, starts: np.ndarray, sizes: np.ndarray | None = None) -> "Scaling":
        """For rows of states, and perhaps the sizes of a similar path."""
        natural = model.natural_sizes(model.at_start(np.abs(starts).max(axis=0)))
        sizes = natural if sizes is None else np.where(sizes > 0, np.minimum(sizes, natural), natural)
        low, high = model.low[model.states], model.high[model.states]
        shape = (len(starts), model.order + 1)
        expected = np.broadcast_to(np.append(sizes[model.states], 1e-3), shape)
        # Terms that are not polynomial may be undefined just beyond the bounds.
        room = (high - low) * model.is_polynomial
        return cls(np.zeros(shape), expected, low - room, high + room)

    def fitted_to(self, path: np.ndarray) -> "Scaling | None":
        """A frame for a path (by time, run and variable) that this one is too coarse for, or else None."""
        moves = np.nan_to_num(np.fmax.reduce(path) - np.fmin.reduce(path), posinf=0.0)
        largest = moves.max(axis=0)
        offset = (moves < _MUCH_SMALLER * np.abs(path[0])).all(axis=0)
        if not ((largest > 0) & (offset | (largest < _MUCH_SMALLER * self.sizes.min(axis=0)))).any():
            return None
        # Rounding in the rates puts a floor under the accuracy that can be asked for.
        sizes = np.where(largest > 0, np.minimum(largest + 1e-4 * np.abs(path[0]), self.sizes), self.sizes)
        return Scaling(
            np.where(offset, path[0], 0.0), np.maximum(sizes, 1e-12 * self.sizes), self.low, self.high
        )

    def states(self, deviations: np.ndarray) -> np.ndarray:
        """By state and run, from the integrator's flat vector."""
        states = (deviations.reshape(self.origin.shape) + self.origin).T[:-1].copy()
        return np.minimum(np.maximum(states, self.low[:, None], out=states), self.high[:, None], out=states)

    def integrate(
        self,
        rates: Rates,
        start: np.ndarray,
        times: np.ndarray,
        tolerance: float,
        longest: np.ndarray | None = None,
    ) -> np.ndarray:
        """The path by time, run and variable, at evenly spaced times. After a failure it is NaN.

        `longest` holds the share of each step between those times that the integrator may take at once.
        """
        if longest is None:
            return self.through(rates, start, times, tolerance, 0.0)
        pieces = [start[None]]
        for first, last in itertools.pairwise([0, *(np.flatnonzero(np.diff(longest)) + 1), len(longest)]):
            limit = longest[first] * (times[1] - times[0])
            pieces.append(self.through(rates, pieces[-1][-1], times[first : last + 1], tolerance, limit)[1:])
        return np.concatenate(pieces)

    def through(
        self, rates: Rates, start: np.ndarray, times: np.ndarray, tolerance: float, limit: float
    ) -> np.ndarray:
        """The same at any rising times, in steps no longer than `limit` unless that is 0."""
        width, effort = start.shape[1], self.effort
        if effort.spent > effort.limit:
            return np.concatenate([start[None], np.full((len(times) - 1, *start.shape), np.nan)])

        def counted(deviations: np.ndarray, time: float) -> Any:
            effort.spent += 1
            return rates(deviations, time) if effort.spent <= effort.limit else deviations * np.nan

        band = {"ml": width - 1, "mu": width - 1} if len(start) > 1 else {}
        alive = np.isfinite(start).all(axis=1)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            path, report = odeint(
                counted,
                np.where(alive[:, None], start - self.origin, 0.0).ravel(),
                times,
                rtol=tolerance,
                atol=tolerance / 100 * self.sizes.ravel(),
                mxstep=_MAX_STEPS,
                hmax=limit,
                tcrit=times[-1:],
                full_output=True,
                **band,
            )
        if report["message"] != "Integration successful.":
            path[1:][np.maximum.accumulate(~(report["tcur"] >= times[1:]))] = np.nan
            path[-1] = np.nan
        path = path.reshape(len(times), *start.shape) + self.origin
        path[0], path[:, ~alive] = start, np.nan
        return path


def in_fitting_scaling(scaling: Scaling, run: Callable[[Scaling], np.ndarray]) -> np.ndarray:
    """The path that `run` gives, integrated once more if it proves far smaller than the frame expected."""
    path = run(scaling)
    finer = scaling.fitted_to(path)
    if finer is None:
        return path
    # A path that is only rounding noise cannot be integrated to its own size, at any effort.
    again = run(replace(finer, effort=Effort(4 * scaling.effort.spent + 1_000)))
    return again if np.isfinite(again).sum() >= np.isfinite(path).sum() else path
