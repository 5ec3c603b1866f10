import pickle

import numpy as np
import pytest
import sympy as sp
from oracles import scalar

import sosctrl

BERGMAN = sosctrl.load_problem("bergman")
# The GloptiPoly 3 manual, Table 1.
GLOPTIPOLY = {2: 1.0019, 4: 2.37, 6: 2.564, 8: 2.9941, 10: 3.3635, 12: 3.4813, 16: 3.4991}


@pytest.mark.parametrize(("G", "truth"), [(250, 16.0), (130, 15.52)])
def test_moments_give_the_counterfactual(G, truth):
    solution = sosctrl.solve(BERGMAN, {"G": G, "I": 0}, degree=5)
    estimate, check, occupation = solution.moment_estimate, solution.cross_check, solution.moments.occupation
    assert estimate.counterfactual["I"] == pytest.approx(truth, abs=0.5)
    assert check.liouville_residual < 1e-5 and check.primal_value == pytest.approx(check.dual_value, rel=1e-3)
    assert occupation.integrate("u^2") == pytest.approx(estimate.cost)
    assert all(np.linalg.eigvalsh(m)[0] > -1e-4 for m in (occupation.matrix, *occupation.localising))


def test_value_and_feedback_are_in_the_users_units():
    solution = pickle.loads(pickle.dumps(sosctrl.solve(BERGMAN, {"G": 250, "I": 0}, degree=3)))
    t, G, X, I = sp.symbols("t G X I")
    start, inside = {t: 0, G: 250, X: 0, I: 0}, {t: 30, G: 180, X: 0.005, I: 8}
    assert float(solution.value_function.subs(start)) == pytest.approx(solution.lower_bound)
    slope = float(-0.098 / 2 * solution.value_function.diff(I).subs(inside))
    assert 0 < slope < 140 and float(solution.feedback["u"].subs(inside)) == pytest.approx(slope)


@pytest.mark.parametrize("degree", GLOPTIPOLY)
def test_minimum_time_bounds(degree):
    solution = sosctrl.solve(sosctrl.load_problem("minimum-time"), degree=degree, stationary=True)
    assert GLOPTIPOLY[degree] <= solution.lower_bound <= 3.5


def test_a_region_bounds_the_mean_cost():
    mean = (2**3 - 1) / 3  # of (1 - x)^2 over [-1, 0]
    assert 0.98 * mean <= sosctrl.solve(scalar(), {"x": (-1, 0)}, degree=8).lower_bound <= mean


def test_a_region_that_overlaps_the_target_gets_no_cut():
    assert sosctrl.solve(scalar(), {"x": (0, 2)}, degree=6).lower_bound <= 1 / 6


def test_another_solver_agrees():
    assert sosctrl.solve(scalar(), degree=2, solver="qics").lower_bound == pytest.approx(1, abs=1e-4)


def test_sweep_rises_and_settles():
    result = sosctrl.sweep(BERGMAN, {"G": 250, "I": 0}, degrees=[2, 3, 4, 5], stationary=True)
    bounds = [each.lower_bound for each in result.solutions]
    assert bounds == sorted(bounds) and result.moves[0] is None and result.moves[3] < max(result.moves[1:3])
    assert sosctrl.plots.plot_sweep(result)[0].lines[0].get_ydata().tolist() == bounds


def test_gram_and_moment_matrices_are_complementary():
    solution = sosctrl.solve(sosctrl.load_problem("cubic"), degree=4)
    measure, grams = solution.moments.occupation, solution.gram_matrices["flow 0"]
    for gram, moments in zip(grams, (measure.matrix, *measure.localising), strict=True):
        assert np.linalg.eigvalsh(moments).min() > -1e-6 and abs(np.vdot(gram, moments)) < 1e-5
    assert np.trace(grams[0]) * np.trace(measure.matrix) > 0.1


def test_a_sweep_and_an_export_take_a_region_as_solve_does():
    problem, region = sosctrl.load_problem("two-sided"), {"x": (-0.2, 0.1)}
    (solution,) = sosctrl.sweep(problem, degrees=[2], region=region).solutions
    assert solution.starts.region == region
    exported = sosctrl.export_sdpa(problem, degree=2, region=region)
    assert (
        exported == sosctrl.export_sdpa(problem, region, degree=2) != sosctrl.export_sdpa(problem, degree=2)
    )
