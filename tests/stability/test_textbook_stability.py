"""Convergence that is not exponential, LaSalle's principle, equilibria that move, and regions under disturbances."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from closed_loops import assert_attracts, function_of, runs, verdict_after

import sosctrl
from sosctrl import Problem, find_lyapunov

PATIENT = {"time_limit": 3_600}
SAMPLES = Path(__file__).parents[1] / "samples" / "format-3"
KINDS = ("flat", "lasalle", "stable", "shells", "moving", "disturbed", "unstable")


def unit(*rates, **options):
    return Problem(dict(zip("xyz", rates)), dict.fromkeys("xyz"[: len(rates)], (-1, 1)), **options)


@pytest.mark.parametrize(
    ("rates", "share"),
    [
        (["-x^3"], 1),
        (["-x^5", "-y"], 1),
        (["y", "-x^3 - y"], 0.4),
        (["-x^3 - x*y^2", "-y - 3*y/(y^2 + 1) + 3*x^2*y"], 1),
    ],
    ids=["cubic", "quintic", "a slanted centre subspace", "with a fraction"],
)
def test_slow_convergence_is_proved_to_the_point_itself(rates, share):
    proof = find_lyapunov(unit(*rates), degree=2, **PATIENT)
    assert (proof.converges_to, proof.inner_level) == ("equilibrium", 0)
    assert proof.volume >= 0.999 * share * 2 ** len(rates)


def test_without_an_exact_gauge_runs_converge_to_a_tiny_inner_set():
    proof = find_lyapunov(Problem({"x": "-(x^2 - 2)^3"}, {"x": (1, 2)}), **PATIENT)
    value = function_of(proof.problem, proof.lyapunov)
    assert (
        proof.converges_to == "inner_set" and "inner set" in repr(proof) and proof.volume == pytest.approx(1)
    )
    assert value(0, math.sqrt(2)) < proof.inner_level < min(value(0, math.sqrt(2) + d) for d in (-5e-4, 5e-4))


@pytest.mark.parametrize("rate", ["x^3", "x^2", "1e-6*x^3 - x^5", "1e-3*x^2 - x^3"])
def test_an_origin_that_repels_however_near_gets_no_proof_of_convergence_to_it(rate):
    for options in ({"degree": 2}, {"candidate": "x^2"}):
        proof = find_lyapunov(unit(rate), {"x": 0}, **options, **PATIENT)
        assert proof.status == "not_proved" or (
            proof.converges_to == "inner_set" and proof.inner_level >= 1e-6
        )


def test_the_energy_of_a_damped_pendulum_is_proved_to_its_best_level():
    energy = "speed^2/2 + 1 - cos(angle)"
    proof = find_lyapunov(sosctrl.load_problem("pendulum"), {"angle": 0}, law=0, candidate=energy, **PATIENT)
    assert proof.converges_to == "equilibrium" and 0.99 < proof.level / (1 - math.cos(2)) < 1
    assert_attracts(proof, 200)


@pytest.mark.parametrize(
    ("rates", "candidate", "level"),
    [
        (["y", "-x - (0.25 - x^2)*y"], "x^2 + y^2", 0.25),
        (["y", "-x^3 - y"], "x^4/4 + y^2/2", 0.25),
        (["-x"], "x^4", 1),
    ],
    ids=["damping that changes sign", "a soft spring", "a flat candidate"],
)
def test_a_candidate_that_only_does_not_rise_is_proved_to_converge(rates, candidate, level):
    proof = find_lyapunov(unit(*rates), candidate=candidate, **PATIENT)
    assert proof.converges_to == "equilibrium" and proof.level > 0.99 * level
    assert proof.level < level or len(rates) == 1


@pytest.mark.parametrize(
    ("rates", "candidate"),
    [(["y", "-x"], "x^2 + y^2"), (["y", "-x^3"], "x^4/4 + y^2/2"), (["y", "-x", "-z"], "x^2 + y^2 + z^2")],
    ids=["a centre", "a flat minimum", "damping that misses a mode"],
)
def test_without_damping_only_stability_is_claimed(rates, candidate):
    proof = find_lyapunov(unit(*rates), candidate=candidate, **PATIENT)
    assert (proof.status, proof.proved, proof.inner_level) == ("stable", False, None) and not proof.verify()


def test_an_invariant_region_without_a_minimum_is_not_called_stable():
    assert (
        find_lyapunov(unit("x^3 - x^5", "-y"), {"x": 0, "y": 0}, candidate="y^2", **PATIENT).status
        == "not_proved"
    )


def test_runs_converge_to_the_equilibrium_for_their_own_parameters():
    load = {"p": {"value": 0, "bounds": (-0.4, 0.6)}}
    problem = Problem(
        {"x": "u + p", "z": "-x"}, {"x": (-1, 1), "z": (-1.5, 1)}, {"u": (-1, 1)}, parameters=load
    )
    proof = find_lyapunov(problem, law="z - 2*x", candidate="x^2 + (z + p)^2 + (x - z - p)^2", **PATIENT)
    assert proof.converges_to == "own_equilibrium"
    points = np.random.default_rng(0).uniform([-1, -1.5, -0.4], [1, 1, 0.6], (5_000, 3)).T
    starts = points[:, function_of(problem, proof.lyapunov)(0, *points) <= proof.level]
    *_, (_, (x, z, p)) = runs(problem, proof.to_dict()["feedback"], starts, 30, 300)
    assert len(p) > 200 and np.abs([x, z + p]).max() < 1e-6


def test_v_is_free_of_the_parameters_where_that_serves():
    problem = Problem({"x": "a - x^2"}, {"x": (0.1, 3)}, parameters={"a": {"value": 2, "bounds": (1, 4)}})
    proof = find_lyapunov(problem, **PATIENT)
    assert proof.converges_to == "own_equilibrium" and proof.volume == pytest.approx(2.9)
    assert [symbol.name for symbol in proof.lyapunov.free_symbols] == ["x"]
    lost = find_lyapunov(problem.with_parameters({"a": {"value": 2, "bounds": (-1, 4)}}))
    assert lost.status == "not_proved" and "a = -1" in lost.message


def test_under_a_disturbance_runs_stay_in_a_region_and_end_in_an_inner_set():
    problem = Problem(
        {"x": "-x + x^3 + w"}, {"x": (-2, 2)}, disturbances={"w": (-0.1, 0.1)}, assumptions=["x <= 5"]
    )
    proof = find_lyapunov(problem, {"x": 0}, candidate="x^2", **PATIENT)
    _, inner, outer = np.sort(np.roots([1, 0, -1, 0.1]))
    assert inner**2 < proof.inner_level < 1.05 * inner**2 and 0.98 * outer**2 < proof.level < outer**2
    assert all(words in repr(proof) for words in ("any signal w in [-0.1, 0.1]", "not used", "inner set"))


def test_the_inner_set_of_a_one_sided_disturbance_is_one_sided(tmp_path):
    find_lyapunov(unit("w - x", disturbances={"w": (0, 0.4)}), degree=2, **PATIENT).save(
        tmp_path / "proof.json"
    )
    proof = sosctrl.load(tmp_path / "proof.json")
    value = function_of(proof.problem, proof.lyapunov)
    assert proof.equilibrium["x"] == 0 and not proof.verify()
    assert max(value(0, 0), value(0, 0.4)) < proof.inner_level < min(value(0, -0.02), value(0, 0.42))


def test_a_disturbance_that_vanishes_at_the_equilibrium_leaves_convergence_to_it():
    problem = Problem({"x": "-(2 + w)*x + x^3"}, {"x": (-2, 2)}, disturbances={"w": (-1, 1)})
    proof = find_lyapunov(problem, {"x": 0}, degree=2, **PATIENT)
    assert proof.converges_to == "equilibrium" and 1.95 < proof.volume < 2.001


def test_a_law_with_sensors_is_refused_by_name_and_can_still_be_checked():
    sensors = {"y": {"reads": "x", "period": 1}}
    problem = Problem(
        {"x": "u"}, {"x": (-3, 3)}, {"u": (-9, 9)}, sensors=sensors, initial={"x": (-1, 1)}, horizon=4
    )
    assert "range or safety" in find_lyapunov(problem, law="-0.5*y").message
    # Beyond the gain 1 each held input overshoots, which only the runs can show.
    gentle, strong = (sosctrl.check_decrease(problem, "x^2", law=f"-{k}*y", samples=3) for k in (0.5, 1.5))
    assert gentle.passed and strong.over_set.failure_share == 0 < strong.along_runs.failure_share


def test_a_check_finds_where_a_disturbance_makes_v_rise():
    problem = Problem(
        {"x": "w - x"}, {"x": (-1, 1)}, disturbances={"w": (-0.2, 0.2)}, initial={"x": 1}, horizon=1
    )
    report = sosctrl.check_decrease(problem, "x^2", samples=200)
    assert 0.9 * 0.2**2 < report.over_set.highest_rising <= 0.2**2 and report.signals == ("w",)


@pytest.mark.parametrize("kind", KINDS)
def test_the_stored_samples_verify(kind):
    path = SAMPLES / f"lyapunov-{kind}.json"
    assert (
        sosctrl.verify(path)
        and sosctrl.load(path).to_dict()["status"] == json.loads(path.read_text())["status"]
    )


RATE_OF_X, RATE_OF_Y = (["problem", "states", name, "rate"] for name in "xy")


@pytest.mark.parametrize(
    ("kind", "keys", "change"),
    [
        ("flat", RATE_OF_X, "1e-30*x - x^3"),
        ("flat", RATE_OF_X, "1e-30*x^2 - x^3"),
        ("flat", ["certificate", "weighted", "orders"], [[1, 0]]),
        ("flat", ["certificate", "weighted", "orders"], []),
        ("flat", ["certificate", "weighted", "shear"], [[1, 1, -1, 1]]),
        ("flat", ["certificate", "centre", "x"], "2"),
        ("lasalle", RATE_OF_Y, "-x"),
        ("lasalle", RATE_OF_Y, "-x - y + 1e-20*x"),
        ("lasalle", ["certificate", "second"], "0"),
        ("lasalle", ["level"], 1.001),
        ("stable", ["status"], "proved"),
        ("stable", ["converges_to"], "equilibrium"),
        ("stable", ["inner_level"], 0),
        ("stable", RATE_OF_Y, "-x + 1e-20*y"),
        ("shells", ["converges_to"], "equilibrium"),
        ("shells", ["certificate", "further"], lambda shells: shells[1:]),
        ("shells", ["certificate", "further"], lambda shells: shells[:-1]),
        ("moving", ["certificate", "contraction", "pieces"], []),
        ("moving", ["certificate", "contraction", "pieces"], lambda pieces: [0, *pieces]),
        ("moving", ["certificate", "contraction", "pieces"], [[[-1.0]]]),
        ("moving", ["certificate", "contraction", "radii"], [0.01]),
        ("moving", ["certificate", "contraction", "centres"], ["x"]),
        ("moving", ["problem", "parameters", "a", "bounds"], [-1, 4]),
        ("moving", ["problem", "disturbances"], {"w": {"bounds": [0, 1]}}),
        ("disturbed", ["problem", "disturbances", "w", "bounds"], [-0.1, 0.11]),
        ("disturbed", ["inner_level"], 0.01),
        ("disturbed", ["level"], 0.9),
        ("unstable", RATE_OF_Y, "2 - x^2 - y"),
        ("unstable", RATE_OF_Y, "abs(x^2 - 2) - y"),
        ("unstable", RATE_OF_Y, "x^2 - 2 - y + t"),
        ("unstable", RATE_OF_Y, "x^2 - 2.000001 - y"),
        ("unstable", ["certificate", "shift"], -5),
        ("unstable", ["equilibrium", "x"], 1.5),
        ("unstable", ["problem", "constraints"], ["x == 1.5"]),
    ],
)
def test_an_edit_towards_a_false_claim_is_refused(kind, keys, change, tmp_path):
    assert not verdict_after(SAMPLES / f"lyapunov-{kind}.json", tmp_path, keys, change)


def test_an_equilibrium_beside_the_equalities_is_refused(tmp_path):
    problem = unit("-x", "0", constraints=["y^2 == 0.25"])
    find_lyapunov(problem, {"x": 0, "y": 0.5}, candidate="x^2 + (y - 0.5)^2", **PATIENT).save(
        tmp_path / "p.json"
    )
    verdict = verdict_after(tmp_path / "p.json", tmp_path, ["problem", "constraints"], ["y^2 == 0.36"])
    assert sosctrl.verify(tmp_path / "p.json") and "meet the equality" in repr(verdict)


def test_a_refusal_of_a_law_with_memory_can_be_opened_again(tmp_path):
    problem = Problem({"x": "u - x"}, {"x": (-1, 1)}, {"u": (-1, 1)})
    law = sosctrl.FeedbackLaw(problem, {"u": "-m"}, memory={"m": {"rate": "x", "initial": 0}})
    find_lyapunov(problem, law=law).save(tmp_path / "p.json")
    assert list(sosctrl.load(tmp_path / "p.json").law.memory) == ["m"] and not sosctrl.verify(
        tmp_path / "p.json"
    )


def test_a_region_of_an_undecided_equilibrium_does_not_stand_for_that_of_a_stable_one():
    regions = sosctrl.find_regions(
        Problem({"x": "-x^3*(x - 1)*(x - 2)"}, {"x": (-1, 3)}), degree=2, time_limit=3_600
    )
    stable, flat = regions.proofs
    assert regions.proved and flat.proved
    assert not replace(regions, proofs=(replace(stable, status="not_proved"), flat)).proved


def test_a_file_cannot_state_instability_for_another_input():
    proof = find_lyapunov(Problem({"x": "x + u"}, {"x": (-1, 1)}, {"u": (-1, 1)}), law="x/2")
    point = {**proof.instability.point, "u": 1}
    assert not proof.verify() and replace(proof, instability=replace(proof.instability, point=point)).verify()


def test_instability_says_that_it_may_break_the_assumptions():
    signal = {"w": {"bounds": (-2, 1), "value": -1}}
    proof = find_lyapunov(
        Problem({"x": "w*x"}, {"x": (-1, 1)}, disturbances=signal, assumptions=["w <= -0.5"])
    )
    assert proof.status == "unstable" and "may break" in repr(proof) and "may break" in str(proof.conditions)
