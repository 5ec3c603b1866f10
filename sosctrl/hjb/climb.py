"""Which program to solve next: the one that promises the smallest gap for the least work.

Each solved design offers a step in every direction. A step is expected to shrink its parent's gap by the factor
that the last step in that direction did, apart from the loss to enclosures, which only a finer stand-in removes.
Work is estimated from sizes, so only a deadline depends on the clock.
"""

import math
from dataclasses import dataclass

from sosctrl.dynamics.starts import Starts
from sosctrl.hjb.designs import Design, Designs

# The factor by which a direction is expected to shrink the gap until it has been tried.
_HOPES = {
    "states": 0.35,
    "time": 0.35,
    "windows": 0.5,
    "layers": 0.6,
    "all states": 0.7,
    "": 0.5,
}
_FAMILY_HOPES = {"windows": 0.35, "linear": 0.35}
_BEST_FACTOR = 0.25  # no step is expected to do better
_FOOTHOLD = 0.2  # of the height to climb; the smaller, the less a family that is still at the floor is tried
_OVERHEAD = 0.3  # seconds that the caller spends on each rung, on trajectories
_WITNESSES, _AGREEMENT = 5, 0.003  # so many bounds, within this share of the gap of the best, settle it
# A v that proves nothing most often lacks degree in the states, and does so on the most promising stand-in too.
_FLOOR_HANDICAP = 4.0
_FAR_BEHIND = 2.0  # times the best gap
_PROGRESS = 0.03  # the share of the gap that a step must close to count as progress
_PATIENCE, _PATIENT_WORK = (
    8,
    5.0,
)  # the steps and the seconds without progress after which a climb is given up


@dataclass(frozen=True)
class Step:
    """A design, and how it follows from a solved one. The first of a family has no parent."""

    design: Design
    parent: Design | None = None
    direction: str = ""


class Climb:
    """The bounds found so far from one set of starts, and the steps that are still open."""

    def __init__(self, designs: Designs, starts: Starts, floor: float) -> None:
        self.designs, self.starts, self.floor = designs, starts, floor
        self.cost: float | None = None
        self.bounds: dict[Design, float] = {}
        self.taken: list[Step] = []
        self._losses: dict[Design, float] = {}
        self._open: list[Step] = []
        self._expanded, self._has_roots = 0, False

    def record(self, step: Step, bound: float, cost: float | None, enclosure_loss: float = 0.0) -> None:
        """Note a step's checked bound, the least cost that is known, and what the stand-in's errors took off."""
        self._losses[step.design] = enclosure_loss
        self.bounds[step.design] = max(bound, self.floor)
        self.cost = self.cost if cost is None else cost
        self.taken.append(step)

    def next(self, affordable: float) -> Step | None:
        """The most promising step of at most this much work, or None if there is none or the bound has settled."""
        if not self.taken:
            return Step(self.designs.first) if self.designs.first else None
        if self._settled():
            return None
        self._expand()
        steps = [
            s for s in self._open if s.design not in self.bounds and self.designs.work(s.design) <= affordable
        ]
        hopeful = (step for step in steps if not self._is_hopeless(step, affordable))
        return min(hopeful, key=self._price, default=None)

    def _is_hopeless(self, step: Step, affordable: float) -> bool:
        """Whether it starts far behind the best, and its direction gained nothing or it leaves no time to go on."""
        if step.parent is None or step.direction == "stand-in":
            return False
        if self._gap(self.bounds[step.parent]) <= _FAR_BEHIND * self._gap(max(self.bounds.values())):
            return False
        is_last = (1 + _FAR_BEHIND) * self.designs.work(step.design) > affordable
        return is_last or self._factor(step) > 1 - _PROGRESS

    def _expand(self) -> None:
        for parent in (step.design for step in self.taken[self._expanded :]):
            self._open += [Step(step, parent, name) for name, step in self.designs.steps(parent).items()]
        self._expanded = len(self.taken)
        # Other families cost more to size up than a small problem's second degree costs to solve.
        nearly_done = len(self.taken) == 1 and any(
            step.direction == "states" and self.designs.work(step.design) < _OVERHEAD for step in self._open
        )
        if not (self._has_roots or nearly_done):
            self._open += map(Step, self.designs.roots(self.starts))
            self._has_roots = True

    def _price(self, step: Step) -> float:
        """Work times the expected gap. Within a family the gap counts twice, so that its best member leads."""
        work = self.designs.work(step.design) + _OVERHEAD
        if step.parent is None:
            return (
                work
                * self._gap(max(self.bounds.values()))
                * _FAMILY_HOPES.get(step.design.family, _HOPES[""]) ** 2
            )
        family = step.design.family
        leading = self._gap(max(bound for design, bound in self.bounds.items() if design.family == family))
        bound = self.bounds[step.parent]
        gap = self._gap(bound)
        rest = max(self._gap(bound + self._losses[step.parent]), 0)  # what exact enclosures would leave
        if step.direction == "stand-in":
            expected = max(rest, gap * _BEST_FACTOR / 2)
        else:
            expected = gap - rest + rest * self._factor(step)
        if bound <= self.floor and (step.direction != "states" or family.startswith("stand-in")):
            work *= _FLOOR_HANDICAP
        return work * expected**2 / leading

    def _factor(self, step: Step) -> float:
        """By how much the last such step shrank the gap. A success counts in full only for the step right after it."""
        hope = _HOPES[step.direction]
        for last in reversed(self.taken):
            if last.parent and (last.design.family, last.direction) == (step.design.family, step.direction):
                factor = self._gap(self.bounds[last.design]) / self._gap(self.bounds[last.parent])
                return max(factor, _BEST_FACTOR if last.design == step.parent else hope)
        return hope

    def _gap(self, bound: float) -> float:
        """How far a bound is below the cost, over how far it is above the floor: the first ascent counts for much.

        Without a cost, the best bound is taken to be half way up.
        """
        best, noise = max(self.bounds.values()), 1e-9 * float(self.designs.scaled.cost_scale)
        if self.cost is None:
            top = best + max(best - self.floor, 1e4 * noise)
        else:
            top = best + max(self.cost - best, 1e-6 * abs(self.cost), noise)
        return (top - bound) / (bound - self.floor + _FOOTHOLD * (top - self.floor))

    def _settled(self) -> bool:
        """Whether the bound has stopped rising, so that the gap must be the trajectory's or beyond reach."""
        if max(self.bounds.values()) == math.inf or self._has_converged():
            return True
        mark, idle = math.inf, list[Design]()
        for step in self.taken:
            gap = self._gap(self.bounds[step.design])
            mark, idle = (gap, []) if gap < (1 - _PROGRESS) * mark else (mark, [*idle, step.design])
        return len(idle) >= _PATIENCE and sum(map(self.designs.work, idle)) >= _PATIENT_WORK

    def _has_converged(self) -> bool:
        """Whether many programs agree on a bound above the floor, and a higher degree in the states does too."""
        best = max(self.bounds, key=self.bounds.__getitem__)
        least = self._gap(self.bounds[best])
        if (
            least > (1 - _PROGRESS) * self._gap(self.floor)
            or self._gap(self.bounds[best] + self._losses[best]) < least / 2
        ):
            return False
        agreeing = {
            design for design, bound in self.bounds.items() if self._gap(bound) < (1 + _AGREEMENT) * least
        }
        in_states = (
            step.direction == "states" and {step.design, step.parent} <= agreeing for step in self.taken
        )
        return len(agreeing) >= _WITNESSES and any(in_states)
