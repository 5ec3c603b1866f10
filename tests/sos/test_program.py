from fractions import Fraction

import cvxopt
import numpy as np
import pytest
import sympy as sp
from SumOfSquares import SOSProblem, poly_variable

from sosctrl.algebra.chebyshev import Series
from sosctrl.algebra.polynomials import ring_of
from sosctrl.algebra.sets import Relations, domain_of
from sosctrl.sos.program import PutinarProblem
from sosctrl.sos.putinar import Putinar
from sosctrl.sos.shape import Shape
from sosctrl.sos.terms import Terms

RING = ring_of(2)
a, b = RING.gens
OBJECTIVE = a**4 - 3 * a**2 * b + a * b**3 + a
DOMAIN = domain_of(RING, Relations((1 - a**2 - b**2,)))


def fast(copies=1):
    """Maximise γ such that OBJECTIVE - γ >= 0 on the disc."""
    return PutinarProblem(
        [Putinar(OBJECTIVE, -Terms.of(RING.one), 1, DOMAIN, Shape.of(2, 2, [((0, 1), 2)]))] * copies
    )


def test_the_fast_path_agrees_with_stock_sumofsquares():
    stock, gamma, symbols = SOSProblem(), sp.Symbol("gamma"), list(RING.symbols)
    rest = OBJECTIVE.as_expr() - gamma
    for k, g in enumerate(DOMAIN.inequalities):
        stock.add_sos_constraint(sigma := poly_variable(f"s{k}", symbols, 2), symbols)
        rest -= sigma * g.as_expr()
    stock.add_sos_constraint(sp.expand(rest), symbols)
    stock.set_objective("max", stock[gamma])
    stock.solve(solver="cvxopt", max_iterations=100)
    assert fast().maximise(np.ones(1), penalty=0).unknowns[0] == pytest.approx(stock.value, abs=1e-5)


def test_the_structured_kkt_solver_agrees_with_cvxopts_own(monkeypatch):
    conelp, start = cvxopt.solvers.conelp, {}

    def from_one_start(costs, inequalities, *arguments, **options):
        if "primalstart" in options:
            start.update(options["primalstart"] | options["dualstart"])
        else:  # the same matrices, in PICOS's order of the cones
            s = -inequalities * start["x"]
            options["primalstart"] = {"x": start["x"], "s": s}
            options["dualstart"] = {"y": start["y"], "z": s / max(s) * max(start["z"])}
        return conelp(costs, inequalities, *arguments, **options)

    monkeypatch.setattr(cvxopt.solvers, "conelp", from_one_start)
    ours, theirs = (fast(3).maximise(np.ones(1), penalty=1e-6, structured=flag) for flag in (True, False))
    assert (ours.status, ours.iterations) == ("optimal", theirs.iterations)
    assert ours.unknowns == pytest.approx(theirs.unknowns, abs=1e-8)
    # The copies may share the mass in any way; only their total is determined.
    assert sum(ours.duals) == pytest.approx(sum(theirs.duals), abs=1e-6)


def test_picos_lays_variables_out_as_the_kkt_solver_expects():
    problem = fast(3)
    assert len(problem.grams) > 10
    assert list(problem.variables) == [each.name for each in (problem.free, *problem.grams)]


def test_the_check_charges_for_a_false_claim():
    outcome = fast().maximise(np.ones(1), penalty=0)
    least, (proof,) = RING.domain(*outcome.unknowns[0].as_integer_ratio()), outcome.proofs
    assert proof.residual_bound(OBJECTIVE - least, DOMAIN) < 1e-6
    assert proof.residual_bound(OBJECTIVE - least - RING.domain(1, 100), DOMAIN) > Fraction(99, 10_000)


def test_chebyshev_arithmetic_matches_exact_algebra():
    terms = Terms.of(OBJECTIVE).along([a * b - 2, b**2]).at({1: Fraction(1, 2)})
    expected = OBJECTIVE.diff(a) * (a * b - 2) + OBJECTIVE.diff(b) * b**2
    value = Series(terms.exponents, terms.weights)(np.array([[0.25, 0.0]]))[0]
    assert value == pytest.approx(float(expected.as_expr().subs({"z0": 0.25, "z1": 0.5})))


def test_a_new_objective_resumes_from_the_last_optimum_and_the_same_one_does_not():
    def supporting_line():
        """The unknowns are those of a line c + d·a that lies below OBJECTIVE on the disc."""
        line = -Terms.of_basis(np.array([[0, 0], [1, 0]]))
        return PutinarProblem([Putinar(OBJECTIVE, line, 2, DOMAIN, Shape.of(2, 2, [((0, 1), 2)]))])

    objective, used = np.array([1, 0.3]), supporting_line()
    fresh = supporting_line().maximise(objective, penalty=1e-8)
    used.maximise(np.array([1, 0.25]), penalty=1e-8)
    resumed, again = (used.maximise(objective, penalty=1e-8) for _ in range(2))
    assert resumed.iterations < fresh.iterations == again.iterations
    assert resumed.unknowns @ objective == pytest.approx(fresh.unknowns @ objective, abs=1e-5)
