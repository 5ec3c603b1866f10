"""One subsolution program: posed, and then solved or written out."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sosctrl.algebra.chebyshev import Series
from sosctrl.dynamics.starts import starts_of, starts_or_region
from sosctrl.errors import InvalidInput, option
from sosctrl.hjb.certificate import Certificate
from sosctrl.hjb.layouts import TotalDegree
from sosctrl.hjb.measures.moments import Moments
from sosctrl.hjb.program import PENALTY, Attempt, Program
from sosctrl.hjb.reports import SolverReport
from sosctrl.hjb.solution import Solution
from sosctrl.problem.posed import left_out, posed
from sosctrl.problem.problem import Problem, require_steerable
from sosctrl.problem.starts import Starts
from sosctrl.problem.values import whole_number
from sosctrl.proofs.value.conditions import Form
from sosctrl.proofs.value.endings import entry_cut
from sosctrl.proofs.value.subsolution import Bound
from sosctrl.relaxation import Box, Relaxation
from sosctrl.relaxation.choice import relaxation_of, relaxations
from sosctrl.sos.program import require_solver
from sosctrl.sos.solver.sdpa import sdpa_text

_STRONGER = 100  # times the penalty, which keeps the Gram matrices small enough for the solver to finish
_SMALL_CORRECTION = 1e-4  # of the cost's size; a second solve could gain no more than the correction


def solve(
    problem: Problem,
    start: Any = None,
    *,
    degree: int,
    region: Any = None,
    stationary: bool = False,
    plain: bool = False,
    best_case: bool = False,
    parameter_degree: int = 1,
    solver: str = "cvxopt",
) -> Solution:
    """Find the polynomial v of this degree that best bounds the least cost from `start`.

    `start` is one state or a list of states, and `region` a mapping with ranges; by default the initial region.
    `stationary` takes v(x) + λ(t - T), and `plain` turns the entry cut off. Uncertain parameters are uniform
    over their box, or with `best_case` the most favourable ones. `solver` is any SDP solver that PICOS has.
    """
    starts = starts_of(problem, starts_or_region(start, region))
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
    return replace(solve_program(program, starts, solver=solver), problem=problem)


def export_sdpa(
    problem: Problem,
    start: Any = None,
    *,
    degree: int,
    region: Any = None,
    stationary: bool = False,
    plain: bool = False,
) -> str:
    """The semidefinite program that `solve` would pose, as text in the SDPA sparse format.

    Its second line gives the factor that turns the optimal value into the problem's cost.
    """
    starts = starts_of(problem, starts_or_region(start, region))
    program = program_for(problem, starts, degree, stationary=stationary, plain=plain)
    comments = [
        f"sosctrl: subsolution program of degree {program.degree}. Its optimal value is an unchecked bound.",
        f"cost = {float(program.scaled.cost_scale)!r} times the optimal value",
    ]
    if note := left_out(problem):
        comments.append(ascii(note)[1:-1])  # a name must not end the comment's line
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
    problem = posed(problem)
    if best_case and len(starts.points) != 1:
        raise InvalidInput(f"A best case needs a single start. Give one with {option('--from', 'start=')}.")
    layout = TotalDegree(
        whole_number(degree, "The degree"), whole_number(parameter_degree, "parameter_degree")
    )
    scaled = first_relaxation(problem, starts)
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


def first_relaxation(problem: Problem, starts: Starts) -> Relaxation:
    """The most promising relaxation in which a bound for these starts is sharp."""
    first = relaxation_of(problem)
    if first.curved and needs_affine(problem, starts):
        return relaxations(problem, affine=True)[0]
    return first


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
    best_case = program.free_start is not None
    boxes = program.scaled.boxes(starts)
    attempts: list[Attempt] = []
    bounds: list[Bound] = []
    for penalty in (PENALTY * size, _STRONGER * PENALTY * size):
        attempt = program.attempt(
            boxes, solver=solver, penalty=penalty, tolerance=tolerance, size=size, deadline=deadline
        )
        case = attempt.subsolution
        attempts.append(attempt)
        bounds.append(-math.inf if case is None else case.bound(boxes, best_case=best_case))
        if bounds[-1] == math.inf or time.monotonic() > deadline:
            break
        if case is not None and not case.form.costless and case.correction < _SMALL_CORRECTION * size:
            break
    best = attempts[bounds.index(max(bounds))]
    moments = _moments_of(program, best, starts, boxes)
    certificate = Certificate(program.problem, () if best.subsolution is None else (best.subsolution,))
    seconds = sum(attempt.seconds for attempt in attempts)
    outcome = best.outcome
    report = SolverReport(solver, outcome.status, outcome.iterations, program.rows, seconds, outcome.detail)
    bound = certificate.lower_bound(starts, best_case=best_case)
    return Solution(program.problem, starts, program.degree, bound, certificate, moments, report, best_case)


def _moments_of(program: Program, attempt: Attempt, starts: Starts, boxes: Sequence[Box]) -> Moments | None:
    """The measures that the solver's duals stand for, if it gave any."""
    case = attempt.subsolution
    duals = attempt.outcome.duals
    if case is None or case.form.costless or not duals:
        return None
    constraints = program.sos.sdp.constraints
    series = tuple(Series(constraint.rows, dual) for constraint, dual in zip(constraints, duals))
    return Moments(case, series, program.liouville_residual(boxes, duals), starts)
