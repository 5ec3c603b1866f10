"""Lower bounds for one problem: its programs, assembled once, and every subsolution found so far."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from sosctrl.dynamics.starts import Starts
from sosctrl.hjb.budget import Budget
from sosctrl.hjb.conditions import Form
from sosctrl.hjb.endings import ending_sets, entry_cut
from sosctrl.hjb.layouts import TotalDegree
from sosctrl.hjb.posing import solve_program
from sosctrl.hjb.program import MAX_DEGREE, Program
from sosctrl.hjb.solution import Solution
from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Named
from sosctrl.relaxation import relaxation_of
from sosctrl.sos.chebyshev import vandermonde

Progress = Callable[[str], None] | None
Library = Callable[[Problem], "Ladder"]

_QUICK_ROWS, _QUICK_DEGREE = 600, 6  # below these, a lower degree saves no time worth having
_PARAMETER_ROWS = 1_000


class Ladder:
    """Every checked v bounds every start, so each solve adds to a library."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self.problem, self.budget = problem, budget
        self.library: deque[Solution] = deque(maxlen=64)
        self._ladders: dict[Form, list[Program]] = {}

    def form(self, starts: Starts) -> Form:
        cut = (
            None
            if self.budget.plain
            else entry_cut(relaxation_of(self.problem), relaxation_of(self.problem).boxes(starts))
        )
        return Form(cut, self.budget.stationary)

    def programs(self, starts: Starts, best_case: bool = False) -> list[Program]:
        """Programs of rising size within the limits. Of two degrees with the same Gram bases, the higher."""
        form = self.form(starts)
        if best_case:
            return self._ladder(form, starts.points[0])
        if form not in self._ladders:
            self._ladders[form] = self._ladder(form, None)
        return self._ladders[form]

    def _ladder(self, form: Form, free_start: Named[float] | None) -> list[Program]:
        by_size: dict[int, Program] = {}
        for degree in range(1, min(self.budget.max_degree, MAX_DEGREE) + 1):
            chosen = self.budget.parameter_degree
            program = Program(self.problem, TotalDegree(degree, chosen or 1), form, free_start=free_start)
            for higher in range(2, degree + 1) if self.problem.uncertain and not chosen else ():
                wider = Program(self.problem, TotalDegree(degree, higher), form, free_start=free_start)
                if wider.rows > _PARAMETER_ROWS:
                    break
                program = wider
            if not program.fits or program.rows > self.budget.max_rows:
                break
            by_size[program.shapes[0].degree] = program
        programs = list(by_size.values())
        if not programs and not form.stationary:
            return self._ladder(replace(form, stationary=True), free_start)
        quick = sum(each.rows <= _QUICK_ROWS and each.degree <= _QUICK_DEGREE for each in programs)
        return programs[max(quick - 1, 0) :]

    def solve(self, program: Program, starts: Starts, deadline: float, cost: float | None = None) -> Solution:
        """Solve as accurately as the wanted gap needs, given a cost that is known to be attainable."""
        size = (
            1.0
            if not cost
            else float(np.clip(100 * abs(cost) / float(relaxation_of(self.problem).cost_scale), 1e-4, 1))
        )
        tolerance = float(np.clip(self.budget.gap / 100, 1e-7, 1e-4))
        solution = solve_program(
            program, starts, solver=self.budget.solver, tolerance=tolerance, size=size, deadline=deadline
        )
        if program.pieces is None and program.free_start is None and solution.certificate.cases:
            self.library.append(solution)
        return solution

    def rungs(
        self, starts: Starts, deadline: float, progress: Progress, best_case: bool = False
    ) -> Iterator[Program]:
        """The ladder, for as long as the next program can be expected to finish in time."""
        pace = 0.0
        for program in self.programs(starts, best_case):
            began = time.monotonic()
            if pace and began + pace * program.rows**2 > deadline:
                return
            if progress:
                progress(f"degree {program.degree}: solving a program of {program.rows:,} rows")
            yield program
            pace = (time.monotonic() - began) / max(program.rows, 500) ** 2

    def by_piece(
        self, program: Program, starts: Starts, deadline: float, cost: float | None
    ) -> list[Solution]:
        """One solve for each piece of the target. The least of their bounds needs no kink in any v."""
        parts = (
            Program(
                self.problem, program.degree, program.form, pieces=(piece,), free_start=program.free_start
            )
            for piece in range(len(ending_sets(relaxation_of(self.problem), program.form.cut)))
        )
        return [self.solve(part, starts, deadline, cost) for part in parts if part.fits]

    def best_known(self, start: Named[float]) -> Solution | None:
        """The member of the library that promises the highest bound for a start."""
        scaled, cut = relaxation_of(self.problem), self.form(Starts((start,))).cut
        point, features = np.zeros((1, scaled.ring.ngens)), dict[int, np.ndarray]()
        point[0, : scaled.states.stop] = [-1, *scaled.to_unit(list(start.values()), scaled.states)]

        def rough(solution: Solution) -> float:
            (case,) = solution.certificate.cases
            basis = case.value.exponents
            if id(basis) not in features:  # the solutions of one program share their basis
                features[id(basis)] = vandermonde(point, basis)[0]
            value = float(features[id(basis)] @ case.value.coefficients) - float(case.correction)
            return math.copysign(math.inf, value) if case.form.costless else value

        usable = [each for each in self.library if each.certificate.cases[0].form.cut == cut]
        return max(usable, key=rough, default=None)


@lru_cache(maxsize=8)
def ladder_of(problem: Problem, budget: Budget) -> Ladder:
    """The library that this process keeps for a cohort's problem."""
    return Ladder(problem, budget)
