"""Regulators under disturbances and sensors, checked by simulations that share no code with the package."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sosctrl
from sosctrl import plots
from sosctrl.cli.main import main
from sosctrl.dynamics.starts import region_of
from sosctrl.laws.regulator.output_feedback.proving import Prover
from sosctrl.proofs.barriers.premises import Premises
from sosctrl.stability.barriers.sampled_runs import SampledRuns

SAMPLE = Path(__file__).parents[2] / "samples" / "format-3" / "tuned-regulator.json"
TANK = """
name = "Leaking tank"
target = ["0.5 <= x <= 1.5"]
[states]
x = { rate = "u - x + w", bounds = [-2, 5], initial = [0.9, 1.1] }
[inputs]
u = { bounds = [0, 2] }
[disturbances]
w = { bounds = [0, 1.5], value = 0 }
[sensors]
y = { reads = "x", error = 0.1, period = 0.2 }
"""
FORM = {
    "law": {"u": "bias - k*(y - 1)"},
    "gains": {"bias": {"value": 1, "bounds": [0, 2]}, "k": {"value": 1, "bounds": [0, 4]}},
}
FORM_FILE = '[law]\nu = "1 - k*(y - 1)"\n[gains]\nk = { value = 1, bounds = [0, 4] }\n'
# The inflow is mostly there, so the cheapest law lets the tank run low when it stops.
RAIN = pd.DataFrame({"t": [0, 9, 9.01, 10, 10.01, 20], "w": [1, 1, 0, 0, 1, 1]})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tuned")
    (folder / "tank.toml").write_text(TANK)
    return folder


@pytest.fixture(scope="module")
def tank(folder):
    return sosctrl.load_problem(folder / "tank.toml")


@pytest.fixture(scope="module")
def kept(tank):
    return sosctrl.regulate(tank, {"x": 1}, keep=["x >= 0.7"], scenario=RAIN, form=FORM)


def exported(regulator):
    namespace = {}
    exec(sosctrl.export_law(regulator, "python"), namespace)
    return namespace["Law"]()


def levels(regulator, inflows, errors, x=0.9):
    """The tank's exact solution at each sample, between which it is monotone."""
    law, found = exported(regulator) if regulator.memory else None, [x]
    for w, error in zip(inflows, errors):
        u = law.step(x + error) if law else regulator({"y": x + error})
        found.append(x := u + w + (x - u - w) * np.exp(-0.2))
    return np.array(found)


def test_the_law_keeps_what_the_cheapest_one_breaks(tank, kept):
    free = sosctrl.regulate(tank, {"x": 1}, scenario=RAIN, form=FORM)
    dry = np.zeros(60), np.full(60, 0.1)
    assert levels(free, *dry).min() < 0.7 <= kept.ranges["x"][0] <= levels(kept, *dry).min()
    assert free.report.scenario_cost < kept.report.scenario_cost < kept.report.constant_cost
    assert kept.proved and kept.kept == ("x >= 0.7",) and set(kept.gains) == {"bias", "k"}
    assert kept.report.worst["x >= 0.7"] == pytest.approx(levels(kept, *dry).min() - 0.7, abs=0.02)


def test_a_law_with_a_bias_says_where_it_rests(kept):
    bias, k = kept.gains["bias"], kept.gains["k"]
    assert kept.report.resting["x"] == pytest.approx((bias + k) / (1 + k), rel=1e-3) and "at rest" in repr(
        kept
    )


def test_no_run_leaves_the_proved_range(kept):
    random, (low, high) = np.random.default_rng(0), kept.ranges["x"]
    for length in (1, 2, 5, 20):
        inflows, errors = np.repeat(random.integers(0, 2, (2, 200)), length, axis=1)[:, :200]
        found = levels(kept, 1.5 * inflows, 0.2 * errors - 0.1)
        assert low <= found.min() and found.max() <= high


def test_the_summary_says_what_is_proved_and_what_limits_it(kept):
    text = repr(kept)
    for words in ("x >= 0.7 for ever, checked exactly", "(searched)", "w in [0, 1.5]", "no medical device"):
        assert words in text
    assert re.search(r"u = clip\([\d.]+ - [\d.]+\*\(y - 1\), 0, 2\)", text)


def test_it_is_saved_whole(kept, tmp_path):
    kept.save(tmp_path / "law.json")
    assert sosctrl.verify(tmp_path / "law.json")
    for again in (sosctrl.load(tmp_path / "law.json"), pickle.loads(pickle.dumps(kept))):
        assert again.to_dict() == kept.to_dict() and repr(again) == repr(kept)


def test_the_plot_shows_both_runs_within_the_proved_range(kept):
    axes = plots.plot_regulator(kept)
    assert [ax.get_title() for ax in axes[:2]] == ["The scenario (simulated)", "The worst run (searched)"]
    assert axes[1].lines[0].get_ydata().min() == pytest.approx(0.7 + kept.report.worst["x >= 0.7"], abs=0.01)
    assert kept.ranges["x"][0] in [line.get_ydata()[0] for line in axes[1].lines]


def test_a_relation_that_no_law_can_keep_gives_no_law(tank):
    found = sosctrl.regulate(tank, {"x": 1}, keep=["x <= 1.3"], form=FORM)  # the inflow alone holds 1.5
    assert found.status == "not_found" and "x <= 1.3" in found.message and found.to_dict()["feedback"] is None


