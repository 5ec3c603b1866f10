"""One run from a start, under a law, a constant or no input, whatever the target and the bounds say."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import LSODA

from sosctrl.dynamics.model import TIME, Model, model_of
from sosctrl.dynamics.policy import Policy, at_rest
from sosctrl.dynamics.simulation.closed_loop import BREACH_TOLERANCE, STEPS, Runs
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw, law_for
from sosctrl.dynamics.starts import run_start
from sosctrl.dynamics.trajectory import Trajectory
from sosctrl.errors import InvalidInput, SosctrlWarning
from sosctrl.problem.envelope import plain
from sosctrl.problem.problem import Problem, require_horizon
from sosctrl.problem.syntax.display import Lines
from sosctrl.problem.syntax.text import point_text, to_text, with_unit
from sosctrl.problem.values import Key, whole_number

MAX_POINTS = 100_000
_ACCURACY = 1e-10
_HOLDS = 4_000  # steps over which a law that switches is held
_MAX_EVALUATIONS = 400_000


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Trajectory):
    """A run to the horizon at evenly spaced times. If the integration fails, the values from there on are NaN."""

    warnings: tuple[str, ...] = ()

    @property
    def trajectory(self) -> Trajectory:
        """The run itself, under the name that a Counterfactual gives its own."""
        return self

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        found = {"cost": self.cost, "reached": self.reached, "warnings": self.warnings}
        return plain({"trajectory": super().to_dict(), **found})

    def table(self) -> Any:
        """A pandas DataFrame with a column for t, each state and each input."""
        import pandas as pd

        return pd.DataFrame({"t": self.time, **self.states, **self.inputs})

    def _summary(self) -> tuple[str, Lines]:
        return f"{self.problem.name or 'Problem'}: simulated", super()._summary()[1]


def simulate(
    problem: Problem,
    start: Any = None,
    *,
    law: Any = None,
    points: int = 101,
    parameters: Mapping[Key, float] | None = None,
) -> Simulation:
    """Integrate from `start` to the horizon, and give the run at `points` evenly spaced times.

    `law` is a law, a regulator, a number or formulas; without one, each input is as near zero as its bounds allow.
    Uncertain `parameters` are nominal unless given. Leaving the bounds or the constraints only draws a warning.
    """
    require_horizon(problem, "A simulation")
    if whole_number(points, "points", 2) > MAX_POINTS:
        raise InvalidInput(f"points is above the limit of {MAX_POINTS:,}.")
    model, row = model_of(problem), run_start(problem, start, parameters)
    feedback: FeedbackLaw | None = None if law is None else law_for(problem, law)
    policy = at_rest(model) if feedback is None else feedback.policy
    finer = math.ceil((STEPS if policy.continuous else _HOLDS) / (points - 1))
    times = np.linspace(0, model.horizon, (points - 1) * finer + 1)
    z, costs = _integrated(model, policy, model.at_start(row[: model.order], row[model.order :]), times)
    runs = Runs(model, z[:, :, None], costs[:, None], policy)
    found, whole = _warnings(runs), runs.trajectory(to_horizon=True)
    for warning in found:
        warnings.warn(warning, SosctrlWarning, stacklevel=2)
    shown = Trajectory.of_samples(problem, z[:, ::finer], whole.cost, whole.reached)
    return Simulation(**vars(shown), warnings=found)


def _integrated(
    model: Model, policy: Policy, first: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """z and the running cost. Unlike a run that is only judged, this one is followed far beyond the bounds."""
    z = np.repeat(first[:, None], len(times), axis=1)
    now = first.copy()
    budget = iter(range(_MAX_EVALUATIONS))
    z[TIME], sensed = times, model.inputs.start
    shares = model.longest_steps(times[:, None])
    longest = np.where(shares < 1, shares * times[1], times[-1] / STEPS)

    def rates(time: float, values: np.ndarray) -> np.ndarray:
        now[TIME], now[model.states] = time, values[:-1]
        if policy.continuous:
            now[model.inputs] = policy(now[:sensed])
        result = model.rates_at(now)
        if next(budget, None) is None or not np.isfinite(result).all():
            raise ArithmeticError
        return result

    def run(sizes: np.ndarray) -> np.ndarray:
        path = np.full((len(sizes), len(times)), np.nan)
        path[:, 0] = np.append(first[model.states], 0.0)
        options = {"rtol": _ACCURACY, "atol": _ACCURACY / 1000 * sizes}
        solver = None
        for step in range(1, len(times)):
            try:
                if solver is None or not policy.continuous or longest[step - 1] != longest[step - 2]:
                    now[TIME], now[model.states] = times[step - 1], path[:-1, step - 1]
                    now[model.inputs] = policy(now[:sensed])
                    end = times[-1 if policy.continuous else step]
                    solver = LSODA(
                        rates, times[step - 1], path[:, step - 1], end, max_step=longest[step - 1], **options
                    )
                while solver.t < times[step]:
                    solver.step()
                    if solver.status == "failed":
                        return path
                path[:, step] = solver.dense_output()(times[step])
            except ArithmeticError:
                break
        return path

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        sizes = np.append(model.natural_sizes(first)[model.states], 1.0)
        path = run(sizes)
        reached = np.nanmax(np.abs(path), axis=1)
        if ((reached > 0) & (reached < 1e-3 * sizes))[:-1].any() and np.isfinite(path).all():
            budget = iter(range(_MAX_EVALUATIONS))
            again = run(np.where(reached > 0, np.minimum(reached, sizes), sizes))
            path = again if np.isfinite(again).all() else path
        z[model.states] = path[:-1]
        z[model.inputs] = policy(z[:sensed])
    return z, path[-1]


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
