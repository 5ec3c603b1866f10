"""Pulses, obstacles and targets that are narrower than a sample, and paths that dwarf what is asked of them."""

import json
import math

import pytest
from oracles import scalar

import sosctrl

pytestmark = pytest.mark.filterwarnings("ignore::sosctrl.SosctrlWarning")
FIXED = {"final_time": "fixed", "inputs": {"u": (0, 10)}, "bounds": {"x": (-5, 10)}}


def solved(problem, start=None, **options):
    return sosctrl.counterfactual(problem, start, max_degree=1, **options)


@pytest.mark.parametrize(
    "pulse",
    [
        "max(0, 1 - abs(t - 12.3))*2",
        "exp(-((t - 12.3)/0.001)^2)*2000/sqrt(pi)",
        "max(0, min(t - 7, 7.02 - t))*2e4",
    ],
)
def test_a_pulse_in_time_is_not_stepped_over(pulse):
    problem = scalar(dynamics={"x": f"{pulse} - u"}, target="x <= 1", horizon=24, **FIXED)
    assert solved(problem).cost == pytest.approx(1 / 24, rel=1e-3)
    assert sosctrl.simulate(problem).end["x"] == pytest.approx(2, rel=1e-5)
    assert not sosctrl.FeedbackLaw(problem, 0).simulate().reached


@pytest.mark.parametrize(
    "constraint",
    [
        "min((x - 300.8)^2 + y^2, (y - 0.7)^2) >= 0.25",
        "y >= max(0, 1 - 200*abs(x - 300.8))",
        "y + sin(6*pi*t) <= 0.5",
    ],
)
def test_an_obstacle_that_no_sample_hints_at_is_seen(constraint):
    problem = sosctrl.Problem(
        {"x": 1, "y": "u"}, {"x": (-1, 1100), "y": (-5, 5)}, {"u": (-2, 2)},
        horizon=1000, final_time="fixed", constraints=constraint, initial={"x": 0, "y": 0},
    )  # fmt: skip
    assert not sosctrl.FeedbackLaw(problem, 0).simulate().reached
    assert sosctrl.FeedbackLaw(problem.replace(constraints=()), 0).simulate().reached


def test_a_law_stops_in_a_small_round_target():
    law = sosctrl.FeedbackLaw(scalar(target="x^2 <= 0.0001", horizon=50), -1)
    runs = [law.simulate({"x": x}) for x in (0.55, 0.8, 0.93)]
    assert all(run.reached and run.end["x"] == pytest.approx(0.01, abs=1e-3) for run in runs)


def test_a_long_way_together_does_not_make_a_difference_zero():
    problem = sosctrl.Problem(
        {"x": 7800, "z": "7800 + u"}, dict.fromkeys("xz", (0, 5e7)), {"u": (-2, 2)},
        horizon=5400, final_time="fixed", terminal_cost="(z - x)^2",
    )  # fmt: skip
    assert solved(problem, {"x": 0, "z": 5}).cost == pytest.approx(25 / 5401, rel=0.01)


@pytest.mark.parametrize(
    "changes",
    [
        {
            "dynamics": {"x": "-x - u"},
            "inputs": {"u": (5, 10)},
            "horizon": 40,
            "target": (),
            "bounds": {"x": (0, 1e8)},
        },
        {"dynamics": {"x": "-x + u"}, "horizon": 15, "target": "x == 0", "bounds": {"x": (-1e3, 1e8)}},
    ],
)
def test_a_long_decay_does_not_excuse_a_miss(changes):
    assert solved(scalar(final_time="fixed", **changes), {"x": 1e8}).trajectory is None


def test_a_run_that_meets_an_undefined_term_fails_alone():
    problem = scalar(
        dynamics={"x": "u*log(x)"}, bounds={"x": (0.1, 3)}, target=(), initial={}, final_time="fixed"
    )
    report = sosctrl.check_decrease(1, "x", problem=problem, starts=[{"x": 1.1}, {"x": 0.2}], samples=10)
    assert report.in_bounds == 5


def test_the_average_sees_a_bump_between_its_first_nodes():
    bump = {"k": {"value": 50, "bounds": (20, 60)}}
    problem = scalar(
        dynamics={"x": "max(0, 1 - abs(k - 30)) - u"}, parameters=bump, target="x <= 0.5", **FIXED
    )
    result = solved(problem, uncertainty="average", time_limit=600, gap=0.2)
    assert result.lower_bound <= 1 / 480 and 0.9 / 480 < result.cost < 3 / 480


def test_the_robust_search_sees_the_low_end_of_several_decades():
    wide = {"k": {"value": 100, "bounds": (0, 2000)}}
    problem = scalar(dynamics={"x": "k*exp(1 - k) - u"}, parameters=wide, target="x <= 0.5", **FIXED)
    assert solved(problem).cost == pytest.approx(0.25, rel=1e-3)


@pytest.mark.parametrize("change", [{"end_range": {"x": [7, 9]}}, {"counterfactual": {}}])
def test_verify_refuses_what_was_added_or_emptied(change, tmp_path):
    solved(scalar()).save(path := tmp_path / "r.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    assert not sosctrl.verify(path)


def test_an_unstable_system_over_a_long_horizon_is_named_as_the_cause():
    problem = scalar(
        dynamics={"x": "x + u"}, target=(), horizon=60, final_time="fixed", initial={"x": math.pi / 4}
    )
    assert "unstable" in solved(problem, time_limit=2).message
