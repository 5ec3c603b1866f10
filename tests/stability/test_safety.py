"""Claims under disturbances and sampling, against closed forms and a separate integration."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from closed_loops import verdict_after
from scipy import integrate, linalg

import sosctrl
from sosctrl import InvalidInput, Problem, prove_arrival, prove_range, prove_safety
from sosctrl.cli.main import main

PROBLEMS = Path(__file__).parents[1] / "problems" / "disturbed"
SAMPLES = Path(__file__).parents[1] / "samples" / "format-3"
PATIENT = {"time_limit": 3_600}
LAG = Problem({"x": "w - x"}, {"x": (-9, 9)}, disturbances={"w": (-1, 1)}, initial={"x": (2, 3)}, horizon=2)


def known(name):
    return sosctrl.load_problem(PROBLEMS / f"{name}.toml")


@pytest.mark.parametrize(
    ("name", "forever", "least"),
    [
        ("rotation", False, -0.56371),
        ("resonance", True, -0.1 / math.tanh(0.05 * math.pi / math.sqrt(0.99))),
        ("energy", False, -math.sqrt((1 - math.exp(-10)) / 2)),
    ],
)
def test_a_range_is_close_to_its_closed_form_and_never_inside_it(name, forever, least):
    proof = prove_range(known(name), "x", forever=forever, **PATIENT)
    assert 1.02 * least <= proof.lower <= least and not proof.verify()
    assert proof.attained[0] == pytest.approx(least, rel=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_linear_system_s_range_encloses_that_of_its_support_function(seed):
    random = np.random.default_rng(seed)
    order, count = 2 + seed % 2, 1 + seed // 2
    A, B = random.normal(size=(order, order)).round(2), random.normal(size=(order, count)).round(2)
    A = (A - (np.linalg.eigvals(A).real.max() + 0.3) * np.eye(order)).round(2)
    names = [*(f"x{i}" for i in range(order)), *(f"w{j}" for j in range(count))]
    rates = {
        x: " + ".join(f"({c})*{y}" for c, y in zip(row, names)) for x, row in zip(names, np.hstack([A, B]))
    }
    problem = Problem(
        rates,
        dict.fromkeys(rates, (-100, 100)),
        disturbances=dict.fromkeys(names[order:], (-0.5, 1)),
        initial=dict.fromkeys(rates, (0.1, 0.3)),
        horizon=4,
    )
    times = np.linspace(0, 4, 2_001)
    rows = np.array([linalg.expm(A * time)[0] for time in times])

    def greatest(rows):
        pushes = np.maximum(-0.5 * rows @ B, rows @ B).sum(axis=1)
        return (
            np.maximum(0.1 * rows, 0.3 * rows).sum(axis=1)
            + integrate.cumulative_trapezoid(pushes, times, initial=0)
        ).max()

    exact, proof = (-greatest(-rows), greatest(rows)), prove_range(problem, "x0", degree=2, **PATIENT)
    assert proof.lower <= exact[0] + 1e-6 and exact[1] - 1e-6 <= proof.upper
    assert proof.attained == pytest.approx(exact, rel=0.01)


def test_a_range_may_begin_later():
    at_end = prove_range(LAG, "x", after=2, degree=6, **PATIENT)
    least, greatest = -1 + 3 * math.exp(-2), 1 + 2 * math.exp(-2)
    assert least - 0.02 < at_end.lower <= least and greatest <= at_end.upper < greatest + 0.02
    assert at_end.attained == pytest.approx((least, greatest), abs=1e-4) and "from t = 2 until" in repr(
        at_end
    )
    later = prove_range(LAG, "x", after=2, forever=True, degree=2, **PATIENT)
    assert -1.02 < later.lower <= -1 and greatest <= later.upper < greatest + 0.1 and not later.verify()


def test_runs_that_escape_are_covered_only_within_the_bounds():
    claim = {"avoid": "clearance <= 0", "forever": True, **PATIENT}
    proof = prove_safety(known("two-discs"), within_bounds=True, **claim)
    assert proof.proved and not proof.verify() and "only while" in repr(proof)
    assert 0 < proof.proved_margins["clearance <= 0"] <= proof.searched_margins["clearance <= 0"] < 1.31
    assert (
        "leaves the bounds" in (whole := prove_safety(known("two-discs"), **claim)).message
        and not whole.proved
    )


def test_a_set_of_several_relations_is_avoided_or_met():
    corner = prove_safety(known("rotation"), avoid=["x >= 0.7", "y >= 0.7"], **PATIENT)
    assert corner.proved and not corner.verify()
    met = prove_safety(known("rotation"), avoid=["x >= 0.5", "y >= 0.5"], **PATIENT)
    assert met.status == "unsafe" and min(values[-1] for values in met.witness.states.values()) > 0.5


def test_glucose_is_kept_up_under_any_meals():
    proof = prove_safety(
        known("mvp-meals"), keep="G >= 70", law="1 + 0.004*(G - 120)", forever=True, **PATIENT
    )
    assert (
        proof.proved
        and not proof.verify()
        and proof.searched_margins["G >= 70"] == pytest.approx(5.6, abs=0.2)
    )


def test_a_witness_breaks_the_claim_in_a_separate_integration():
    proof = prove_safety(known("mvp-meals"), keep="G >= 70", law="1 + 0.012*(G - 120)", forever=True)
    witness = proof.to_dict()["witness"]
    x = [values[0] for values in witness["states"].values()]

    def rates(_, x, meal, s):
        u = min(max(1 + 0.012 * (x[0] - 120), 0), 4)
        glucose = 1.33 + meal - (0.0022 + s * (1.33 / 120 - 0.0022) * x[1]) * x[0]
        return [glucose, 0.0106 * (x[2] - x[1]), (x[3] - x[2]) / 47, (u - x[3]) / 49]

    for *span, meal, s in zip(witness["time"], witness["time"][1:], *witness["disturbances"].values()):
        assert 0 <= meal <= 3 and 0.8 <= s <= 1.2
        x = integrate.solve_ivp(rates, span, x, args=(meal, s), rtol=1e-8).y[:, -1]
    assert (
        proof.status == "unsafe" and x[0] < 52 and x[0] == pytest.approx(witness["states"]["G"][-1], abs=1e-3)
    )


def test_a_push_in_time_with_a_spring_is_found():
    assert prove_safety(known("resonance"), keep="x <= 0.6", forever=True).status == "unsafe"


def test_a_claim_that_is_true_but_not_proved_gives_both_margins():
    proof = prove_safety(known("resonance"), keep="x <= 0.66", forever=True, degree=2, **PATIENT)
    assert proof.status == "not_proved" and not proof.timed_out and proof.verify()
    assert proof.proved_margins["x <= 0.66"] < 0 < proof.searched_margins["x <= 0.66"]


@pytest.mark.parametrize(
    ("gain", "status"), [(0.5, "proved"), (1.5, "proved"), (2.1, "unsafe"), (-0.01, "unsafe")]
)
def test_sampling_is_part_of_the_claim(gain, status):
    proof = prove_safety(known("sampled"), keep="x^2 <= 4", law=f"-({gain})*y", forever=True, **PATIENT)
    assert proof.status == status and not proof.verify()


@pytest.mark.parametrize("period", [None, 0.5])
def test_a_sensor_s_error_and_a_law_s_memory_are_covered(period):
    """The memory follows the reading, so x rests where its error is cancelled: within 0.2 of 0."""
    sensors = {"y": {"reads": "x", "error": 0.2, "period": period}}
    problem = Problem({"x": "u - x"}, {"x": (-3, 3)}, {"u": (-2, 2)}, sensors=sensors, initial={"x": 0})
    law = sosctrl.FeedbackLaw(problem, "-0.5*m", memory={"m": {"rate": "2*(y - m)", "initial": "y"}})
    proof = prove_range(problem, "x", law=law, forever=True, degree=2, **PATIENT)
    at_rest = 0.5 * 0.2 / 1.5
    assert at_rest <= proof.attained[1] <= proof.upper < 2 * at_rest and not proof.verify()


def test_an_arrival_holds_for_every_disturbance():
    problem = Problem(
        {"x": "u + w"},
        {"x": (-1, 9)},
        {"u": (0, 2)},
        disturbances={"w": (-0.5, 0.5)},
        initial={"x": 0},
        target="x >= 1",
    )
    assert prove_arrival(problem, law=1, by=2.2, **PATIENT).proved
    assert "under w = -0.5" in prove_arrival(problem, law=1, by=1.9).message


def test_an_assumption_that_implies_the_claim_draws_a_warning():
    with pytest.warns(sosctrl.SosctrlWarning, match="alone implies"):
        proof = prove_safety(LAG.replace(assumptions="x <= 4"), keep="x <= 5", **PATIENT)
    assert proof.proved and "x <= 4: the claim lasts" in repr(proof)


@pytest.mark.parametrize(
    ("name", "keys", "change"),
    [
        ("sampled-safety", ["keep"], ["x^2 <= 0.9"]),
        ("sampled-safety", ["feedback", "u"], "-2.1*y"),
        ("sampled-safety", ["problem", "sensors", "y", "period"], 5),
        ("sampled-safety", ["problem", "sensors", "y", "error"], 3),
        ("sampled-safety", ["problem", "sensors", "y", "reads"], "-x"),
        ("sampled-safety", ["starts", "region", "x"], [-1, 2.5]),
        ("sampled-safety", ["status"], "unsafe"),
        ("sampled-safety", ["certificate", "spared"], ["x"]),
        ("disturbed-range", ["problem", "disturbances", "w", "bounds"], [-30, 30]),
        ("disturbed-range", ["problem", "assumptions"], ["spent <= 1.5"]),
        ("disturbed-range", ["problem", "assumptions"], []),
        ("witness", ["status"], "proved"),
        ("witness", ["keep"], ["x^2 <= 8.99"]),
        ("witness", ["feedback", "u"], "-0.5*y"),
        ("witness", ["starts", "region", "x"], [-0.1, 0.1]),
        ("witness", ["witness", "errors", "y", 0], 0.1),
        ("witness", ["witness", "time", 1], 0),
    ],
)
def test_an_edit_is_refused(name, keys, change, tmp_path):
    assert sosctrl.verify(SAMPLES / f"{name}.json")
    assert not verdict_after(SAMPLES / f"{name}.json", tmp_path, keys, change)


@pytest.mark.parametrize(
    ("keys", "objection"), [(["goals"], "one goal for each"), (["goals", 0, "proofs"], "are needed")]
)
def test_a_missing_part_of_a_certificate_is_named(keys, objection, tmp_path):
    path = SAMPLES / "sampled-safety.json"
    assert objection in repr(verdict_after(path, tmp_path, ["certificate", *keys], lambda parts: parts[:-1]))


def test_a_witness_may_carry_no_proof():
    unsafe, safe = (sosctrl.load(SAMPLES / f"{name}.json") for name in ("witness", "sampled-safety"))
    assert not unsafe.verify()
    flowpipe = sosctrl.load(SAMPLES / "flowpipe.json").flowpipe
    for more in ({"box": safe.box}, {"flowpipe": flowpipe}, {"proved_margins": safe.proved_margins}):
        assert replace(unsafe, **more).verify() == ["It holds neither a proof nor a witness for its status."]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Say what is safe"),
        ({"keep": "x >= 0", "avoid": "x <= 0"}, "in one way"),
        ({"keep": "x == 0"}, "takes inequalities"),
        ({"keep": "z >= 0"}, "z"),
        ({"keep": "x >= t", "forever": True}, "uses t"),
    ],
)
def test_bad_input_gets_a_message(options, message):
    with pytest.raises(InvalidInput, match=message):
        prove_safety(LAG, **options)


@pytest.mark.parametrize(("gain", "code"), [(0.5, 0), (2.1, 1)])
def test_the_command_saves_draws_and_exits_by_its_status(gain, code, tmp_path, capsys):
    line = [
        "safety",
        str(PROBLEMS / "sampled.toml"),
        "--keep",
        "x^2 <= 4",
        "--forever",
        "--law",
        f"u=-{gain}*y",
    ]
    assert (
        main(
            [*line, "--json", "--save", str(saved := tmp_path / "s.json"), "--plot", str(tmp_path / "s.png")]
        )
        == code
    )
    assert (json.loads(capsys.readouterr().out)["witness"] is None) == (code == 0)
    assert (tmp_path / "s.png").stat().st_size > 5_000 and main(["verify", str(saved)]) == 0
    assert ("exact rational" in capsys.readouterr().out) == (code == 0)
