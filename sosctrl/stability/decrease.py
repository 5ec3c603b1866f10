"""Sampled evidence that a function decreases under a law: the paper's Theorems 1 and 2, at a finite degree."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw, law_for, problem_and_law, require_law
from sosctrl.dynamics.simulation.settling import until_settled
from sosctrl.dynamics.starts import starts_of
from sosctrl.dynamics.trajectory import Trajectory
from sosctrl.errors import InvalidInput, option
from sosctrl.problem import statement
from sosctrl.problem.envelope import plain
from sosctrl.problem.problem import Problem, require_horizon
from sosctrl.problem.syntax.display import Lines, Summarised
from sosctrl.problem.syntax.outward import upper_text
from sosctrl.problem.syntax.text import number_text, point_text, with_unit
from sosctrl.problem.values import Named, whole_number
from sosctrl.stability.disturbed_decrease import MAX_RUNS, DisturbedLoop
from sosctrl.stability.given_law import problem_first

_MAX_SAMPLES = 20_000  # all runs are held in memory at once
_DIGITS = 1e-9  # to which an integrated point is known
_TIMING_RUNS = 50  # without a horizon, this many show how long runs take to settle
_POINTS_PER_RUN = 20  # a point costs far less than a run
_EXAMPLES = 40  # runs that are kept for a picture


class Lyapunov:
    """v, dv/dt and ρ = dv/dt + φ under a law, at points with rows of time, states and uncertain parameters."""

    def __init__(self, law: FeedbackLaw, candidate: Any) -> None:
        self.law, self.model = law, model_of(law.problem)
        self.expression = statement.expression(candidate, law.problem.scope, "The candidate")
        used = {symbol.name for symbol in self.expression.free_symbols}
        for role, names in (("an input", law.problem.inputs), ("a disturbance", law.problem.disturbances)):
            if used & set(names):
                raise InvalidInput(f"The candidate uses {role}. It may use only t, states and parameters.")
        self._along = Along(self.model, self.expression)
        design = law.designed_for
        self._own_cost = None if design.running_cost is None else self.model.compile([design.running_cost])
        # A regulator is left on, and so are a law with sensors or memory, and any law with nothing to reach.
        self.left_on = (
            design.equilibrium is not None
            or not law.is_state_feedback
            or not law.problem.target
            or law.problem.horizon is None
        )

    def closed(self, z: np.ndarray) -> np.ndarray:
        """The points with the law's inputs appended."""
        sensed = z[: self.model.inputs.start]
        return np.concatenate([sensed, self.law.policy(sensed)])

    def value(self, z: np.ndarray) -> np.ndarray:
        """v alone, which needs no law."""
        return self._along.value(np.concatenate([z, np.zeros((len(self.law.problem.inputs), *z.shape[1:]))]))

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
        noise = sensitivity(self.rate, z, _DIGITS * np.abs(z), range(self.model.inputs.start))
        return ~(parts.sum(axis=0) <= _DIGITS / 10 * np.abs(parts).sum(axis=0) + noise)

    def matters(self, z: np.ndarray) -> np.ndarray:
        """Whether each point meets the bounds and the inequality constraints, and a run would go on from it."""
        model = self.model
        z = z if len(z) == len(model.names) else self.closed(z)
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
    highest_rising: float | None = None  # the greatest v at which it rises


