"""Climbing through ever larger programs for v or w, with scales and a margin that come from simulated runs."""

from collections.abc import Iterator

import numpy as np

from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.errors import InvalidInput
from sosctrl.laws.regulator.bounds.programs import BoundProgram, program_at, solve
from sosctrl.laws.regulator.candidates.comparison import Candidate, CandidateComparison
from sosctrl.laws.regulator.candidates.gains import decay_rate
from sosctrl.problem.problem import Problem
from sosctrl.proofs.regulator.cost import CostCertificate
from sosctrl.proofs.regulator.inequalities import CostInequalities
from sosctrl.relaxation.choice import is_bulky, relaxations

_MAX_LEVEL = 8
_FINER_AT = (2, 4)  # the levels at which the error of an enclosure is cut to a tenth
_MAX_FAILURES = 5  # before the first success
_MARGIN_SHARE = 1 / 50  # of the gap, that a margin may add to a bound
_MAX_MARGIN_COST = 5e-4
_OVER_RESIDUAL, _MAX_WIDENING = 4, 1000


class BoundHierarchy:
    """The programs for a law's w, or without a law for v, on the box of a nominal problem.

    `next` is the program to come, if there is one. `bounds` holds the best bound after each success.
    """

    def __init__(
        self, comparison: CandidateComparison, guide: Candidate, problem: Problem, law: FeedbackLaw | None
    ) -> None:
        self.comparison, self.guide, self.problem, self.law = comparison, guide, problem, law
        self.best: CostCertificate | None = None
        self.bounds: list[float] = []
        self.failures = 0
        self._programs = self._orders()
        self._posed = next(self._programs, None)

    @property
    def next(self) -> BoundProgram | None:
        return self._posed[1] if self._posed and not self.comparison.late else None

    @property
    def last_gain(self) -> float:
        return abs(self.bounds[-1] - self.bounds[-2]) if len(self.bounds) > 1 else np.inf

    def step(self) -> None:
        """Solve and check the next program."""
        assert self._posed
        inequalities, program = self._posed
        self.comparison.say(
            f"{'upper' if self.law else 'lower'} bound, degree {program.degree}: {program.rows:,} rows"
        )
        found = self._solved(inequalities, program)
        if found and found.established:
            bound = found.established.most if self.law else found.established.least
            self.bounds.append((min if self.law else max)([bound, *self.bounds]))
            self.best = found if bound == self.bounds[-1] else self.best
        else:
            self.failures += 1
            # After a success the fault is the solver's, and it fares worse on a larger program.
            if self.best or self.failures == _MAX_FAILURES:
                self._programs = iter(())
        self._posed = next(self._programs, None)

    def _orders(self) -> Iterator[tuple[CostInequalities, BoundProgram]]:
        task = self.comparison.task
        try:
            relaxation = relaxations(self.problem, centre=task.equilibrium)[0]
        except InvalidInput as refusal:
            self.comparison.refusal = str(refusal)
            return
        time_scale = 1 / decay_rate(self.comparison.plant, self.guide.gains.linear)
        inequalities = CostInequalities(task, relaxation, self.law, time_scale)
        for level in range(1, _MAX_LEVEL + 1):
            if level in _FINER_AT and (finer := inequalities.relaxation.finer()) and not is_bulky(finer):
                inequalities = CostInequalities(task, finer, self.law, time_scale)
            if not (program := program_at(inequalities, level)):
                return
            yield inequalities, program

    def _solved(self, inequalities: CostInequalities, program: BoundProgram) -> CostCertificate | None:
        """Solve with a margin that costs little, and once more if the residuals need a wider one."""
        comparison, runs, sense = self.comparison, self.guide.runs, -1 if self.law else 1
        half_ranges = np.ptp([*self.problem.bounds.values(), *self.problem.inputs.values()], axis=1) / 2
        scaled = np.vstack([runs.states, runs.inputs]) / half_ranges[:, None, None]
        distance = float(runs.steps @ (scaled**2).sum(axis=0) @ comparison.shares)  # ∫|z - c|² dt
        expected = float(comparison.shares @ runs.costs)
        price = min(_MARGIN_SHARE * comparison.gap, _MAX_MARGIN_COST) * expected
        margin = price / distance / float(inequalities.cost_rate)
        found = solve(
            inequalities, program, margin, sense=sense, expected=expected, deadline=comparison.deadline
        )
        if found and not found.established:
            wider = _OVER_RESIDUAL * float(found.residual_bound.quadratic)
            if margin < wider <= _MAX_WIDENING * margin:
                return solve(
                    inequalities, program, wider, sense=sense, expected=expected, deadline=comparison.deadline
                )
        return found
