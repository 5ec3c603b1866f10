"""Which program to solve next: the one that promises the smallest gap for the least work.

Each solved program offers a step in every direction. A step is expected to shrink its parent's gap by the factor
that the last step in that direction did, apart from the loss to enclosures, which only a finer relaxation removes.
Work is estimated from sizes, so only a deadline depends on the clock.
"""

import math
from dataclasses import dataclass

from sosctrl.hjb.hierarchy.families import Families
from sosctrl.hjb.hierarchy.outlines import Outline
from sosctrl.hjb.hierarchy.steps import steps_from
from sosctrl.problem.starts import Starts

# The factor by which a direction is expected to shrink the gap until it has been tried.
_HOPES = {"states": 0.35, "time": 0.35, "intervals": 0.5, "layers": 0.6, "all states": 0.7}
# Likewise for the first member of a family.
_FAMILY_HOPES = {"intervals": 0.35, "linear": 0.35}
_USUAL_FAMILY_HOPE = 0.5
_BEST_FACTOR = 0.25  # no step is expected to do better
# Of the height above the floor. The smaller, the less a family that is still at the floor is tried.
_FLOOR_OFFSET = 0.2
_OVERHEAD = 0.3  # seconds that the caller spends on each program, on trajectories
# So many bounds, within this share of the gap of the best, settle it.
_AGREEING = 5
_AGREEMENT = 0.003
# A v that proves nothing most often lacks degree in the states, and does so on the most promising relaxation too.
_FLOOR_HANDICAP = 4.0
_FAR_BEHIND = 2.0  # times the best gap
_PROGRESS = 0.03  # the share of the gap that a step must close to count as progress
# The steps and the seconds without progress after which the hierarchy is given up.
_PATIENCE = 8
_PATIENT_WORK = 5.0
# These keep a gap from vanishing, since gaps are divided by one another.
_NOISE = 1e-9  # of the relaxation's cost scale
_LEAST_HEIGHT = 1e4  # times that noise, above the best bound while no cost is known
_LEAST_GAP = 1e-6  # of a known cost


@dataclass(frozen=True)
class HierarchyStep:
    """An outline, and how it follows from a solved one. The first of a family has no parent."""

    outline: Outline
    parent: Outline | None = None
    direction: str = ""


