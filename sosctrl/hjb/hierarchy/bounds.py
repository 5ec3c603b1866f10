"""Lower bounds for one problem: its programs, assembled once, and every subsolution found so far."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from sosctrl.algebra.chebyshev import vandermonde
from sosctrl.clock import Clock
from sosctrl.errors import InvalidInput
from sosctrl.hjb.certificate import Certificate
from sosctrl.hjb.hierarchy.budget import Budget
from sosctrl.hjb.hierarchy.families import Families
from sosctrl.hjb.hierarchy.outlines import Outlines
from sosctrl.hjb.hierarchy.selection import Selection
from sosctrl.hjb.measures.moments import Moments
from sosctrl.hjb.posing import first_relaxation, needs_affine, solve_program
from sosctrl.hjb.program import Program
from sosctrl.hjb.solution import Solution
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.values import Named
from sosctrl.proofs.value.conditions import Form
from sosctrl.proofs.value.endings import ending_sets, entry_cut
from sosctrl.relaxation import Relaxation
from sosctrl.relaxation.choice import relaxation_of

Progress = Callable[[str], None] | None
Library = Callable[[Problem], "ValueHierarchy"]

_KEPT_WORK = 1.5  # seconds; a larger program holds too much memory to keep it assembled
_PAYING_SPLIT = 0.3  # the share of the gap that solving by piece must close to be worth its solves
_LIBRARY_SIZE = 64  # each member holds its proofs, and is evaluated for every new start

_TOLERANCES_PER_GAP = 100  # so that the solver's error is a small part of the gap that is allowed
_TOLERANCE_RANGE = (1e-7, 1e-4)  # a finer one stalls, and a looser one leaves residuals that spoil the bound
_FINEST_TOLERANCE = 1e-10  # for a cost just above its floor; the solver would stall before a finer one
_LOOSER_FOR_MANY = 10  # a v that serves many starts is tight at none of them
_NOISE = 1e-6  # of the cost scale; a bound so near the floor may be noise
# `PutinarProblem.maximise` asks for an absolute gap of a hundredth of tolerance · size.
_SIZES_PER_HEIGHT = 100
_SMALLEST_SIZE = 1e-9  # of a cost beside the largest in the box; no solve in floating point resolves less


@dataclass
class _Result:
    """What the last solve of a program gave. By default, it was not solved."""

    bound: float = -math.inf
    cost: float | None = None
    moments: Moments | None = None
    seconds: float = 0.0


class ValueHierarchy:
    """Every checked v bounds every start, so each solve adds to a library."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self.problem = problem
        self.budget = budget
        self.library: deque[Solution] = deque(maxlen=_LIBRARY_SIZE)
        self._families: dict[tuple[Form, bool], Families] = {}
        self._results: WeakKeyDictionary[Program, _Result] = WeakKeyDictionary()
        self._highest = -math.inf  # of the bounds so far, which stands in for a cost that is not known
        self._vain_splits = self._splits_skipped = 0
        self.refusal = ""  # why the problem has no relaxation, once that has been found

    @cached_property
    def _has_relaxation(self) -> bool:
        try:
            relaxation_of(self.problem)
        except InvalidInput as error:
            self.refusal = str(error)
        return not self.refusal

    def form(self, starts: Starts) -> Form:
        """The form of the first program. Starts with one form share their programs."""
        if not self._has_relaxation:
            return Form()
        scaled = first_relaxation(self.problem, starts)
        cut = None if self.budget.plain else entry_cut(scaled, scaled.boxes(starts))
        return Form(cut, self.budget.stationary)

    def _families_for(self, starts: Starts, best_case: bool) -> Families:
        if best_case:  # its programs hold the start, so no other start can share them
            return Families(Outlines(self.problem, self.budget, starts, best_case=True))
        key = self.form(starts), needs_affine(self.problem, starts)
        if key not in self._families:
            self._families[key] = Families(Outlines(self.problem, self.budget, starts, best_case=False))
        return self._families[key]

    def programs(
        self, starts: Starts, clock: Clock, progress: Progress, best_case: bool = False
    ) -> Iterator[Program]:
        """Programs to pass to `solve` in turn, each chosen from the results so far, while time and hope remain."""
        if not self._has_relaxation:
            return
        families = self._families_for(starts, best_case)
        selection = Selection(families, starts, Certificate(self.problem).lower_bound(starts))
        self._vain_splits = self._splits_skipped = 0
        # Estimated work over measured seconds is this machine's speed, which is taken to be 1 at first.
        work = seconds = 1.0
        guide: Moments | None = None
        guiding_bound = -math.inf
        while True:
            step = selection.next(affordable=clock.left * work / seconds)
            if step is None:
                if selection.next(affordable=math.inf) is not None:
                    clock.allows(math.inf)  # so it is the clock that ends the hierarchy
                return
            program = families.outlines.program(step.outline, guide)
            if progress:
                progress(_announcement(program))
            yield program
            result = self._results.pop(program, _Result())
            if result.moments and result.bound > guiding_bound and not program.form.stationary:
                guide = result.moments
                guiding_bound = result.bound
            enclosure_loss = result.moments.enclosure_loss if result.moments else 0.0
            selection.record(step, result.bound, result.cost, enclosure_loss)
            work += program.work
            seconds += result.seconds
            if program.work > _KEPT_WORK and step.outline != families.first:
                program.release()

    def solve(self, program: Program, starts: Starts, clock: Clock, cost: float | None = None) -> Solution:
        """Solve as accurately as the wanted gap needs, given a cost that is known to be attainable."""
        began = time.monotonic()
        tolerance, size = self._accuracy(program.scaled, cost)
        if len(starts.points) > 1:
            tolerance *= _LOOSER_FOR_MANY
        solution = solve_program(
            program,
            starts,
            solver=self.budget.solver,
            tolerance=tolerance,
            size=size,
            deadline=clock.deadline,
        )
        clock.allows(0.0)  # the solver may have been stopped
        if program.pieces is None:
            self._highest = max(self._highest, solution.lower_bound)
            self._results[program] = _Result(
                solution.lower_bound, cost, solution.moments, time.monotonic() - began
            )
            if program.free_start is None and not program.form.waits and solution.certificate.cases:
                self.library.append(solution)
        return solution

    def _accuracy(self, scaled: Relaxation, cost: float | None) -> tuple[float, float]:
        """The solver's relative tolerance, and the size of the scaled cost that its absolute ones refer to."""
        tolerance = float(np.clip(self.budget.gap / _TOLERANCES_PER_GAP, *_TOLERANCE_RANGE))
        floor = float(scaled.cost_floor)
        expected = self._highest if cost is None else cost
        if not floor < expected < math.inf or expected == 0:
            return tolerance, 1.0
        # The gap is measured against the cost, and against its height above the floor.
        height = min(abs(expected), expected - floor)
        if cost is None:
            height = max(height, _NOISE * float(scaled.cost_scale))
        size = float(np.clip(_SIZES_PER_HEIGHT * height / float(scaled.cost_scale), _SMALLEST_SIZE, 1))
        return max(tolerance * min(height / abs(expected), 1), _FINEST_TOLERANCE), size

    def by_piece(self, program: Program, starts: Starts, clock: Clock, cost: float | None) -> list[Solution]:
        """One solve for each piece of the target. The least of their bounds needs no kink in any v.

        Each time that this does not pay, twice as many of the next requests get no solves; more if they are large.
        """
        doublings = self._vain_splits
        if doublings > 0 and program.work > _KEPT_WORK:
            doublings += 1
        if self._splits_skipped < 2**doublings - 1:
            self._splits_skipped += 1
            return []
        count = len(ending_sets(program.scaled, program.form.cut))
        parts = (program.ending_in(piece) for piece in range(count))
        solutions = [self.solve(part, starts, clock, cost) for part in parts if part.fits]
        result = self._results.get(program)
        if len(solutions) == count and result is not None:
            bound = min(solution.lower_bound for solution in solutions)
            wanted = 0.0 if cost is None else _PAYING_SPLIT * (cost - result.bound)
            has_paid = bound - result.bound > wanted
            self._vain_splits = 0 if has_paid else self._vain_splits + 1
            self._splits_skipped = 0
            result.bound = max(result.bound, bound)
        return solutions

    def best_known(self, start: Named[float]) -> Solution | None:
        """The member of the library that promises the highest bound for a start."""
        solutions, _ = self.best_known_many(np.array([list(start.values())]), self.form(Starts((start,))))
        return solutions[0]

    def best_known_many(self, points: np.ndarray, form: Form) -> tuple[list[Solution | None], np.ndarray]:
        """`best_known` for each row of states, all of one form, and its bound in floating point."""
        usable = [solution for solution in self.library if solution.certificate.cases[0].form.cut == form.cut]
        middles = [sum(self.problem.variables[name]) / 2 for name in self.problem.uncertain]
        full = np.column_stack([np.zeros(len(points)), points, np.tile(middles, (len(points), 1))])
        bounds = np.full((len(usable) + 1, len(points)), -np.inf)  # the first row is for having no member
        features: dict[int, np.ndarray] = {}
        for row, solution in zip(bounds[1:], usable):
            (case,) = solution.certificate.cases
            basis = case.value.exponents
            if id(basis) not in features:  # the solutions of one program share their basis
                features[id(basis)] = vandermonde(case.scaled.lift(full), basis)
            values = features[id(basis)] @ case.value.coefficients - float(case.correction)
            if case.form.costless:
                row[:] = np.copysign(np.inf, values)
            else:
                row[:] = values * float(case.scaled.cost_scale)
        choices = [None, *usable]
        return [choices[index] for index in bounds.argmax(axis=0)], bounds.max(axis=0)


def _announcement(program: Program) -> str:
    pieces = f" in {program.intervals} pieces of time" if program.intervals > 1 else ""
    return f"degree {program.degree}{pieces}: solving a program of {program.rows:,} rows"


@lru_cache(maxsize=8)
def hierarchy_of(problem: Problem, budget: Budget) -> ValueHierarchy:
    """The library that this process keeps for a cohort's problem."""
    return ValueHierarchy(problem, budget)
