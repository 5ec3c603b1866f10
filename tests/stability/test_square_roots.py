"""Regions of attraction in the square roots of states, where runs pass close to zero."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import pytest
import sympy as sp
from closed_loops import assert_attracts

import sosctrl
from sosctrl import Problem
from sosctrl.errors import InvalidInput
from sosctrl.proofs.attraction.square_roots import SquareRoots, states_with_roots
from sosctrl.stability.attraction import in_roots
from sosctrl.stability.attraction.functions import growth

PREDATION = Problem(
    {"prey": "prey*(1 - prey/30 - hunters)", "hunters": "u + hunters*(prey - 2)/4"},
    {"prey": (0, 24), "hunters": (0, 8)},
    {"u": (0, 1)},
    constraints=["prey + hunters <= 30"],
)
LAW = {"u": "0.05 + prey/100"}


@pytest.fixture(scope="module")
def proof():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(growth, "DEFAULT_DEGREE", 4)
        return sosctrl.find_lyapunov(PREDATION, {"prey": 1.7, "hunters": 1}, law=LAW, time_limit=3_600)


def test_the_region_is_in_the_users_states_and_attracts(proof):
    assert list(proof.roots.scales) == ["prey"]
    assert assert_attracts(proof, 600) * 24 * 8 == pytest.approx(proof.volume, rel=0.03)
    prey, hunters = proof.equilibrium.values()
    assert [1 - prey / 30 - hunters, 0.05 + prey / 100 + hunters * (prey - 2) / 4] == pytest.approx([0, 0])
    assert pickle.loads(pickle.dumps(proof)).lyapunov == proof.lyapunov


@pytest.mark.parametrize("change", [None, "lyapunov", "roots"])
def test_a_saved_region_holds_only_as_it_was_proved(proof, change, tmp_path):
    proof.save(path := tmp_path / "proof.json")
    data = json.loads(path.read_text())
    if change == "lyapunov":
        data["lyapunov"] = data["certificate"]["function"]
    elif change == "roots":
        data["certificate"]["roots"] = []
    path.write_text(json.dumps(data))
    assert bool(sosctrl.verify(path)) == (change is None)


@pytest.mark.parametrize(
    ("rate", "bounds", "has_root"),
    [
        ("(x - x^2)/2 - x^1.5", (0, 2), True),
        ("x*(1 - x)", (0.1, 2), False),
        ("0.1 + x*(1 - x)", (0, 2), False),
        ("sqrt(x) - x", (0, 2), False),  # a run may rest at zero for a while, and then leave
    ],
)
def test_only_a_state_that_stays_at_zero_has_a_root(rate, bounds, has_root):
    problem = Problem({"x": rate}, {"x": bounds})
    assert states_with_roots(problem) == ["x"] * has_root
    if not has_root:
        with pytest.raises(ValueError, match="may cross zero"):
            SquareRoots(problem, None, ["x"])
        return
    x = problem.symbols["x"]
    in_root = SquareRoots(problem, None, ["x"]).problem.dynamics["x"].subs(x, 0.3)
    assert float(2 * 2 * 0.3 * in_root) == pytest.approx(float(problem.dynamics["x"].subs(x, 2 * 0.3**2)))


def test_what_the_users_symbols_assume_does_not_change_the_system_in_roots():
    def in_roots_of_x(**assumed):
        x, y = sp.symbols("x y", **assumed)
        rates = {x: "x*(1 + sqrt(x) + sqrt(x*y^2))", y: "-y"}
        roots = SquareRoots(Problem(rates, {x: (0, 4), y: (-1, 1)}, constraints="x >= 0"), None, ["x"])
        assert roots.function(sum(map(sp.Symbol, "xy"))) == sp.sqrt(x) / 2 + y
        return roots.problem

    assert (problem := in_roots_of_x(positive=True)) == in_roots_of_x()
    assert problem.dynamics["x"].subs({"x": 1, "y": -1}) == sp.Rational(1 + 2 + 2, 2)


def test_the_box_around_an_inner_set_is_printed_in_the_users_states():
    shells = sosctrl.load(Path(__file__).parents[1] / "samples" / "format-3" / "lyapunov-shells.json")
    assert "lies within x in [1.413847, 1.414579]" in str(shells)
    roots = SquareRoots(Problem({"x": "-x"}, {"x": (0, 100)}), None, ["x"])
    assert "lies within x in [199.8963339409, 200.1033747241]" in str(replace(shells, roots=roots))


def test_the_first_region_stands_if_the_system_in_roots_is_refused(monkeypatch):
    def refuse(*given):
        refused.append(given)
        raise InvalidInput("The degree is above the limit.")

    refused = []
    monkeypatch.setattr(in_roots, "linearised", refuse)
    proof = sosctrl.find_lyapunov(Problem({"x": "x*(1 - x)*(2 - x)"}, {"x": (0, 8)}), {"x": 1})
    assert refused and proof.proved and proof.roots is None
