"""The commands lyapunov and range, with their files and plots."""

import json
from pathlib import Path

import pytest

import sosctrl
from sosctrl.cli.main import main

PROBLEMS = Path(__file__).parents[1] / "problems" / "stability"


@pytest.mark.parametrize(
    ("words", "keys"),
    [
        (
            ["lyapunov", f"{PROBLEMS}/basin.toml", "--at", "x=0,y=0", "--candidate", "x^2 + y^2/2"],
            "equilibrium lyapunov level inner_level volume",
        ),
        (
            ["range", f"{PROBLEMS}/peak.toml", "--of", "x", "--horizon", "2", "--degree", "3"],
            "lower upper attained",
        ),
    ],
    ids=["lyapunov", "range"],
)
def test_a_proof_is_printed_saved_and_drawn(words, keys, tmp_path, capsys):
    saved, picture = tmp_path / "proof.json", tmp_path / "proof.png"
    assert main([*words, "--json", "--save", str(saved), "--plot", str(picture)]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["status"] == "proved" and all(printed[key] is not None for key in keys.split())
    assert main(["verify", str(saved)]) == 0 and picture.stat().st_size > 10_000


def test_an_unstable_equilibrium_exits_with_one(tmp_path, capsys):
    saved = str(tmp_path / "proof.json")
    assert main(["lyapunov", f"{PROBLEMS}/damped-pendulum.toml", "--at", "angle=pi", "--save", saved]) == 1
    assert "eigenvalue 2.67175" in capsys.readouterr().out  # the root of λ² + λ = 9.81
    assert sosctrl.load(saved).status == "unstable" and sosctrl.verify(saved)


def test_a_picture_without_a_named_equilibrium_shows_every_region(tmp_path, capsys):
    (problem := tmp_path / "switch.toml").write_text('states.x = { rate = "x - x^3", bounds = [-2, 2] }')
    words = ["lyapunov", str(problem), "--degree", "2", "--time-limit", "3600"]
    assert main(words) == 2 and "--at x=-1" in capsys.readouterr().err
    assert main([*words, "--json", "--plot", str(tmp_path / "all.png")]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert [region["equilibrium"]["x"] for region in printed["regions"]] == [-1, 1]
    assert all(region["volume"] > 1.9 for region in printed["regions"]) and (tmp_path / "all.png").exists()
    assert main([*words, "--all", "--at", "x=1"]) == 2


def test_the_plot_marks_the_starts_that_converge():
    proof = sosctrl.find_lyapunov(
        sosctrl.Problem({"x": "x^3 - x"}, {"x": (-2, 2)}), {"x": 0}, candidate="x^2", time_limit=3_600
    )
    (ax,) = sosctrl.plots.plot_region(proof)
    starts = {line.get_label(): abs(line.get_xdata()) for line in ax.lines}
    assert 0.9 < starts["converges (simulated)"].max() < 1 < starts["does not"].min() < 1.1
