"""Small inputs on which tolerances that follow the bounds, or a careless gap, give a false answer."""

import math
from pathlib import Path

import numpy as np
import pytest
from oracles import replay, scalar

import sosctrl
from sosctrl.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::sosctrl.SosctrlWarning")
CASES = Path(__file__).parents[1] / "problems" / "answers"


def case(name):
    return sosctrl.load_problem(CASES / f"{name}.toml")


def verified(result, folder):
    result.save(folder / "result.json")
    return sosctrl.verify(folder / "result.json")


@pytest.mark.parametrize(
    ("name", "optimum", "constant"),
    [
        ("product-constraint", 90, 0),
        ("outside-wide", 1, 0),
        ("zero-gap", -0.25, 0),
        ("cost-zeroed", 2 * math.sqrt(2) - 2, 0),
        ("offset", 100.5, 100),
        ("offset-coast", 1000 + 9 / 101, 1000),
        ("input-circle", 1.0959, 0),
    ],
)
def test_the_trajectory_is_the_right_one(name, optimum, constant, tmp_path):
    problem = case(name)
    result = sosctrl.counterfactual(problem, max_degree=4)
    _, cost, breach = replay(problem, result.to_dict())
    assert result.cost - constant == pytest.approx(optimum - constant, rel=2e-3)
    assert result.lower_bound <= optimum + 1e-4 * (name == "input-circle")
    assert cost == pytest.approx(result.cost, rel=1e-6) and breach < 1e-6
    assert (result.status == "optimal") == (
        result.cost - result.lower_bound <= 0.01 * abs(optimum - constant)
    )
    assert verified(result, tmp_path)


@pytest.mark.parametrize("name", ["quartic-wall", "thin-wall"])
def test_an_obstacle_is_not_crossed(name):
    result = sosctrl.counterfactual(case(name), max_degree=2)
    assert result.status in ("not_found", "unreachable") and result.trajectory is None


def test_a_law_does_not_cross_an_obstacle_between_two_samples():
    assert not sosctrl.FeedbackLaw(case("thin-wall"), 4.321).simulate().reached
    assert sosctrl.FeedbackLaw(case("thin-wall").replace(constraints=()), 4.321).simulate().reached


def test_an_open_gap_names_the_bounds_that_are_far_wider_than_the_path():
    result = sosctrl.counterfactual(case("cost-zeroed"), max_degree=2)
    assert result.status == "feasible" and "far wider" in result.message and "u stays in" in result.message


def test_staying_meets_an_equality_on_the_inputs(tmp_path):
    result = sosctrl.counterfactual(case("unit-speed"))
    assert (result.status, result.cost) == ("already_in_target", 0) and verified(result, tmp_path)
    assert sum(values[0] ** 2 for values in result.trajectory.inputs.values()) == pytest.approx(1)


def test_the_robust_search_follows_a_second_dip(tmp_path):
    problem = case("robust-two-dips")
    result = sosctrl.counterfactual(problem)
    assert result.cost == pytest.approx(1.245, rel=1e-3) and verified(result, tmp_path)
    assert (
        min(replay(problem, result.to_dict(), {"p": p})[0]["x"] for p in np.linspace(0.715, 0.725, 11)) >= 1
    )


@pytest.mark.parametrize("mode", ["robust", "average"])
def test_a_start_that_breaks_a_constraint_for_some_parameters_is_refused(mode):
    with pytest.raises(sosctrl.InvalidInput, match="breaks the constraint x <= p for p = 0.5"):
        sosctrl.counterfactual(case("robust-in-target"), uncertainty=mode)


@pytest.mark.parametrize(("mode", "optimum"), [("robust", 1), ("optimistic", 0), ("average", 1 / 3.6)])
def test_a_target_may_hold_a_parameter(mode, optimum, tmp_path):
    result = sosctrl.counterfactual(case("robust-crash"), uncertainty=mode, max_degree=4)
    assert result.lower_bound <= optimum and result.cost == pytest.approx(optimum, rel=2e-3)
    assert verified(result, tmp_path)


