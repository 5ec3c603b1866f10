"""Solving one subsolution program, or one at each of several degrees."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sosctrl.errors import InvalidInput
from sosctrl.explain.solution import Solution, SolverReport
from sosctrl.hjb.certificate import Certificate
from sosctrl.hjb.conditions import Form
from sosctrl.hjb.endings import entry_cut
from sosctrl.hjb.moments import Moments
from sosctrl.hjb.program import PENALTY, Program
from sosctrl.problem.display import Lines, Summarised
from sosctrl.problem.model import Problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.stored import plain
from sosctrl.problem.text import number_text, point_text
from sosctrl.problem.values import whole_number
from sosctrl.sos.chebyshev import Series
from sosctrl.sos.program import require_solver


def solve(
    problem: Problem,
    start: Any = None,
    *,
    degree: int,
    stationary: bool = False,
    plain: bool = False,
    best_case: bool = False,
    parameter_degree: int = 1,
    solver: str = "cvxopt",
) -> Solution:
    """Find the polynomial v of this degree that best bounds the least cost from `start`.

    `start` is one state, a list of states, or a mapping with ranges; by default the problem's initial region.
    `stationary` takes v(x) + λ(t - T), and `plain` turns the entry cut off. Uncertain parameters are uniform
    over their box, or with `best_case` the most favourable ones. `solver` is any SDP solver that PICOS has.
    """
    starts = Starts.of(problem, start)
    require_solver(solver)
    program = program_for(problem, starts, degree, stationary, plain, best_case, parameter_degree)
    return solve_program(program, starts, solver=solver)


def program_for(
    problem: Problem,
    starts: Starts,
    degree: int,
    stationary: bool,
    plain: bool,
    best_case: bool,
    parameter_degree: int,
) -> Program:
    """The program that `solve` poses, refused if it is too large."""
    if best_case and len(starts.points) != 1:
        raise InvalidInput("A best case needs a single start. Give one with --from.")
    program = Program(
        problem,
        whole_number(degree, "The degree"),
        Form(None if plain else entry_cut(problem.scaled, starts.boxes(problem)), stationary),
        free_start=starts.points[0] if best_case and problem.uncertain else None,
        parameter_degree=whole_number(parameter_degree, "parameter_degree"),
    )
    program.require_fit()
    return program


def solve_program(
    program: Program,
    starts: Starts,
    *,
    solver: str,
    tolerance: float = 1e-6,
    size: float = 1.0,
    deadline: float = math.inf,
) -> Solution:
    """Solve and check. After a stall, try a stronger trace penalty and keep the better checked bound."""
    problem, best_case = program.problem, program.free_start is not None
    boxes, tried = starts.boxes(problem), []
    for penalty in (PENALTY * size, 100 * PENALTY * size):
        attempt = program.attempt(
            boxes, solver=solver, penalty=penalty, tolerance=tolerance, size=size, deadline=deadline
        )
        case = attempt.subsolution
        tried.append((case.bound(boxes, best_case=best_case) if case else -math.inf, attempt))
        if tried[-1][0] == math.inf or (case and not case.form.costless and case.correction < 1e-4 * size):
            break
    attempt = max(tried, key=lambda each: each[0])[1]
    case, outcome, moments = attempt.subsolution, attempt.outcome, None
    if case and outcome.duals and not case.form.costless:
        duals = tuple(Series(each.rows, y) for each, y in zip(program.sos.sdp.constraints, outcome.duals))
        moments = Moments(case, duals, program.liouville_residual(boxes, outcome.duals))
    certificate = Certificate(problem, (case,) if case else ())
    seconds = sum(each.seconds for _, each in tried)
    report = SolverReport(solver, outcome.status, outcome.iterations, program.rows, seconds, outcome.detail)
    bound = certificate.lower_bound(starts, best_case=best_case)
    return Solution(problem, starts, program.degree, bound, certificate, moments, report, best_case)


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
                    number_text(each.lower_bound) if each.status == "bounded" else each.status,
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
    programs = [program_for(problem, starts, degree, stationary, plain, False, 1) for degree in degrees]
    if not programs:
        raise InvalidInput("A sweep needs at least one degree.")
    return Sweep(tuple(solve_program(program, starts, solver=solver) for program in programs))
