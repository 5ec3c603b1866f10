"""Input signals, and the SciPy integration that decides whether one is admissible."""

import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.integrate import odeint

from sosctrl.dynamics.compiling import stacked
from sosctrl.dynamics.model import TOLERANCE, Model
from sosctrl.dynamics.trajectory import Trajectory
from sosctrl.relaxation import TIME

SAMPLES = 12  # points in each interval at which the constraints are checked
_FAR = 3.0  # scaled states are held here in the rates, so that a run that has failed cannot blow up


@dataclass(frozen=True, eq=False)
class Signal:
    """Scaled inputs, one row for each time, linear in between. Times are shares of the horizon."""

    times: np.ndarray
    inputs: np.ndarray

    def at(self, times: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(times, self.times, column) for column in self.inputs.T])

    def until(self, end: float) -> "Signal":
        times = np.append(self.times[self.times < end], end)
        return Signal(times, self.at(times))


def integrate(
    rates: Callable[[np.ndarray, float], Any],
    start: np.ndarray,
    times: np.ndarray,
    tolerance: float,
    steps: int,
) -> np.ndarray:
    """LSODA on independent runs, one on each row of `start`. After a failure the result is NaN."""
    band = {"ml": start.shape[1] - 1, "mu": start.shape[1] - 1} if len(start) > 1 else {}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        path, report = odeint(
            rates,
            start.ravel(),
            times,
            rtol=tolerance,
            atol=tolerance / 100,
            mxstep=steps,
            tcrit=times[-1:],
            full_output=True,
            **band,
        )
    if report["message"] != "Integration successful.":
        path[1:][np.maximum.accumulate(~(report["tcur"] >= times[1:]))] = np.nan
        path[-1] = np.nan
    return path.reshape(len(times), *start.shape)


def rates_at(model: Model, time: Any, runs: np.ndarray, parameters: np.ndarray, inputs: Any) -> np.ndarray:
    """The rates of states and cost for many runs, in the layout of `integrate`."""
    states = runs.reshape(-1, model.order + 1).T[:-1].clip(-_FAR, _FAR)
    return stacked(model.rates(2 * time - 1, *states, *parameters, *inputs), states[0]).T.ravel()


@dataclass(frozen=True, eq=False)
class Response:
    """What one signal does under each of some parameter values.

    `z` is indexed by variable, sample and parameter value; every SAMPLES-th sample is a time of the signal.
    """

    model: Model
    signal: Signal
    z: np.ndarray
    running_costs: np.ndarray

    @cached_property
    def costs(self) -> np.ndarray:
        """The scaled cost under each parameter value."""
        return self.running_costs + self.model.terminal_cost(*self.z[:, -1])[0]

    @cached_property
    def breaches(self) -> np.ndarray:
        """By constraint, sample and parameter value."""
        return self.model.breaches(self.z)

    @cached_property
    def failures(self) -> np.ndarray:
        """For each parameter value, by how much the run fails; at most 0 if it is admissible."""
        missed = -self.model.faces(self.z[:, -1]).min(axis=0)
        broken = self.breaches.max(axis=(0, 1)) - TOLERANCE
        return np.nan_to_num(np.where(broken <= 0, missed, np.maximum(missed, broken)), nan=1e9)

    @property
    def admissible(self) -> bool:
        """Whether every run is. A target that is only touched can be met only up to rounding."""
        return bool(self.failures.max() <= min(TOLERANCE / 100, 1e-6 * self.model.thickness))

    @property
    def cost(self) -> float:
        """The worst cost in the user's units."""
        return float(self.costs.max() * float(self.model.scaled.cost_scale))

    def trajectory(self, column: int = 0) -> Trajectory:
        z = self.z[:, ::SAMPLES, column]
        return Trajectory.of_scaled(self.model.scaled.problem, z, self.costs[column], self.admissible)

    def stopped_at_entry(self, margin: float) -> "Response":
        """The same, ended as soon as every run lies `margin` inside the target, if that is admissible."""
        depth = self.model.faces(self.z).min(axis=(0, 2)) - margin
        inside = np.flatnonzero(depth[:-1] > 0)
        if not len(inside) or inside[0] == 0 or not self.model.scaled.stops_at_entry:
            return self
        around = slice(inside[0] - 1, inside[0] + 1)
        times = (self.z[TIME, around, 0] + 1) / 2
        start, parameters = self.z[self.model.states, 0, 0], self.z[self.model.parameters, 0]
        for end in (np.interp(0, depth[around], times), times[1]):
            shorter = respond(self.model, start, self.signal.until(end), parameters)
            if shorter.failures.max() <= 0:
                return shorter
        return self


def respond(
    model: Model, start: np.ndarray, signal: Signal, parameters: np.ndarray | None = None
) -> Response:
    """Integrate the signal from a scaled start, under each column of scaled parameters (by default, nominal)."""
    values = model.nominal[:, None] if parameters is None else parameters
    count, knots = values.shape[1], signal.times
    shares = np.linspace(0, len(knots) - 1, (len(knots) - 1) * SAMPLES + 1)
    times = np.interp(shares, np.arange(len(knots)), knots)
    path = np.full((len(times), count, model.order + 1), np.nan)
    path[0] = np.append(start, 0.0)
    # The integrator starts afresh wherever the input may have a kink, which a constant one has not.
    kinks = range(len(knots)) if np.ptp(signal.inputs, axis=0).any() else sorted({0, len(knots) - 1})
    for first, last in itertools.pairwise(kinks):
        span, ends = slice(first * SAMPLES, last * SAMPLES + 1), [first, last]
        if knots[last] - knots[first] < 1e-13:
            path[span] = path[span.start]
        elif np.isfinite(path[span.start]).all():
            rates = _interval_rates(model, values, knots[ends], signal.inputs[ends])
            path[span] = integrate(rates, path[span.start], times[span], 1e-11, 2_000)
    z = np.empty((model.scaled.ring.ngens, len(times), count))
    z[TIME] = 2 * times[:, None] - 1
    z[model.states] = path.transpose(2, 0, 1)[:-1]
    z[model.parameters] = values[:, None]
    z[model.inputs] = Signal(np.arange(len(knots)), signal.inputs).at(shares).T[:, :, None]
    return Response(model, signal, z, path[-1, :, -1])


def _interval_rates(
    model: Model, parameters: np.ndarray, ends: np.ndarray, inputs: np.ndarray
) -> Callable[[np.ndarray, float], Any]:
    begin, rates = float(ends[0]), model.rates
    lines = list(zip(inputs[0].tolist(), ((inputs[1] - inputs[0]) / (ends[1] - begin)).tolist()))
    values = parameters[:, 0].tolist()

    def of_many(runs: np.ndarray, time: float) -> np.ndarray:
        return rates_at(model, time, runs, parameters, [u + slope * (time - begin) for u, slope in lines])

    def of_one(run: np.ndarray, time: float) -> list[float]:
        # Plain floats are several times faster than arrays of length one.
        states = [x if -_FAR < x < _FAR else _FAR if x > 0 else -_FAR for x in run.tolist()[:-1]]
        return rates(2 * time - 1, *states, *values, *[u + slope * (time - begin) for u, slope in lines])

    return of_one if parameters.shape[1] == 1 else of_many
