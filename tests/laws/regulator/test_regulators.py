import ctypes
import itertools
import math
import subprocess
from unittest import mock

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad, solve_ivp
from scipy.linalg import solve_continuous_are
from scipy.stats import qmc

import sosctrl
from sosctrl.clock import Clock
from sosctrl.laws.regulator import design
from sosctrl.laws.regulator.bounds import proving
from sosctrl.laws.regulator.bounds.costs import supersolutions
from sosctrl.laws.regulator.bounds.domains import other_equilibria
from sosctrl.laws.regulator.candidates.comparison import CandidateComparison
from sosctrl.laws.regulator.candidates.gains import Gains
from sosctrl.laws.regulator.plant import Plant

BERGMAN = sosctrl.load_problem("bergman")
WEIGHTS = {"G": 1, "u": 0.25}


def regulate(problem, at, *, ranges=False, **options):
    """Ranges take longer than all the rest, so they are proved only where they are tested."""
    with mock.patch.object(design, "proved_ranges", design.proved_ranges if ranges else lambda *_: {}):
        return sosctrl.regulate(problem, at, samples=40, time_limit=3600, **options)


def scalar(rate, bounds, inputs, initial, **more):
    return sosctrl.Problem({"x": rate}, {"x": bounds}, {"u": inputs}, initial={"x": initial}, **more)


def mean_scalar_cost(regulator, rate, weights=(1, 1)):
    """The cost from x is ∫ φ / x' from x to the set point, so no integration in time is needed."""
    (low, high), rest = regulator.problem.initial["x"], regulator.equilibrium

    def density(x):
        u = float(regulator(x))
        cost = weights[0] * (x - rest["x"]) ** 2 + weights[1] * (u - rest["u"]) ** 2
        return cost / abs(rate(x, u)) * (high - x if x > rest["x"] else x - low) / (high - low)

    return quad(density, low, rest["x"])[0] + quad(density, rest["x"], high)[0]


@pytest.fixture(scope="module")
def insulin():
    return regulate(BERGMAN, {"G": 100}, weights=WEIGHTS, gap=0.005, ranges=True)


def test_bergman_is_proved_with_a_short_gradient_law(insulin):
    assert insulin.status == "proved" and insulin.gap <= 0.005 and insulin.terms <= 10
    assert insulin.tolerance == 0 and insulin.domain == BERGMAN.bounds
    gradient_law = 8875 / 98 - 0.098 * insulin.value_function.diff(BERGMAN.symbols["I"]) / (2 * 0.25)
    for point in np.random.default_rng(0).uniform([90, 0.02, 40], [120, 0.05, 80], (5, 3)):
        values = {BERGMAN.symbols[name]: value for name, value in zip(BERGMAN.states, point)}
        assert float(gradient_law.subs(values)) == pytest.approx(insulin(point), rel=1e-5)
    assert "u = clip(90.56 + " in repr(insulin) and "*(G - 100)" in repr(insulin)


def test_the_exported_c_stays_in_the_target_at_a_cost_between_the_bounds(insulin, tmp_path):
    (tmp_path / "law.c").write_text(source := sosctrl.export_law(insulin, "c"))
    subprocess.run(
        ["cc", "-std=c99", "-Wall", "-Werror", "-shared", "-fPIC", "law.c", "-o", "law.so"],
        cwd=tmp_path,
        check=True,
    )
    law = ctypes.CDLL(str(tmp_path / "law.so")).law
    law.restype, law.argtypes = ctypes.c_double, [ctypes.c_double] * 3
    assert "dG = G - 100.0;" in source

    def rates(_, y):
        G, X, I = y[:3]
        u = law(G, X, I)
        cost = (G - 100) ** 2 + 0.25 * (u - 8875 / 98) ** 2
        return [-0.035 * G - X * G + 0.035 * 200, -0.05 * X + 2.8e-5 * I, -0.142 * I + 0.098 * u, cost]

    nodes, shares = np.polynomial.legendre.leggauss(5)
    points = [
        *((193 + 67 * a, 15 + 15 * b) for a in nodes for b in nodes),
        *itertools.product((126, 260), (0, 30)),
    ]
    minutes = np.arange(1441.0)
    runs = np.array(
        [
            solve_ivp(rates, (0, 1440), [G, 0, I, 0], "LSODA", minutes, rtol=1e-8, atol=1e-10).y
            for G, I in points
        ]
    )
    assert 80 <= runs[:, 0, 45:].min() <= runs[:, 0, 45:].max() <= 126
    assert (
        insulin.lower_bound <= np.outer(shares, shares).ravel() @ runs[:25, 3, -1] / 4 <= insulin.upper_bound
    )
    assert 70 < insulin.ranges["G"][0] <= runs[:, 0].min() and runs[:, 0].max() <= insulin.ranges["G"][1]
    last_outside = minutes[(runs[:, 0] > 126).any(axis=0)][-1]
    assert insulin.report.settling_time == pytest.approx(last_outside + 0.5, abs=0.6)


