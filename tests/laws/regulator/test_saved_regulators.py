import copy
import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sosctrl
from sosctrl.cli.main import main

SAMPLE = Path(__file__).parents[2] / "samples" / "format-2" / "regulator.json"
TANKS = """
name = "Two tanks"
target = ["0.9 <= y <= 1.1"]
[states]
x = { rate = "u - x", bounds = [0, 4], initial = [0.5, 2] }
y = { rate = "x - a*y^2", bounds = [0, 1.9], initial = [0.5, 1.5], unit = "m" }
[inputs]
u = { bounds = [0, 4] }
[parameters]
a = 1.5
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("regulator")
    (folder / "tanks.toml").write_text(TANKS)
    line = [
        "regulate",
        str(folder / "tanks.toml"),
        "--at",
        "y=1",
        "--using",
        "y",
        "--gap",
        "0.2",
        "--samples",
        "20",
    ]
    assert (
        main(
            [*line, "--time-limit", "3600", "--save", str(folder / "r.json"), "--plot", str(folder / "r.png")]
        )
        == 0
    )
    return folder


def test_it_plots_loads_pickles_and_verifies(folder):
    assert (folder / "r.png").read_bytes().startswith(b"\x89PNG") and sosctrl.verify(folder / "r.json")
    regulator = pickle.loads(pickle.dumps(sosctrl.load(folder / "r.json")))
    assert regulator({"x": 0, "y": 1}) == pytest.approx(1.5) and regulator.verify() == []
    assert regulator.to_dict().items() <= json.loads((folder / "r.json").read_text()).items()
    assert re.search(r"1\.5 - [\d.]+\\,\\left\({y} - 1\\right\)", sosctrl.export_law(regulator, "latex"))


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda result: pickle.loads(pickle.dumps(result))])
@pytest.mark.parametrize("is_found", [True, False])
def test_it_is_copied_before_and_after_it_is_shown(folder, copied, is_found):
    regulator = sosctrl.load(folder / "r.json")
    if not is_found:
        regulator = sosctrl.regulate(regulator.problem, {"y": 1.8})
    before, shown = copied(regulator), (repr(regulator), regulator._repr_html_(), regulator.to_dict())
    for other in (before, copied(regulator)):
        assert (repr(other), other._repr_html_(), other.to_dict()) == shown and other.proved == is_found


def test_without_a_proof_the_law_and_the_status_are_on_trust(folder, tmp_path):
    data = json.loads((folder / "r.json").read_text())
    data["certificate"] |= {"law": None, "ranges": {}}
    data["status"], data["feedback"] = "sampled", {"u": "1.5 + 50*(y - 1)"}
    sosctrl.Regulator.from_saved(sosctrl.load(folder / "r.json").problem, data).save(
        tmp_path / "sampled.json"
    )
    verdict = sosctrl.verify(tmp_path / "sampled.json")
    assert verdict and {"feedback", "status"} <= set(verdict.on_trust)
    (tmp_path / "proved.json").write_text(
        (tmp_path / "sampled.json").read_text().replace('"sampled"', '"proved"')
    )
    assert not sosctrl.verify(tmp_path / "proved.json")


@pytest.mark.parametrize(
    "line",
    [
        "export r.json --to matlab",
        "check r.json --samples 50",
        "simulate tanks.toml --law r.json --from x=1,y=0.5 --horizon 5",
        "range tanks.toml --law r.json --of x --horizon 2 --time-limit 3600",
        "prove r.json --by 5 --time-limit 3600",
    ],
)
def test_other_commands_take_it(folder, monkeypatch, line):
    monkeypatch.chdir(folder)
    assert main(line.split()) == 0


def scaled(factor):
    return lambda value: factor * value


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("upper_bound", scaled(0.999)),
        ("lower_bound", scaled(1.001)),
        ("gap", scaled(0.9)),
        ("weights.u", scaled(2)),
        ("at.y", scaled(1.01)),
        ("equilibrium.u", scaled(1.01)),
        ("certificate.equilibrium.u", lambda _: [8, 5]),
        ("ranges.y", lambda ends: [ends[0] + 0.01, ends[1]]),
        ("feedback.u", lambda text: text + " + 0.001"),
        ("feedback.u", lambda text: text + " + 20*(y - 1)^2"),
        ("feedback.u", lambda text: text + " + sin(t)"),
        ("lyapunov", lambda text: text + " + x"),
        ("lyapunov", lambda text: text + " - 5*exp(-1e9*((x - 1.7)^2 + (y - 1.3)^2))"),
        ("lyapunov", lambda text: text + " - max(0, 1 - 1e6*abs(x - 1.7))"),
        ("lyapunov", lambda text: text + " - 1e-12*x"),
        ("status", lambda _: "sampled"),
        ("kept", lambda _: ["y <= 1.2"]),
        ("keep", lambda _: ["y <= 1.2"]),
        ("using", lambda _: ["x"]),
        ("certificate.law.cost.window.y", lambda _: [0.9, 1.1]),
        ("certificate.lower.window.y", lambda _: [0.4, 1.6]),
        ("domain.y", lambda _: [0.9, 1.1]),
        ("problem.parameters.a", scaled(1.01)),
        ("problem.states.x.initial", lambda _: [0.5, 4]),
        ("problem.inputs.u.bounds", lambda _: [1.4, 1.6]),
        ("certificate.law", lambda _: None),
        ("certificate.law.confinements", lambda _: []),
        ("certificate.law.cost.proofs", lambda proofs: proofs[:-1]),
        ("certificate.law.cost.margin", scaled(0)),
        ("certificate.law.cost.time_scale", scaled(-1)),
        ("certificate.lower.function.coefficients", lambda values: [1.1 * value for value in values]),
    ],
)
def test_an_edited_file_is_refused(folder, tmp_path, key, change):
    part = data = json.loads((folder / "r.json").read_text())
    *parents, last = key.split(".")
    for parent in parents:
        part = part[parent]
    part[last] = change(part[last])
    (tmp_path / "edited.json").write_text(json.dumps(data))
    assert not sosctrl.verify(tmp_path / "edited.json")


@pytest.mark.parametrize(("key", "factor"), [("lower", 1.05), ("law", 0.95)])
def test_a_false_bound_is_refused_even_if_the_file_agrees_with_itself(folder, key, factor):
    problem, data = sosctrl.load(folder / "r.json").problem, json.loads((folder / "r.json").read_text())
    part = data["certificate"][key]
    function = part.get("cost", part)["function"]
    function["coefficients"] = [factor * value for value in function["coefficients"]]
    assert "exceed their margin" in " ".join(sosctrl.Regulator.from_saved(problem, data).verify())


def test_a_set_point_out_of_reach_exits_1_and_saves_no_law(tmp_path, capsys):
    saved = str(tmp_path / "r.json")
    assert main(["regulate", "bergman", "--at", "G=60", "--json", "--save", saved]) == 1
    assert json.loads(capsys.readouterr().out)["status"] == "not_found"
    assert main(["verify", saved]) == 1 and main(["export", saved, "--to", "c"]) == 2


def test_the_sample_verifies_without_a_solver():
    check = f"import sys, sosctrl; assert sosctrl.verify({str(SAMPLE)!r}) and 'picos' not in sys.modules"
    subprocess.run([sys.executable, "-c", check], check=True)
