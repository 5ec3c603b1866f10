"""Tuning a form's gains on the training runs, subject to margins on some bad runs, with gradients from the adjoint."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp
from scipy import optimize, special

from sosctrl.algebra.numbers import exact
from sosctrl.dynamics.loop_model import LoopModel
from sosctrl.dynamics.optimisation.shooting import Experiment, Shooting, Stepper
from sosctrl.laws.regulator.output_feedback.training import Training
from sosctrl.problem.feedback.form import LawForm
from sosctrl.problem.feedback.interconnection import Interconnection
from sosctrl.problem.feedback.law import StatedLaw
from sosctrl.problem.values import Named

_DIGITS = 3  # of a gain; a law that needs more is too delicate to use
_SOFTNESS = 0.003  # of a margin's scale: dips that are as deep to within this share the gradient
_TERMS = 8  # of the series for a memory's step, which is then exact to 1e-6 while its lags last a period
_RATIO = 8.0  # a gain whose bounds have one sign and differ by more is tuned in its logarithm
_FAILED = 50.0  # the logarithm of a cost that could not be integrated
_NEARLY = 0.005  # of a margin's scale: a limit that is broken by less is met


class _Tunable(StatedLaw):
    """A law whose gains are parameters of its problem. They may be in the memory's step, which is then a formula."""

    @cached_property
    def memory_step(self) -> Named[sp.Expr]:
        memory, period = (
            sp.Matrix([sp.Symbol(name) for name in self.memory]),
            sp.Rational(exact(self.period or 0)),
        )
        rates = sp.Matrix([state.rate for state in self.memory.values()])
        slopes, identity = rates.jacobian(memory).applyfunc(sp.expand), sp.eye(len(memory))
        if not slopes.free_symbols:
            return super().memory_step
        if slopes.is_diagonal():
            gains = sp.diag(*((sp.exp(a * period) - 1) / a if a != 0 else period for a in slopes.diagonal()))
        else:
            gains = identity * period
            for order in range(_TERMS, 1, -1):
                gains = (period * (identity + slopes @ gains / order)).applyfunc(sp.expand)
        return Named(zip(self.memory, memory + gains @ rates))


@dataclass(frozen=True, eq=False)
class BadRun:
    """On this experiment, until a time, the `margin` must not fall too low. `scale` is a margin that is ample."""

    experiment: Experiment
    until: float
    margin: sp.Expr
    scale: float

    def reads(self, names: Container[str]) -> bool:
        """Whether the margin depends on any of them."""
        return any(symbol.name in names for symbol in self.margin.free_symbols)