def test_its_lyapunov_function_falls_all_over_the_box(insulin):
    G, X, I, u = (BERGMAN.symbols[name] for name in ("G", "X", "I", "u"))
    rates = {G: -0.035 * G - X * G + 7, X: -0.05 * X + 2.8e-5 * I, I: -0.142 * I + 0.098 * u}
    change = sp.lambdify([G, X, I, u], sum(insulin.lyapunov.diff(x) * rate for x, rate in rates.items()))
    points = qmc.scale(qmc.Halton(3, seed=0).random(5000), [30, 0, 0], [600, 0.056, 100])
    inputs = insulin(points)
    assert (change(*points.T, inputs) < -((points[:, 0] - 100) ** 2) - 0.25 * (inputs - 8875 / 98) ** 2).all()
    assert sosctrl.check_decrease(insulin, samples=200).passed


def test_glucose_alone_costs_a_little_more(insulin):
    regulator = regulate(BERGMAN, {"G": 100}, weights=WEIGHTS, using=["G"], gap=0.02)
    assert regulator.status == "proved" and insulin.gap < regulator.gap <= 0.02
    assert regulator.terms == 2 and regulator.polynomials["u"].free_symbols == {BERGMAN.symbols["G"]}


@pytest.mark.parametrize(("seed", "order", "inputs"), [(0, 2, 1), (1, 3, 1), (2, 2, 2)])
def test_a_linear_system_gets_the_riccati_law(seed, order, inputs):
    random = np.random.default_rng(seed)
    A, B = random.normal(size=(order, order)).round(2), random.normal(size=(order, inputs)).round(2)
    x, u = sp.symbols(f"x:{order}"), sp.symbols(f"u:{inputs}")
    problem = sosctrl.Problem(
        dict(zip(x, A @ x + B @ u)),
        dict.fromkeys(x, (-20, 20)),
        dict.fromkeys(u, (-200, 200)),
        initial=dict.fromkeys(x, (-1, 1)),
    )
    regulator = regulate(problem, dict.fromkeys(x, 0), weights=dict.fromkeys((*x, *u), 1))
    value = solve_continuous_are(A, B, np.eye(order), np.eye(inputs))
    assert regulator.status == "proved" and regulator.gap <= 0.01
    assert regulator(np.eye(order)).reshape(order, inputs) == pytest.approx(-value @ B, rel=1e-5)
    assert regulator.lower_bound <= np.trace(value) / 3 <= regulator.upper_bound


def test_an_unstable_system_is_proved_where_its_input_can_hold_it_and_not_beyond():
    inside = regulate(
        scalar("x + u", (-3, 3), (-1, 1), (-0.8, 0.8)), {"x": 0}, weights={"x": 1, "u": 1}, gap=0.1
    )
    assert (
        inside.status == "proved" and -1 < inside.domain["x"][0] <= -0.8 and 0.8 <= inside.domain["x"][1] < 1
    )
    assert inside.lower_bound <= mean_scalar_cost(inside, lambda x, u: x + u) <= inside.upper_bound
    beyond = regulate(scalar("x + u", (-3, 3), (-1, 1), (-0.8, 1.01)), {"x": 0}, law_degree=1)
    assert beyond.status == "not_found" and beyond.upper_bound is None and beyond.report.failures[0]["x"] > 1
    assert "x is the first state to leave" in beyond.message


def test_a_law_with_a_second_saturated_equilibrium_is_not_proved():
    """Under u = -x + 5x², x' = u - x also rests at x = 1. Simulation and the search for equilibria are kept out."""
    good = regulate(scalar("u - x", (-2, 2), (-1, 1), (-0.3, 1.5)), {"x": 0})
    comparison = CandidateComparison(Plant(good.task), 0.01, Clock(), lambda _: None)
    guide = comparison.candidate(Gains.of_law(good.task, good))
    bad = Gains("given", np.array([[1], [2]]), np.array([[-1.0, 5.0]]))
    for gains, is_proved in ((guide.gains, True), (bad, False)):
        law = gains.law(good.task, good.task.nominal)
        assert any(supersolutions(comparison, guide, law, math.inf, Clock())) == is_proved
    assert np.isclose(other_equilibria(comparison.plant, bad), 1).any()