_NO_POINTS = Decrease(0, 0.0, None, None, None)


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
    signals: tuple[str, ...] = ()  # the disturbances and sensor errors that were drawn at random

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
        names = ("over_set", "along_runs", "runs", "reached", "in_bounds", "arrival_times", "signals")
        found = {name: getattr(self, name) for name in names}
        return plain({"evidence": "sampled", "passed": self.passed, **found})

    def _summary(self) -> tuple[str, Lines]:
        problem, lines = self.law.problem, []
        for label, part in (("over the set", self.over_set), ("along runs", self.along_runs)):
            if label == "over the set" and self.law.memory:
                lines.append((label, "not sampled, since only runs give the law's memory"))
                continue
            only = (
                "" if part.highest_rising is None else f", all with v <= {upper_text(part.highest_rising, 4)}"
            )
            lines.append((label, f"v rises at {part.failure_share:.2%} of {part.points:,} points{only}"))
            if part.rate and part.residual and part.worst:
                lines += [
                    ("  dv/dt", " to ".join(number_text(x, 4) for x in part.rate)),
                    ("  HJB residual", " to ".join(number_text(x, 4) for x in part.residual)),
                    ("  worst point", point_text(part.worst, {**problem.units, "t": problem.time_unit}, 4)),
                ]
        arrive = f"{self.reached:,} arrive and " if problem.target else ""
        lines.append(("runs", f"of {self.runs:,}, {arrive}{self.in_bounds:,} stay in bounds"))
        if self.signals:
            lines.append(("signals", f"{', '.join(self.signals)}: at their bounds, at random"))
        if self.arrival_times:
            least, median, most = (with_unit(x, problem.time_unit, 4) for x in self.arrival_times)
            lines.append(("arrival times", f"{least} to {most}, median {median}"))
        return (
            f"Decrease check, sampled and not proved: {'no failure' if self.passed else 'failures'} found",
            lines,
        )


@problem_first
def check_decrease(
    law: Any = None,
    candidate: Any = None,
    *,
    problem: Problem | None = None,
    starts: Any = None,
    region: Any = None,
    samples: int = 1000,
    seed: int = 0,
) -> DecreaseReport:
    """Sample dv/dt and the HJB residual over the state set and along closed-loop runs from the `region`.

    Call it as `check_decrease(problem, candidate, law=...)`, or with a law in the place of its problem. `candidate`
    is v, by default the law's own. `starts` is another name for `region`. There are `samples` runs and twenty times
    as many points. Uncertain parameters, disturbances and sensor errors are sampled too, the last two in fewer runs.
    """
    if problem is None and not isinstance(law, FeedbackLaw):
        raise InvalidInput(
            "A law given as formulas needs its problem: pass problem=, or the problem first and law=."
        )
    if starts is not None and region is not None:
        raise InvalidInput("Give either region or starts, which are the same thing.")
    law = law if problem is None else law_for(*problem_and_law(problem, law))
    require_law(law)
    own, design = candidate is None, law.designed_for
    if own and (candidate := design.function) is None:
        example = option("--candidate 'x^2'", "candidate='x^2'")
        raise InvalidInput(f"This law has no value function. Give a candidate, such as {example}.")
    if whole_number(samples, "samples") > _MAX_SAMPLES:
        raise InvalidInput(f"samples is above the limit of {_MAX_SAMPLES:,}.")
    if own and design.equilibrium and law.problem.uncertain:
        law = law_for(law.problem.nominal(), law)  # a regulator's function belongs to the nominal equilibrium
    function, random = Lyapunov(law, candidate), np.random.default_rng(whole_number(seed, "seed", 0))
    problem, sensed = law.problem, function.model.inputs.start
    given = next((each for each in (region, starts) if each is not None), design.starts)
    population = Population(function.model, starts_of(problem, given))
    is_plain = law.is_state_feedback and not problem.disturbances
    rows = np.vstack(
        [population.sample(samples if is_plain else min(samples, MAX_RUNS), random), population.corners()]
    )
    box = dict(list(problem.variables.items())[:sensed]) | dict(design.domain or {} if own else {})
    low, high = np.array(list(box.values())).T
    points = random.uniform(low, high, (_POINTS_PER_RUN * samples, sensed)).T

    if not law.is_state_feedback:
        require_horizon(problem, "A check of a law with sensors or memory")
    duration = problem.horizon or float(until_settled(problem, law, rows[:_TIMING_RUNS])[TIME, -1, 0])
    if not is_plain:
        return _under_signals(function, rows[: 2 * MAX_RUNS], points, duration, random)
    runs = run_closed_loop(function.model, law.policy, rows, until=duration)
    over_set, visited = _over_set(function, points, low, high), _visited(function, runs, runs.z)[:sensed]
    return _report(function, runs, _decrease(function, over_set), _decrease(function, visited))


