"""A trajectory in the user's units."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sosctrl.algebra.numbers import frozen
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.display import Lines, Summarised
from sosctrl.problem.syntax.text import number_text, point_text, with_unit
from sosctrl.problem.values import Named


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Summarised):
    """States and inputs at sample times. Inputs are linear between samples.

    `reached` says that it ends in the target and keeps to the bounds and constraints until then.
    `parameters` holds the values of the uncertain parameters that it was integrated with.
    """

    problem: Problem
    time: np.ndarray
    states: Named[np.ndarray]
    inputs: Named[np.ndarray]
    cost: float
    reached: bool
    parameters: Named[float]

    @classmethod
    def of_samples(cls, problem: Problem, z: np.ndarray, cost: Any, reached: Any) -> "Trajectory":
        """From a row for each of the problem's `variables`, with a column for each sample."""
        rows = dict(zip(problem.variables, z))
        return cls(
            problem,
            frozen(rows["t"]),
            Named((name, frozen(rows[name])) for name in problem.states),
            Named((name, frozen(rows[name].clip(*ends))) for name, ends in problem.inputs.items()),
            float(cost),
            bool(reached),
            Named((name, float(rows[name][0])) for name in problem.uncertain),
        )

    def samples(self) -> np.ndarray:
        """Undo `of_samples`."""
        series: dict[str, Any] = {"t": self.time, **self.states, **self.parameters, **self.inputs}
        return np.array(np.broadcast_arrays(*(series[name] for name in self.problem.variables)))

    @classmethod
    def of_scaled(cls, problem: Problem, z: np.ndarray, cost: float, reached: bool) -> "Trajectory":
        """`of_samples` from the variables and the cost of `problem.scaled`. It is kept for programs that use it."""
        values = problem.scaled.to_user(z.T, range(len(z))).T
        return cls.of_samples(problem, values, cost * float(problem.scaled.cost_scale), reached)

    def scaled(self) -> np.ndarray:
        """`samples` with each variable's bounds mapped to [-1, 1]."""
        low, high = np.array(list(self.problem.variables.values())).T[:, :, None]
        return 2 * (self.samples() - low) / (high - low) - 1

    def starting_at(self, start: Named[float]) -> "Trajectory":
        """The same, with another first state."""
        return replace(
            self, states=Named((x, frozen([start[x], *path[1:]])) for x, path in self.states.items())
        )

    @property
    def end(self) -> Named[float]:
        """The last state."""
        return Named((name, float(values[-1])) for name, values in self.states.items())

    @property
    def final_time(self) -> float:
        """The last time."""
        return float(self.time[-1])

    def to_dict(self) -> dict[str, Any]:
        """The samples as plain data."""
        return {
            "time": self.time.tolist(),
            "states": {name: values.tolist() for name, values in self.states.items()},
            "inputs": {name: values.tolist() for name, values in self.inputs.items()},
        }

    def _summary(self) -> tuple[str, Lines]:
        return "Trajectory into the target" if self.reached else "Trajectory that fails", [
            ("end", point_text(self.end, self.problem.units)),
            ("final time", with_unit(self.final_time, self.problem.time_unit, 4)),
            ("cost", number_text(self.cost)),
        ]
