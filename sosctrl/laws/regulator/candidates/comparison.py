"""Candidate laws are compared on the same simulated starts, and against the lower bound."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sosctrl.clock import Clock
from sosctrl.laws.regulator.candidates.gains import Gains, settle
from sosctrl.laws.regulator.candidates.variation import over_parameters
from sosctrl.laws.regulator.plant import Plant, RegulatedRuns
from sosctrl.laws.regulator.polynomials import Deviations
from sosctrl.proofs.regulator.cost import CostCertificate
from sosctrl.proofs.regulator.law import LawProof

_STARTS = 48  # with v as a control variate, so many give a mean cost to about a tenth of the default gap


@dataclass(frozen=True, eq=False)
class Candidate:
    """A law, its runs from the comparison's starts, and its proof once it has one."""

    gains: Gains
    runs: RegulatedRuns
    proof: LawProof | None = None

    @property
    def works(self) -> bool:
        """Whether every run converges within the bounds."""
        return bool(self.runs.converged.all())


class CandidateComparison:
    """What the search has found so far, which is its answer if it is interrupted.

    `starts` are an even sample of the region and then its corners. `lower` is the best subsolution.
    """

    def __init__(self, plant: Plant, gap: float, clock: Clock, say: Callable[[str], None]) -> None:
        self.plant, self.task, self.gap, self.clock, self.say = plant, plant.task, gap, clock, say
        self.sample = plant.sample(_STARTS, seed=0)
        self.starts = np.hstack([self.sample, plant.corners()])
        self.shares = (np.arange(self.starts.shape[1]) < self.sample.shape[1]) / self.sample.shape[1]
        self.lower: CostCertificate | None = None
        self.best: Candidate | None = None
        # By law and box, so that a proof goes on from policy iteration.
        self.hierarchies: dict[tuple, Any] = {}
        self.invariant_boxes: dict[tuple, Any] = {}  # likewise
        self.refusal = ""  # why no proof covers this problem, if none does

    @property
    def lower_bound(self) -> float:
        return self.lower.established.least if self.lower and self.lower.established else 0.0

    def candidate(self, gains: Gains | None) -> Candidate | None:
        """None if the law does not even attract the runs near the equilibrium."""
        if gains is None:
            return None
        runs = settle(self.plant, gains, self.starts)
        return Candidate(gains, runs) if runs and np.isfinite(runs.costs).all() else None

    def offer(self, candidate: Candidate) -> None:
        """Keep it as the best, unless that has a better proof."""
        known = self.best and self.best.proof
        if not known or (candidate.proof and candidate.proof.upper_bound < known.upper_bound):
            self.best = candidate

    def is_robust(self, candidate: Candidate) -> bool:
        """Whether it works, and keeps the runs within the bounds under the other parameters too."""
        return candidate.works and not over_parameters(self.plant, candidate.gains, self.starts).failures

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
        return 1 - self.lower_bound / cost if cost else 0.0

    def is_close(self, candidate: Candidate) -> bool:
        """Whether it is proved to come within the gap."""
        return bool(candidate.proof and self.gap_of(candidate.proof.upper_bound) <= self.gap)
