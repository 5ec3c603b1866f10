"""Restating a problem may open the gap, but never makes a claim false. Claims are replayed by separate code."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sosctrl

pytestmark = pytest.mark.filterwarnings("ignore::sosctrl.SosctrlWarning")
CHANGES = [
    *({which: factor} for which in ("states", "inputs") for factor in (10, 1e3, 1e6)),
    {"states": 1e6, "inputs": 1e6},
    {"constant": 1e3},
    {"constant": -1e6, "states": 1e3},
    {"factor": 1e-9},
    {"factor": 1e9, "states": 1e3},
]


def around_a_disc(random):
    """From the origin to x >= 2 past a disc that lies across the straight way."""
    y, radius = random.uniform(0.05, 0.15), random.uniform(0.3, 0.5)
    apart = math.hypot(1, y)
    turn = math.asin(radius / apart) - math.atan(y)
    length = math.sqrt(apart**2 - radius**2) + radius * turn + 1
    return {"target": ("x", 2), "constraint": (f"(x - 1)^2 + (y - {y})^2", radius**2)}, length**2


def into_a_disc(random):
    x, y, radius = *random.uniform(1, 2, 2), random.uniform(0.1, 0.5)
    return {"target": (f"-(x - {x})^2 - (y - {y})^2", -(radius**2))}, (math.hypot(x, y) - radius) ** 2


def out_of_a_quartic(random):
    level = random.uniform(0.5, 2)
    return {"target": ("x^4 + y^4", level**4)}, level**2


def stated(relations, states=1, inputs=1, constant=0, factor=1):
    texts = {key: f"{factor}*({left}) >= {factor}*({right})" for key, (left, right) in relations.items()}
    return sosctrl.Problem(
        {"x": "a", "y": "b"},
        dict.fromkeys("xy", (-3 * states, 3 * states)),
        dict.fromkeys("ab", (-4 * inputs, 4 * inputs)),
        horizon=1,
        target=texts["target"],
        constraints=texts.get("constraint", ()),
        terminal_cost=constant,
        initial={"x": 0, "y": 0},
    )


def replayed(data):
    """x, y and the effort at many times, from the JSON's inputs alone."""
    times, inputs, state, path = data["time"], data["inputs"], np.zeros(3), []

    def rates(time, _):
        a, b = (np.interp(time, times, inputs[name]) for name in "ab")
        return a, b, a * a + b * b

    for span in zip(times, times[1:]):
        path.append(solve_ivp(rates, span, state, "DOP853", np.linspace(*span, 40), rtol=1e-11, atol=1e-13).y)
        state = path[-1][:, -1]
    return np.hstack(path)


def room(relation, x, y):
    left, right = relation
    return eval(left.replace("^", "**"), {"x": x, "y": y}) - right


KINDS = [around_a_disc, into_a_disc, out_of_a_quartic]


# Each change meets two of the three kinds, which keeps the test quick.
@pytest.mark.parametrize(
    ("kind", "seed"),
    [(kind, seed) for seed in range(len(CHANGES)) for kind in KINDS if kind is not KINDS[seed % 3]],
)
def test_a_restated_problem_keeps_its_answer(kind, seed):
    (relations, optimum), change = kind(np.random.default_rng(seed)), CHANGES[seed]
    result = sosctrl.counterfactual(stated(relations, **change), max_degree=2).to_dict()
    x, y, effort = replayed(result["trajectory"])
    constant = change.get("constant", 0)
    assert room(relations["target"], x[-1], y[-1]) >= 0
    assert "constraint" not in relations or room(relations["constraint"], x, y).min() >= -1e-6
    assert result["cost"] - constant == pytest.approx(effort[-1], rel=1e-6)
    assert result["lower_bound"] - constant <= optimum + 1e-9 <= effort[-1] + 1e-6
    assert effort[-1] <= 1.005 * optimum
    assert result["status"] == "feasible" or effort[-1] - (result["lower_bound"] - constant) <= 0.01 * optimum


@pytest.mark.parametrize("origin", [0, 1e3, 1e8])
def test_a_distant_origin_does_not_blur_the_target(origin):
    problem = sosctrl.Problem(
        {"x": "u"}, {"x": (origin - 2, origin + 2)}, {"u": (-3, 3)}, horizon=1, target=f"x >= {origin + 1}"
    )
    result = sosctrl.counterfactual(problem, {"x": origin}, max_degree=2)
    assert result.status == "optimal" and result.cost == pytest.approx(1, rel=1e-3)
    assert result.counterfactual["x"] >= origin + 1


def test_a_cost_that_rests_on_its_floor_is_optimal():
    problem = sosctrl.Problem(
        {"x": "u"}, {"x": (-2, 2)}, {"u": (-3, 3)}, horizon=1, running_cost=0, terminal_cost="5 - x"
    )
    result = sosctrl.counterfactual(problem, {"x": 0}, max_degree=2)
    assert result.status == "optimal" and result.cost == pytest.approx(3)


def test_an_input_that_has_nothing_to_do_does_not_spoil_an_equality():
    problem = stated({"target": ("x", 1)}).replace(target=["x == 1", "y == 0"])
    result = sosctrl.counterfactual(problem, max_degree=2)
    assert result.status == "optimal" and result.cost == pytest.approx(1, rel=1e-5)
