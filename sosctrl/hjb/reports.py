"""What a solution tells beside its bound, and the lines that show it. None of it is checked."""

from dataclasses import dataclass

import sympy as sp

from sosctrl.hjb.measures.moments import MomentEstimate
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.text import number_text, point_text, rounded, to_text, with_unit
from sosctrl.problem.values import Named

_TIME_DIGITS = 4
_FORMULA_DIGITS = 5
_SHOWN_TERMS = 12  # a longer polynomial would fill the screen


@dataclass(frozen=True)
class SolverReport:
    """The solver's own word. `seconds` covers building and solving."""

    name: str
    status: str
    iterations: int
    rows: int
    seconds: float
    detail: str = ""


@dataclass(frozen=True)
class FeedbackEstimate:
    """Algorithm 2: the closed loop on arrival, or, if it does not arrive, at the moments' final time."""

    counterfactual: Named[float]
    final_time: float
    cost: float
    reached: bool


@dataclass(frozen=True)
class CrossCheck:
    """How well the two sides of the program agree. Neither value is checked, so neither is a bound.

    `distance` separates the two counterfactuals, as a share of the bounds in the state where it is largest.
    """

    liouville_residual: float
    primal_value: float
    dual_value: float
    distance: float | None


def estimate_text(estimate: MomentEstimate | FeedbackEstimate, problem: Problem) -> str:
    """Where and when it ends, at what cost, and how far to believe it."""
    end = point_text(estimate.counterfactual, problem.units)
    time = with_unit(estimate.final_time, problem.time_unit, _TIME_DIGITS)
    if isinstance(estimate, MomentEstimate):
        note = f"{len(estimate.atoms)} atom(s)" if estimate.atomic else "rank test failed"
    else:
        note = "reached" if estimate.reached else "not reached"
    return f"{end} at t = {time}; cost {number_text(estimate.cost)}; {note}"


def cross_check_text(check: CrossCheck) -> str:
    """The cross-check in a line."""
    parts = [
        f"Liouville residual {check.liouville_residual:.1e}",
        f"primal {number_text(check.primal_value)}, dual {number_text(check.dual_value)}",
    ]
    if check.distance is not None:
        parts.append(f"estimates {check.distance:.1%} of the bounds apart")
    return "; ".join(parts)


def formula_text(formula: sp.Expr) -> str:
    """The formula, or its length if it is long."""
    terms = len(sp.Add.make_args(formula))
    if terms > _SHOWN_TERMS:
        return f"a polynomial of {terms} terms"
    return to_text(rounded(formula, _FORMULA_DIGITS))


def solver_text(report: SolverReport) -> str:
    """The solver's report in a line."""
    took = f"{report.iterations} iterations, {report.rows:,} rows, {report.seconds:.2f} s"
    return f"{report.name}: {report.status}, {took} {report.detail}".rstrip()
