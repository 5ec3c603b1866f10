"""The samples of a decrease check under disturbances, sensor errors, sampling or memory, from runs under signals."""

import numpy as np
import sympy as sp

from sosctrl.dynamics.along import Along
from sosctrl.dynamics.loop_model import LoopModel
from sosctrl.dynamics.model import TIME, model_of
from sosctrl.dynamics.simulation.closed_loop import STEPS, Runs
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.dynamics.simulation.under_signals import Course, run_under
from sosctrl.problem.feedback.interconnection import Interconnection

MAX_RUNS = 40  # each is integrated alone, from jump to jump
_MAX_JUMPS = 32  # of one signal in a run; each run has its own number, so that slow and fast ones occur
_ROUNDING = 1e-9  # of the terms of dv/dt


class DisturbedLoop:
    """Points z here are those of `LoopModel`, with rows for the memory and the signals."""

    def __init__(self, law: FeedbackLaw, candidate: sp.Expr, running_cost: sp.Expr) -> None:
        problem = self.problem = law.problem
        self.model, self._cost = (
            LoopModel(Interconnection(problem, law if problem.inputs else None)),
            running_cost,
        )
        self._along = Along(model_of(problem), candidate)

    def runs(self, rows: np.ndarray, duration: float, random: np.random.Generator) -> tuple[Runs, np.ndarray]:
        """A run from each row, under signals that jump between their bounds at random; and z by step and run."""
        times, found = np.linspace(0, duration, STEPS + 1), []
        for row in rows:
            courses = [_jumping(ends, duration, random) for ends in self.model.loop.signals.values()]
            found.append(run_under(self.model, row, courses, times))
        z, costs = (np.stack(part, axis=-1) for part in zip(*found))
        # A run counts for as long as the assumptions hold. After that it stands still, and gives no samples.
        counts = np.logical_and.accumulate(self.assumed(z) | np.isnan(z).any(axis=0))
        last = np.minimum(np.arange(len(times))[:, None], np.maximum(counts.sum(axis=0) - 1, 0))
        plain = self.plain(z)
        plain[1:] = np.take_along_axis(plain[1:], last[None], axis=1)
        return Runs(model_of(self.problem), plain, costs), np.where(counts, z, np.nan)

    def at_samples(self, points: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """z from rows of time, states and parameters, just after a reading, with each signal at one of its bounds."""
        model, order = self.model, len(self.problem.states)
        z = np.zeros((len(model.names), points.shape[1]))
        z[TIME], z[model.plant], z[model.parameters] = points[0], points[1 : 1 + order], points[1 + order :]
        is_low = random.random(z[model.signals].shape) < 0.5
        z[model.signals] = np.where(is_low, model.low[model.signals, None], model.high[model.signals, None])
        with np.errstate(all="ignore"):
            z[model.states] = np.broadcast_arrays(*model.sample()(*z), z[TIME])[:-1]
        return z

    def plain(self, z: np.ndarray) -> np.ndarray:
        """The rows of time, the plant's states, the parameters and the inputs."""
        return self.model.values([self.problem.symbols[name] for name in self.problem.variables], z)

    def assumed(self, z: np.ndarray) -> np.ndarray:
        """Whether the problem's assumptions hold."""
        margins = [
            r.lhs - r.rhs if r.rel_op == ">=" else r.rhs - r.lhs
            for r in self.problem.assumptions
            if r.rel_op != "=="
        ]
        return (
            np.asarray((self.model.values(margins, z) >= 0).all(axis=0))
            if margins
            else np.ones(z.shape[1:], bool)
        )

    def figures(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """v, dv/dt, the HJB residual, and whether v rises or is undefined."""
        *rates, cost = self.model.values([*self.problem.dynamics.values(), self._cost], z)
        parts = self._along.parts(plain := self.plain(z), rates)
        rate = parts.sum(axis=0)
        return self._along.value(plain), rate, rate + cost, ~(rate <= _ROUNDING * np.abs(parts).sum(axis=0))


def _jumping(ends: tuple[float, float], duration: float, random: np.random.Generator) -> Course:
    jumps = np.sort(random.uniform(0, duration, int(2 ** random.uniform(0, np.log2(_MAX_JUMPS + 1))) - 1))
    return Course(np.append(0.0, jumps), np.resize(random.permutation(ends), len(jumps) + 1))
