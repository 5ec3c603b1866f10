import json
import subprocess
import sys
from pathlib import Path

import pytest

import sosctrl

SAMPLES = Path(__file__).parents[1] / "samples" / "format-1"


@pytest.mark.parametrize("name", ["counterfactual", "unreachable", "robust", "optimistic", "solution"])
def test_stored_files_open_whole_and_verify(name):
    path = SAMPLES / f"{name}.json"
    stored, loaded = json.loads(path.read_text()), sosctrl.load(path).to_dict()
    assert sosctrl.verify(path)
    for key in {"status", "lower_bound", "degree", "trajectory", "cost", "solver", "band"} & set(stored):
        assert loaded[key] == stored[key]


def test_a_stored_problem_opens():
    assert sosctrl.load_problem(SAMPLES / "problem.toml").uncertain["p2"] == (0.049, 0.051)


def halve_a_factor(data):
    square = data["certificate"]["cases"][0]["proofs"][0]["squares"][0]
    square["factor"] = [[entry / 2 for entry in row] for row in square["factor"]]


@pytest.mark.parametrize(
    "alter",
    [
        lambda data: data.update(lower_bound=data["lower_bound"] * 1.02),
        lambda data: data.update(lower_bound=float("nan")),
        lambda data: data.update(status="unreachable"),
        lambda data: data.update(cost=data["cost"] / 2),
        lambda data: data["problem"]["states"]["x"].update(rate="2*u"),
        lambda data: data["problem"].update(target=["x^2 >= 0.25"]),
        lambda data: data["problem"].update(terminal_cost="-x^2"),
        lambda data: data["factual"].update(x=0.5),
        lambda data: data["certificate"]["cases"].pop(),
        lambda data: data["certificate"]["cases"][0]["proofs"].pop(),
        lambda data: data["certificate"]["cases"][0]["proofs"][0]["squares"][0].update(basis=[[10**6, 0, 0]]),
        lambda data: data.pop("certificate"),
        halve_a_factor,
    ],
)
def test_altered_claims_are_refused(alter, tmp_path):
    data = json.loads((SAMPLES / "counterfactual.json").read_text())
    alter(data)
    (tmp_path / "altered.json").write_text(json.dumps(data))
    assert not sosctrl.verify(tmp_path / "altered.json")


def test_verify_loads_no_solver():
    program = "import sys, sosctrl; assert sosctrl.verify(sys.argv[1]); print({'picos', 'cvxopt'} & set(sys.modules))"
    assert (
        subprocess.check_output([sys.executable, "-c", program, SAMPLES / "solution.json"], text=True)
        == "set()\n"
    )


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("optimistic", {"uncertainty": "robust"}),
        ("optimistic", {"uncertainty": "nominal"}),
        ("robust", {"uncertainty": "Robust"}),
        ("robust", {"uncertainty": "average", "cost": 0.0}),
        ("counterfactual", {"status": "already_in_target"}),
        ("counterfactual", {"final_time": 0.0}),
    ],
)
def test_a_relabelled_result_is_refused(name, change, tmp_path):
    data = json.loads((SAMPLES / f"{name}.json").read_text())
    (tmp_path / "r.json").write_text(json.dumps(data | change))
    assert not sosctrl.verify(tmp_path / "r.json")
