"""One run from a start, under a law, a constant or no input, whatever the target and the bounds say."""

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sosctrl.algebra.numbers import frozen
from sosctrl.dynamics.loop_model import LoopModel
from sosctrl.dynamics.model import TIME, model_of
from sosctrl.dynamics.policy import at_rest
from sosctrl.dynamics.simulation.closed_loop import BREACH_TOLERANCE, STEPS, Runs
from sosctrl.dynamics.simulation.feedback_law import law_for, problem_and_law
from sosctrl.dynamics.simulation.scenario import read_scenario
from sosctrl.dynamics.simulation.under_signals import MAX_SAMPLES, Course, run_under
from sosctrl.dynamics.starts import run_start
from sosctrl.dynamics.trajectory import Trajectory
from sosctrl.errors import InvalidInput, SosctrlWarning
from sosctrl.problem.envelope import plain
from sosctrl.problem.feedback.interconnection import Interconnection
from sosctrl.problem.problem import Problem, require_horizon
from sosctrl.problem.syntax.display import Lines
from sosctrl.problem.syntax.text import point_text, to_text, with_unit
from sosctrl.problem.values import Key, Named, whole_number

MAX_POINTS = 100_000
_HOLDS = 4_000  # steps over which a law that switches is held
_NEARLY_ALL = 0.99  # of the horizon; a table of five-minute rows for a day ends at 1435
_NOTHING = Course(np.zeros(1), np.zeros(1))


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Trajectory):
    """A run to the horizon at evenly spaced times. If the integration fails, the values from there on are NaN."""

    warnings: tuple[str, ...] = ()
    disturbances: Named[np.ndarray] = field(default_factory=Named)
    memory: Named[np.ndarray] = field(default_factory=Named)

    @property
    def trajectory(self) -> Trajectory:
        """The run itself, under the name that a Counterfactual gives its own."""
        return self

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        found = {"cost": self.cost, "reached": self.reached, "warnings": self.warnings}
        signals = {key: series for key in ("disturbances", "memory") if (series := getattr(self, key))}
        return plain({"trajectory": super().to_dict() | signals, **found})

    def table(self) -> Any:
        """A pandas DataFrame with a column for t, each state and input, and any disturbance and memory."""
        import pandas as pd

        return pd.DataFrame(
            {"t": self.time, **self.states, **self.inputs, **self.disturbances, **self.memory}
        )

    def _summary(self) -> tuple[str, Lines]:
        return f"{self.problem.name or 'Problem'}: simulated", super()._summary()[1]


def simulate(
    problem: Problem,
    start: Any = None,
    *,
    law: Any = None,
    points: int = 101,
    parameters: Mapping[Key, float] | None = None,
    scenario: Any = None,
    seed: int | None = None,
) -> Simulation:
    """Integrate from `start` to the horizon, and give the run at `points` evenly spaced times.

    `law` is a law, a law file, a number or formulas; without one, each input is as near zero as its bounds allow.
    Uncertain `parameters` are nominal unless given, and so are disturbances without a `scenario`, which is a table
    of them over t. With a `seed`, sensors have random errors within their bounds, and without one they have none.
    Leaving the bounds or the constraints only draws a warning.
    """
    problem, law = problem_and_law(problem, law)
    feedback = None if law is None else law_for(problem, law)
    courses = None if scenario is None else read_scenario(problem, scenario)
    if problem.horizon is None and courses and courses[0].time[-1] > 0:
        problem = problem.replace(horizon=courses[0].time[-1])
    require_horizon(problem, "A simulation")
    if whole_number(points, "points", 2) > MAX_POINTS:
        raise InvalidInput(f"points is above the limit of {MAX_POINTS:,}.")
    # An adaptive integrator would stall on a law that switches, so that is held over short steps.
    hold = problem.span / _HOLDS if feedback and feedback.switching else None
    model = LoopModel(Interconnection(problem, feedback, hold), nominal=courses is None)
    finer = math.ceil((_HOLDS if hold else STEPS) / (points - 1))
    times = np.linspace(0, problem.span, (points - 1) * finer + 1)
    signals = [*(courses or [_NOTHING] * len(problem.disturbances)), *_errors(model.loop, seed)]
    z, costs = run_under(model, run_start(problem, start, parameters), signals, times)

    def named(names: Iterable[str]) -> Named[np.ndarray]:
        rows = model.values(list(map(model.loop.symbol, names)), z[:, ::finer])
        return Named(zip(names, map(frozen, rows)))

    samples = model.values([problem.symbols[name] for name in problem.variables], z)
    is_plain = courses is None and (feedback is None or feedback.is_state_feedback)
    policy = (feedback.policy if feedback else at_rest(model_of(problem))) if is_plain else None
    runs = Runs(model_of(problem), samples[:, :, None], costs[:, None], policy)
    found, whole = _warnings(runs), runs.trajectory(to_horizon=True)
    if courses and (last := courses[0].time[-1]) < _NEARLY_ALL * problem.span:
        found += (
            f"The scenario ends at t = {with_unit(last, problem.time_unit)}. Its last row is held from there.",
        )
    for warning in found:
        warnings.warn(warning, SosctrlWarning, stacklevel=2)
    shown = Trajectory.of_samples(problem, samples[:, ::finer], whole.cost, whole.reached)
    return Simulation(
        **vars(shown),
        warnings=found,
        disturbances=named(problem.disturbances),
        memory=named(model.loop.memory),
    )


def _errors(loop: Interconnection, seed: int | None) -> list[Course]:
    """Each sensor's error is drawn afresh for each sample, evenly within its bound."""
    if seed is None:
        return [_NOTHING] * len(loop.errors)
    random, step = (
        np.random.default_rng(whole_number(seed, "seed", 0)),
        loop.period or loop.problem.span / STEPS,
    )
    times = step * np.arange(min(math.floor(loop.problem.span / step) + 2, MAX_SAMPLES))
    return [Course(times, random.uniform(*loop.signals[name], len(times))) for name in loop.errors.values()]


def _warnings(runs: Runs) -> tuple[str, ...]:
    model, z = runs.model, runs.z[:, :, 0]
    problem = model.problem
    found = []
    known = np.isfinite(z[model.states]).all(axis=0)

    def when(step: int) -> str:
        return f"t = {with_unit(z[TIME, step], problem.time_unit, 4)}"

    for row, broken in enumerate((runs.breaches(to_horizon=True)[:, :, 0] > BREACH_TOLERANCE) & known):
        if not broken.any():
            continue
        if row < 2 * model.order:
            side, name = row // model.order, problem.states[row % model.order]
            bound = with_unit(problem.bounds[name][side], problem.units.get(name, ""))
            what = f"{name} leaves its bounds, going {('below', 'above')[side]} {bound},"
        else:
            what = f"The run breaks the constraint {to_text(problem.constraints[row - 2 * model.order])}"
        found.append(f"{what} by {when(int(broken.argmax()))}.")
    if not known.all():
        last = int(known.argmin()) - 1
        where = point_text(model.named(z[model.states, last], model.states), problem.units)
        found.append(
            f"The integration fails after {when(last)}, at {where}: the run blows up, chatters, or meets a term "
            "that is undefined. Later values are missing."
        )
    return tuple(found)
