"""Sampled evidence that a function decreases under a law: the paper's Theorems 1 and 2, at a finite degree."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from scipy.optimize import minimize

from sosctrl.dynamics.along import Along
from sosctrl.dynamics.judging import sensitivity
from sosctrl.dynamics.model import TIME, model_of
from sosctrl.dynamics.population import Population
from sosctrl.dynamics.projecting import on_states, projected
from sosctrl.dynamics.simulation.closed_loop import BREACH_TOLERANCE, Runs, run_closed_loop
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw, law_for, require_law
from sosctrl.dynamics.starts import starts_of
from sosctrl.dynamics.trajectory import Trajectory
from sosctrl.errors import InvalidInput
from sosctrl.problem import statement
from sosctrl.problem.envelope import plain
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.display import Lines, Summarised
from sosctrl.problem.syntax.text import number_text, point_text, with_unit
from sosctrl.problem.values import Named, whole_number

_MAX_SAMPLES = 20_000
_DIGITS = 1e-9
_CROSSINGS = 20  # without a horizon, runs last as long as crossing the bounds so many times would take
_SHORTENINGS = 2  # of such runs, if nearly all their samples lie at rest
_SETTLED = 1e-3  # of the extent of the runs


class Lyapunov:
    """v, dv/dt and ρ = dv/dt + φ under a law, at points with rows of time, states and uncertain parameters."""

    def __init__(self, law: FeedbackLaw, candidate: Any) -> None:
        self.law, self.model = law, model_of(law.problem)
        self.expression = statement.expression(candidate, law.problem.scope, "The candidate")
        if {symbol.name for symbol in self.expression.free_symbols} & set(law.problem.inputs):
            raise InvalidInput("The candidate uses an input. It may use only t, states and parameters.")
        self._along = Along(self.model, self.expression)
        design = law.designed_for
        self._own_cost = None if design.running_cost is None else self.model.compile([design.running_cost])
        # A regulator is left on, and so is any law where there is nothing to reach.
        self.left_on = design.equilibrium is not None or not law.problem.target or law.problem.horizon is None

    def closed(self, z: np.ndarray) -> np.ndarray:
        """The points with the law's inputs appended."""
        sensed = z[: self.model.inputs.start]
        return np.concatenate([sensed, self.law.policy(sensed)])

    def rate(self, z: np.ndarray) -> np.ndarray:
        """dv/dt alone."""
        return self._along.parts(self.closed(z)).sum(axis=0)

    def __call__(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        z, rate = self.closed(z), self.rate(z)
        cost = self.model.rates_at(z)[-1] if self._own_cost is None else self._own_cost(*z)[0]
        return self._along.value(z), rate, rate + cost

    def rises(self, z: np.ndarray) -> np.ndarray:
        """Where dv/dt is undefined, or positive by more than rounding in its terms and in the point explains."""
        parts = self._along.parts(self.closed(z))
        blur = sensitivity(self.rate, z, _DIGITS * np.abs(z), range(self.model.inputs.start))
        return ~(parts.sum(axis=0) <= _DIGITS / 10 * np.abs(parts).sum(axis=0) + blur)

    def matters(self, z: np.ndarray) -> np.ndarray:
        """Whether each point meets the bounds and the inequality constraints, and a run would go on from it."""
        model, z = self.model, self.closed(z)
        allowed = model.limits.holds_at(z)[~model.limits.is_equality].all(axis=0)
        if self.left_on or not model.stops_at_entry:
            return allowed
        return allowed & ~model.target.holds_at(z).all(axis=0)


@dataclass(frozen=True)
class Decrease:
    """Over some points: the share where dv/dt > 0, the ranges of dv/dt and of the HJB residual, and the worst point."""

    points: int
    failure_share: float
    rate: tuple[float, float] | None
    residual: tuple[float, float] | None
    worst: Named[float] | None


@dataclass(frozen=True, eq=False, repr=False)
class DecreaseReport(Summarised):
    """What sampling found `over_set` (the bounds, outside the target) and `along_runs`. It proves nothing."""

    law: FeedbackLaw
    candidate: sp.Expr
    over_set: Decrease
    along_runs: Decrease
    runs: int
    reached: int
    in_bounds: int
    arrival_times: tuple[float, float, float] | None  # the least, the median and the greatest
    examples: tuple[Trajectory, ...]  # some of the runs
    left_on: bool = False  # whether runs go on past the target; they then need only stay in bounds

    @property
    def passed(self) -> bool:
        """Whether no failure of decrease, arrival or bounds was found."""
        return (
            not self.over_set.failure_share
            and not self.along_runs.failure_share
            and (self.in_bounds if self.left_on else self.reached) == self.runs
        )

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        names = ("over_set", "along_runs", "runs", "reached", "in_bounds", "arrival_times")
        found = {name: getattr(self, name) for name in names}
        return plain({"evidence": "sampled", "passed": self.passed, **found})

    def _summary(self) -> tuple[str, Lines]:
        problem, lines = self.law.problem, []
        for label, part in (("over the set", self.over_set), ("along runs", self.along_runs)):
            lines.append((label, f"v rises at {part.failure_share:.2%} of {part.points:,} points"))
            if part.rate and part.residual and part.worst:
                lines += [
                    ("  dv/dt", " to ".join(number_text(x, 4) for x in part.rate)),
                    ("  HJB residual", " to ".join(number_text(x, 4) for x in part.residual)),
                    ("  worst point", point_text(part.worst, {**problem.units, "t": problem.time_unit}, 4)),
                ]
        arrive = f"{self.reached:,} arrive and " if problem.target else ""
        lines.append(("runs", f"of {self.runs:,}, {arrive}{self.in_bounds:,} stay in bounds"))
        if self.arrival_times:
            least, median, most = (with_unit(x, problem.time_unit, 4) for x in self.arrival_times)
            lines.append(("arrival times", f"{least} to {most}, median {median}"))
        return (
            f"Decrease check, sampled and not proved: {'no failure' if self.passed else 'failures'} found",
            lines,
        )


def check_decrease(
    law: Any = None,
    candidate: Any = None,
    *,
    problem: Problem | None = None,
    starts: Any = None,
    samples: int = 1000,
    seed: int = 0,
) -> DecreaseReport:
    """Sample dv/dt and the HJB residual over the state set and along closed-loop runs.

    `law` is a Law or FeedbackLaw, or with `problem` a formula for each input. `candidate` is v, by default the
    law's own. A system without inputs needs no law. There are `samples` runs and twenty times as many points.
    Uncertain parameters are sampled too.
    """
    if problem is None and not isinstance(law, FeedbackLaw):
        raise InvalidInput("A law given as formulas needs its problem: pass problem=.")
    law = law if problem is None else law_for(problem, law)
    require_law(law)
    own, design = candidate is None, law.designed_for
    if own and (candidate := design.function) is None:
        raise InvalidInput("This law has no value function. Give a candidate, such as --candidate 'x^2'.")
    if whole_number(samples, "samples") > _MAX_SAMPLES:
        raise InvalidInput(f"samples is above the limit of {_MAX_SAMPLES:,}.")
    if own and design.equilibrium and law.problem.uncertain:
        law = law_for(law.problem.nominal(), law)  # a regulator's function belongs to the nominal equilibrium
    function, random = Lyapunov(law, candidate), np.random.default_rng(whole_number(seed, "seed", 0))
    model, sensed = function.model, function.model.inputs.start
    population = Population(model, starts_of(law.problem, design.starts if starts is None else starts))
    rows = np.vstack([population.sample(samples, random), population.corners()])
    box = dict(list(law.problem.variables.items())[:sensed]) | dict(design.domain or {} if own else {})
    low, high = np.array(list(box.values())).T
    points = random.uniform(low, high, (20 * samples, sensed)).T

    runs = run_closed_loop(model, law.policy, rows, until=law.problem.horizon or _duration(function, points))
    for _ in range(_SHORTENINGS if law.problem.horizon is None else 0):
        if (settled := _settling_time(runs)) > runs.z[TIME, -1, 0] / 4:
            break
        runs = run_closed_loop(model, law.policy, rows, until=2 * settled)
    running, in_bounds = runs.running | function.left_on, runs.in_bounds
    if function.left_on:
        in_bounds = runs.breaches(to_horizon=True).max(axis=(0, 1)) <= BREACH_TOLERANCE
    reached = runs.reached & in_bounds
    times = runs.times[reached & bool(law.problem.target)]
    visited = runs.z[:sensed, ::4][:, running[::4] & np.isfinite(runs.z[:, ::4]).all(axis=0)]
    return DecreaseReport(
        law,
        function.expression,
        over_set=_decrease(function, _over_set(function, points, low, high)),
        along_runs=_decrease(function, visited),
        runs=len(rows),
        reached=int(reached.sum()),
        in_bounds=int(in_bounds.sum()),
        arrival_times=(float(times.min()), float(np.median(times)), float(times.max()))
        if len(times)
        else None,
        examples=tuple(_example(runs, run, function.left_on) for run in range(min(40, len(rows)))),
        left_on=function.left_on,
    )


def _example(runs: Runs, run: int, to_horizon: bool) -> Trajectory:
    return runs.take([run]).trajectory(to_horizon=to_horizon)


def _duration(function: Lyapunov, points: np.ndarray) -> float:
    model = function.model
    speeds = np.abs(model.rates_at(function.closed(points))[:-1].T) / (model.high - model.low)[model.states]
    return _CROSSINGS / (float(np.nanmedian(speeds.max(axis=1))) or 1.0)


def _settling_time(runs: Runs) -> float:
    """The first sampled time from which every run stays close to its end."""
    states = runs.z[runs.model.states]
    near = np.abs(states - states[:, -1:]) <= _SETTLED * np.ptp(states, axis=(1, 2), keepdims=True)
    last_moving = np.flatnonzero(~near.all(axis=(0, 2))).max(initial=0)
    return float(runs.z[TIME, min(last_moving + 1, states.shape[1] - 1), 0])


def _over_set(function: Lyapunov, z: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The points that matter, moved onto any equalities, and the three worst of them made worse by local search."""
    model, judge = function.model, on_states(function.model)
    units = np.zeros(len(model.names))
    units[model.states] = (high - low)[model.states]

    def settled(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        moved = projected(model, judge, function.closed(points), units)
        return moved[: len(low)], function.matters(moved) & judge.holds_at(moved).all(axis=0)

    z, counts = settled(z)
    z = z[:, counts]
    if not z.shape[1]:
        return z
    rate = np.nan_to_num(function.rate(z))
    size = float(np.ptp(rate)) or 1.0

    def falling(shares: np.ndarray) -> float:
        moved, counts = settled((low + shares * (high - low))[:, None])
        return float(np.nan_to_num(-function.rate(moved)[0] / size)) if counts[0] else 1e9

    for k in np.argsort(-rate)[:3]:
        first = ((z[:, k] - low) / (high - low)).clip(0, 1)
        found = minimize(
            falling, first, method="Nelder-Mead", bounds=[(0, 1)] * len(z), options={"maxfev": 400}
        )
        z[:, k] = settled((low + found.x * (high - low))[:, None])[0][:, 0]
    return z


def _decrease(function: Lyapunov, z: np.ndarray) -> Decrease:
    z = z[:, function.matters(z)]
    if not z.shape[1]:
        return Decrease(0, 0.0, None, None, None)
    _, rate, residual = function(z)
    return Decrease(
        len(rate),
        float(function.rises(z).mean()),
        (float(np.fmin.reduce(rate)), float(np.fmax.reduce(rate))),
        (float(np.fmin.reduce(residual)), float(np.fmax.reduce(residual))),
        function.model.named(z[:, rate.argmax()], slice(len(z))),
    )
