"""Sampled evidence that a function decreases under a law: the paper's Theorems 1 and 2, at a finite degree."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import sympy as sp
from scipy.optimize import minimize

from sosctrl.algebra.polynomials import rational, variables_of
from sosctrl.dynamics.admissible import Admissible
from sosctrl.dynamics.closed_loop import ARRIVAL_TOLERANCE, run_closed_loop
from sosctrl.dynamics.feedback_law import FeedbackLaw
from sosctrl.dynamics.model import Evaluator, model_of
from sosctrl.dynamics.population import Population
from sosctrl.dynamics.starts import Starts
from sosctrl.dynamics.trajectory import Trajectory
from sosctrl.errors import InvalidInput
from sosctrl.problem import statement
from sosctrl.problem.display import Lines, Summarised
from sosctrl.problem.envelope import plain
from sosctrl.problem.problem import Problem
from sosctrl.problem.text import number_text, point_text, with_unit
from sosctrl.problem.values import Named, whole_number
from sosctrl.relaxation import relaxation_of

_MAX_SAMPLES = 20_000


class Lyapunov:
    """v, dv/dt and ρ = dv/dt + φ under a law, in the user's units, at scaled points."""

    def __init__(self, law: FeedbackLaw, candidate: sp.Expr) -> None:
        scaled = relaxation_of(law.problem)
        self.law, self.model, self.admissible = law, model_of(scaled), Admissible(scaled)
        value = scaled.polynomial(statement.expression(candidate, law.problem.symbols, "The candidate"))
        if variables_of(value) & set(scaled.inputs):
            raise InvalidInput("The candidate uses an input. It may use only t, states and parameters.")
        rate = scaled.lie_derivative(value)
        self._evaluate = Evaluator([value, rate, rate + scaled.running_cost * rational(scaled.cost_scale)])
        self.rounding = 1e-10 * np.abs(self._evaluate.coefficients[1]).sum() / law.problem.span

    def closed(self, z: np.ndarray) -> np.ndarray:
        """Time, states and parameters, with the law's inputs appended."""
        sensed = z[: self.model.inputs.start]
        return np.concatenate([sensed, self.law.policy(sensed)])

    def __call__(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        value, rate, residual = self._evaluate(self.closed(z))
        return value, rate / self.law.problem.span, residual / self.law.problem.span

    def matters(self, z: np.ndarray) -> np.ndarray:
        """Whether each point meets the inequality constraints and a run would go on from it."""
        model, z = self.model, self.closed(z)
        ended = (model.faces(z, ARRIVAL_TOLERANCE).min(axis=0) >= 0) & model.scaled.stops_at_entry
        inequalities = model.order + len(model.scaled.constraints.inequalities)
        return (model.breaches(z)[:inequalities].max(axis=0) <= 1e-9) & ~ended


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

    @property
    def passed(self) -> bool:
        """Whether no failure of decrease, arrival or bounds was found."""
        return (
            not self.over_set.failure_share
            and not self.along_runs.failure_share
            and self.reached == self.runs
        )

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        found = {each.name: getattr(self, each.name) for each in fields(self)[2:-1]}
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
        lines.append(("runs", f"{self.reached:,} of {self.runs:,} arrive, {self.in_bounds:,} stay in bounds"))
        if self.arrival_times:
            least, median, most = (with_unit(x, problem.time_unit, 4) for x in self.arrival_times)
            lines.append(("arrival times", f"{least} to {most}, median {median}"))
        return (
            f"Decrease check, sampled and not proved: {'no failure' if self.passed else 'failures'} found",
            lines,
        )


def check_decrease(
    law: Any,
    candidate: Any = None,
    *,
    problem: Problem | None = None,
    starts: Any = None,
    samples: int = 1000,
    seed: int = 0,
) -> DecreaseReport:
    """Sample dv/dt and the HJB residual over the state set and along closed-loop runs.

    `law` is a Law or FeedbackLaw, or with `problem` a formula for each input. `candidate` is v, by default the
    law's own. There are `samples` runs and twenty times as many points. Uncertain parameters are sampled too.
    """
    if not isinstance(law, FeedbackLaw):
        if problem is None:
            raise InvalidInput("A law given as formulas needs its problem: pass problem=.")
        law = FeedbackLaw(problem, law)
    if candidate is None and (candidate := getattr(law, "value_function", None)) is None:
        raise InvalidInput("This law has no value function. Give a candidate, such as 'x^2'.")
    if whole_number(samples, "samples") > _MAX_SAMPLES:
        raise InvalidInput(f"samples is above the limit of {_MAX_SAMPLES:,}.")
    function, random = Lyapunov(law, candidate), np.random.default_rng(whole_number(seed, "seed", 0))
    model = function.model
    population = Population(
        model, Starts.of(law.problem, getattr(law, "starts", None) if starts is None else starts)
    )
    runs = run_closed_loop(
        model, law.policy, np.vstack([population.sample(samples, random), population.corners()])
    )
    times = runs.times[runs.reached]
    visited = runs.z[:, ::4][:, runs.running[::4] & np.isfinite(runs.z[:, ::4]).all(axis=0)]
    return DecreaseReport(
        law,
        statement.expression(candidate, law.problem.symbols, "The candidate"),
        over_set=_decrease(
            function, _over_set(function, random.uniform(-1, 1, (model.inputs.start, 20 * samples)))
        ),
        along_runs=_decrease(function, visited[: model.inputs.start]),
        runs=len(runs.stops),
        reached=int(runs.reached.sum()),
        in_bounds=int(runs.in_bounds.sum()),
        arrival_times=(float(times.min()), float(np.median(times)), float(times.max()))
        if len(times)
        else None,
        examples=tuple(map(runs.trajectory, range(min(40, len(runs.stops))))),
    )


def _over_set(function: Lyapunov, z: np.ndarray) -> np.ndarray:
    """The points that matter, moved onto any equalities, and the three worst of them made worse by local search."""

    def counts(points: np.ndarray) -> np.ndarray:
        return function.matters(points) & function.admissible.holds(points)

    z = function.admissible.projected(z)
    z = z[:, counts(z)]
    if not z.shape[1]:
        return z
    rate = function(z)[1]
    size = float(np.ptp(rate)) or 1.0

    def falling(point: np.ndarray) -> float:
        moved = function.admissible.projected(point[:, None])
        return float(-function(moved)[1][0] / size) if counts(moved)[0] else 1e9

    for k in np.argsort(-rate)[:3]:
        found = minimize(
            falling, z[:, k], method="Nelder-Mead", bounds=[(-1, 1)] * len(z), options={"maxfev": 400}
        )
        z[:, k] = function.admissible.projected(found.x[:, None])[:, 0]
    return z


def _decrease(function: Lyapunov, z: np.ndarray) -> Decrease:
    z = z[:, function.matters(z)]
    if not z.shape[1]:
        return Decrease(0, 0.0, None, None, None)
    _, rate, residual = function(z)
    return Decrease(
        len(rate),
        float((rate > function.rounding).mean()),
        (float(rate.min()), float(rate.max())),
        (float(residual.min()), float(residual.max())),
        function.model.scaled.named(z[:, rate.argmax()], range(len(z))),
    )
