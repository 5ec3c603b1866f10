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
    assert sosctrl.load(saved).status == "unstable" and not sosctrl.verify(saved)


def test_the_plot_marks_the_starts_that_converge():
    proof = sosctrl.find_lyapunov(
        sosctrl.Problem({"x": "x^3 - x"}, {"x": (-2, 2)}), {"x": 0}, candidate="x^2"
    )
    (ax,) = sosctrl.plots.plot_region(proof)
    starts = {line.get_label(): abs(line.get_xdata()) for line in ax.lines}
    assert 0.9 < starts["converges (simulated)"].max() < 1 < starts["does not"].min() < 1.1
