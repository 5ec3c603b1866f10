import json
import math

import numpy as np
import pytest
from oracles import scalar

import sosctrl
from sosctrl.cli.main import main

DECAY = sosctrl.Problem({"x": "-k*x"}, {"x": (0, 2)}, horizon=3, parameters={"k": 2}, initial={"x": 1})


def test_a_system_without_inputs_follows_its_closed_form():
    run = sosctrl.simulate(DECAY, points=7)
    assert run.time.tolist() == pytest.approx(np.linspace(0, 3, 7)) and not run.warnings
    assert run.states["x"] == pytest.approx(np.exp(-2 * run.time), rel=1e-8)


@pytest.mark.parametrize(
    ("law", "end"), [(None, 0), (0.5, 0.5), ("1 - x", 1 - math.exp(-1)), ({"u": "t"}, 0.5)]
)
def test_no_input_a_constant_and_a_law(law, end):
    assert sosctrl.simulate(scalar(), law=law).end["x"] == pytest.approx(end, abs=1e-8)


def test_a_law_is_clipped_and_leaving_the_bounds_only_warns():
    with pytest.warns(sosctrl.SosctrlWarning, match="x leaves its bounds, going above 2, by t = 0.67"):
        run = sosctrl.simulate(scalar(horizon=100), law=50, points=10_001)
    assert run.end["x"] == pytest.approx(300) and not run.reached


def test_a_switching_law_slides():
    law = sosctrl.FeedbackLaw(scalar(), "1 - x", ["u"])
    assert sosctrl.simulate(scalar(), law=law).end["x"] == pytest.approx(1, abs=2e-3)


def test_a_blow_up_is_reported_with_its_time():
    with pytest.warns(sosctrl.SosctrlWarning):
        run = sosctrl.simulate(DECAY.replace(dynamics={"x": "x^2"}), points=4)
    assert (
        "fails after t = 0.99" in run.warnings[-1] and run.to_dict()["trajectory"]["states"]["x"][-1] is None
    )


def test_tiny_values_keep_their_digits():
    run = sosctrl.simulate(DECAY, {"x": 1e-12})
    assert run.end["x"] == pytest.approx(1e-12 * math.exp(-6), rel=1e-6, abs=0)


def test_a_law_for_narrower_limits_keeps_them():
    law = sosctrl.FeedbackLaw(scalar(inputs={"u": (-1, 1)}), 5)
    assert sosctrl.simulate(scalar(), law=law).end["x"] == pytest.approx(1)


def test_the_command_gives_a_table_json_and_a_plot(tmp_path, capsys):
    line = ["simulate", "two-sided", "--from", "x=pi/10", "--law", "u=min(1, 2)", "--points", "3"]
    assert main([*line, "--plot", str(tmp_path / "p.png"), "--out", str(tmp_path / "r.csv")]) == 0
    assert capsys.readouterr().out.split()[-3:] == ["1", "1.314159", "1"]
    assert (tmp_path / "r.csv").read_text().startswith("t,x,u") and (tmp_path / "p.png").stat().st_size
    assert main([*line, "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["trajectory"]["time"] == [0, 0.5, 1] and answer["warnings"] == []


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sosctrl.counterfactual(DECAY), "needs an input"),
        (lambda: sosctrl.synthesize(DECAY), "needs an input"),
        (lambda: sosctrl.simulate(DECAY, law=1), "needs an input"),
        (lambda: sosctrl.solve(scalar(horizon=None), degree=2), "needs a horizon"),
        (lambda: sosctrl.simulate(scalar(horizon=None)), "needs a horizon"),
    ],
)
def test_a_command_says_what_it_needs(call, cause):
    with pytest.raises(sosctrl.InvalidInput, match=cause):
        call()


def test_check_takes_a_system_without_inputs_or_a_horizon(tmp_path, capsys):
    (tmp_path / "p.toml").write_text('[states]\nx = { rate = "-sin(x)", bounds = [-3, 3] }')
    line = ["check", str(tmp_path / "p.toml"), "--samples", "20", "--strict", "--candidate"]
    assert (
        main([*line, "1 - cos(x)", "--plot", str(tmp_path / "p.png")]) == 0
        and main([*line, "(x - 1)^2"]) == 1
    )
