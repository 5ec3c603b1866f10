"""The hierarchy: one program at each of several degrees."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sosctrl.dynamics.starts import Starts
from sosctrl.errors import InvalidInput
from sosctrl.hjb.posing import program_for, solve_program
from sosctrl.hjb.solution import Solution
from sosctrl.problem.display import Lines, Summarised
from sosctrl.problem.envelope import plain
from sosctrl.problem.outward import lower_text
from sosctrl.problem.problem import Problem
from sosctrl.problem.text import point_text
from sosctrl.sos.program import require_solver


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Summarised):
    """The solutions at rising degrees."""

    solutions: tuple[Solution, ...]

    @property
    def moves(self) -> list[float | None]:
        """How far Algorithm 1's counterfactual is from the one before, as a share of the bounds (Theorem 3)."""
        bounds = self.solutions[0].problem.bounds
        ends = [
            each.moment_estimate.counterfactual if each.moment_estimate else None for each in self.solutions
        ]
        return [
            math.hypot(*((a[x] - b[x]) / (high - low) for x, (low, high) in bounds.items()))
            if a and b
            else None
            for a, b in zip([None, *ends], ends)
        ]

    def to_dict(self) -> dict[str, Any]:
        """The JSON form: one row for each degree."""
        keys = ("degree", "status", "lower_bound", "moment_estimate", "feedback_estimate", "solver")
        rows = [
            {key: getattr(each, key) for key in keys} | {"move": move}
            for each, move in zip(self.solutions, self.moves)
        ]
        return plain({"rows": rows})

    def _summary(self) -> tuple[str, Lines]:
        rows = [("degree", "lower bound", "moments (Alg. 1)", "move", "feedback (Alg. 2)")]
        for each, move in zip(self.solutions, self.moves):
            first, second = each.moment_estimate, each.feedback_estimate
            rows.append(
                (
                    str(each.degree),
                    lower_text(each.lower_bound) if each.status == "bounded" else each.status,
                    point_text(first.counterfactual, {}, 4) if first else "-",
                    "-" if move is None else f"{move:.2%}",
                    point_text(second.counterfactual, {}, 4) + " (missed)" * (not second.reached)
                    if second
                    else "-",
                )
            )
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = [(row[0], "   ".join(map(str.ljust, row[1:], widths[1:])).rstrip()) for row in rows]
        return f"{self.solutions[0].problem.name or 'Problem'}: the hierarchy", lines


def sweep(
    problem: Problem,
    start: Any = None,
    *,
    degrees: Sequence[int],
    stationary: bool = False,
    plain: bool = False,
    solver: str = "cvxopt",
) -> Sweep:
    """`solve` at each degree, to see the bound rise and the counterfactual settle."""
    starts = Starts.of(problem, start)
    require_solver(solver)
    programs = [
        program_for(problem, starts, degree, stationary=stationary, plain=plain) for degree in degrees
    ]
    if not programs:
        raise InvalidInput("A sweep needs at least one degree.")
    return Sweep(tuple(solve_program(program, starts, solver=solver) for program in programs))