def test_the_average_controls_its_quadrature():
    result = sosctrl.counterfactual(case("average-low"), uncertainty="average", max_degree=4)
    assert result.lower_bound <= 1 / 7 + 1e-6 and result.cost == pytest.approx(1 / 7, rel=1e-3)


def test_the_average_notices_values_that_cannot_arrive(tmp_path):
    result = sosctrl.counterfactual(case("average-edge"), uncertainty="average")
    assert (
        result.status == "unreachable" and result.bound_parameters["p"] < 0.5 and verified(result, tmp_path)
    )


def test_the_stationary_form_takes_a_target_with_a_time_window():
    result = sosctrl.counterfactual(case("stationary-window"), stationary=True, max_degree=4)
    assert result.lower_bound <= 1 and result.cost == pytest.approx(1, rel=1e-3)


def test_the_mean_over_a_region_that_a_constraint_cuts():
    # The value (x + 0.1)^2/(1 - t) has a pole at the horizon, which costs degree 8 about 3%, with or without a cut.
    problem = case("cut-region")
    uncut = problem.replace(constraints=(), bounds={"x": (-0.5, 1.9)}, initial={"x": (0, 1.9)})
    low, plain = (sosctrl.solve(each, degree=8).lower_bound for each in (problem, uncut))
    assert low == pytest.approx(plain, rel=1e-4) and low > 1.35
    assert 1.39 <= sosctrl.solve(problem, degree=16).lower_bound <= 1.40334


def test_a_law_arrives_at_an_equality_and_not_merely_near_it():
    law = sosctrl.synthesize(case("law-equality"), law_degree=1, samples=50, time_limit=600)
    ends = [law.simulate({"x": x}) for x in (0.3, 0.45, 0.6)]
    assert all(run.reached and run.end["x"] == pytest.approx(1, abs=1e-3) for run in ends)
    assert law.report.reached == 50 and law.report.mean_cost >= 0.99 * law.report.mean_lower_bound


def test_a_bound_above_a_cost_discards_the_trajectory(monkeypatch):
    monkeypatch.setattr(sosctrl.Certificate, "lower_bound", lambda *_, **__: 50.0)
    result = sosctrl.counterfactual(scalar(), max_degree=2)
    assert result.status == "not_found" and "discarded" in result.message


def test_a_printed_lower_bound_rounds_down():
    result = sosctrl.counterfactual(scalar(), max_degree=2)
    printed = next(line.split()[2] for line in repr(result).splitlines() if "lower bound" in line)
    assert float(printed) <= result.lower_bound < 1


def test_strict_exits_1_on_a_failure(capsys):
    line = ["check", "cubic", "--law", "u=1", "--candidate", "x^2", "--samples", "5"]
    assert (main(line), main([*line, "--strict"])) == (0, 1)
    line = ["law", "cubic", "--region", "x=0.2:1", "--gradient", "--degree", "1", "--samples", "5"]
    assert (main(line), main([*line, "--strict"])) == (0, 1) and "fails from" in capsys.readouterr().out


def test_a_path_that_rides_a_constraint_is_refined_until_it_keeps_it():
    rates = {"S": "-0.3*(1 - u)*S*I", "E": "0.3*(1 - u)*S*I - 0.2*E", "I": "0.2*E - 0.1*I"}
    epidemic = sosctrl.Problem(
        rates,
        {"S": (0, 1), "E": (0, 0.3), "I": (0, 0.3)},
        {"u": (0, 0.8)},
        horizon=100,
        final_time="fixed",
        constraints="I <= 0.1",
        target="I <= 0.1",
    )
    result = sosctrl.counterfactual(epidemic, {"S": 0.98, "E": 0.01, "I": 0.01}, max_degree=4)
    # A checked bound of a higher degree is 6.276, and the closed loop alone costs 13.06.
    assert result.method == "refined" and 6.276 < result.cost < 6.29
    assert result.trajectory.states["I"].max() <= 0.1 + 1e-7
