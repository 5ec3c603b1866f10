import numpy as np
import pytest
from oracles import replay, scalar

import sosctrl

BERGMAN = sosctrl.load_problem("bergman-uncertain")


def gain(rate, low, high, value, **changes):
    return scalar(dynamics={"x": rate}, parameters={"p": {"value": value, "bounds": (low, high)}}, **changes)


def test_robust_bergman_is_safe_at_the_corners():
    result = sosctrl.counterfactual(BERGMAN, {"G": 250, "I": 0})
    assert result.status == "optimal" and result.lower_bound <= 290_733
    assert result.cost == pytest.approx(290_733, rel=0.01)
    assert result.counterfactual["G"] == pytest.approx(123.3, abs=0.1)
    assert dict(result.parameters) == pytest.approx({"p2": 0.051, "p3": 2.7e-5})
    for p2, p3 in [(0.049, 2.7e-5), (0.049, 3e-5), (0.051, 2.7e-5), (0.051, 3e-5)]:
        assert 80 <= replay(BERGMAN, result.to_dict(), {"p2": p2, "p3": p3})[0]["G"] <= 126


def test_optimistic_bergman_picks_the_best_corner():
    result = sosctrl.counterfactual(BERGMAN, {"G": 250, "I": 0}, uncertainty="optimistic")
    assert result.status == "optimal" and result.lower_bound <= 221_881 and "best case" in result.message
    assert result.cost == pytest.approx(221_881, rel=0.01)
    assert dict(result.parameters) == pytest.approx({"p2": 0.049, "p3": 3e-5}, rel=1e-3)


def test_the_worst_parameter_may_be_inside_the_box():
    problem = gain("(1 + (p - 0.3)^2/2)*u", -1, 1, -0.6)
    result = sosctrl.counterfactual(problem)
    assert result.status == "optimal" and result.cost == pytest.approx(1, rel=1e-3)
    assert result.parameters["p"] == pytest.approx(0.3, abs=0.02)
    assert min(replay(problem, result.to_dict(), {"p": p})[0]["x"] for p in np.linspace(0.2, 0.4, 5)) >= 1


@pytest.mark.parametrize(
    ("mode", "optimum"),
    [("robust", 1), ("optimistic", 1 / 1.5**2), ("average", 1 / 1.5), ("nominal", 1 / 1.2**2)],
)
def test_each_mode_against_its_closed_form(mode, optimum, tmp_path):
    result = sosctrl.counterfactual(gain("p*u", 1, 1.5, 1.2), uncertainty=mode)
    assert result.status == "optimal" and result.lower_bound <= optimum
    assert result.cost == pytest.approx(optimum, rel=1e-3)
    result.save(tmp_path / "r.json")
    assert sosctrl.verify(tmp_path / "r.json")
    assert sosctrl.load(tmp_path / "r.json").to_dict() == result.to_dict()
    labels = sosctrl.plots.plot_trajectory(result)[0].get_legend_handles_labels()[1]
    assert "target" in labels and ("over the parameters" in labels) == (mode != "nominal")


@pytest.mark.parametrize(("low", "status"), [(0.7, "not_found"), (0.1, "unreachable")])
def test_too_wide_a_box_is_no_success(low, status):
    assert sosctrl.counterfactual(gain("p*u", low, 1.5, 1, target="1 <= x <= 1.1")).status == status


def test_a_box_of_zero_width_is_nominal():
    assert sosctrl.counterfactual(gain("p*u", 2, 2, 2)).cost == pytest.approx(1 / 4, rel=1e-3)


@pytest.mark.parametrize("mode", ["robust", "optimistic", "average"])
@pytest.mark.parametrize(("G", "status"), [(60, "optimal"), (100, "already_in_target")])
def test_free_cases(mode, G, status, tmp_path):
    result = sosctrl.counterfactual(BERGMAN, {"G": G, "I": 0}, uncertainty=mode, max_degree=2)
    result.save(tmp_path / "r.json")
    assert (result.status, result.cost) == (status, 0) and sosctrl.verify(tmp_path / "r.json")