def test_a_law_without_a_proof_is_only_sampled(monkeypatch):
    monkeypatch.setattr(proving, "prove_invariance", lambda *_, **__: None)
    regulator = regulate(scalar("u - x", (-2, 2), (-1, 1), (-1, 1)), {"x": 0}, law_degree=1)
    assert regulator.status == "sampled" and regulator.report.converged == 40
    assert [regulator.to_dict()[key] for key in ("upper_bound", "gap", "lyapunov", "ranges")] == [None] * 4


def test_bounds_that_the_riccati_law_would_leave_are_kept():
    problem = sosctrl.Problem(
        {"x": "y", "y": "u"},
        {"x": (-2, 2), "y": (-0.35, 0.35)},
        {"u": (-2, 2)},
        initial={"x": (0.5, 1), "y": 0},
    )
    regulator = regulate(problem, {"x": 0}, weights={"x": 1, "u": 1}, gap=0.3)
    assert regulator.report.riccati.converged < 40 and regulator.status == "proved"
    run = solve_ivp(lambda _, z: [z[1], regulator(z)], (0, 30), [1, 0], max_step=0.05)
    assert np.abs(run.y[1]).max() <= 0.35 and np.abs(run.y[:, -1]).max() < 1e-3


def test_an_uncertain_parameter_gives_an_offset_and_a_range_for_all():
    problem = scalar("u - a*x", (0, 4), (0, 5), (0.9, 1.1), parameters={"a": (1, (0.5, 1.5))})
    regulator = regulate(
        problem, {"x": 1}, weights={"x": 3, "u": 1}, ranges=True
    )  # u = 1 - (x - 1), which rests at 2/(1 + a)
    assert regulator.status == "proved" and "nominal" in regulator.message
    assert regulator.report.offset["x"] == pytest.approx((-1 / 5, 1 / 3), rel=1e-4)
    low, high = regulator.ranges["x"]
    assert 0.7 < low <= 4 / 5 and 4 / 3 <= high < 1.45


@pytest.mark.parametrize(
    ("text", "rate", "rest", "exact", "gap"),
    [
        ("u - 2*x/(1 + x)", lambda x, u: u - 2 * x / (1 + x), 0.5, True, 0.02),
        ("u - 2*max(x - 1, 0) - x/2", lambda x, u: u - 2 * max(x - 1, 0) - x / 2, 0.5, True, 0.15),
        ("u - max(x - 1, 0)^1.5 - x/2", lambda x, u: u - max(x - 1, 0) ** 1.5 - x / 2, 0.5, True, 0.15),
        ("u - sin(x)", lambda x, u: u - math.sin(x), 1.0, False, 0.02),
        ("u^2 + u - x", lambda x, u: u**2 + u - x, 1.0, False, 0.02),
    ],
)
def test_models_that_are_not_polynomial_or_have_no_rational_equilibrium(text, rate, rest, exact, gap):
    regulator = regulate(
        scalar(text, (0, 2), (0, 2), (0.2, 1.6)), {"x": rest}, weights={"x": 1, "u": 1}, gap=gap
    )
    assert regulator.status == "proved" and regulator.gap <= gap
    assert regulator.lower_bound <= mean_scalar_cost(regulator, rate) <= regulator.upper_bound
    assert (regulator.tolerance == 0) == exact == ("not exact" not in regulator.message)


def test_an_odd_system_gets_a_cubic_law_in_any_units():
    """With z = (x - 5e5)/1e4 this is 1000 z' = (u - 7) - z³, whose value has V' = 2000(√(z⁶ + z²/4) - z³)."""
    rate = "1e-3*(1e4*(u - 7) - 1e4*((x - 5e5)/1e4)^3)"
    regulator = regulate(
        scalar(rate, (48e4, 52e4), (6, 8), (49e4, 51e4)), {"x": 5e5}, weights={"x": 2.5e-9, "u": 1}, gap=0.02
    )
    assert regulator.status == "proved" and regulator.gap <= 0.02 and regulator.terms > 2
    least = quad(lambda z: 2000 * (math.sqrt(z**6 + z**2 / 4) - z**3) * (1 - z), 0, 1)[0]
    assert regulator.lower_bound <= least <= regulator.upper_bound


