"""Where candidate laws are compared: the same simulated starts for all, and the lower bound as a yardstick."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sosctrl.dynamics.feedback_law import FeedbackLaw
from sosctrl.errors import InvalidInput
from sosctrl.laws.regulation.certificate import CostCertificate
from sosctrl.laws.regulation.conditions import Conditions
from sosctrl.laws.regulation.gains import Gains, decay_rate, settle
from sosctrl.laws.regulation.plant import Plant, Runs
from sosctrl.laws.regulation.programs import Rung, rung_at, solve
from sosctrl.relaxation import stand_ins

_STARTS = 48
_MARGIN_SHARE = 1 / 50  # of the gap, that a margin may add to a bound
_MAX_MARGIN_COST = 5e-4
_OVER_RESIDUAL, _MAX_WIDENING = 4, 1000
_MAX_LEVEL = 8
_FINER_AT = (2, 4)  # the levels at which the error of an enclosure is cut to a tenth
_MAX_FAILURES = 5  # of one climb


@dataclass(frozen=True, eq=False)
class Trial:
    """A law and its runs from the bench's starts."""

    gains: Gains
    runs: Runs

    @property
    def works(self) -> bool:
        """Whether every run converges within the bounds."""
        return bool(self.runs.converged.all())


class Bench:
    """`starts` are an even sample of the region and then its corners. `lower` is the best subsolution so far."""

    def __init__(self, plant: Plant, gap: float, deadline: float, say: Callable[[str], None]) -> None:
        self.plant, self.task, self.gap, self.deadline, self.say = plant, plant.task, gap, deadline, say
        self.sample = plant.sample(_STARTS, seed=0)
        self.starts = np.hstack([self.sample, plant.corners()])
        self.shares = (np.arange(self.starts.shape[1]) < self.sample.shape[1]) / self.sample.shape[1]
        self.lower: CostCertificate | None = None
        self.refusal = ""  # why no proof covers this problem, if none does

    @property
    def late(self) -> bool:
        return time.monotonic() > self.deadline

    @property
    def lower_bound(self) -> float:
        return self.lower.established.least if self.lower and self.lower.established else 0.0

    def trial(self, gains: Gains | None) -> Trial | None:
        """None if the law does not even attract the runs near the equilibrium."""
        runs = gains and settle(self.plant, gains, self.starts)
        return Trial(gains, runs) if gains and runs and np.isfinite(runs.costs).all() else None

    def mean_cost(self, starts: np.ndarray, costs: np.ndarray) -> float:
        """The mean over the region. That of v is known exactly, so only the small rest is left to sampling."""
        if not self.lower or not self.lower_bound:
            return float(costs.mean())
        rest = costs - self.lower.function(starts)
        return self.lower_bound + float(rest.mean()) if rest.std() <= costs.std() else float(costs.mean())

    def cost(self, trial: Trial) -> float:
        """The law's mean cost; infinite if a run fails."""
        return self.mean_cost(self.sample, trial.runs.costs[self.shares > 0]) if trial.works else math.inf

    def gap_of(self, cost: float) -> float:
        """How far a cost is above the lower bound, as a share of itself."""
        return 1 - self.lower_bound / cost

    def climb(
        self, guide: Trial, law: FeedbackLaw | None, affordable: Callable[[Rung], bool]
    ) -> Iterator[CostCertificate]:
        """Checked certificates from ever larger programs: of w for a law on its problem's box, or else of v.

        The guide's runs set the scales. A stand-in with enclosures is made finer on the first few steps.
        """
        problem, failures = law.problem if law else self.task.nominal, 0
        try:
            relaxation = stand_ins(problem, centre=self.task.equilibrium)[0]
        except InvalidInput as refusal:
            self.refusal = str(refusal)
            return
        time_scale = 1 / decay_rate(self.plant, guide.gains.linear)
        conditions = Conditions(self.task, relaxation, law, time_scale)
        for level in range(1, _MAX_LEVEL + 1):
            if level in _FINER_AT and (finer := conditions.relaxation.finer()):
                conditions = Conditions(self.task, finer, law, time_scale)
            if self.late or not (rung := rung_at(conditions, level)) or not affordable(rung):
                return
            self.say(f"{'upper' if law else 'lower'} bound, degree {rung.degree}: {rung.rows:,} rows")
            if found := self._checked(conditions, rung, guide, sense=-1 if law else 1):
                failures = _MAX_FAILURES - 1  # from now on a failure is the solver's, and larger programs fare worse
                yield found
            elif (failures := failures + 1) == _MAX_FAILURES:
                return

    def _checked(
        self, conditions: Conditions, rung: Rung, guide: Trial, sense: int
    ) -> CostCertificate | None:
        """Solve with a margin that costs little, and once more if the residuals need a wider one."""
        expected, problem = float(self.shares @ guide.runs.costs), conditions.relaxation.problem
        half_ranges = np.ptp([*problem.bounds.values(), *problem.inputs.values()], axis=1) / 2
        scaled = np.vstack([guide.runs.states, guide.runs.inputs]) / half_ranges[:, None, None]
        distance = float(guide.runs.steps @ (scaled**2).sum(axis=0) @ self.shares)  # ∫|z - c|² dt
        price = min(_MARGIN_SHARE * self.gap, _MAX_MARGIN_COST) * expected
        margin = price / distance / float(conditions.cost_rate)
        found = solve(conditions, rung, margin, sense=sense, expected=expected, deadline=self.deadline)
        if found and not found.established:
            wider = _OVER_RESIDUAL * float(found.deficit.quadratic)
            if margin < wider <= _MAX_WIDENING * margin:
                found = solve(conditions, rung, wider, sense=sense, expected=expected, deadline=self.deadline)
        return found if found and found.established else None
