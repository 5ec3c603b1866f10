"""A closed loop in fixed steps, with the derivative of a run by its start and signals from CasADi's adjoint.

It is far quicker than an adaptive integrator and less accurate. So it only guides searches, and whatever they find
is integrated again by SciPy.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi
import numpy as np

from sosctrl.dynamics.compiling import SMOOTH, Function, Library
from sosctrl.dynamics.loop_model import LoopModel
from sosctrl.dynamics.simulation.under_signals import Course
from sosctrl.interrupts import interruptible

_ON_SYMBOLS: Library = {
    **{name: getattr(casadi, name) for name in SMOOTH},
    **{"Abs": casadi.fabs, "Min": casadi.fmin, "Max": casadi.fmax},
    "power": lambda base, exponent: casadi.power(casadi.fmax(base, 1e-300), exponent),
}
_STABLE = (
    1.3  # a Runge-Kutta step times the fastest rate; it is stable up to 2.8, and the rate is only sampled
)
_MAX_SUBSTEPS = 6  # beyond so many, a linearly implicit step is cheaper
_ANGLE = (
    0.125  # of the fastest swing, in a step: a signal that switches only there loses under 0.3% of its effect
)
_LEAST_STEPS, _MOST_STEPS, _MOST_SAMPLES = 200, 2_400, 6_000
_GAMMA = 1 + math.sqrt(0.5)  # of the L-stable Rosenbrock method of order 2 (Verwer and others, 1999)


@dataclass(frozen=True, eq=False)
class Experiment:
    """What decides a run: a `start` of the plant's states and then the parameters, and the signals in each step."""

    start: np.ndarray
    signals: np.ndarray  # by signal and time
    step: float

    def courses(self) -> list[Course]:
        """The signals, without the times at which one does not change."""
        changes = (np.flatnonzero(np.diff(values, prepend=np.nan) != 0) for values in self.signals)
        return [Course(self.step * index, values[index]) for index, values in zip(changes, self.signals)]


class Stepper:
    """The loop's functions of CasADi's symbols, which all its `Shooting`s share."""

    def __init__(self, model: LoopModel) -> None:
        self.model, self.z = model, casadi.SX.sym("z", len(model.names))
        # Terms that are not polynomial may be undefined beyond the bounds, and a polynomial may blow up.
        room = (model.high - model.low)[model.plant] * model.problem.is_polynomial
        held = casadi.SX(self.z)
        held[model.plant] = casadi.fmin(
            casadi.fmax(self.z[model.plant], model.low[model.plant] - room), model.high[model.plant] + room
        )
        self.rates, self.sample, self.start = (
            self._function(make(_ON_SYMBOLS), point)
            for make, point in ((model.rates, held), (model.sample, self.z), (model.start, self.z))
        )
        self.jacobian = casadi.Function(
            "jacobian", [self.z], [casadi.jacobian(self.rates(self.z), self.z)[:, model.states]]
        )
        self._steps: dict[int, Any] = {}

    def _function(self, function: Function, point: Any) -> Any:
        return casadi.Function(
            "f", [self.z], [casadi.vertcat(*map(casadi.SX, function(*casadi.vertsplit(point))))]
        )

    def spectrum(self, z: np.ndarray) -> tuple[float, float]:
        """At some points: the fastest rate of the linearised flow, and the fastest swing that is not damped at once."""
        order = self.model.states.stop - 1
        matrices = np.array(self.jacobian.map(z.shape[1])(z)).reshape(order, -1, order).swapaxes(0, 1)
        values = np.linalg.eigvals(np.nan_to_num(matrices, posinf=0.0, neginf=0.0))
        swings = np.abs(values.imag) * (np.abs(values.imag) > np.abs(values.real) / 2)
        return float(np.abs(values).max()), float(swings.max())

    def step(self, substeps: int) -> Any:
        """From the states, the rest of z, the step's length and whether a sample is due: the next states, and z."""
        if substeps not in self._steps:
            model, (length, is_sample) = self.model, casadi.vertsplit(casadi.SX.sym("step", 2))
            z = casadi.SX(self.z)
            if model.loop.period:
                z[model.states] = casadi.if_else(is_sample, self.sample(self.z), self.z[model.states])
            after = z
            for _ in range(substeps or 2):
                after = (self._runge_kutta if substeps else self._rosenbrock)(after, length / (substeps or 2))
            arguments = [self.z[model.states], self.z[0], self.z[model.states.stop :], length, is_sample]
            self._steps[substeps] = casadi.Function(
                "step", arguments, [after[model.states], z], {"cse": True}
            )
        return self._steps[substeps]

    def _moved(self, z: Any, time: Any, change: Any) -> Any:
        return z + casadi.vertcat(time, change, casadi.SX(len(self.model.names) - self.model.states.stop, 1))

    def _runge_kutta(self, z: Any, h: Any) -> Any:
        a = self.rates(z)
        b = self.rates(self._moved(z, h / 2, h / 2 * a))
        c = self.rates(self._moved(z, h / 2, h / 2 * b))
        return self._moved(z, h, h / 6 * (a + 2 * b + 2 * c + self.rates(self._moved(z, h, h * c))))

    def _rosenbrock(self, z: Any, h: Any) -> Any:
        slopes = self.jacobian(z)
        inverse = casadi.inv(casadi.SX.eye(slopes.shape[0]) - _GAMMA * h * slopes)
        a = inverse @ self.rates(z)
        b = inverse @ (self.rates(self._moved(z, h, h * a)) - 2 * a)
        return self._moved(z, h, h * (1.5 * a + 0.5 * b))


