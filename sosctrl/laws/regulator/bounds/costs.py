"""How far to raise the degree of each bound: until it nearly meets the simulated cost, or a step no longer pays."""

import math
from collections.abc import Iterator

import numpy as np

from sosctrl.clock import Clock
from sosctrl.laws.regulator.bounds.domains import around
from sosctrl.laws.regulator.bounds.hierarchy import BoundHierarchy
from sosctrl.laws.regulator.candidates.comparison import Candidate, CandidateComparison
from sosctrl.laws.regulator.candidates.improvement import improved
from sosctrl.laws.regulator.polynomials import Deviations
from sosctrl.problem.feedback.law import StatedLaw
from sosctrl.proofs.regulator.cost import CostCertificate

_TINY = 250  # the effort of a program that is too quick to give up on
SMALL = 1_000  # that of one which takes a second or two
MODERATE = 2_000  # and of one which takes several
_TIGHT = 0.1  # of the gap: a small program is worth solving for so much
# Extents of the runs; v must fall to 0 on the faces, which needs far more room than w does.
_DOMAIN_ROOMS = (5.0, 1.5)
_GENEROUS = 2.0  # a local domain is tried if some state's bounds are so many times wider
_FIRST_SHARE = 1 / 3  # of the time, for the lower bound before any law is proved


def looseness(comparison: CandidateComparison, candidate: Candidate, upper_bound: float) -> float:
    """How far the bound is above the law's simulated cost, in units of what may be put up with."""
    cost, gap = comparison.cost(candidate), comparison.gap
    if not (cost and upper_bound):
        return 0.0  # no bound comes within a share of nothing
    excess, least_gap = 1 - cost / upper_bound, comparison.gap_of(cost)
    if comparison.gap_of(upper_bound) <= gap:
        return min(excess / gap, 1.0)
    return excess / (gap - least_gap if least_gap < 0.8 * gap else max(gap, least_gap / 2))


def key_of(law: StatedLaw) -> tuple:
    """What tells one law on one box from another."""
    return (*law.exact.values(), *law.problem.bounds.values())


def supersolutions(
    comparison: CandidateComparison, candidate: Candidate, law: StatedLaw, most_effort: float, clock: Clock
) -> Iterator[CostCertificate]:
    """Ever better w for the law, on the box of the law's problem."""
    if (key := key_of(law)) not in comparison.hierarchies:
        new = BoundHierarchy(comparison, candidate, law.problem, law)
        for other in comparison.hierarchies.values():
            if other.problem.bounds == law.problem.bounds:
                new.follow(other, min(most_effort, SMALL / 2))
        comparison.hierarchies[key] = new
    hierarchy: BoundHierarchy = comparison.hierarchies[key]
    while True:
        if hierarchy.best:
            yield hierarchy.best
        if not (program := hierarchy.next) or program.effort > most_effort:
            return
        pays = program.effort <= SMALL or hierarchy.failures < 2
        if hierarchy.bounds:
            bound = hierarchy.bounds[-1]
            is_loose = looseness(comparison, candidate, bound) > (_TIGHT if program.effort <= SMALL else 1)
            pays = is_loose and _still_gains(hierarchy, program.effort, bound - comparison.cost(candidate))
        if not (pays and hierarchy.fits(clock)):
            return
        hierarchy.solve_next()


class LowerBound:
    """Raises the comparison's lower bound. `least_cost` is that of the best simulated law in all the states."""

    def __init__(self, comparison: CandidateComparison, guide: Candidate) -> None:
        self.comparison, self.guide, self.least_cost = comparison, guide, comparison.cost(guide)
        self.hierarchy = BoundHierarchy(comparison, guide, comparison.task.nominal, None)

    def quickly(self) -> None:
        """Small programs only: on the whole box, and if that falls short, on local domains around the runs."""
        comparison, clock = self.comparison, self.comparison.clock.share(_FIRST_SHARE)
        self._raise(self.hierarchy, SMALL, _TIGHT * comparison.gap, clock)
        widths = np.ptp(list(comparison.task.problem.bounds.values()), axis=1)
        for room in _DOMAIN_ROOMS:
            domain = around(comparison.plant, self.guide, room)
            is_narrower = (widths > _GENEROUS * np.ptp(list(domain.values()), axis=1)).any()
            if is_narrower and comparison.gap_of(self.least_cost) > comparison.gap / 2:
                hierarchy = BoundHierarchy(comparison, self.guide, comparison.task.within(domain), None)
                self._raise(hierarchy, SMALL, _TIGHT * comparison.gap, clock)

    def further(self, gap: float, most_effort: float = math.inf) -> None:
        """Large programs too, while the bound is to blame for much of a gap."""
        self._raise(self.hierarchy, most_effort, gap / 3, self.comparison.clock)

    def _raise(self, hierarchy: BoundHierarchy, most_effort: float, enough: float, clock: Clock) -> None:
        comparison = self.comparison
        while (program := hierarchy.next) and program.effort <= most_effort:
            left = self.least_cost - max(hierarchy.bounds, default=0.0)
            pays = comparison.gap_of(self.least_cost) > enough and _still_gains(
                hierarchy, program.effort, left
            )
            if not (pays and hierarchy.fits(clock)):
                break
            hierarchy.solve_next()
            if hierarchy.best and hierarchy.bounds[-1] > comparison.lower_bound:
                comparison.lower, self.hierarchy = hierarchy.best, hierarchy
                self.least_cost = comparison.cost(self.guide)
                if program.effort > _TINY or not hierarchy.next or hierarchy.next.effort > _TINY:
                    self._estimate_least_cost(hierarchy.best)

    def _estimate_least_cost(self, lower: CostCertificate) -> None:
        comparison = self.comparison
        fitted = improved(comparison.plant, Deviations.of(lower), self.guide.runs, 2, "subsolution")
        self.least_cost = min(self.least_cost, comparison.cost(comparison.candidate(fitted) or self.guide))


def _still_gains(hierarchy: BoundHierarchy, effort: float, left: float) -> bool:
    """Whether the last step gained enough, beside what is left, to justify one of this effort."""
    return effort <= _TINY or hierarchy.last_gain > (0.1 if effort <= SMALL else 0.5) * left
