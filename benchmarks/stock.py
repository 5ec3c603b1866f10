"""One SOS program through SumOfSquares' stock calls, and through sosctrl."""

import math
from typing import Any

import picos
import sympy as sp
from SumOfSquares import SOSProblem, poly_variable

import sosctrl
from benchmarks.measure import table, timed
from benchmarks.subjects import START
from sosctrl.algebra.polynomials import degree_of
from sosctrl.dynamics.starts import starts_of
from sosctrl.hjb.posing import program_for
from sosctrl.hjb.program import PENALTY
from sosctrl.relaxation.choice import relaxation_of


def stock_value(problem: sosctrl.Problem, start: Any, degree: int) -> float:
    """The stationary program's optimum, with sosctrl's scaling, conditions and penalty, in SymPy expressions."""
    starts, scaled = starts_of(problem, start), relaxation_of(problem)
    program, z = program_for(problem, starts, degree, stationary=True), scaled.ring.symbols
    value = poly_variable("v", [z[i] for i in scaled.states], degree) + sp.Symbol("clock") * z[0]
    sos, grams = SOSProblem(), []
    for k, (condition, shape) in enumerate(zip(program.conditions, program.shapes)):
        left = {
            "flow": sum(value.diff(x) * rate.as_expr() for x, rate in zip(z, scaled.rates)),
            "clock": value.diff(z[0]),
            "end": -value,
        }[condition.kind]
        left = (left + condition.offset.as_expr()).subs({z[i]: x for i, x in condition.domain.pins.items()})
        variables = [z[i] for i in shape.variables]
        if not variables:
            sos.add_constraint(sos.sp_to_picos(left) >= 0)
            continue
        for j, g in enumerate(condition.domain.inequalities):
            if g.as_expr().free_symbols <= set(variables):
                multiplier = poly_variable(
                    f"s{k}_{j}", variables, 2 * (shape.degree - math.ceil(degree_of(g) / 2))
                )
                grams.append(sos.add_sos_constraint(multiplier, variables).Q)
                left -= multiplier * g.as_expr().evalf()
        grams.append(sos.add_sos_constraint(sp.expand(left), variables).Q)
    at_start = sos.sp_to_picos(
        value.subs({z[i]: float(x) for i, (x, _) in relaxation_of(problem).boxes(starts)[0].items()})
    )
    sos.set_objective("max", at_start - PENALTY * picos.sum([picos.trace(gram) for gram in grams]))
    tolerances = {"rel_ipm_opt_tol": 1e-6, "rel_prim_fsb_tol": 1e-7, "rel_dual_fsb_tol": 1e-7}
    sos.solve(solver="cvxopt", max_iterations=80, primals=None, **tolerances)
    return float(at_start.value) * float(scaled.cost_scale)


def run() -> str:
    """Build and solve the stationary Bergman program of degree 5."""
    sosctrl.solve(sosctrl.load_problem("bergman"), START, degree=2)
    solution, ours = timed(
        lambda: sosctrl.solve(sosctrl.load_problem("bergman"), START, degree=5, stationary=True)
    )
    value, stock = timed(lambda: stock_value(sosctrl.load_problem("bergman"), START, 5), 3, 200)
    rows = [
        ("`add_sos_constraint`", f"{stock:.1f}", f"{stock / ours:.0f}", f"{value:,.0f}, unchecked"),
        ("`sosctrl.solve`", f"{ours:.2f}", 1, f"{solution.lower_bound:,.0f}, checked exactly"),
    ]
    return table(["Route", "Seconds", "Ratio", "Optimum"], rows)
