"""The hierarchy: one program at each of several degrees."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from sosctrl.dynamics.starts import starts_of, starts_or_region
from sosctrl.errors import InvalidInput
from sosctrl.hjb.posing import program_for, solve_program
from sosctrl.hjb.solution import Solution
from sosctrl.problem.envelope import plain
from sosctrl.problem.posed import left_out
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.display import Lines, Summarised
from sosctrl.problem.syntax.outward import lower_text
from sosctrl.problem.syntax.text import point_text
from sosctrl.sos.program import require_solver

_DIGITS = 4  # of a state, so that two counterfactuals fit on a line


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Summarised):
    """The solutions at rising degrees."""

    solutions: tuple[Solution, ...]

    @property
    def moves(self) -> list[float | None]:
        """How far Algorithm 1's counterfactual is from the one before, as a share of the bounds (Theorem 3)."""
        return [None, *(_move(before, after) for before, after in pairwise(self.solutions))]

    def to_dict(self) -> dict[str, Any]:
        """The JSON form: one row for each degree."""
        keys = ("degree", "status", "lower_bound", "moment_estimate", "feedback_estimate", "solver")
        rows = [
            {key: getattr(solution, key) for key in keys} | {"move": move}
            for solution, move in zip(self.solutions, self.moves)
        ]
        return plain({"rows": rows, "message": left_out(self.solutions[0].problem)})

    def _summary(self) -> tuple[str, Lines]:
        rows = [("degree", "lower bound", "moments (Alg. 1)", "move", "feedback (Alg. 2)")]
        rows += [_row(solution, move) for solution, move in zip(self.solutions, self.moves)]
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = [(row[0], "   ".join(map(str.ljust, row[1:], widths[1:])).rstrip()) for row in rows]
        problem = self.solutions[0].problem
        if note := left_out(problem):
            lines.append(("note", note))
        return f"{problem.name or 'Problem'}: the hierarchy", lines


def _move(before: Solution, after: Solution) -> float | None:
    if before.moment_estimate is None or after.moment_estimate is None:
        return None
    old = before.moment_estimate.counterfactual
    new = after.moment_estimate.counterfactual
    return math.hypot(*((old[x] - new[x]) / (high - low) for x, (low, high) in before.problem.bounds.items()))


def _row(solution: Solution, move: float | None) -> tuple[str, str, str, str, str]:
    bound = lower_text(solution.lower_bound) if solution.status == "bounded" else solution.status
    by_moments = by_feedback = "-"
    if solution.moment_estimate is not None:
        by_moments = point_text(solution.moment_estimate.counterfactual, {}, _DIGITS)
    if solution.feedback_estimate is not None:
        by_feedback = point_text(solution.feedback_estimate.counterfactual, {}, _DIGITS)
        if not solution.feedback_estimate.reached:
            by_feedback += " (missed)"
    moved = "-" if move is None else f"{move:.2%}"
    return str(solution.degree), bound, by_moments, moved, by_feedback


def sweep(
    problem: Problem,
    start: Any = None,
    *,
    degrees: Sequence[int],
    region: Any = None,
    stationary: bool = False,
    plain: bool = False,
    solver: str = "cvxopt",
) -> Sweep:
    """`solve` at each degree, to see the bound rise and the counterfactual settle."""
    starts = starts_of(problem, starts_or_region(start, region))
    require_solver(solver)
    programs = [
        program_for(problem, starts, degree, stationary=stationary, plain=plain) for degree in degrees
    ]
    if not programs:
        raise InvalidInput("A sweep needs at least one degree.")
    solutions = (solve_program(program, starts, solver=solver) for program in programs)
    return Sweep(tuple(replace(solution, problem=problem) for solution in solutions))
