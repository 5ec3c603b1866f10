"""Where candidate laws are compared: the same simulated starts for all, and the lower bound as a yardstick."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sosctrl.laws.regulator.candidates.gains import Gains, settle
from sosctrl.laws.regulator.plant import Plant, RegulatedRuns
from sosctrl.laws.regulator.polynomials import Deviations
from sosctrl.proofs.regulator.cost import CostCertificate

_STARTS = 48


@dataclass(frozen=True, eq=False)
class Candidate:
    """A law and its runs from the bench's starts."""

    gains: Gains
    runs: RegulatedRuns

    @property
    def works(self) -> bool:
        """Whether every run converges within the bounds."""
        return bool(self.runs.converged.all())


class CandidateComparison:
    """`starts` are an even sample of the region and then its corners. `lower` is the best subsolution so far."""

    def __init__(self, plant: Plant, gap: float, deadline: float, say: Callable[[str], None]) -> None:
        self.plant = plant
        self.task = plant.task
        self.gap = gap
        self.deadline = deadline
        self.say = say
        self.sample = plant.sample(_STARTS, seed=0)
        self.starts = np.hstack([self.sample, plant.corners()])
        self.shares = (np.arange(self.starts.shape[1]) < self.sample.shape[1]) / self.sample.shape[1]
        self.lower: CostCertificate | None = None
        self.hierarchies: dict[
            tuple, Any
        ] = {}  # by law and box, so that a proof goes on from policy iteration
        self.invariant_boxes: dict[tuple, Any] = {}  # likewise
        self.refusal = ""  # why no proof covers this problem, if none does

    @property
    def late(self) -> bool:
        return time.monotonic() > self.deadline

    @property
    def lower_bound(self) -> float:
        return self.lower.established.least if self.lower and self.lower.established else 0.0

    def candidate(self, gains: Gains | None) -> Candidate | None:
        """None if the law does not even attract the runs near the equilibrium."""
        if gains is None:
            return None
        runs = settle(self.plant, gains, self.starts)
        return Candidate(gains, runs) if runs and np.isfinite(runs.costs).all() else None

    def mean_cost(self, starts: np.ndarray, costs: np.ndarray, upper: CostCertificate | None = None) -> float:
        """The mean over the region. Those of v and w are known exactly, so only the rest is left to sampling."""
        estimates = [costs]
        for bound in (self.lower, upper):
            if bound and bound.established:
                estimates.append(costs - Deviations.of(bound)(starts) + float(bound.established.mean))
        return float(min(estimates, key=np.std).mean())

    def cost(self, candidate: Candidate) -> float:
        """The law's mean cost; infinite if a run fails."""
        return (
            self.mean_cost(self.sample, candidate.runs.costs[self.shares > 0])
            if candidate.works
            else math.inf
        )

    def gap_of(self, cost: float) -> float:
        """How far a cost is above the lower bound, as a share of itself."""
        return 1 - self.lower_bound / cost