class Tuner:
    """For one form, whatever the values of its gains. Those without bounds stay as they are."""

    def __init__(self, form: LawForm, training: Training) -> None:
        self.training, problem = training, form.problem
        self.names = [name for name, gain in form.gains.items() if gain.uncertain]
        self.low, self.high = np.array([form.gains[name].bounds for name in self.names]).reshape(-1, 2).T
        self.is_logarithmic = (self.low * self.high > 0) & (
            np.maximum(self.high, -self.low) > _RATIO * np.minimum(abs(self.low), abs(self.high))
        )
        gains = {
            problem.symbols.get(name, name): gain
            for name, gain in {**problem.parameters, **form.gains}.items()
        }
        tunable = problem.replace(parameters=gains)
        law = _Tunable(tunable, form.formulas, memory=form.memory)
        self.stepper = Stepper(LoopModel(Interconnection(tunable, law)))
        self.model = self.stepper.model

    def values(self, form: LawForm) -> np.ndarray:
        """Those of the gains that are tuned."""
        return np.array([form.gains[name].value for name in self.names])

    def runs(self, form: LawForm) -> list[np.ndarray]:
        """z of each training run."""
        shooting = self.training.shooting(self.stepper, self.values(form).tolist())
        return [shooting.run(_with_gains(e, self.values(form))) for e in self.training.experiments(shooting)]

    def cost(self, form: LawForm) -> float:
        """On the training runs."""
        return self.training.cost(self.model, self.runs(form))

    def tuned(
        self, form: LawForm, bad_runs: Sequence[tuple[BadRun, float]], steps: int, trust: float
    ) -> tuple[LawForm, bool]:
        """The gains of least cost near the form's own, that keep at least the given margin on each bad run.

        Also whether they do. No scaled gain moves by more than `trust`, since a run is bad only for laws near its own.
        """
        if not self.names:
            return form, False
        first = self.values(form)
        shooting = self.training.shooting(self.stepper, first.tolist())
        experiments = self.training.experiments(shooting)
        units = self._units(shooting, experiments[0], first)

        def gains_at(step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """And their derivative by the step."""
            values = np.where(self.is_logarithmic, first * np.exp(step), first + units * step).clip(
                self.low, self.high
            )
            return values, np.where(self.is_logarithmic, values, units)

        def log_cost(step: np.ndarray) -> tuple[float, np.ndarray]:
            values, slopes = gains_at(step)
            tried = [_with_gains(experiment, values) for experiment in experiments]
            runs = list(map(shooting.run, tried))
            if not 0 < (cost := self.training.cost(self.model, runs)) < np.inf:
                return _FAILED * np.sign(cost - 1e-300), np.zeros(len(step))
            weights = (
                self.model.gradient(self.training.running_cost, z) / z.shape[1] / len(runs) for z in runs
            )
            total = sum(shooting.slopes(*pair)[0][-len(step) :] for pair in zip(tried, weights))
            return float(np.log(cost)), total * slopes / cost

        limits = [self._limit(run, least, first, gains_at) for run, least in bad_runs]
        with np.errstate(all="ignore"):
            ends = [
                np.where(self.is_logarithmic, np.log(end / first), (end - first) / units)
                for end in (self.low, self.high)
            ]
        bounds = optimize.Bounds(np.minimum(*ends).clip(-trust, 0), np.maximum(*ends).clip(0, trust))
        options = {"maxiter": steps, "ftol": 3e-4}
        found = optimize.minimize(
            log_cost,
            np.zeros(len(first)),
            jac=True,
            method="SLSQP",
            bounds=bounds,
            constraints=limits,
            options=options,
        )
        values = gains_at(np.nan_to_num(found.x))[0]
        values[~self.is_logarithmic & (np.abs(values) < 1e-9 * units)] = 0  # at a bound of 0
        short = np.clip([float(f"{value:.{_DIGITS}g}") for value in values], self.low, self.high)
        is_met = all(limit["fun"](np.nan_to_num(found.x)) > -_NEARLY for limit in limits)
        return form.with_gains(dict(zip(self.names, short.tolist()))), is_met

    def _units(self, shooting: Shooting, experiment: Experiment, gains: np.ndarray) -> np.ndarray:
        """For each gain, a change that moves the inputs about as much as they move, or else a share of its bounds."""
        z, loop = shooting.run(_with_gains(experiment, gains)), self.model.loop
        shares = np.zeros(len(gains))
        for formula, size in zip(loop.formulas.values(), self.training.setting.input_sizes):
            slopes = self.model.gradient(formula, z)[self.model.parameters][-len(gains) :]
            shares += np.nan_to_num(np.sqrt((slopes**2).mean(axis=1))) / (size / 4)
        return 1 / np.maximum(shares, 4 / (self.high - self.low))

    def _limit(self, run: BadRun, least: float, first: np.ndarray, gains_at: Callable) -> dict[str, Any]:
        """The run's least margin, made smooth, as a constraint of SLSQP."""
        shooting = self.training.shooting(self.stepper, first.tolist(), run.until)
        experiment, width = shooting.resampled(run.experiment), _SOFTNESS * run.scale

        @lru_cache(maxsize=1)
        def margins(step: tuple[float, ...]) -> tuple[Experiment, np.ndarray, np.ndarray]:
            z = shooting.run(tried := _with_gains(experiment, gains_at(np.array(step))[0]))
            values = np.nan_to_num(self.model.values([run.margin], z)[0], nan=-1e3 * run.scale)
            if not run.reads(self.model.problem.inputs):
                values[0] = values.max()  # no gain changes the start
            return tried, z, values

        def room(step: np.ndarray) -> float:
            return float(np.arcsinh((margins(tuple(step))[2].min() - least) / run.scale))

        def slopes(step: np.ndarray) -> np.ndarray:
            tried, z, values = margins(tuple(step))
            weights = self.model.gradient(run.margin, z) * special.softmax(-values / width)
            return (
                shooting.slopes(tried, weights)[0][-len(step) :]
                * gains_at(step)[1]
                / np.hypot(values.min() - least, run.scale)
            )

        return {"type": "ineq", "fun": room, "jac": slopes}


def _with_gains(experiment: Experiment, gains: np.ndarray) -> Experiment:
    return replace(experiment, start=np.append(experiment.start, gains))
