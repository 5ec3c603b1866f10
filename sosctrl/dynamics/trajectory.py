"""A trajectory in the user's units."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sosctrl.algebra.numbers import frozen
from sosctrl.problem.display import Lines, Summarised
from sosctrl.problem.problem import Problem
from sosctrl.problem.text import number_text, point_text, with_unit
from sosctrl.problem.values import Named
from sosctrl.relaxation import TIME, relaxation_of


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
    def of_scaled(cls, problem: Problem, z: np.ndarray, cost: float, reached: bool) -> "Trajectory":
        """From scaled variables with a column for each sample, and the scaled cost."""
        scaled = relaxation_of(problem)
        values = scaled.to_user(z.T, range(len(z))).T
        return cls(
            problem,
            frozen(values[TIME].clip(0, problem.span)),
            Named((scaled.names[i], frozen(values[i])) for i in scaled.states),
            Named(
                (scaled.names[i], frozen(values[i].clip(*ends)))
                for i, ends in zip(scaled.inputs, problem.inputs.values())
            ),
            float(cost * float(scaled.cost_scale)),
            bool(reached),
            Named((scaled.names[i], float(values[i, 0])) for i in scaled.parameters),
        )

    def scaled(self) -> np.ndarray:
        """Undo `of_scaled`, for the package's own use."""
        series: dict[str, Any] = {"t": self.time, **self.states, **self.parameters, **self.inputs}
        rows = [series[name] for name in relaxation_of(self.problem).names]
        return (
            relaxation_of(self.problem)
            .to_unit(np.column_stack(np.broadcast_arrays(*rows)), range(len(rows)))
            .T
        )

    def starting_at(self, start: Named[float]) -> "Trajectory":
        """The same, with the rounding that scaling left in the first state taken out."""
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
