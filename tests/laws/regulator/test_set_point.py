import math
from fractions import Fraction

import pytest

import sosctrl
from sosctrl.laws.regulator.report.messages import about_others
from sosctrl.laws.regulator.set_point import at_equilibrium, equilibria_of
from sosctrl.laws.regulator.specification import specification_of

BERGMAN = sosctrl.load_problem("bergman")


def rest(problem, at, weights=None):
    return dict(equilibria_of(specification_of(problem, at, weights))[0])


def test_a_rational_equilibrium_is_exact():
    # X = p1 (Gb - G) / G, I = p2 X / p3, u = n I / p4
    expected = {"G": 100, "X": Fraction(7, 200), "I": Fraction(125, 2), "u": Fraction(8875, 98)}
    assert rest(BERGMAN, {"G": 100}) == expected


def test_of_two_equilibria_the_one_with_less_input_is_taken():
    problem = sosctrl.Problem({"x": "(u - 1)*(u + 3) - x"}, {"x": (-1, 1)}, {"u": (-5, 5)})
    assert rest(problem, {"x": 0}) == {"x": 0, "u": 1}


@pytest.mark.parametrize(("most", "shares"), [(5, (0.8, 0.2)), (0.5, (0.5, 0.5))])
def test_spare_inputs_share_the_load_by_their_weights(most, shares):
    problem = sosctrl.Problem({"x": "a + b - x"}, {"x": (0, 2)}, {"a": (0, most), "b": (0, 5)})
    found = rest(problem, {"x": 1}, {"a": 1, "b": 4})
    assert (found["a"], found["b"]) == pytest.approx(shares, abs=1e-4) and found["a"] + found["b"] == 1


def test_a_chemostat_rests_with_a_flow_and_not_starved_on_its_bounds():
    growth = "S/(1 + S)"
    problem = sosctrl.Problem(
        {"X": f"({growth} - D)*X", "S": f"D*(5 - S) - 2*X*{growth}"},
        {"X": (0.1, 3), "S": (0, 5)},
        {"D": (0, 1)},
    )
    found = equilibria_of(specification_of(problem, {"X": 2}))
    assert [(point["S"], point["D"]) for point in found] == [(1, Fraction(1, 2)), (0, 0)]
    assert "also held at S = 0, D = 0" in about_others(specification_of(problem, {"X": 2}), found[1:])


def test_an_irrational_equilibrium_is_rounded():
    problem = sosctrl.Problem({"x": "y^2 - x", "y": "u - y"}, {"x": (0, 4), "y": (0, 2)}, {"u": (0, 2)})
    assert float(rest(problem, {"x": 2})["u"]) == pytest.approx(math.sqrt(2), rel=1e-14)


@pytest.mark.parametrize(
    ("problem", "at", "words"),
    [
        (BERGMAN, {"G": 60}, "needs u = 211.3 mU/min, outside its bounds [0, 140]"),
        (BERGMAN, {"G": 250}, "needs u = -18.11 mU/min"),
        (BERGMAN, {"G": 100, "I": 10}, "Name fewer states"),
        (BERGMAN.replace(constraints=["I <= 50"]), {"G": 100}, "breaks the constraint I <= 50"),
        (
            sosctrl.Problem({"x": "u", "y": "y"}, {"x": (-1, 1), "y": (-1, 1)}, {"u": (-1, 1)}),
            {"x": 0},
            "attract",
        ),
    ],
)
def test_a_set_point_that_cannot_be_held_is_said_so(problem, at, words):
    regulator = sosctrl.regulate(problem, at)
    assert regulator.status == "not_found" and words in regulator.message and words in repr(regulator)
    assert regulator.to_dict()["feedback"] is None and regulator.upper_bound is None
    with pytest.raises(sosctrl.InvalidInput, match="holds no law"):
        sosctrl.export_law(regulator, "c")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"at": {}}, "Name the set point, as in at="),
        ({"keep": "G == 100"}, "cannot keep an equality"),
        ({"keep": ["G >= t"]}, "uses t"),
        ({"keep": ["H >= 70"]}, "What is kept"),
        ({"at": {"g": 100}}, "Did you mean 'G'"),
        ({"at": {"G": 5.5}}, "G = 5.5 is outside the state's bounds"),
        ({"at": {"G": math.nan}}, "NaN"),
        ({"weights": {"u": 0}}, "must be positive"),
        ({"weights": {"G": -1}}, "must be positive"),
        ({"weights": {"p1": 1}}, "Unknown state or input"),
        ({"using": ["u"]}, "Unknown state"),
        ({"using": []}, "lists the states"),
        ({"gap": 5}, "give 0.01"),
        ({"law_degree": 0}, "too low"),
        ({"region": {"G": 100, "X": 0.035, "I": 62.5}}, "only start is the equilibrium"),
        ({"problem": "bergman"}, "not a Problem"),
        ({"problem": sosctrl.Problem({"G": "-G"}, {"G": (0, 200)})}, "needs an input"),
        ({"problem": sosctrl.Problem({"G": "u*t"}, {"G": (0, 200)}, {"u": (-1, 1)}, horizon=1)}, "uses t"),
    ],
)
def test_bad_input_is_refused(changes, words):
    with pytest.raises(sosctrl.InvalidInput, match=words):
        sosctrl.regulate(**{"problem": BERGMAN, "at": {"G": 100}} | changes)


