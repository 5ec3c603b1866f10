"""How a regulator fares in simulation."""

from dataclasses import dataclass, field
from typing import Any

from sosctrl.problem.values import Interval, Named


@dataclass(frozen=True)
class Baseline:
    """A plainer law, before clipping and to four digits, and how it fares on the same samples."""

    feedback: Named[str]
    converged: int
    mean_cost: float | None


@dataclass(frozen=True)
class RegulatorReport:
    """Sampled evidence from fresh starts and the region's corners, at the nominal parameters.

    `settling_time` is the latest time from which a run is in the target for good, if all come to be.
    `attained` holds the least and greatest values of each quantity in the set point. It covers uncertain parameters
    too, and `offset` holds the least and greatest distance at which such a quantity comes to rest,
    if every run does. A start in `failures` also names the parameters, if it fails only with those.
    `worst` holds the least margin of each relation that is to be kept, over the parameters too.
    """

    samples: int
    converged: int
    corners: int
    corners_converged: int
    mean_cost: float | None
    settling_time: float | None
    attained: Named[Interval]
    offset: Named[Interval] | None
    constant: Baseline
    riccati: Baseline
    failures: tuple[Named[float], ...]
    worst: Named[float] = field(default_factory=Named)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "RegulatorReport":
        def intervals(entries: Any) -> Any:
            return entries and Named(
                (name, (float(low), float(high))) for name, (low, high) in entries.items()
            )

        baselines = {
            name: Baseline(**data[name] | {"feedback": Named(data[name]["feedback"])})
            for name in ("constant", "riccati")
        }
        ranges = {name: intervals(data[name]) for name in ("attained", "offset")}
        members: dict[str, Any] = {**data, **baselines, **ranges}
        members["failures"] = tuple(map(Named, data["failures"]))
        members["worst"] = Named(data.get("worst", {}))
        return cls(**members)