class Selection:
    """The bounds found so far from one set of starts, and the steps that are still open."""

    def __init__(self, families: Families, starts: Starts, floor: float) -> None:
        self.families = families
        self.outlines = families.outlines
        self.starts = starts
        self.floor = floor
        self.cost: float | None = None
        self.bounds: dict[Outline, float] = {}
        self.taken: list[HierarchyStep] = []
        self._losses: dict[Outline, float] = {}
        self._open: list[HierarchyStep] = []
        self._expanded = 0  # how many of the taken steps have had their own steps opened
        self._has_roots = False

    @property
    def _best(self) -> float:
        return max(self.bounds.values())

    def record(
        self, step: HierarchyStep, bound: float, cost: float | None, enclosure_loss: float = 0.0
    ) -> None:
        """Note a step's checked bound, the least cost that is known, and what the relaxation's errors took off."""
        self._losses[step.outline] = enclosure_loss
        self.bounds[step.outline] = max(bound, self.floor)
        if cost is not None:
            self.cost = cost
        self.taken.append(step)

    def next(self, affordable: float) -> HierarchyStep | None:
        """The most promising step of at most this much work, or None if there is none or the bound has settled."""
        if not self.taken:
            first = self.families.first
            return None if first is None else HierarchyStep(first)
        if self._settled():
            return None
        self._expand()
        untried = [step for step in self._open if step.outline not in self.bounds]
        steps = [step for step in untried if self.outlines.work(step.outline) <= affordable]
        hopeful = [
            step for step in steps if not (self._is_behind(step) and self._factor(step) > 1 - _PROGRESS)
        ]
        # A step from far behind needs time for more after it, so one that leaves none is only a last resort.
        timely = [
            step
            for step in hopeful
            if not self._is_behind(step) or (1 + _FAR_BEHIND) * self.outlines.work(step.outline) <= affordable
        ]
        return min(timely or hopeful, key=self._price, default=None)

    def _is_behind(self, step: HierarchyStep) -> bool:
        """Whether it starts from a bound that is far below the best."""
        if step.parent is None or step.direction == "relaxation":
            return False
        return self._gap(self.bounds[step.parent]) > _FAR_BEHIND * self._gap(self._best)

    def _expand(self) -> None:
        for solved in self.taken[self._expanded :]:
            for direction, outline in steps_from(self.outlines, solved.outline).items():
                self._open.append(HierarchyStep(outline, solved.outline, direction))
        self._expanded = len(self.taken)
        # Other families cost more to size up than a small problem's second degree costs to solve.
        nearly_done = len(self.taken) == 1 and any(
            step.direction == "states" and self.outlines.work(step.outline) < _OVERHEAD for step in self._open
        )
        if not (self._has_roots or nearly_done):
            self._open += map(HierarchyStep, self.families.roots(self.starts))
            self._has_roots = True

    def _price(self, step: HierarchyStep) -> float:
        """Work times the expected gap. Within a family the gap counts twice, so that its best member leads."""
        work = self.outlines.work(step.outline) + _OVERHEAD
        family = step.outline.family
        if step.parent is None:
            hope = _FAMILY_HOPES.get(family, _USUAL_FAMILY_HOPE)
            return work * self._gap(self._best) * hope**2
        leading = self._gap(max(bound for outline, bound in self.bounds.items() if outline.family == family))
        bound = self.bounds[step.parent]
        gap = self._gap(bound)
        rest = max(self._gap(bound + self._losses[step.parent]), 0)  # what exact enclosures would leave
        if step.direction == "relaxation":
            expected = max(rest, gap * _BEST_FACTOR / 2)
        else:
            expected = gap - rest + rest * self._factor(step)
        if bound <= self.floor and (step.direction != "states" or family.startswith("relaxation")):
            work *= _FLOOR_HANDICAP
        return work * expected**2 / leading

    def _factor(self, step: HierarchyStep) -> float:
        """By how much the last such step shrank the gap. A success counts in full only for the step right after it."""
        hope = _HOPES[step.direction]
        for last in reversed(self.taken):
            if last.parent and (last.outline.family, last.direction) == (step.outline.family, step.direction):
                factor = self._gap(self.bounds[last.outline]) / self._gap(self.bounds[last.parent])
                return max(factor, _BEST_FACTOR if last.outline == step.parent else hope)
        return hope

    def _gap(self, bound: float) -> float:
        """How far a bound is below the cost, over how far it is above the floor: the first rise counts for much.

        Without a cost, the best bound is taken to be half way up.
        """
        best = self._best
        noise = _NOISE * float(self.outlines.scaled.cost_scale)
        if self.cost is None:
            top = best + max(best - self.floor, _LEAST_HEIGHT * noise)
        else:
            top = best + max(self.cost - best, _LEAST_GAP * abs(self.cost), noise)
        return (top - bound) / (bound - self.floor + _FLOOR_OFFSET * (top - self.floor))

    def _settled(self) -> bool:
        """Whether the bound has stopped rising, so that the gap must be the trajectory's or beyond reach."""
        if self._best == math.inf or self._has_converged():
            return True
        gap_at_last_progress = math.inf
        idle: list[Outline] = []  # solved since then
        for step in self.taken:
            gap = self._gap(self.bounds[step.outline])
            if gap < (1 - _PROGRESS) * gap_at_last_progress:
                gap_at_last_progress = gap
                idle = []
            else:
                idle.append(step.outline)
        return len(idle) >= _PATIENCE and sum(map(self.outlines.work, idle)) >= _PATIENT_WORK

    def _has_converged(self) -> bool:
        """Whether many programs agree on a bound above the floor, and a higher degree in the states does too."""
        best = max(self.bounds, key=self.bounds.__getitem__)
        least = self._gap(self.bounds[best])
        if least > (1 - _PROGRESS) * self._gap(self.floor):
            return False
        if self._gap(self.bounds[best] + self._losses[best]) < least / 2:
            return False  # a finer relaxation would close most of the gap
        agreeing = {
            outline for outline, bound in self.bounds.items() if self._gap(bound) < (1 + _AGREEMENT) * least
        }
        in_states = (
            step.direction == "states" and {step.outline, step.parent} <= agreeing for step in self.taken
        )
        return len(agreeing) >= _AGREEING and any(in_states)