def weights(problem, at, given=None):
    return dict(at_equilibrium(specification_of(problem, at, given))[0].weights)


def test_default_weights_follow_the_target_and_the_starts_and_not_the_bounds():
    wide = BERGMAN.replace(bounds={"G": (20, 9000), "X": (0, 1), "I": (0, 1000)}, inputs={"u": (0, 1400)})
    # The farthest start is 160 away, and a quarter of that is more than the target's 23. The input rests at 90.56.
    expected = pytest.approx({"G": 40**-2, "u": 90.56**-2}, rel=5e-3)
    assert weights(BERGMAN, {"G": 100}) == weights(wide, {"G": 100}) == expected
    assert weights(BERGMAN.replace(target=()), {"G": 100})["G"] == pytest.approx(160**-2, rel=5e-3)
    assert weights(BERGMAN.replace(target="50 <= G <= 150"), {"G": 100})["G"] == 50**-2


def test_an_integrator_gets_a_weight_unless_the_cost_sees_it_or_it_is_given_one():
    box = {"x": (-9, 9), "z": (-99, 99)}
    problem = sosctrl.Problem({"x": "u - x", "z": "x"}, box, {"u": (-1, 1)}, initial={"x": (-1, 1), "z": 0})
    assert (
        weights(problem, {"x": 0})["z"]
        == weights(problem.replace(bounds=box | {"z": (-5, 5)}), {"x": 0})["z"]
        > 0
    )
    assert set(weights(problem, {"z": 0})) == {"z", "u"} and weights(problem, {"x": 0}, {"z": 0})["z"] == 0


def test_a_definition_is_a_set_point_if_it_follows_the_states_alone():
    definitions = {"effect": "100*x/(x + 3)", "dose": "u*x", "two": "2"}
    problem = sosctrl.Problem({"x": "u - 2*x"}, {"x": (0, 9)}, {"u": (0, 9)}, definitions=definitions)
    assert rest(problem, {"effect": 25}) == {"x": 1, "u": 2}
    for name in ("dose", "two"):
        with pytest.raises(sosctrl.InvalidInput, match=f"{name} can be a set point only if"):
            rest(problem, {name: 2})


def test_of_a_family_a_member_is_taken_that_can_be_stabilised():
    rates = {"S": "0.02 - 0.5*S*I - 0.02*S - u*S", "I": "0.5*S*I - 0.22*I"}
    epidemic = sosctrl.Problem(rates, {"S": (0, 1), "I": (0, 1)}, {"u": (0, 0.2)})
    found = rest(epidemic, {"I": 0})
    # Without infection, any vaccination rate u holds S = 0.02/(0.02 + u). An outbreak dies out only if S < 0.44.
    assert found["S"] < 0.4 and float(found["S"] * (0.02 + found["u"])) == pytest.approx(0.02)
