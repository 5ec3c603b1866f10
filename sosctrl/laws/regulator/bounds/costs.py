"""How far to climb for each bound: until it nearly meets the simulated cost, or a step no longer pays."""

import math

import numpy as np

from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.laws.regulator.bounds.domains import around
from sosctrl.laws.regulator.bounds.hierarchy import BoundHierarchy
from sosctrl.laws.regulator.candidates.comparison import Candidate, CandidateComparison
from sosctrl.laws.regulator.candidates.improvement import improved
from sosctrl.laws.regulator.polynomials import Deviations
from sosctrl.proofs.regulator.cost import CostCertificate

TINY = 250  # the effort of a program that is too quick to give up on
SMALL = 1_000  # that of one which takes a second or two
MODERATE = 2_000  # and of one which takes several
_TIGHT = 0.1  # of the gap: a small program is worth solving for so much
_DOMAIN_ROOMS = (5.0, 1.5)
_GENEROUS = 2.0  # a window is tried if some state's bounds are so many times wider


def looseness(comparison: CandidateComparison, candidate: Candidate, upper_bound: float) -> float:
    """How far the bound is above the law's simulated cost, in units of what may be put up with."""
    cost = comparison.cost(candidate)
    excess, least_gap = 1 - cost / upper_bound, comparison.gap_of(cost)
    if comparison.gap_of(upper_bound) <= comparison.gap:
        return min(excess / comparison.gap, 1.0)
    if least_gap < 0.8 * comparison.gap:
        return excess / (comparison.gap - least_gap)
    return excess / max(comparison.gap, least_gap / 2)


def key_of(law: FeedbackLaw) -> tuple:
    """What tells one law on one box from another."""
    return (*law.exact.values(), *law.problem.bounds.values())


def supersolution(
    comparison: CandidateComparison, candidate: Candidate, law: FeedbackLaw, most_effort: float = math.inf
) -> CostCertificate | None:
    """The best w for the law, on the box of the law's problem."""
    key = key_of(law)
    if key not in comparison.hierarchies:
        comparison.hierarchies[key] = BoundHierarchy(comparison, candidate, law.problem, law)
    hierarchy: BoundHierarchy = comparison.hierarchies[key]
    while (program := hierarchy.next) and program.effort <= most_effort:
        if not hierarchy.bounds:
            pays = program.effort <= SMALL or hierarchy.failures < 2
        else:
            bound = hierarchy.bounds[-1]
            is_loose = looseness(comparison, candidate, bound) > (_TIGHT if program.effort <= SMALL else 1)
            pays = is_loose and _still_gains(hierarchy, program.effort, bound - comparison.cost(candidate))
        if not pays:
            break
        hierarchy.step()
    return hierarchy.best


class LowerBound:
    """Raises the bench's lower bound. `least_cost` is that of the best simulated law in all the states."""

    def __init__(self, comparison: CandidateComparison, guide: Candidate) -> None:
        self.comparison, self.guide, self.least_cost = comparison, guide, comparison.cost(guide)
        self.hierarchy = BoundHierarchy(comparison, guide, comparison.task.nominal, None)

    @property
    def room_to_rise(self) -> float:
        """The share of the least cost by which the bound might still rise."""
        return self.comparison.gap_of(self.least_cost)

    def quickly(self) -> None:
        """Small programs only: on the whole box, and if that falls short, in windows around the runs."""
        comparison = self.comparison
        self._raise(self.hierarchy, SMALL, _TIGHT * comparison.gap)
        widths = np.ptp(list(comparison.task.problem.bounds.values()), axis=1)
        for room in _DOMAIN_ROOMS:
            domain = around(comparison.plant, self.guide, room)
            is_narrower = (widths > _GENEROUS * np.ptp(list(domain.values()), axis=1)).any()
            if is_narrower and self.room_to_rise > comparison.gap / 2:
                hierarchy = BoundHierarchy(comparison, self.guide, comparison.task.within(domain), None)
                self._raise(hierarchy, SMALL, _TIGHT * comparison.gap)

    def further(self, gap: float, most_effort: float = math.inf) -> None:
        """Large programs too, while the bound is to blame for much of a gap."""
        self._raise(self.hierarchy, most_effort, gap / 3)

    def _raise(self, hierarchy: BoundHierarchy, most_effort: float, enough: float) -> None:
        comparison = self.comparison
        while (program := hierarchy.next) and program.effort <= most_effort and self.room_to_rise > enough:
            if not _still_gains(
                hierarchy, program.effort, self.least_cost - max(hierarchy.bounds, default=0.0)
            ):
                break
            hierarchy.step()
            if hierarchy.best and hierarchy.bounds[-1] > comparison.lower_bound:
                comparison.lower, self.hierarchy = hierarchy.best, hierarchy
                fitted = improved(
                    comparison.plant, Deviations.of(hierarchy.best), self.guide.runs, 2, "subsolution"
                )
                self.least_cost = min(
                    comparison.cost(self.guide), comparison.cost(comparison.candidate(fitted) or self.guide)
                )


def _still_gains(hierarchy: BoundHierarchy, effort: float, left: float) -> bool:
    """Whether the last step gained enough, beside what is left, to justify one of this effort."""
    return effort <= TINY or hierarchy.last_gain > (0.1 if effort <= SMALL else 0.5) * left
