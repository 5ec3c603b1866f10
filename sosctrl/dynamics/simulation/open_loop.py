"""Input signals, and the SciPy integration that decides whether one is admissible."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sosctrl.dynamics.compiling import stacked
from sosctrl.dynamics.judging import TOLERANCE
from sosctrl.dynamics.model import TIME, Model
from sosctrl.dynamics.simulation.integrating import Rates, Scaling, in_fitting_scaling
from sosctrl.dynamics.simulation.watching import FINE_SAMPLES, breaches_along
from sosctrl.dynamics.trajectory import Trajectory

SAMPLES = 12  # in each interval of a signal
ACCURACY = 1e-11  # of the integration
_JUDGED = ("sizes", "costs", "breaches", "misses", "failures")
_GRAZE = TOLERANCE / 100  # a target that is only touched can be met only up to the integration's error


@dataclass(frozen=True, eq=False)
class Signal:
    """Inputs, one row for each time, linear in between."""

    times: np.ndarray
    inputs: np.ndarray

    def at(self, times: np.ndarray) -> np.ndarray:
        return stacked([np.interp(times, self.times, column) for column in self.inputs.T], times).T

    def with_knot(self, time: float) -> "Signal":
        """The same inputs, with a knot at exactly that time."""
        times = np.sort(np.append(self.times[~np.isclose(self.times, time, rtol=1e-12, atol=0)], time))
        return Signal(times, self.at(times))

    def until(self, end: float) -> "Signal":
        times = np.append(self.times[self.times < end], end)
        return Signal(times, self.at(times))


@dataclass(frozen=True, eq=False)
class Response:
    """Runs under open-loop inputs: one signal under several parameter values, or a signal for each of several starts.

    `z` is indexed by variable, sample and run; every SAMPLES-th sample is a time of the signal.
    """

    model: Model
    z: np.ndarray
    running_costs: np.ndarray

    @property
    def signal(self) -> Signal:
        """That of the first run."""
        return Signal(self.z[TIME, ::SAMPLES, 0], self.z[self.model.inputs, ::SAMPLES, 0].T)

    @property
    def start(self) -> np.ndarray:
        """That of the first run."""
        return self.z[self.model.states, 0, 0]

    @property
    def parameters(self) -> np.ndarray:
        """A column for each run."""
        return self.z[self.model.parameters, 0]

    @cached_property
    def sizes(self) -> np.ndarray:
        """By variable and run."""
        return self.model.sizes(self.z)

    @cached_property
    def costs(self) -> np.ndarray:
        """Of each run."""
        return self.running_costs + self.model.terminal_cost(self.z[:, -1])

    @property
    def cost(self) -> float:
        """The worst one."""
        return float(self.costs.max())

    @cached_property
    def breaches(self) -> np.ndarray:
        """Of the model's limits, by relation, sample and run."""
        return breaches_along(self.model.limits, self.z, self.sizes, self._magnified)

    def _magnified(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        knots = np.stack([left, right], axis=1)
        return integrated(self.model, knots, self.sizes.max(axis=1), FINE_SAMPLES, refit=False)[0]

    @cached_property
    def misses(self) -> np.ndarray:
        """By relation of the target and run: how far beyond its tolerance the end lies, or the stay."""
        model, target = self.model, self.model.target
        outside = target.breaches(self.z[:, -1], self.sizes)
        if model.stay_from is not None:
            outside = np.maximum(outside, self.breaches[model.limits.since > 0].max(axis=1))
        return outside - TOLERANCE * target.is_equality[:, None]

    @cached_property
    def failures(self) -> np.ndarray:
        """By how many error scales each run fails; at most 0 if it is admissible."""
        missed, broken = self.misses.max(axis=0, initial=-1.0), self.breaches.max(axis=(0, 1)) - TOLERANCE
        failures = np.where(broken <= 0, missed, np.maximum(missed, broken))
        return np.where(np.isfinite(self.costs) & np.isfinite(self.z[:, -1]).all(axis=0), failures, 1e9)

    @property
    def passes(self) -> np.ndarray:
        """Whether each run is admissible."""
        return self.failures <= _GRAZE

    @cached_property
    def admissible(self) -> bool:
        """Whether every run is."""
        return bool(self.misses.max(initial=-1.0) <= _GRAZE and self.passes.all())

    @property
    def is_inside(self) -> bool:
        """Whether every run meets the target with nothing forgiven."""
        return bool(self.misses.max(initial=-1.0) <= 0)

    def take(self, runs: Any) -> "Response":
        """Some of the runs, with what is already judged of them."""
        part = replace(self, z=self.z[:, :, runs], running_costs=self.running_costs[runs])
        vars(part).update({name: vars(self)[name][..., runs] for name in _JUDGED if name in vars(self)})
        return part

    @classmethod
    def joined(cls, parts: Sequence["Response"]) -> "Response":
        """The runs of several responses with equally many samples, as they were judged."""
        whole = cls(parts[0].model, *(_side_by_side(parts, name) for name in ("z", "running_costs")))
        vars(whole).update({name: _side_by_side(parts, name) for name in _JUDGED})
        return whole

    def trajectory(self, run: int = 0) -> Trajectory:
        return Trajectory.of_samples(
            self.model.problem, self.z[:, ::SAMPLES, run], self.costs[run], self.admissible
        )

    def stopped_at_entry(self, margin: float) -> "Response":
        """The same, ended as soon as every run lies `margin` error scales inside the target, if that is admissible."""
        model = self.model
        if not model.stops_at_entry or model.target.is_equality.any():
            return self
        violations = model.target.violations(self.z)
        first = int((violations <= 0).all(axis=(0, 2)).argmax())
        if first == 0:
            return self
        sizes = model.sizes(self.z[:, : first + 1])
        wanted = margin * model.target.error_scales(self.z[:, first], sizes)
        depth = -(violations + wanted[:, None]).max(axis=(0, 2))
        inside = np.flatnonzero(depth[:-1] > 0)
        if not len(inside):
            return self
        around = slice(inside[0] - 1, inside[0] + 1)
        times = self.z[TIME, around, 0]
        crossing = np.interp(0, depth[around], times)
        # Interpolation cuts a bend short, so later ends are tried until one is inside.
        for end in crossing + (times[1] - crossing) * np.array([0, 1e-3, 3e-2, 1]):
            shorter = respond(model, self.start, self.signal.until(end), self.parameters, sizes.max(axis=1))
            if shorter.failures.max() <= 0:
                return shorter
        return self


def _side_by_side(parts: Sequence[Response], name: str) -> np.ndarray:
    return np.concatenate([getattr(part, name) for part in parts], axis=-1)


def respond(
    model: Model,
    start: np.ndarray,
    signal: Signal,
    parameters: np.ndarray | None = None,
    sizes: np.ndarray | None = None,
) -> Response:
    """Integrate the signal under each column of parameters (by default, nominal). `sizes` are a similar path's."""
    if model.stay_from is not None:
        signal = signal.with_knot(model.stay_from)
    values = model.nominal[:, None] if parameters is None else parameters
    knots = np.empty((len(model.names), len(signal.times), values.shape[1]))
    knots[TIME], knots[model.states] = signal.times[:, None], start[:, None, None]
    knots[model.parameters], knots[model.inputs] = values[:, None], signal.inputs.T[:, :, None]
    return Response(model, *integrated(model, knots, sizes))


def integrated(
    model: Model,
    knots: np.ndarray,
    sizes: np.ndarray | None = None,
    samples: int = SAMPLES,
    *,
    refit: bool = True,
    accuracy: float = ACCURACY,
) -> tuple[np.ndarray, np.ndarray]:
    """z at `samples` times in each interval, and each run's running cost.

    `knots` is indexed by variable, knot and run. Of its states only the first are read.
    """
    count = knots.shape[1]
    places = np.arange((count - 1) * samples + 1) / samples
    left = np.minimum(places.astype(int), max(count - 2, 0))
    z = knots[:, left] + (places - left)[:, None] * (
        knots[:, np.minimum(left + 1, count - 1)] - knots[:, left]
    )
    z[:, ::samples] = knots
    starts = knots[model.states, 0].T
    longest = None if model.problem.is_polynomial else model.longest_steps(z[TIME])

    def run(scaling: Scaling) -> np.ndarray:
        path = np.full((len(places), len(starts), model.order + 1), np.nan)
        path[0] = np.column_stack([starts, np.zeros(len(starts))])
        for first, last in itertools.pairwise(_kinks(model, knots)):
            span = slice(first * samples, last * samples + 1)
            if not np.isfinite(path[span.start]).any():
                break
            rates = _interval_rates(model, scaling, knots[:, first], knots[:, last])
            shares = np.linspace(0, 1, span.stop - span.start)
            path[span] = scaling.integrate(
                rates,
                path[span.start],
                shares,
                accuracy,
                None if longest is None else longest[span.start : span.stop - 1],
            )
        return path

    scaling = Scaling.expected(model, np.nan_to_num(starts), sizes)
    path = in_fitting_scaling(scaling, run) if refit else run(scaling)
    z[model.states] = path.transpose(2, 0, 1)[:-1]
    return z, path[-1, :, -1]


def _kinks(model: Model, knots: np.ndarray) -> list[int]:
    """Where the integrator starts afresh: at every knot, unless the inputs are constant and the times even."""
    steps, last = np.diff(knots[TIME], axis=0), knots.shape[1] - 1
    even = last > 0 and np.allclose(steps, steps[0], rtol=1e-12, atol=0)
    return [0, last] if even and not np.ptp(knots[model.inputs], axis=1).any() else list(range(last + 1))


def _interval_rates(model: Model, scaling: Scaling, left: np.ndarray, right: np.ndarray) -> Rates:
    """The rates per share of an interval, so that runs with different intervals are integrated together."""
    change = right - left
    durations = change[TIME]

    def of_many(deviations: np.ndarray, share: float) -> np.ndarray:
        z = left + share * change
        z[model.states] = scaling.states(deviations)
        return (stacked(model.rates(*z), durations) * durations).T.ravel()

    if len(durations) > 1:
        return of_many
    begin = float(left[TIME, 0])
    duration = float(durations[0])
    rates = model.rates_of_floats
    lines = list(zip(left[model.states.stop :, 0].tolist(), change[model.states.stop :, 0].tolist()))
    limits = list(zip(scaling.origin[0].tolist(), scaling.low.tolist(), scaling.high.tolist()))

    def of_one(deviations: np.ndarray, share: float) -> list[float]:
        # Plain floats are several times faster than arrays of length one.
        states = [
            low if (x := y + origin) < low else high if x > high else x
            for y, (origin, low, high) in zip(deviations.tolist(), limits)
        ]
        try:
            values = rates(begin + share * duration, *states, *[a + share * b for a, b in lines])
        except (ArithmeticError, ValueError):
            return [math.nan] * len(deviations)
        return [duration * value for value in values]

    return of_one
