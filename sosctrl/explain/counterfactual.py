"""A counterfactual with its evidence."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from sosctrl.dynamics.trajectory import Trajectory
from sosctrl.explain.gap import relative_gap
from sosctrl.files import PathLike
from sosctrl.hjb.certificate import Certificate
from sosctrl.hjb.measures.moments import MomentEstimate
from sosctrl.hjb.reports import FeedbackEstimate
from sosctrl.problem.envelope import plain, store
from sosctrl.problem.posed import stay_from
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.display import Lines, Summarised
from sosctrl.problem.syntax.outward import lower_text
from sosctrl.problem.syntax.text import number_text, point_text, to_text, with_unit
from sosctrl.problem.values import Interval, Named

_COST_NAMES = {"robust": "worst-case cost", "optimistic": "best-case cost", "average": "mean cost"}


@dataclass(frozen=True, eq=False, repr=False)
class Counterfactual(Summarised):
    """Where the least effort takes the factual, with lower_bound <= least cost <= cost.

    `status` is optimal, feasible, already_in_target, unreachable or not_found; without a trajectory the fields
    that describe one are None. Under uncertainty, `parameters` are the worst or the chosen values, `band`
    holds each state's least and greatest value at each time, and `bound_parameters` are the values at
    which a robust lower bound is certified. The average mode adds `value_function` and the unclipped `feedback`.
    `tolerance` is the gap that was asked for, and `timed_out` says that the time limit ended the search.
    With a `hold`, the trajectory and the cost go on for that long after the counterfactual, within the target.
    """

    problem: Problem
    status: str
    factual: Named[float]
    lower_bound: float
    certificate: Certificate
    trajectory: Trajectory | None = None
    cost: float | None = None
    degree: int | None = None
    method: str | None = None
    moment_estimate: MomentEstimate | None = None
    feedback_estimate: FeedbackEstimate | None = None
    uncertainty: str = "nominal"
    parameters: Named[float] = field(default_factory=Named)
    bound_parameters: Named[float] = field(default_factory=Named)
    band: Named[Any] | None = None
    end_range: Named[Interval] | None = None
    value_function: Any = None
    feedback: Named[Any] | None = None
    message: str = ""
    warnings: tuple[str, ...] = ()
    tolerance: float | None = None
    timed_out: bool = False
    hold: float | None = None

    @property
    def counterfactual(self) -> Named[float] | None:
        """The end state, or the one at which the stay begins."""
        if self.trajectory is None:
            return None
        path, time = self.trajectory, self.final_time
        return Named((x, float(np.interp(time or 0, path.time, values))) for x, values in path.states.items())

    @property
    def final_time(self) -> float | None:
        """When it is reached."""
        return (stay_from(self.trajectory.problem) or self.trajectory.final_time) if self.trajectory else None

    @property
    def gap(self) -> float | None:
        """How far the cost can be from the least one, relative to |cost|."""
        if self.cost is None or self.trajectory is None:
            return None
        return relative_gap(self.trajectory.problem, self.trajectory.samples(), self.cost, self.lower_bound)

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        names = ["status", "factual", "counterfactual", "final_time", "cost", "lower_bound", "gap"]
        names += [member.name for member in fields(self) if member.name not in ("problem", "certificate")]
        data = {name: getattr(self, name) for name in names}
        return plain(
            data
            | {
                "trajectory": self.trajectory and self.trajectory.to_dict(),
                "trajectory_cost": self.trajectory and self.trajectory.cost,
                "value_function": None if self.value_function is None else to_text(self.value_function),
                "feedback": self.feedback and {name: to_text(law) for name, law in self.feedback.items()},
            }
        )

    def save(self, path: PathLike) -> None:
        """Write it with its problem and certificate, for `load` and `verify`."""
        store(
            path, "counterfactual", self.problem, self.to_dict() | {"certificate": self.certificate.to_dict()}
        )

    def _summary(self) -> tuple[str, Lines]:
        problem, units = self.problem, self.problem.units
        lines = [("factual", point_text(self.factual, units))]
        end, time = self.counterfactual, self.final_time
        if end is not None and time is not None:
            lines += [
                ("counterfactual", point_text(end, units)),
                ("final time", with_unit(time, problem.time_unit, 4)),
            ]
        if self.hold is not None:
            lines.append(
                (
                    "hold",
                    f"in the target at the horizon, and for {with_unit(self.hold, problem.time_unit)} more",
                )
            )
        if self.cost is not None:
            method = f" ({self.method})" if self.method else ""
            lines.append((_COST_NAMES.get(self.uncertainty, "cost"), number_text(self.cost) + method))
        if self.lower_bound < math.inf:
            source = f"degree {self.degree}" if self.certificate.cases else "from the cost's own range"
            lines.append(("lower bound", f"{lower_text(self.lower_bound)} ({source}, checked exactly)"))
        if self.gap is not None:
            lines.append(("gap", f"{self.gap:.2%}"))
        if self.parameters:
            label = "worst parameters" if self.uncertainty == "robust" else "chosen parameters"
            lines.append((label, point_text(self.parameters, {}, 4)))
        if self.end_range:
            spans = (
                f"{x} {number_text(a, 5)} to {with_unit(b, units.get(x, ''), 5)}"
                for x, (a, b) in self.end_range.items()
            )
            lines.append(("end states", ", ".join(spans)))
        if self.moment_estimate and len(self.moment_estimate.atoms) > 1:
            lines += [
                ("atom", f"{point_text(a.state, units)} (weight {a.weight:.2f})")
                for a in self.moment_estimate.atoms
            ]
        if self.message:
            lines.append(("note", self.message))
        return f"{problem.name or 'Counterfactual'}: {self.status}", lines