def test_generous_bounds_leave_the_gap_small(tmp_path):
    regulator = regulate(
        scalar("u - x^3", (-100, 100), (-1, 1), (-1, 1)), {"x": 0}, weights={"x": 1, "u": 1}, gap=0.1
    )
    assert regulator.status == "proved" and regulator.gap <= 0.1
    # Unsaturated, the Hamilton-Jacobi equation gives V' = 2(√(x⁶ + x²) - x³).
    least = quad(lambda x: 2 * (math.sqrt(x**6 + x**2) - x**3) * (1 - x), 0, 1)[0]
    assert regulator.lower_bound <= least <= regulator.upper_bound
    regulator.save(tmp_path / "wide.json")
    assert sosctrl.verify(tmp_path / "wide.json")


def test_a_set_point_that_needs_no_input_under_a_one_sided_input():
    regulator = regulate(scalar("-x - u", (-1, 2), (0, 1), (0, 1)), {"x": 0}, weights={"x": 3, "u": 1})
    assert regulator.status == "proved" and regulator(0.5) == pytest.approx(0.5)  # P² + 2P = 3, so u = x
    assert regulator.lower_bound <= 1 / 3 <= regulator.upper_bound <= 1.01 / 3


def test_an_unstable_system_gets_a_law_in_one_state_only_if_that_can_hold_it():
    box = {"x": (-2, 2), "y": (-2, 2)}
    damped = sosctrl.Problem(
        {"x": "y", "y": "x - 2*y + u"}, box, {"u": (-9, 9)}, initial=dict.fromkeys(box, (-0.3, 0.3))
    )
    regulator = regulate(damped, {"x": 0}, using="x", gap=0.5)
    assert regulator.status == "proved" and regulator([1, 0]) == regulator([1, 1]) < -1
    assert regulator.lower_bound <= regulator.report.mean_cost <= regulator.upper_bound
    refused = regulate(damped, {"x": 0}, using="y")
    assert refused.status == "not_found" and "in y alone" in refused.message


@pytest.mark.parametrize(
    ("rate", "constraints"), [("u + 4*(p - 0.7)", []), ("u + p - 0.7", ["x <= 2*p - 0.3"])]
)
def test_a_parameter_that_takes_runs_out_of_bounds_is_named(rate, constraints):
    problem = scalar(rate, (-2, 2), (-2, 2), 0.5, parameters={"p": (0.7, (0, 0.8))}, constraints=constraints)
    regulator = regulate(problem, {"x": 0}, law_degree=1)
    assert (
        regulator.status == "not_found" and "p = 0." in regulator.message and regulator.report.offset is None
    )


def test_a_range_covers_a_kink_that_only_some_parameters_reach():
    problem = sosctrl.Problem(
        {"x": "3*p - x", "y": "u - y + max(x - 1, 0)"},
        {"x": (-1, 4), "y": (-1, 3)},
        {"u": (-0.03, 0.03)},
        initial={"x": (0, 0.1), "y": (0, 0.1)},
        parameters={"p": (0, (0, 1))},
    )
    regulator = regulate(problem, {"y": 0}, gap=0.5, ranges=True)
    assert regulator.status == "proved" and regulator.ranges["y"][1] >= 1.97


def test_the_check_of_a_regulator_uses_its_own_cost():
    problem = scalar("u - x", (-1, 1), (-2, 2), (-1, 1), running_cost="1000 + u^2")
    report = sosctrl.check_decrease(regulate(problem, {"x": 0}), samples=20)
    assert -0.01 < report.over_set.residual[0] <= report.over_set.residual[1] <= 0


def test_a_cart_pole_is_proved_with_rough_enclosures(tmp_path):
    rates = {
        "x": "v",
        "v": "(F + 0.1*sin(a)*(w^2/2 - 9.81*cos(a)))/D",
        "a": "w",
        "w": "2*(-F*cos(a) - 0.05*w^2*cos(a)*sin(a) + 10.791*sin(a))/D",
    }
    cart = sosctrl.Problem(
        rates,
        {"x": (-0.6, 0.6), "v": (-0.7, 0.7), "a": (-0.18, 0.18), "w": (-0.85, 0.85)},
        {"F": (-100, 100)},
        initial={"x": (-0.05, 0.05), "v": 0, "a": (-0.02, 0.02), "w": 0},
        definitions={"D": "1 + 0.1*sin(a)^2"},
    )
    regulator = regulate(cart, {"x": 0}, weights={"x": 0.17, "F": 0.01}, gap=0.6, law_degree=1)
    assert regulator.status == "proved"
    assert 0 < regulator.lower_bound < regulator.report.mean_cost < regulator.upper_bound
    regulator.save(tmp_path / "cart.json")
    assert sosctrl.verify(tmp_path / "cart.json")
