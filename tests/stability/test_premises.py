"""What a claim on runs assumes is checked from the problem, and printed with it."""

import copy
import json
import math
import pickle
from pathlib import Path

import pytest
from closed_loops import verdict_after

import sosctrl
from sosctrl import Problem, prove_arrival, prove_range

CLAIMS = Path(__file__).parents[1] / "problems" / "claims"
SAMPLES = Path(__file__).parents[1] / "samples"
PATIENT = {"time_limit": 3_600}


def case(name):
    return sosctrl.load_problem(CLAIMS / f"{name}.toml")


def test_a_file_cannot_empty_its_set_of_starts():
    """It claims that cos t stays at 1."""
    assert "No start could be shown to exist" in sosctrl.verify(CLAIMS / "empty-start.json").objections[0]


def test_a_region_that_the_constraints_leave_empty_is_refused(tmp_path):
    problem = case("equality-cuts-region").replace(constraints="x + y >= 1.5")
    prove_range(problem, "x", degree=2, **PATIENT).save(path := tmp_path / "range.json")
    assert sosctrl.verify(path)
    assert not verdict_after(path, tmp_path, ["problem", "constraints"], ["x + y >= 1.5", "x*y <= 0.4999"])


def test_an_equality_does_not_close_a_face_beyond_which_runs_branch():
    """x = 1 + t²/4 is a run too."""
    assert not prove_range(case("implied-face"), "x", degree=2, **PATIENT).proved


def test_the_starts_that_an_equality_leaves_are_named(tmp_path):
    proof = prove_range(case("equality-cuts-region"), "x + y", degree=3, **PATIENT)
    assert proof.upper < 1.01 and "only where x + y == 1" in repr(proof)
    proof.save(path := tmp_path / "range.json")
    assert "only where x + y == 1" in repr(sosctrl.verify(path))


def test_a_range_is_about_the_stated_start_and_not_one_nearby():
    """It misses the equality by 1e-10, which grows until y passes 1."""
    assert not prove_range(case("equality-drift"), "y", forever=True, degree=2, **PATIENT).proved


def test_a_start_may_miss_an_equality_that_also_holds_a_range_of_starts():
    proof = prove_range(case("crash-equality-start"), "y", degree=2, **PATIENT)
    assert -0.002 < proof.lower <= 0 and 0.5 <= proof.upper < 0.502 and not proof.verify()


def test_an_arrival_from_a_nearby_start_says_so():
    circle = sosctrl.load_problem("circle")
    proof = prove_arrival(circle, law=1, by=1, starts={"c": math.cos(1), "s": math.sin(1)}, **PATIENT)
    assert proof.status == "proved" and "a nearby start" in repr(proof)


def test_parameters_are_said_to_be_constant():
    assert "any constant values with w1 in [-0.05, 0.05]" in repr(
        prove_range(case("constant-parameters"), "x", degree=2, **PATIENT)
    )


def test_a_range_that_is_only_a_box_says_so():
    problem = sosctrl.load_problem(CLAIMS.parent / "disturbed" / "mvp-meals.toml")
    proof = prove_range(problem, "G", law="1 + 0.004*(G - 120)", forever=True, degree=2, **PATIENT)
    assert proof.lower == 30 and "lower end is only that of a box" in proof.message


def test_a_search_that_the_clock_ends_says_so():
    proof = prove_range(case("high-gain"), "x", law="u=-1e9*(x+y)", time_limit=1e-3)
    assert proof.timed_out and proof.to_dict()["timed_out"] and "time limit ended" in repr(proof)


def test_an_arrival_that_is_early_is_also_in_time(tmp_path):
    """Runs pass through the target and have left it by t = 3."""
    proof = prove_arrival(case("propofol"), law="u=15+15*(3.4-Ce)", by=3, **PATIENT)
    assert proof.proved and proof.by == 3 and proof.earlier < 3
    proof.save(path := tmp_path / "arrival.json")
    assert sosctrl.verify(path) and not verdict_after(path, tmp_path, ["by"], 0.9 * proof.earlier)
    assert not verdict_after(path, tmp_path, ["problem", "final_time"], "fixed")


@pytest.mark.parametrize(
    "name", ["format-2/range", "format-2/equality-arrival", "format-3/sampled-safety", "format-3/witness"]
)
def test_proofs_survive_pickling_and_copying(name):
    proof = sosctrl.load(SAMPLES / f"{name}.json")
    for _ in ("before it is shown", "and after"):
        for twin in (pickle.loads(pickle.dumps(proof)), copy.deepcopy(proof)):
            assert json.dumps(twin.to_dict()) == json.dumps(proof.to_dict()) and not twin.verify()
        assert repr(proof) and proof._repr_html_() and not proof.verify()


def test_a_saved_law_stands_for_its_problem_and_region_changes_its_starts():
    problem = Problem({"x": "u"}, {"x": (-3, 3)}, {"u": (-1, 1)}, initial={"x": (1, 2)}, horizon=1)
    proof = prove_range(sosctrl.FeedbackLaw(problem, "-x"), "x", region={"x": (0, 0.5)}, degree=2)
    assert 0.5 <= proof.upper < 0.51


@pytest.mark.parametrize("constraint", ["max(x + y, u) <= 0.5", "x + y + k*u <= 0.5"])
def test_a_constraint_that_the_claim_does_not_name_cuts_no_start(constraint, tmp_path):
    problem = Problem(
        {"x": "u - x", "y": "-y"},
        dict.fromkeys("xy", (-2, 2)),
        {"u": (-0.25, 0.25)},
        initial=dict.fromkeys("xy", (-1, 1)),
        parameters={"k": 0, "p": (0, (-0.25, 0.25))},
        constraints=["x + y <= 0.5"],
    )
    proof = prove_range(problem, "x + y", law="0", forever=True, degree=2, time_limit=3_600)
    proof.save(path := tmp_path / "p.json")
    assert proof.upper < 1 and sosctrl.verify(path)
    data = json.loads(path.read_text())
    data["problem"]["constraints"] = [constraint]
    del data["starts"]["points"]
    path.write_text(json.dumps(data))
    verdict = sosctrl.verify(path)
    assert not verdict or "only where" in repr(verdict)