class Shooting:
    """Runs of `count` steps. They last about the `duration`: less if that would take too many samples."""

    def __init__(
        self, stepper: Stepper, duration: float, spectrum: Sequence[float], steps: int = 2 * _LEAST_STEPS
    ) -> None:
        """`spectrum` is that of the stepper where runs are expected. Without sampling there are at least `steps`."""
        self.stepper, self.model = stepper, stepper.model
        period, (fastest, swing) = self.model.loop.period, spectrum
        count = int(np.clip(duration * swing / _ANGLE, _LEAST_STEPS if period else steps, _MOST_STEPS))
        per_period = math.ceil(period * count / duration - 1e-9) if period else 1
        self.step = period / per_period if period else duration / count
        self.count = int(np.clip(math.floor(duration / self.step + 1e-9), 1, _MOST_SAMPLES))
        self.is_longest = self.count == _MOST_SAMPLES or count == _MOST_STEPS  # more would only be rougher
        self.times = self.step * np.arange(self.count + 1)
        substeps = max(math.ceil(self.step * fastest / _STABLE), 1)
        self._step = stepper.step(substeps if substeps <= _MAX_SUBSTEPS else 0)
        self._is_sample = np.arange(self.count + 1) % per_period == 0

    @cached_property
    def _run(self) -> Any:
        model, order = self.model, len(self.model.problem.states)
        start = casadi.MX.sym("start", order + len(model.problem.uncertain))
        signals = casadi.MX.sym("signals", len(model.loop.signals), self.count + 1)
        plant, parameters = casadi.vertsplit(start, [0, order, start.shape[0]])
        first = casadi.vertcat(
            0, plant, casadi.MX.zeros(len(model.loop.rates) - order), parameters, signals[:, 0]
        )
        others = casadi.vertcat(casadi.repmat(parameters, 1, self.count + 1), signals)
        steps = self._step.mapaccum("steps", self.count + 1, {"base": 32})
        z = steps(
            self.stepper.start(first), self.times[None], others, self.step, self._is_sample[None] * 1.0
        )[1]
        return casadi.Function("run", [start, signals], [casadi.densify(z)])

    @cached_property
    def _adjoint(self) -> Any:
        start, signals = self._run.mx_in()
        weights = casadi.MX.sym("weights", len(self.model.names), self.count + 1)
        total = casadi.dot(weights, self._run(start, signals))
        slopes = casadi.gradient(total, casadi.veccat(start, signals))
        return casadi.Function("adjoint", [start, signals, weights], [casadi.densify(slopes)])

    def experiment(self, start: np.ndarray, signals: np.ndarray) -> Experiment:
        """From a value for each signal, or a row of them over time."""
        values = signals[:, None] if signals.ndim == 1 else signals
        return Experiment(start, np.broadcast_to(values, (len(values), self.count + 1)).copy(), self.step)

    def resampled(self, experiment: Experiment) -> Experiment:
        """The same start and signals, from other steps onto these."""
        index = (
            ((self.times + self.step / 2) / experiment.step)
            .astype(int)
            .clip(max=experiment.signals.shape[1] - 1)
        )
        return Experiment(experiment.start, experiment.signals[:, index], self.step)

    def run(self, experiment: Experiment) -> np.ndarray:
        """z by variable and time."""
        return _called(self._run, experiment.start, experiment.signals).reshape(self.count + 1, -1).T

    def slopes(self, experiment: Experiment, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The derivative of Σ weights·z by the start, and by the signals: their switching functions."""
        slopes = _called(self._adjoint, experiment.start, experiment.signals, weights)
        by_start, by_signals = np.split(
            np.nan_to_num(slopes, posinf=0.0, neginf=0.0), [len(experiment.start)]
        )
        return by_start, by_signals.reshape(self.count + 1, len(experiment.signals)).T


def _called(function: Any, *arguments: np.ndarray) -> np.ndarray:
    """Its one result, column by column. Converting arrays to CasADi's matrices would take longer than the call."""
    buffer, call = function.buffer()
    flat, result = (
        [np.array(argument.T, dtype=float).ravel() for argument in arguments],
        np.empty(function.nnz_out(0)),
    )
    for index, argument in enumerate(flat):
        if argument.size:
            buffer.set_arg(index, argument.data)
    buffer.set_res(0, result.data)
    with interruptible():
        call()
    return result