def _under_signals(
    function: Lyapunov, rows: np.ndarray, points: np.ndarray, duration: float, random: np.random.Generator
) -> DecreaseReport:
    """Points count only where the assumptions hold."""
    law, model, cost = function.law, function.model, function.law.designed_for.running_cost
    loop = DisturbedLoop(law, function.expression, law.problem.running_cost if cost is None else cost)

    def decrease(z: np.ndarray) -> Decrease:
        if z.size:
            z = z[:, function.matters(loop.plain(z)) & loop.assumed(z)]
        return _figures(loop.model.names, z, *loop.figures(z)) if z.size else _NO_POINTS

    judge, units = on_states(model), np.zeros(len(model.names))
    units[model.states] = (model.high - model.low)[model.states]
    moved = projected(
        model, judge, np.vstack([points, np.outer(model.rest, np.ones(points.shape[1]))]), units
    )
    points = moved[: len(points), judge.holds_at(moved).all(axis=0) & (not law.memory)]
    runs, z = loop.runs(rows, duration, random)
    report = _report(
        function, runs, decrease(loop.at_samples(points, random)), decrease(_visited(function, runs, z))
    )
    return replace(report, signals=tuple(loop.model.loop.signals))


def _visited(function: Lyapunov, runs: Runs, z: np.ndarray) -> np.ndarray:
    """Every fourth step of the runs, for as long as each goes on."""
    running = runs.running | function.left_on
    return z[:, ::4][:, running[::4] & np.isfinite(z[:, ::4]).all(axis=0)]


def _report(function: Lyapunov, runs: Runs, over_set: Decrease, along_runs: Decrease) -> DecreaseReport:
    law, left_on, count = function.law, function.left_on, runs.z.shape[2]
    in_bounds = (
        runs.breaches(to_horizon=True).max(axis=(0, 1)) <= BREACH_TOLERANCE if left_on else runs.in_bounds
    )
    reached = runs.reached & in_bounds
    times = runs.times[reached & bool(law.problem.target)]
    return DecreaseReport(
        law,
        function.expression,
        over_set,
        along_runs,
        runs=count,
        reached=int(reached.sum()),
        in_bounds=int(in_bounds.sum()),
        arrival_times=(float(times.min()), float(np.median(times)), float(times.max()))
        if len(times)
        else None,
        examples=tuple(
            runs.take([run]).trajectory(to_horizon=left_on) for run in range(min(_EXAMPLES, count))
        ),
        left_on=left_on,
    )


def _over_set(function: Lyapunov, z: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The points that matter, moved onto any equalities, and the three worst of them made worse by local search."""
    model, judge = function.model, on_states(function.model)
    units = np.zeros(len(model.names))
    units[model.states] = (high - low)[model.states]

    def admitted(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        moved = projected(model, judge, function.closed(points), units)
        return moved[: len(low)], function.matters(moved) & judge.holds_at(moved).all(axis=0)

    z, counts = admitted(z)
    z = z[:, counts]
    if not z.shape[1]:
        return z
    rate = np.nan_to_num(function.rate(z))
    size = float(np.ptp(rate)) or 1.0

    def falling(shares: np.ndarray) -> float:
        moved, counts = admitted((low + shares * (high - low))[:, None])
        return float(np.nan_to_num(-function.rate(moved)[0] / size)) if counts[0] else 1e9

    for k in np.argsort(-rate)[:3]:
        first = ((z[:, k] - low) / (high - low)).clip(0, 1)
        found = minimize(
            falling, first, method="Nelder-Mead", bounds=[(0, 1)] * len(z), options={"maxfev": 400}
        )
        z[:, k] = admitted((low + found.x * (high - low))[:, None])[0][:, 0]
    return z


def _decrease(function: Lyapunov, z: np.ndarray) -> Decrease:
    z = z[:, function.matters(z)]
    return _figures(function.model.names, z, *function(z), function.rises(z)) if z.size else _NO_POINTS


def _figures(
    names: Sequence[str],
    z: np.ndarray,
    value: np.ndarray,
    rate: np.ndarray,
    residual: np.ndarray,
    rises: np.ndarray,
) -> Decrease:
    return Decrease(
        len(rate),
        float(rises.mean()),
        (float(np.fmin.reduce(rate)), float(np.fmax.reduce(rate))),
        (float(np.fmin.reduce(residual)), float(np.fmax.reduce(residual))),
        Named(zip(names, z[:, rate.argmax()].tolist())),
        float(value[rises].max()) if rises.any() and np.isfinite(value[rises]).all() else None,
    )
