"""One subsolution program: posed, and then solved or written out."""

import math
from typing import Any

from sosctrl.dynamics.starts import Starts
from sosctrl.errors import InvalidInput
from sosctrl.hjb.certificate import Certificate
from sosctrl.hjb.conditions import Form
from sosctrl.hjb.endings import entry_cut
from sosctrl.hjb.layouts import TotalDegree
from sosctrl.hjb.moments import Moments
from sosctrl.hjb.program import PENALTY, Program
from sosctrl.hjb.solution import Solution, SolverReport
from sosctrl.problem.problem import Problem, require_steerable
from sosctrl.problem.values import whole_number
from sosctrl.relaxation import Relaxation, relaxation_of, stand_ins
from sosctrl.sos.chebyshev import Series
from sosctrl.sos.program import require_solver
from sosctrl.sos.sdpa import sdpa_text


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
    program = program_for(
        problem,
        starts,
        degree,
        stationary=stationary,
        plain=plain,
        best_case=best_case,
        parameter_degree=parameter_degree,
    )
    return solve_program(program, starts, solver=solver)


def export_sdpa(
    problem: Problem, start: Any = None, *, degree: int, stationary: bool = False, plain: bool = False
) -> str:
    """The semidefinite program that `solve` would pose, as text in the SDPA sparse format.

    Its second line gives the factor that turns the optimal value into the problem's cost.
    """
    starts = Starts.of(problem, start)
    program = program_for(problem, starts, degree, stationary=stationary, plain=plain)
    comments = [
        f"sosctrl: subsolution program of degree {program.degree}. Its optimal value is an unchecked bound.",
        f"cost = {float(program.scaled.cost_scale)!r} times the optimal value",
    ]
    return sdpa_text(program.sos.sdp, program.objective(program.scaled.boxes(starts)), PENALTY, comments)


def program_for(
    problem: Problem,
    starts: Starts,
    degree: int,
    *,
    stationary: bool = False,
    plain: bool = False,
    best_case: bool = False,
    parameter_degree: int = 1,
) -> Program:
    """The program that `solve` poses, refused if it is too large."""
    require_steerable(problem, "A subsolution")
    if best_case and len(starts.points) != 1:
        raise InvalidInput("A best case needs a single start. Give one with --from.")
    layout = TotalDegree(
        whole_number(degree, "The degree"), whole_number(parameter_degree, "parameter_degree")
    )
    scaled = first_stand_in(problem, starts)
    program = Program(
        problem,
        layout,
        Form(None if plain else entry_cut(scaled, scaled.boxes(starts)), stationary),
        scaled=scaled,
        free_start=starts.points[0] if best_case and problem.uncertain else None,
    )
    program.require_fit()
    return program


def needs_affine(problem: Problem, starts: Starts) -> bool:
    """Whether the bound is a mean over a region or over parameters, which other coordinates would distort."""
    return not starts.points or bool(problem.uncertain)


def first_stand_in(problem: Problem, starts: Starts) -> Relaxation:
    """The most promising stand-in in which a bound for these starts is sharp."""
    first = relaxation_of(problem)
    return stand_ins(problem, affine=True)[0] if first.curved and needs_affine(problem, starts) else first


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
    boxes, tried = program.scaled.boxes(starts), []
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
        moments = Moments(case, duals, program.liouville_residual(boxes, outcome.duals), starts)
    certificate = Certificate(problem, (case,) if case else ())
    seconds = sum(each.seconds for _, each in tried)
    report = SolverReport(solver, outcome.status, outcome.iterations, program.rows, seconds, outcome.detail)
    bound = certificate.lower_bound(starts, best_case=best_case)
    return Solution(problem, starts, program.degree, bound, certificate, moments, report, best_case)
