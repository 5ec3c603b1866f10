import math
import pickle

import numpy as np
import pytest
import sympy as sp
from oracles import assert_solves, replay, scalar

import sosctrl
from benchmarks.optima import OPTIMA

pytestmark = pytest.mark.filterwarnings("ignore::sosctrl.SosctrlWarning")
BERGMAN = sosctrl.load_problem("bergman")


@pytest.mark.parametrize("name", OPTIMA)
def test_builtin_problem(name):
    problem = sosctrl.load_problem(name)
    assert_solves(problem, sosctrl.counterfactual(problem), OPTIMA[name])


@pytest.mark.parametrize(("G", "I", "optimum"), [(250, 0, 262_460), (130, 0, 238_600), (130, 30, 218_325)])
def test_bergman(G, I, optimum):
    result = sosctrl.counterfactual(BERGMAN, {"G": G, "I": I})
    assert_solves(BERGMAN, result, optimum)
    assert replay(BERGMAN, result.to_dict())[0]["G"] <= 126


def test_low_glucose_recovers_by_itself():
    result = sosctrl.counterfactual(BERGMAN, {"G": 60, "I": 0})
    assert (result.status, result.cost, result.gap, result.warnings) == ("optimal", 0, 0, ())
    assert result.counterfactual["G"] == pytest.approx(80, abs=1e-3)
    assert result.final_time == pytest.approx(math.log(140 / 120) / 0.035, rel=1e-4)


def test_start_in_the_target():
    result = sosctrl.counterfactual(BERGMAN, {"G": 100, "I": 0})
    assert (result.status, result.cost, result.counterfactual) == ("already_in_target", 0, result.factual)


def test_too_short_a_horizon_is_proved_unreachable(tmp_path):
    result = sosctrl.counterfactual(BERGMAN.replace(horizon=15), {"G": 250, "I": 0})
    result.save(tmp_path / "r.json")
    assert result.status == "unreachable" and sosctrl.verify(tmp_path / "r.json")


def test_a_state_that_cannot_move_is_unreachable():
    problem = scalar(dynamics={"x": "u", "y": 0}, bounds={"x": (-2, 2), "y": (0, 2)}, target="y == 1")
    assert sosctrl.counterfactual(problem, {"x": 0, "y": 0}).status == "unreachable"


@pytest.mark.parametrize("plain", [False, True])
def test_two_atoms(plain):
    result = sosctrl.counterfactual(sosctrl.load_problem("two-sided"), plain=plain, max_degree=6)
    assert sorted(atom.state["x"] for atom in result.moment_estimate.atoms) == pytest.approx(
        [-1, 1], abs=0.02
    )
    assert abs(result.counterfactual["x"]) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "optimum"),
    [
        ({"terminal_cost": "-3*x"}, -2.25),  # runs on past the boundary, to x = 1.5
        ({"running_cost": "u^2 - 3*u"}, -2.25),
        ({"final_time": "fixed", "dynamics": {"x": "u + 1.5"}, "running_cost": "u^2 + 1"}, 1),
        ({"terminal_cost": "-3*x", "initial": {"x": 1}}, -5),  # in the target, but moving on pays
    ],
)
def test_problems_on_which_the_entry_cut_would_be_wrong(changes, optimum):
    problem = scalar(**changes)
    result = sosctrl.counterfactual(problem)
    assert_solves(problem, result, optimum)
    assert all(case.form.cut is None for case in result.certificate.cases)


@pytest.mark.parametrize(
    ("changes", "optimum"),
    [
        ({"target": "x >= 2 - t"}, 1),
        ({"running_cost": "(1 + t)*u^2"}, 1 / math.log(2)),
        ({"running_cost": "u", "inputs": {"u": (0, 3)}}, 1),
        ({"dynamics": {"x": "u^3"}, "inputs": {"u": (0, 1)}, "target": "x >= 0.5", "running_cost": "1"}, 0.5),
        ({"target": "(x - 1)*(x + 1.5) == 0"}, 1),
        ({"target": "x >= 2"}, 4),  # the target is the bound itself
        ({"inputs": {"u": (-3, 3), "w": (-3, 3)}, "constraints": "w == 2*u"}, 5),
        ({"inputs": {"u": (-300, 300)}, "bounds": {"x": (-50, 50)}}, 1),
    ],
)
def test_kinds_of_problem(changes, optimum):
    problem = scalar(**changes)
    assert_solves(problem, sosctrl.counterfactual(problem), optimum)


def test_sympy_statement_and_pickling():
    x, v, u = sp.symbols("x v u", real=True)
    problem = sosctrl.Problem(
        dynamics={x: v, v: u},
        bounds={x: (-2, 2), v: (-2, 2)},
        inputs={u: (-3, 3)},
        target=[x >= 1],
        horizon=2,
    )
    result = pickle.loads(pickle.dumps(sosctrl.counterfactual(problem, {x: 0, v: 0})))
    assert_solves(problem, result, 3 / 8)
    assert result.counterfactual[v] == pytest.approx(0.75, abs=1e-3)


def test_touching_a_bound_warns():
    with pytest.warns(sosctrl.SosctrlWarning, match="v touches its lower bound -1"):
        sosctrl.counterfactual(sosctrl.load_problem("minimum-time"))


def test_an_open_gap_says_what_to_try():
    result = sosctrl.counterfactual(sosctrl.load_problem("minimum-time"), max_degree=2)
    assert result.status == "feasible" and "Try" in result.message
    assert result.lower_bound < 3.5 <= result.cost and np.isclose(
        result.gap, 1 - result.lower_bound / result.cost
    )


def test_a_target_far_thinner_than_the_bounds_is_entered():
    problem = scalar(
        dynamics={"x": "0.1*x - u*x"},
        bounds={"x": (0, 1e9)},
        inputs={"u": (0, 2)},
        target="x <= 100",
        initial={"x": 1e6},
        horizon=30,
    )
    result = sosctrl.counterfactual(problem, max_degree=3)
    assert result.counterfactual["x"] <= 100 and not result.warnings
    assert result.cost == pytest.approx((math.log(1e4) + 3) ** 2 / 30, rel=0.01)


def test_a_bound_that_an_equality_implies_draws_no_warning():
    result = sosctrl.counterfactual(sosctrl.load_problem("circle"))
    assert result.counterfactual["s"] == pytest.approx(1, abs=1e-4) and not result.warnings
