"""Every form of v gives a true bound, and a certificate that cannot be altered."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from oracles import replay, scalar
from scipy.integrate import solve_ivp

import sosctrl
from benchmarks.growth import chain
from sosctrl.dynamics.starts import starts_of
from sosctrl.hjb.layouts import Product, TotalDegree
from sosctrl.hjb.posing import solve_program
from sosctrl.hjb.program import Program
from sosctrl.proofs.value.conditions import Form
from sosctrl.proofs.value.endings import entry_cut
from sosctrl.relaxation.choice import relaxation_of, relaxations

x, y, u, t = sp.symbols("x y u t")
KNOTS = (-0.5, 0.25)
FORMS = {
    "product": (Product(3, 1), {}),
    "linear": (Product(3, -1), {}),
    "windows": (Product(2, 1), {"knots": KNOTS}),
    "total in windows": (TotalDegree(4), {"knots": KNOTS}),
    "stationary": (Product(0, 2), {"stationary": True}),
    "stationary in windows": (Product(0, 2), {"stationary": True, "knots": KNOTS}),
    "waits": (Product(2), {"waits": True, "knots": KNOTS}),
}


def solved(problem, layout, start=None, **form):
    starts, scaled = starts_of(problem, start), relaxation_of(problem)
    program = Program(problem, layout, Form(entry_cut(scaled, scaled.boxes(starts)), **form))
    return solve_program(program, starts, solver="cvxopt", tolerance=1e-5)


@pytest.mark.parametrize("name", FORMS)
def test_no_simulated_input_beats_the_bound(name):
    random = np.random.default_rng(list(FORMS).index(name))
    c = random.uniform(-0.3, 0.3, 5).round(2)
    problem = sosctrl.Problem(
        {x: u + c[0] * x * y + c[1] * x**2, y: c[2] * x - y + c[3] * u * x},
        {x: (-3, 3), y: (-3, 3)},
        {u: (-2, 2)},
        target=[x + c[4] * y**2 >= 0.5],
        horizon=1,
        running_cost=u**2 + y**2,
    )
    layout, form = FORMS[name]
    bound, costs = solved(problem, layout, {x: 0, y: 0}, **form).lower_bound, []
    for level in np.linspace(0.45, 0.7, 12):
        path = {"time": [0, 0.5, 1], "inputs": {"u": level + random.normal(0, 0.03, 3)}}
        _, cost, breach = replay(problem, {"factual": {"x": 0, "y": 0}, "trajectory": path})
        costs += [cost] * bool(breach <= 0)
    assert (0 if name == "linear" else 0.7) * min(costs) <= bound <= min(costs)


@pytest.mark.parametrize("name", ["product", "windows", "total in windows"])
def test_the_bound_meets_a_riccati_value_whose_data_vary_with_time(name):
    random = np.random.default_rng(list(FORMS).index(name))
    A, B, start = random.uniform(-1, 1, (2, 2)), random.uniform(-1, 1, (2, 1)), random.uniform(-1, 1, 2)

    def riccati(time, flat):
        P, drift = flat.reshape(2, 2), A + time * np.eye(2) / 2
        return -(drift.T @ P + P @ drift - P @ B @ B.T @ P + (1 + time) * np.eye(2)).ravel()

    P = solve_ivp(riccati, (1, 0), np.eye(2).ravel(), rtol=1e-11, atol=1e-13).y[:, -1].reshape(2, 2)
    problem = sosctrl.Problem(
        dict(zip((x, y), A @ [x, y] + B[:, 0] * u + [t * x / 2, t * y / 2])),
        {x: (-6, 6), y: (-6, 6)},
        {u: (-15, 15)},
        horizon=1,
        final_time="fixed",
        running_cost=(1 + t) * (x**2 + y**2) + u**2,
        terminal_cost=x**2 + y**2,
    )
    layout, form = FORMS[name]
    solution = solved(problem, layout, start, **form)
    assert 0.98 * (start @ P @ start) < solution.lower_bound <= start @ P @ start
    assert solution.feedback_estimate.cost == pytest.approx(start @ P @ start, rel=0.01)


@pytest.mark.parametrize("name", ["product", "windows", "stationary", "waits"])
def test_each_form_proves_a_target_unreachable(name):
    layout, form = FORMS[name]
    assert solved(scalar(inputs={"u": (-0.5, 0.5)}), layout, **form).lower_bound == math.inf


def test_a_trajectory_may_end_in_an_early_window():
    # The least of 1/T + 16 T is 8, at T = 1/4.
    problem = scalar(running_cost="u^2 + 16", inputs={"u": (-6, 6)})
    solution = solved(problem, Product(2), knots=(-0.75, 0.0))
    assert 7.99 < solution.lower_bound <= 8
    assert solution.moment_estimate.final_time == pytest.approx(0.25, abs=0.01)
    assert solved(problem, Product(2), waits=True).lower_bound == 0  # waiting is not free here


@pytest.mark.parametrize(
    ("changes", "start"),
    [
        ({"dynamics": {"x": "u - x"}}, 0.5),
        ({"inputs": {"u": (0.5, 3)}}, 0),
        ({"terminal_cost": "t"}, 0),
        ({"constraints": "u^2 >= 0.25"}, 0),
    ],
)
def test_a_start_that_cannot_wait_gets_no_bound_from_waiting(changes, start):
    assert solved(scalar(**changes), Product(2), {"x": start}, waits=True).lower_bound == 0
    assert solved(scalar(), Product(2), {"x": start}, waits=True).lower_bound > 0.99 * (1 - start) ** 2


@pytest.fixture(scope="module")
def in_pieces():
    """x'' = u from rest to x = 1 in time 2: u = 3 (2 - t) / 8, at cost 3/8, and it ends at speed 3/4."""
    problem = sosctrl.Problem(
        {x: y, y: u}, {x: (-2, 2), y: (-2, 2)}, {u: (-3, 3)}, target=[x >= 1], horizon=2, final_time="fixed"
    )
    return pickle.loads(pickle.dumps(solved(problem, Product(2), {x: 0, y: 0}, knots=KNOTS)))


def test_law_moments_and_estimates_work_across_pieces(in_pieces):
    for estimate in (in_pieces.moment_estimate, in_pieces.feedback_estimate):
        assert [*estimate.counterfactual.values(), estimate.cost] == pytest.approx([1, 0.75, 0.375], abs=0.02)
    times = np.array([0.2, 0.9, 1.6])
    states, inputs = in_pieces.mean_path(times)
    assert inputs[0] == pytest.approx(3 * (2 - times) / 8, abs=0.01)
    for time, (position, speed), push in zip(times, states.T, inputs[0]):
        point = {t: time, x: position, y: speed}
        assert float(in_pieces.feedback["u"].subs(point)) == pytest.approx(push, abs=0.01)
        assert float(in_pieces.value_function.subs(point)) == pytest.approx(
            3 * (2 - time) ** 3 / 64, abs=0.01
        )
    assert in_pieces.moments.occupation.integrate("t*u") == pytest.approx(0.5, abs=0.01)
    assert in_pieces.moments.liouville_residual < 1e-5


def test_a_dose_and_a_sensor_cost_almost_nothing():
    plain = chain(3)
    watched = sosctrl.Problem(
        {**plain.dynamics, "dose": "u", "sensor": "50*(x2 - sensor)"},
        {**plain.bounds, "dose": (0, 20), "sensor": (0, 2)},
        plain.inputs,
        initial={**plain.initial, "dose": 0, "sensor": 0},
        target="x2 >= 0.5",
        horizon=plain.horizon,
    )
    before, after = solved(plain, Product(3)), solved(watched, Product(3))
    assert after.solver.rows < 1.2 * before.solver.rows
    assert after.lower_bound == pytest.approx(before.lower_bound, rel=1e-3)
    end = after.moment_estimate.counterfactual
    assert end["dose"] == pytest.approx(after.moments.occupation.integrate("u"), rel=1e-3)
    assert end["sensor"] == pytest.approx(0.5, abs=0.1)


def test_a_budget_on_a_dose_binds():
    # Of x' = u - x the least effort, 2 / (1 - exp(-2)), takes a dose of 1.462.
    def bound(budget):
        problem = scalar(
            dynamics={"x": "u - x", "dose": "u"},
            bounds={"x": (0, 2), "dose": (0, budget)},
            inputs={"u": (0, 5)},
            initial={"x": 0, "dose": 0},
        )
        return solved(problem, Product(3)).lower_bound

    assert bound(5) == pytest.approx(2 / (1 - math.exp(-2)), rel=0.01) and bound(1.3) > 1.05 * bound(5)


def test_a_higher_degree_in_time_never_loses_the_bound():
    problem = sosctrl.load_problem(Path(__file__).parents[1] / "problems/hard/mvp-gut-sensor.toml")
    bounds = [solved(problem, Product(order)).lower_bound for order in (3, 4, 5)]
    assert (np.diff(bounds) > -1e-4 * bounds[0]).all() and 0.999 * 287_989 < bounds[-1] <= 287_989


def test_an_input_in_logarithmic_coordinates_gives_no_false_rest_point():
    # x' <= log 2 - 1 < 0, so the start cannot wait. u = 2 is best, at the cost 1 - log 2.
    problem = scalar(
        dynamics={"x": "log(u) - 1"},
        bounds={"x": (-5, 1)},
        inputs={"u": (1, 2)},
        running_cost="(log(u) - 1)^2",
        target="x <= -1",
        horizon=10,
    )
    for scaled in relaxations(problem):
        program = Program(problem, 2, Form(waits=True), scaled=scaled)
        assert solve_program(program, starts_of(problem), solver="cvxopt").lower_bound <= 1 - math.log(2)
