"""Problems that are not polynomial, from their files to checked and saved bounds."""

import json
import random
import re
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from oracles import assert_solves, scalar
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import sosctrl
from sosctrl.dynamics.starts import starts_of
from sosctrl.hjb.layouts import Product
from sosctrl.hjb.program import Program
from sosctrl.proofs.value.conditions import Form
from sosctrl.relaxation.choice import relaxations

pytestmark = pytest.mark.filterwarnings("ignore::sosctrl.SosctrlWarning")
PROBLEMS = Path(__file__).parents[1] / "problems" / "nonpolynomial"


def checked_bound(relaxation, layout):
    boxes = relaxation.boxes(starts_of(relaxation.problem, None))
    return (
        Program(relaxation.problem, layout, Form(), scaled=relaxation).attempt(boxes).subsolution.bound(boxes)
    )


@pytest.mark.parametrize(
    ("name", "start", "optimum"),
    [
        ("fuel", None, 1 - np.log(np.e - 1)),
        ("brachistochrone", None, 0.82434),
        ("moon-lander", {"m": 0.9}, 1.25276),
        ("jennings", None, 4.3212),
        ("log-utility", None, -24.2554),
        ("mvp-meal", None, 287_990),
    ],
)
def test_known_optima(name, start, optimum, tmp_path):
    problem = sosctrl.load_problem(PROBLEMS / f"{name}.toml")
    result = sosctrl.counterfactual(problem, start, time_limit=600)
    assert_solves(problem, result, optimum)
    assert tuple(result.counterfactual) == problem.states
    result.save(tmp_path / "result.json")
    assert sosctrl.verify(tmp_path / "result.json")


@pytest.mark.parametrize(("name", "optimum"), [("hovorka", 33_484), ("pendulum", 2.8510)])
def test_built_in_problems(name, optimum):
    problem = sosctrl.load_problem(name)
    assert_solves(problem, sosctrl.counterfactual(problem, time_limit=600), optimum)


def test_tanks_that_start_empty_where_the_root_is_not_smooth():
    tanks = sosctrl.Problem(
        {"a": "u - 0.5*sqrt(a)", "b": "0.5*sqrt(a) - 0.4*sqrt(b)"},
        {"a": (0, 4), "b": (0, 4)},
        {"u": (0, 2)},
        initial={"a": 0, "b": 0},
        target="b >= 1",
        horizon=6,
    )
    assert sosctrl.counterfactual(tanks, gap=0.02, time_limit=600).status == "optimal"


def test_a_root_of_a_state_that_grows_from_little_gives_a_far_better_bound():
    epidemic = sosctrl.Problem(
        {"S": "-new", "I": "new - I/4", "C": "new", "spent": "u"},
        {"S": (0, 1), "I": (0, 1), "C": (0, 1), "spent": (0, 10)},
        {"u": (0, 0.5)},
        definitions={"new": "(1 - u)*S*I/2"},
        initial={"S": 0.99, "I": 0.01, "C": 0, "spent": 0},
        horizon=100,
        final_time="fixed",
        running_cost=0,
        terminal_cost="C",
    )
    plain, curved = (checked_bound(relaxation, Product(2, 1)) for relaxation in relaxations(epidemic))
    assert plain < 0.3 < 0.95 * 0.5949 < curved < 0.5949  # the optimum, by collocation


@pytest.mark.parametrize("seed", range(6))
def test_no_input_beats_the_bound_of_any_relaxation(seed):
    generator = random.Random(seed)
    drifts = ["sin(2*x)", "x*exp(-x^2)", "x/(2 + x^2)", "min(x, 0.3)", "log(x + 4) - 1", "sqrt(x + 3) - 2"]
    costs = ["abs(u)", "u^2 + cos(3*x)", "exp(u) - u", "max(x, u^2)"]
    problem = scalar(
        dynamics={"x": f"u + {generator.choice([-1, 1])}*({drifts[seed]})"},
        running_cost=generator.choice(costs),
        terminal_cost=generator.choice(["-tanh(x)", "abs(x - 1)", "(x + 1)^2"]),
        bounds={"x": (-3, 3)},
        inputs={"u": (-1, 1)},
        target=(),
        final_time="fixed",
    )
    x, u = problem.symbols["x"], problem.symbols["u"]
    rates = sp.lambdify((x, u), [problem.dynamics["x"], problem.running_cost], "math")

    def cost(inputs):
        state = [0, 0]
        for held in inputs:
            run = solve_ivp(lambda t, y, held: rates(y[0], held), (0, 1 / 3), state, args=(held,), rtol=1e-8)
            state = run.y[:, -1]
        return state[1] + float(problem.terminal_cost.subs(x, state[0]))

    best = minimize(cost, [0.1] * 3, method="Powell", bounds=[(-1, 1)] * 3, options={"maxfev": 100}).fun
    bounds = [checked_bound(relaxation, Product(2, 1)) for relaxation in relaxations(problem)]
    assert best - 0.15 < max(bounds) <= best + 1e-6


def test_verify_refuses_a_shrunken_error_and_a_changed_function(tmp_path):
    path = tmp_path / "solution.json"
    sosctrl.solve(scalar(dynamics={"x": "u - sin(x)"}), degree=2).save(path)
    assert sosctrl.verify(path)
    text = path.read_text()
    (entry,) = json.loads(text)["certificate"]["cases"][0]["stand_in"]["enclosures"].values()
    for forged in (
        text.replace(repr(entry["error"]), repr(entry["error"] / 2)),
        text.replace("sin(", "tanh("),
    ):
        path.write_text(forged)
        verdict = sosctrl.verify(path)
        assert not verdict
        assert re.search("error for .* does not hold", str(verdict))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            {"dynamics": {"x": "u + " + " + ".join(f"abs(x - {k / 100})" for k in range(100))}},
            "auxiliary variables",
        ),
        ({"dynamics": {"x": "u + " + "exp(" * 40 + "x" + ")" * 40}}, "No usable bounds"),
        ({"dynamics": {"x": "u + sqrt(sin(x)^2 + cos(x)^2 - 1)"}}, "could not be shown to have a value"),
        ({"dynamics": {"x": "(x + u)^41"}}, "degree 41"),
        ({"parameters": {f"k{n}": (0, (0, 1)) for n in range(19)}}, "limit of 20"),
    ],
)
def test_what_has_no_relaxation_still_loads(changes, cause):
    problem = scalar(**changes)
    with pytest.raises(sosctrl.InvalidInput, match=cause):
        relaxations(problem)


@pytest.mark.parametrize("name", ["helpers", "added-states"])
def test_stored_relaxations_are_established_again(name):
    path = PROBLEMS.parents[1] / "samples" / "format-2" / f"{name}.json"
    assert sosctrl.verify(path)
    assert sosctrl.load(path).lower_bound > 0.5
