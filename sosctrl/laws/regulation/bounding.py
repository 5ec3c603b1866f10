"""How far to climb for each bound: until it nearly meets the simulated cost, or a step no longer pays."""

import math

import numpy as np

from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.laws.regulation.bench import Bench, Trial
from sosctrl.laws.regulation.certificate import CostCertificate
from sosctrl.laws.regulation.climbing import Climb
from sosctrl.laws.regulation.domains import around
from sosctrl.laws.regulation.improvement import improved

TINY = 250  # the effort of a program that is too quick to give up on
SMALL = 1_000  # that of one which takes a second or two
MODERATE = 2_000  # and of one which takes several
_TIGHT = 0.1  # of the gap: a small program is worth solving for so much
_WINDOW_ROOMS = (5.0, 1.5)
_GENEROUS = 2.0  # a window is tried if some state's bounds are so many times wider


def looseness(bench: Bench, trial: Trial, upper_bound: float) -> float:
    """How far the bound is above the law's simulated cost, in units of what may be put up with."""
    cost = bench.cost(trial)
    excess, least_gap = 1 - cost / upper_bound, bench.gap_of(cost)
    if bench.gap_of(upper_bound) <= bench.gap:
        return min(excess / bench.gap, 1.0)
    if least_gap < 0.8 * bench.gap:
        return excess / (bench.gap - least_gap)
    return excess / max(bench.gap, least_gap / 2)


def key_of(law: FeedbackLaw) -> tuple:
    """What tells one law on one box from another."""
    return (*law.exact.values(), *law.problem.bounds.values())


def supersolution(
    bench: Bench, trial: Trial, law: FeedbackLaw, most_effort: float = math.inf
) -> CostCertificate | None:
    """The best w for the law, on the box of the law's problem."""
    key = key_of(law)
    if key not in bench.climbs:
        bench.climbs[key] = Climb(bench, trial, law.problem, law)
    climb: Climb = bench.climbs[key]
    while (rung := climb.next) and rung.effort <= most_effort:
        if not climb.bounds:
            pays = rung.effort <= SMALL or climb.failures < 2
        else:
            bound = climb.bounds[-1]
            is_loose = looseness(bench, trial, bound) > (_TIGHT if rung.effort <= SMALL else 1)
            pays = is_loose and _still_gains(climb, rung.effort, bound - bench.cost(trial))
        if not pays:
            break
        climb.step()
    return climb.best


class LowerBound:
    """Raises the bench's lower bound. `least_cost` is that of the best simulated law in all the states."""

    def __init__(self, bench: Bench, guide: Trial) -> None:
        self.bench, self.guide, self.least_cost = bench, guide, bench.cost(guide)
        self.climb = Climb(bench, guide, bench.task.nominal, None)

    @property
    def shortfall(self) -> float:
        """The share of the least cost by which the bound might still rise."""
        return self.bench.gap_of(self.least_cost)

    def quickly(self) -> None:
        """Small programs only: on the whole box, and if that falls short, in windows around the runs."""
        bench = self.bench
        self._raise(self.climb, SMALL, _TIGHT * bench.gap)
        widths = np.ptp(list(bench.task.problem.bounds.values()), axis=1)
        for room in _WINDOW_ROOMS:
            window = around(bench.plant, self.guide, room)
            is_narrower = (widths > _GENEROUS * np.ptp(list(window.values()), axis=1)).any()
            if is_narrower and self.shortfall > bench.gap / 2:
                climb = Climb(bench, self.guide, bench.task.within(window), None)
                self._raise(climb, SMALL, _TIGHT * bench.gap)

    def further(self, gap: float, most_effort: float = math.inf) -> None:
        """Large programs too, while the bound is to blame for much of a gap."""
        self._raise(self.climb, most_effort, gap / 3)

    def _raise(self, climb: Climb, most_effort: float, enough: float) -> None:
        bench = self.bench
        while (rung := climb.next) and rung.effort <= most_effort and self.shortfall > enough:
            if not _still_gains(climb, rung.effort, self.least_cost - max(climb.bounds, default=0.0)):
                break
            climb.step()
            if climb.best and climb.bounds[-1] > bench.lower_bound:
                bench.lower, self.climb = climb.best, climb
                fitted = improved(bench.plant, climb.best.function, self.guide.runs, 2, "subsolution")
                self.least_cost = min(bench.cost(self.guide), bench.cost(bench.trial(fitted) or self.guide))


def _still_gains(climb: Climb, effort: float, left: float) -> bool:
    """Whether the last step gained enough, beside what is left, to justify one of this effort."""
    return effort <= TINY or climb.last_gain > (0.1 if effort <= SMALL else 0.5) * left