def test_a_start_that_breaks_the_relation_is_named_as_the_cause(tank):
    found = sosctrl.regulate(tank, {"x": 1}, keep=["x >= 0.95"], form=FORM, region={"x": (0.5, 1)})
    assert found.status == "not_found" and "A start of the region breaks x >= 0.95" in found.message


def test_a_constant_slope_leaves_no_offset():
    car = sosctrl.Problem(
        {"v": "(2280*(1 - 0.4*(v/35 - 1)^2)*u - 0.4992*v^2)/1600 - 0.098 - 9.8*sin(slope)"},
        {"v": (10, 30)},
        {"u": (0, 1)},
        initial={"v": (18, 22)},
        disturbances={"slope": (0, 0.0698)},
    )
    regulator = sosctrl.regulate(car, {"v": 20})
    law, v = exported(regulator), 18.0
    for _ in range(2000):
        u = law.step(v, dt=0.05)
        v += 0.05 * (
            (2280 * (1 - 0.4 * (v / 35 - 1) ** 2) * u - 0.4992 * v**2) / 1600 - 0.098 - 9.8 * np.sin(0.06)
        )
    assert regulator.proved and v == pytest.approx(20, abs=1e-3)


def test_the_default_form_feeds_an_announced_disturbance_forward(tank):
    told = tank.replace(sensors={**tank.sensors, "rain": {"reads": "w", "period": 0.2}})
    unproved = {"scenario": RAIN, "time_limit": 1e5}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Prover, "obstacle", lambda *_: "Not tried.")
        blind, seeing = (sosctrl.regulate(problem, {"x": 1}, **unproved) for problem in (tank, told))
    assert seeing.report.scenario_cost < blind.report.scenario_cost and seeing.gains["k_rain"] < 0
    assert seeing.status == "sampled" and not seeing.kept and seeing.ranges is None and seeing.verify()


def test_a_common_factor_on_the_weights_changes_no_gain(tank, monkeypatch):
    monkeypatch.setattr(Prover, "obstacle", lambda *_: "Not tried.")
    small, large = (
        sosctrl.regulate(
            tank, {"x": 1}, weights={"x": factor, "u": 0.1 * factor}, scenario=RAIN, form=FORM
        ).gains
        for factor in (1, 1e6)
    )
    assert dict(small) == pytest.approx(dict(large), rel=0.02) and small["bias"] < 0.5


def test_an_integral_that_cannot_be_proved_gives_way(tank, monkeypatch):
    attempt = Prover.attempt
    monkeypatch.setattr(
        Prover, "attempt", lambda prover, tuned: None if tuned.form.memory else attempt(prover, tuned)
    )
    regulator = sosctrl.regulate(tank.replace(sensors={}), {"x": 1})
    assert regulator.proved and not regulator.memory and "no proof was found with it" in regulator.message


def test_the_search_finds_the_bias_that_clipping_makes_of_a_flipping_error(tank):
    """A steady error has no effect on this law, and no slope from a steady one leads to the worst."""
    memory = {"slow": {"rate": "(y - slow)/2", "initial": "y"}}
    law = sosctrl.FeedbackLaw(
        tank.replace(disturbances={"w": (0, 1e-3)}, initial={"x": 0}), "-8*(y - slow)", memory=memory
    )
    flipping = levels(law, np.zeros(200), 0.1 * (-1) ** np.arange(200), 0)
    runs = SampledRuns(Premises(law.problem, law, region_of(law.problem, None)))
    assert runs.worst(law.problem.symbols["x"]).value >= flipping.max() > 0.7


def test_the_command_takes_a_form_and_a_scenario(folder, capsys):
    (folder / "form.toml").write_text(FORM_FILE)
    RAIN.to_csv(folder / "rain.csv", index=False)
    files = ["--form", str(folder / "form.toml"), "--scenario", str(folder / "rain.csv")]
    assert (
        main(["regulate", str(folder / "tank.toml"), "--at", "x=1", "--keep", "x >= 0.5", "--json", *files])
        == 0
    )
    data = json.loads(capsys.readouterr().out)
    assert data["kept"] == ["x >= 0.5"] and data["memory"] == {}
    assert data["report"]["worst"]["x >= 0.5"] > 0 and data["report"]["scenario_cost"] > 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"law_degree": 2}, "law_degree"),
        ({"using": ["x"]}, "reads its sensors"),
        ({"form": {"law": {"u": "1 - x"}}}, "x"),
        ({"scenario": pd.DataFrame({"t": [0], "w": [1]})}, "scenario"),
    ],
)
def test_options_that_do_not_fit_are_refused(tank, options, words):
    with pytest.raises(sosctrl.InvalidInput, match=words):
        sosctrl.regulate(tank, {"x": 1}, **options)


def test_a_scenario_needs_a_disturbance(tank):
    with pytest.raises(sosctrl.InvalidInput, match="has none"):
        sosctrl.regulate(tank.undisturbed(), {"x": 1}, scenario=RAIN)


@pytest.mark.parametrize(("old", "new"), [("x >= 0.7", "x >= 0.89"), ('"error": 0.1', '"error": 0.5')])
def test_the_stored_proof_holds_for_no_stronger_claim(old, new, tmp_path):
    text = json.dumps(json.loads(SAMPLE.read_text()))
    (tmp_path / "edited.json").write_text(text.replace(old, new))
    assert old in text and sosctrl.verify(SAMPLE) and not sosctrl.verify(tmp_path / "edited.json")
