"""Ever larger programs for v or w, with scales and a margin that come from simulated runs."""

from collections.abc import Iterator

import numpy as np

from sosctrl.errors import InvalidInput
from sosctrl.laws.regulator.bounds.programs import BoundProgram, program_at
from sosctrl.laws.regulator.candidates.comparison import Candidate, CandidateComparison
from sosctrl.laws.regulator.candidates.gains import decay_rate
from sosctrl.problem.feedback.law import StatedLaw
from sosctrl.problem.problem import Problem
from sosctrl.proofs.regulator.cost import CostCertificate
from sosctrl.proofs.regulator.inequalities import CostInequalities
from sosctrl.relaxation.choice import is_bulky, relaxations
from sosctrl.sos.hierarchy import Hierarchy

_MAX_ORDER = 8  # beyond a degree of about 16, the solver's residuals outgrow the margin
_FINER_AT = (2, 4)  # the orders at which the error of an enclosure is cut to a tenth
# Before the first success; a law that no such degree proves is seldom proved by a higher one.
_MAX_FAILURES = 5
_MARGIN_SHARE = 1 / 60  # of the gap, that a margin may add to a bound
_MAX_MARGIN_COST = 5e-4  # of the cost; a wider margin makes no program easier
_OVER_RESIDUAL = 4  # a margin that was too narrow is widened to so many residuals, since those vary
_MAX_WIDENING = 1000  # a residual beyond so many margins means that the program was not solved


class BoundHierarchy(Hierarchy[BoundProgram]):
    """The programs for a law's w, or without a law for v, on the box of a nominal problem.

    `bounds` holds the best bound after each success.
    """

    def __init__(
        self, comparison: CandidateComparison, guide: Candidate, problem: Problem, law: StatedLaw | None
    ) -> None:
        self.comparison, self.guide, self.problem, self.law = comparison, guide, problem, law
        self.best: CostCertificate | None = None
        self.bounds: list[float] = []
        self.failures, self.last_gain = 0, np.inf
        self._solved_degree, self._solved_effort = 0, 0.0
        super().__init__(self._programs())

    def follow(self, other: "BoundHierarchy", most_effort: float) -> None:
        """Skip the programs that the hierarchy of a similar law, on the same box, has had to go beyond."""
        while self.next and self.next.degree < other._solved_degree and other._solved_effort <= most_effort:
            self.next, self.last_gain = next(self._orders, None), other.last_gain or np.inf

    def solve_next(self) -> None:
        """Solve and check the next program."""
        with self.step() as program:
            side = "upper" if self.law else "lower"
            self.comparison.say(f"{side} bound, degree {program.degree}: {program.rows:,} rows")
            found = self._solved(program)
        if found and found.established:
            bound = found.established.most if self.law else found.established.least
            self.bounds.append((min if self.law else max)([bound, *self.bounds]))
            if len(self.bounds) > 1:
                self.last_gain = abs(self.bounds[-1] - self.bounds[-2])
            if bound == self.bounds[-1]:
                self.best, self._solved_degree, self._solved_effort = found, program.degree, program.effort
        else:
            self.failures += 1
            # After a success the fault is the solver's, and it fares worse on a larger program.
            if self.best or self.failures == _MAX_FAILURES:
                self.next = None

    def _programs(self) -> Iterator[BoundProgram]:
        task = self.comparison.task
        try:
            relaxation = relaxations(self.problem, covering=task.covering, centre=task.equilibrium)[0]
        except InvalidInput as refusal:
            self.comparison.refusal = str(refusal)
            return
        time_scale = 1 / decay_rate(self.comparison.plant, self.guide.gains.linear)
        inequalities = CostInequalities(task, relaxation, self.law, time_scale)
        for order in range(1, _MAX_ORDER + 1):
            if order in _FINER_AT and (finer := inequalities.relaxation.finer()) and not is_bulky(finer):
                inequalities = CostInequalities(task, finer, self.law, time_scale)
            if not (program := program_at(inequalities, order)):
                return
            yield program

    def _solved(self, program: BoundProgram) -> CostCertificate | None:
        """Solve with a margin that costs little, and once more if the residuals need a wider one."""
        comparison, runs = self.comparison, self.guide.runs
        half_ranges = np.ptp([*self.problem.bounds.values(), *self.problem.inputs.values()], axis=1) / 2
        scaled = np.vstack([runs.states, runs.inputs]) / half_ranges[:, None, None]
        # The cost of a margin of 1, which is ∫|z - c|² dt. It also gives the scale where the runs cost nothing.
        distance = (
            runs.steps @ (scaled**2).sum(axis=0) @ comparison.shares * float(program.inequalities.cost_rate)
        )
        expected = float(comparison.shares @ runs.costs or distance)
        margin = float(min(_MARGIN_SHARE * comparison.gap, _MAX_MARGIN_COST) * expected / distance)
        scale = -expected if self.law else expected
        found = program.solve(margin, scale, comparison.clock.deadline)
        if comparison.clock.late:
            return found
        if found and not found.established:
            wider = _OVER_RESIDUAL * float(found.residual_bound.quadratic)
            if margin < wider <= _MAX_WIDENING * margin:
                return program.solve(wider, scale, comparison.clock.deadline)
        return found
