import json
import os
import subprocess
import sys

import cvxopt
import numpy as np
import pytest
import sympy as sp
from oracles import replay, scalar
from scipy.integrate import solve_ivp

import sosctrl

pytestmark = pytest.mark.filterwarnings("ignore::sosctrl.SosctrlWarning")
x, y, u = sp.symbols("x y u")


@pytest.mark.parametrize("seed", range(4))
def test_bound_and_cost_enclose_the_riccati_value(seed):
    random = np.random.default_rng(seed)
    A, B, start = random.uniform(-1, 1, (2, 2)), random.uniform(-1, 1, (2, 1)), random.uniform(-1, 1, 2)

    def riccati(_, flat):
        P = flat.reshape(2, 2)
        return (A.T @ P + P @ A - P @ B @ B.T @ P + np.eye(2)).ravel()

    value = (
        start
        @ solve_ivp(riccati, (0, 1), np.eye(2).ravel(), rtol=1e-11, atol=1e-13).y[:, -1].reshape(2, 2)
        @ start
    )
    problem = sosctrl.Problem(
        dict(zip((x, y), A @ [x, y] + B[:, 0] * u)),
        {x: (-6, 6), y: (-6, 6)},
        {u: (-15, 15)},
        horizon=1,
        final_time="fixed",
        running_cost=x**2 + y**2 + u**2,
        terminal_cost=x**2 + y**2,
    )
    result = sosctrl.counterfactual(problem, start)
    assert result.status == "optimal" and result.lower_bound <= value <= result.cost * (1 + 1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_units_names_order_and_duplicates_do_not_matter(seed):
    a, b, time, cost = (10.0 ** np.random.default_rng(seed).choice([-6, -3, 3, 6], 4)).tolist()
    p, q, w = (
        sp.symbols("lambda I N")
        if seed % 2
        else (sp.Symbol("blood `sugar`"), sp.Symbol("x_{1}"), sp.Symbol("β"))
    )
    problem = sosctrl.Problem(
        {q: b * w / time, p: a / b * q / time},
        {p: (-2 * a, 2 * a), q: (-2 * b, 2 * b)},
        {w: (-3, 3)},
        target=[p >= a, 2 * p >= 2 * a],
        constraints=[q <= 2 * b] * 2,
        horizon=2 * time,
        running_cost=cost * w**2 / time,
    )
    result = sosctrl.counterfactual(problem, {p: 0, q: 0})
    assert result.status == "optimal" and result.lower_bound <= 3 / 8 * cost
    assert (result.cost / cost, result.counterfactual[q] / b) == pytest.approx((3 / 8, 3 / 4), rel=1e-3)


def test_hash_seed_does_not_matter():
    def answer(seed):
        command = [sys.executable, "-m", "sosctrl", "counterfactual", "disc", "--json"]
        return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed}))

    assert answer("1") == answer("2")


@pytest.mark.parametrize("seed", range(4))
def test_no_simulated_input_beats_the_bound(seed):
    random = np.random.default_rng(seed)
    c = random.uniform(-0.3, 0.3, 5).round(2)
    problem = sosctrl.Problem(
        {x: u + c[0] * x * y + c[1] * x**2, y: c[2] * x - y + c[3] * u * x},
        {x: (-3, 3), y: (-3, 3)},
        {u: (-2, 2)},
        target=[x + c[4] * y**2 >= 0.5],
        horizon=1,
        running_cost=u**2 + y**2,
    )
    bound, costs = sosctrl.solve(problem, {x: 0, y: 0}, degree=5).lower_bound, []
    for level in np.linspace(0.45, 0.9, 16):
        path = {"time": [0, 0.5, 1], "inputs": {"u": level + random.normal(0, 0.03, 3)}}
        _, cost, breach = replay(problem, {"factual": {"x": 0, "y": 0}, "trajectory": path})
        costs += [cost] * bool(breach <= 0)
    assert 0.7 * min(costs) < bound <= min(costs)


@pytest.mark.parametrize("fault", ["stall", "raise", "inflate", "noise", "nan", "ray"])
def test_a_faulty_solver_gives_no_false_bound(fault, monkeypatch):
    honest = cvxopt.solvers.conelp

    def faulty(*arguments, **options):
        if fault == "raise":
            raise ArithmeticError("singular")
        if fault == "stall":
            cvxopt.solvers.options["maxiters"] = 2
        answer = honest(*arguments, **options)
        noise = cvxopt.matrix(np.random.default_rng(0).normal(size=len(answer["x"])))
        answer["x"] = {"inflate": 1.5 * answer["x"], "noise": noise, "nan": noise * np.nan}.get(
            fault, answer["x"]
        )
        return answer | {"status": "dual infeasible" if fault == "ray" else "optimal"}

    monkeypatch.setattr(cvxopt.solvers, "conelp", faulty)
    result = sosctrl.counterfactual(scalar(), max_degree=4)
    assert result.status == "feasible" and result.lower_bound <= 1 <= result.cost
