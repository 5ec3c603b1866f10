"""Climbing through ever larger programs for v or w, with scales and a margin that come from simulated runs."""

from collections.abc import Iterator

import numpy as np

from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.errors import InvalidInput
from sosctrl.laws.regulation.bench import Bench, Trial
from sosctrl.laws.regulation.certificate import CostCertificate
from sosctrl.laws.regulation.conditions import Conditions
from sosctrl.laws.regulation.gains import decay_rate
from sosctrl.laws.regulation.programs import Rung, rung_at, solve
from sosctrl.problem.problem import Problem
from sosctrl.relaxation.choice import is_bulky, relaxations

_MAX_LEVEL = 8
_FINER_AT = (2, 4)  # the levels at which the error of an enclosure is cut to a tenth
_MAX_FAILURES = 5  # before the first success
_MARGIN_SHARE = 1 / 50  # of the gap, that a margin may add to a bound
_MAX_MARGIN_COST = 5e-4
_OVER_RESIDUAL, _MAX_WIDENING = 4, 1000


class Climb:
    """The programs for a law's w, or without a law for v, on the box of a nominal problem.

    `next` is the program to come, if there is one. `bounds` holds the best bound after each success.
    """

    def __init__(self, bench: Bench, guide: Trial, problem: Problem, law: FeedbackLaw | None) -> None:
        self.bench, self.guide, self.problem, self.law = bench, guide, problem, law
        self.best: CostCertificate | None = None
        self.bounds: list[float] = []
        self.failures = 0
        self._rungs = self._ladder()
        self._posed = next(self._rungs, None)

    @property
    def next(self) -> Rung | None:
        return self._posed[1] if self._posed and not self.bench.late else None

    @property
    def last_gain(self) -> float:
        return abs(self.bounds[-1] - self.bounds[-2]) if len(self.bounds) > 1 else np.inf

    def step(self) -> None:
        """Solve and check the next program."""
        assert self._posed
        conditions, rung = self._posed
        self.bench.say(f"{'upper' if self.law else 'lower'} bound, degree {rung.degree}: {rung.rows:,} rows")
        found = self._solved(conditions, rung)
        if found and found.established:
            bound = found.established.most if self.law else found.established.least
            self.bounds.append((min if self.law else max)([bound, *self.bounds]))
            self.best = found if bound == self.bounds[-1] else self.best
        else:
            self.failures += 1
            # After a success the fault is the solver's, and it fares worse on a larger program.
            if self.best or self.failures == _MAX_FAILURES:
                self._rungs = iter(())
        self._posed = next(self._rungs, None)

    def _ladder(self) -> Iterator[tuple[Conditions, Rung]]:
        task = self.bench.task
        try:
            relaxation = relaxations(self.problem, centre=task.equilibrium)[0]
        except InvalidInput as refusal:
            self.bench.refusal = str(refusal)
            return
        time_scale = 1 / decay_rate(self.bench.plant, self.guide.gains.linear)
        conditions = Conditions(task, relaxation, self.law, time_scale)
        for level in range(1, _MAX_LEVEL + 1):
            if level in _FINER_AT and (finer := conditions.relaxation.finer()) and not is_bulky(finer):
                conditions = Conditions(task, finer, self.law, time_scale)
            if not (rung := rung_at(conditions, level)):
                return
            yield conditions, rung

    def _solved(self, conditions: Conditions, rung: Rung) -> CostCertificate | None:
        """Solve with a margin that costs little, and once more if the residuals need a wider one."""
        bench, runs, sense = self.bench, self.guide.runs, -1 if self.law else 1
        half_ranges = np.ptp([*self.problem.bounds.values(), *self.problem.inputs.values()], axis=1) / 2
        scaled = np.vstack([runs.states, runs.inputs]) / half_ranges[:, None, None]
        distance = float(runs.steps @ (scaled**2).sum(axis=0) @ bench.shares)  # ∫|z - c|² dt
        expected = float(bench.shares @ runs.costs)
        price = min(_MARGIN_SHARE * bench.gap, _MAX_MARGIN_COST) * expected
        margin = price / distance / float(conditions.cost_rate)
        found = solve(conditions, rung, margin, sense=sense, expected=expected, deadline=bench.deadline)
        if found and not found.established:
            wider = _OVER_RESIDUAL * float(found.residual_bound.quadratic)
            if margin < wider <= _MAX_WIDENING * margin:
                return solve(conditions, rung, wider, sense=sense, expected=expected, deadline=bench.deadline)
        return found
