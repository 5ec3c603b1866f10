"""How a law fares on starts that it was not tuned on."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sosctrl.dynamics.model import Model
from sosctrl.dynamics.policy import Clipped
from sosctrl.dynamics.simulation.closed_loop import Runs, run_closed_loop
from sosctrl.problem.values import Named

if TYPE_CHECKING:
    from sosctrl.dynamics.population import Population


@dataclass(frozen=True)
class LawReport:
    """Sampled evidence from fresh starts and the region's corners.

    `mean_cost` is over the samples that arrive. `mean_lower_bound` is checked: it is on the mean over the region,
    or over the `points` that stand for a region that constraints cut. `stayed` counts the arrivals that remain in
    the target to the horizon if the law is left on.
    `constant` is the cheapest constant input that was found, with how it fares on the same samples.
    """

    samples: int
    reached: int
    mean_cost: float | None
    mean_lower_bound: float
    corners: int
    corners_reached: int
    latest_arrival: float | None
    stayed: int
    constant: Named[float]
    constant_reached: int
    constant_mean_cost: float | None
    failures: tuple[Named[float], ...]

    @classmethod
    def unjudged(cls, bound: float) -> "LawReport":
        """The report on a law that there was no time to run."""
        return cls(0, 0, None, bound, 0, 0, None, 0, Named(), 0, None, ())


def judge(
    model: Model,
    policy: Clipped,
    constant: Clipped,
    population: "Population",
    samples: int,
    random: np.random.Generator,
    bound: float,
) -> LawReport:
    """Run the law and the constant input from fresh samples, and the law from the corners too."""
    fresh = population.sample(samples, random)
    rows, count = np.vstack([fresh, population.corners()]), len(fresh)
    runs, plain = run_closed_loop(model, policy, rows), run_closed_loop(model, constant, fresh)

    def mean_cost(batch: Runs) -> float | None:
        costs = batch.costs[:count][batch.reached[:count]]
        return float(costs.mean()) if len(costs) else None

    stays = runs.reached & (runs.running | (runs.faces.min(axis=0) >= 0)).all(axis=0)
    return LawReport(
        samples=count,
        reached=int(runs.reached[:count].sum()),
        mean_cost=mean_cost(runs),
        mean_lower_bound=bound,
        corners=len(rows) - count,
        corners_reached=int(runs.reached[count:].sum()),
        latest_arrival=float(runs.times[runs.reached].max()) if runs.reached.any() else None,
        stayed=int(stays[:count].sum()),
        constant=model.named(plain.z[model.inputs, 0, 0], model.inputs),
        constant_reached=int(plain.reached.sum()),
        constant_mean_cost=mean_cost(plain),
        failures=tuple(
            model.named(row, slice(1, model.inputs.start)) for row in np.unique(rows[~runs.reached], axis=0)
        ),
    )
