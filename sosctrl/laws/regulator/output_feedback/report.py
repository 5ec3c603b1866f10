"""How a tuned law fares in simulation and under the search for its worst run."""

from dataclasses import dataclass
from typing import Any

from sosctrl.problem.values import Interval, Named


@dataclass(frozen=True)
class TuningReport:
    """Simulated and searched evidence. Costs are means over time, on the scenario or else on random signals.

    `worst` holds the least margin that the search found for each relation to keep, and `attained` the least and
    greatest value of each quantity of the set point. `resting` is where it settles while the disturbances rest.
    `unproved_cost` is that of the best law, if that could not be
    proved and this is a gentler one. The estimator is the gradient law on an estimated state; it and the constant
    input have margins too. `in_target` is the share of the time in the target. The two runs are those of the plot.
    """

    worst: Named[float]
    scenario_cost: float
    on_scenario: bool
    in_target: float | None
    attained: Named[Interval]
    resting: Named[float]
    unproved_cost: float | None
    constant_cost: float | None
    constant_worst: Named[float]
    estimator_cost: float | None
    estimator_worst: Named[float]
    scenario_run: dict[str, list[float]]
    worst_run: dict[str, list[float]] | None

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "TuningReport":
        """Undo its JSON form."""
        named: dict[str, Any] = {
            key: Named(data[key]) for key in ("worst", "resting", "constant_worst", "estimator_worst")
        }
        named["attained"] = Named(
            (name, (float(low), float(high))) for name, (low, high) in data["attained"].items()
        )
        return cls(**data | named)
