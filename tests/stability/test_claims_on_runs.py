"""Claims on runs that were once false, vacuous or out of reach, each against a closed form."""

import json
import math

import numpy as np
import pytest
from closed_loops import verdict_after

from sosctrl import FeedbackLaw, InvalidInput, Problem, prove_arrival, prove_range, prove_safety, verify

SMALL = {"degree": 2, "time_limit": 3_600}
SAMPLED = {"y": {"reads": "x", "period": 0.5}}


def lag(sensors, **changes):
    stated = {"initial": {"x": (-1, 1)}, "horizon": 2, "sensors": sensors}
    return Problem({"x": "u - x"}, {"x": (-3, 3)}, {"u": (-2, 2)}, **stated | changes)


def remembering(problem, formula, rate, initial):
    return FeedbackLaw(problem, {"u": formula}, memory={"m": {"rate": rate, "initial": initial}})


def with_witness(tmp_path, problem, keep, time, states, **claim):
    """The verdict on a file that offers a run of one state as the witness."""
    prove_safety(problem, keep="x <= -100", **SMALL).save(path := tmp_path / "witness.json")
    data = json.loads(path.read_text())
    data["witness"] |= {"time": list(time), "states": {"x": list(states)}}
    path.write_text(json.dumps(data | {"keep": [keep], **claim}))
    return verify(path)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_memory_that_runs_away_gives_no_warning_and_no_proof():
    problem = lag({}, horizon=5)
    law = remembering(problem, "-m", "400*m + x", 1)
    assert prove_range(problem, "x", law=law, **SMALL).status == "not_proved"


def test_the_drift_of_a_conserved_quantity_is_no_witness():
    bounds = dict.fromkeys("xy", (-2, 2))
    circle = Problem({"x": "y", "y": "-x"}, bounds, initial={"x": 1, "y": 0}, horizon=20)
    assert prove_safety(circle, keep="x^2 + y^2 <= 1", **SMALL).status != "unsafe"
    assert prove_safety(circle, keep="x^2 + y^2 <= 0.9999", **SMALL).status == "unsafe"


@pytest.mark.parametrize("end", [-1, 1])
def test_a_run_that_only_the_integrator_takes_off_an_unstable_solution_is_no_witness(end, tmp_path):
    off = "(x - exp(-t)/2)"  # it starts at 0, and so it stays there
    problem = Problem({"x": f"{off} - {off}^3 - exp(-t)/2"}, {"x": (-2, 2)}, initial={"x": 0.5}, horizon=80)
    assert not with_witness(tmp_path, problem, "x^2 <= 0.5", [0, 80], [0.5, end])


@pytest.mark.parametrize(("assumed", "holds"), [("x^2 >= 0", True), ("(x - 0.6)^2 >= 0.0025", False)])
def test_a_witness_keeps_the_assumptions_between_its_times(assumed, holds, tmp_path):
    problem = Problem({"x": "1"}, {"x": (-1, 3)}, initial={"x": 0}, horizon=2, assumptions=assumed)
    assert with_witness(tmp_path, problem, "x <= 1.5", [0, 2], [0, 2]).holds == holds


def test_a_witness_just_beyond_generous_bounds_breaks_no_claim_within_them(tmp_path):
    problem = Problem({"x": "1"}, {"x": (-1e6, 1)}, initial={"x": 0}, horizon=2)
    assert with_witness(tmp_path, problem, "x <= 0.9", [0, 1], [0, 1], within_bounds=True)
    assert not with_witness(tmp_path, problem, "x <= 1", [0, 1.05], [0, 1.05], within_bounds=True)


@pytest.mark.parametrize(("expression", "after"), [("m - x", 0), ("m", 0.6)])
def test_sampled_memory_is_not_compared_with_what_moves_between_samples(expression, after):
    problem = lag(SAMPLED)
    with pytest.raises(InvalidInput, match="only at the samples"):
        prove_range(problem, expression, law=remembering(problem, "1", "1 - m", 0), after=after)


def test_a_file_cannot_move_a_claim_on_sampled_memory_to_a_later_time(tmp_path):
    problem = lag(SAMPLED)
    proof = prove_range(problem, "log(m)", law=remembering(problem, "0", "1 - m", 0.1), **SMALL)
    assert math.log(0.1) - 0.1 <= proof.lower <= math.log(0.1)  # though a wider box would hold m = 0
    proof.save(path := tmp_path / "range.json")
    assert "only at the samples" in repr(verdict_after(path, tmp_path, ["after"], 0.6))


def test_the_range_of_a_held_input_is_not_only_its_bounds():
    proof = prove_range(lag(SAMPLED), "u", law="-0.5*y", **SMALL)
    assert -0.6 <= proof.lower <= -0.5 and 0.5 <= proof.upper <= 0.6 and not proof.verify()


def test_a_law_may_read_an_exact_sensor_at_all_times():
    proof = prove_range(lag({"y": "2*x"}, initial={"x": 1}), "x", law="-0.5*y", **SMALL)
    assert proof.proved and np.allclose(proof.attained, (math.exp(-4), 1), rtol=1e-4)


def test_a_memory_that_runs_away_is_named():
    problem = lag({"y": "x"})
    proof = prove_range(problem, "x", law=remembering(problem, "-m", "m^2 + 1", 1), **SMALL)
    assert not proof.proved and "memory grows without limit" in proof.message


def test_a_law_needs_a_value_for_every_reading():
    with pytest.raises(
        InvalidInput, match="is negative. The law and the claim need a value for every reading"
    ):
        prove_range(lag({"y": {"reads": "x^2", "error": 0.1}}), "x", law="sqrt(y)", **SMALL)


def test_starts_that_break_an_assumption_prove_nothing(tmp_path):
    problem = Problem({"x": "-x"}, {"x": (-2, 2)}, initial={"x": (-1, 1)}, horizon=1, assumptions="x >= 0")
    assert (
        "keeps the assumptions" in prove_safety(problem, keep="x <= -0.5", starts={"x": -1}, **SMALL).message
    )
    prove_safety(problem, keep="x <= 1.9", **SMALL).save(path := tmp_path / "safe.json")
    verdict = verdict_after(path, tmp_path, ["starts"], {"points": [{"x": -0.5}]})
    assert verify(path) and "No start meets the assumptions" in repr(verdict)


def test_an_arrival_says_that_an_assumption_may_end_it_first():
    stated = {"initial": {"x": 0}, "horizon": 2, "target": "x >= 1", "assumptions": "t <= 1"}
    proof = prove_arrival(Problem({"x": "u"}, {"x": (-3, 3)}, {"u": (-2, 2)}, **stated), law="0", **SMALL)
    assert proof.proved and "unless it breaks an assumption first" in proof.message


def test_safety_names_the_states_that_it_keeps_within_bounds(tmp_path):
    stated = {"initial": {"x": 1, "z": 0}, "horizon": 1}
    problem = Problem({"x": "-x", "z": "x"}, dict.fromkeys("xz", (-2, 2)), **stated)
    prove_safety(problem, keep="x <= 1.9", within_bounds=True, **SMALL).save(path := tmp_path / "safe.json")
    assert verify(path) and not verdict_after(path, tmp_path, ["confined"], ["x", "z"])
    assert "x" in prove_safety(problem, keep="x <= 1.9", **SMALL).to_dict()["confined"]
