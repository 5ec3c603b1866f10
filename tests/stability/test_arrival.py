"""Proofs of arrival under equality constraints, and with terms that are not polynomial."""

import math

import pytest
from closed_loops import verdict_after

import sosctrl
from sosctrl import FeedbackLaw, InvalidInput, Problem, prove_arrival

CIRCLE = sosctrl.load_problem("circle")
MIXING = Problem(
    {"x": "u - 0.5*v"},
    {"x": (-1, 3)},
    {"u": (0, 1), "v": (0, 1)},
    constraints=["u + v == 1"],
    target=["x >= 1"],
    horizon=3,
    initial={"x": (0, 0.2)},
)


@pytest.mark.parametrize(
    ("starts", "angle"),
    [(None, math.acos(0.8)), ({"c": math.cos(1), "s": math.sin(1)}, 1), ({"c": (0.5, 1), "s": (0, 1)}, 0)],
    ids=["exact start", "rounded start", "arc"],
)
def test_a_turn_is_proved_for_a_late_time_and_not_for_an_early_one(starts, angle, tmp_path):
    needed = math.pi / 2 - angle
    prove_arrival(FeedbackLaw(CIRCLE, 1), by=1.2 * needed, starts=starts, time_limit=3_600).save(
        path := tmp_path / "a.json"
    )
    assert sosctrl.verify(path)
    assert not verdict_after(path, tmp_path, ["by"], 0.95 * needed)
    assert not verdict_after(path, tmp_path, ["problem", "states", "c", "rate"], "-s*u + 1e-12")


def test_the_law_must_keep_an_equality_on_the_inputs(tmp_path):
    prove_arrival(FeedbackLaw(MIXING, {"u": "1.2 - 0.4*x", "v": "0.4*x - 0.2"})).save(
        path := tmp_path / "a.json"
    )
    assert sosctrl.verify(path)
    assert not verdict_after(path, tmp_path, ["problem", "constraints"], ["u + v == 1.000000001"])


def test_sines_may_be_in_the_rates_the_law_and_the_target(tmp_path):
    problem = Problem(
        {"a": "u - sin(a)"},
        {"a": (-1, 3)},
        {"u": (0, 2)},
        target=["cos(a) <= 0"],
        horizon=3,
        initial={"a": (0, 0.2)},
    )
    prove_arrival(FeedbackLaw(problem, "1 + 0.5*sin(a)"), time_limit=3_600).save(path := tmp_path / "a.json")
    assert sosctrl.verify(path) and not verdict_after(path, tmp_path, ["by"], 1.5)


def test_a_horizon_is_needed_unless_the_time_is_given():
    law = FeedbackLaw(CIRCLE.replace(horizon=None), 1)
    with pytest.raises(InvalidInput, match="needs a horizon"):
        prove_arrival(law)
    assert prove_arrival(law, by=2).proved
