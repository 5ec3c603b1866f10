"""Stored proofs open and verify, and every edit towards a false claim is refused."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from closed_loops import verdict_after

import sosctrl

SAMPLES = Path(__file__).parents[1] / "samples"
LYAPUNOV, RANGE = SAMPLES / "format-2" / "lyapunov.json", SAMPLES / "format-2" / "range.json"
ARRIVAL = SAMPLES / "format-1" / "arrival.json"
SINCE_FORMAT_3 = {"converges_to", "equalities", "after", "within_bounds", "memory", "timed_out", "status"}
STORED = [
    LYAPUNOV,
    RANGE,
    *(SAMPLES / "format-2" / f"{name}.json" for name in ("enclosed-lyapunov", "equality-arrival")),
]


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_stored_proofs_open_and_verify(path):
    proof = sosctrl.load(path)
    assert sosctrl.verify(path) and proof.proved and ": proved" in repr(proof)
    assert proof.to_dict().keys() - SINCE_FORMAT_3 <= json.loads(path.read_text()).keys()


def test_checking_them_loads_no_solver():
    paths = [str(path) for path in STORED]
    code = f"import sys, sosctrl; assert all(map(sosctrl.verify, {paths})); assert 'picos' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=SAMPLES.parents[1])


@pytest.mark.parametrize(
    ("path", "keys", "change"),
    [
        (LYAPUNOV, ["level"], lambda level: 1.001 * level),
        (LYAPUNOV, ["inner_level"], -1e-30),
        (LYAPUNOV, ["lyapunov"], lambda text: f"0.99*({text})"),
        (LYAPUNOV, ["lyapunov"], lambda text: f"{text} - 1e-9*t"),
        (LYAPUNOV, ["equilibrium", "x"], 0.01),
        (LYAPUNOV, ["eigenvalue"], [1, 0]),
        (LYAPUNOV, ["status"], "unstable"),
        (LYAPUNOV, ["problem", "states", "x", "rate"], "-1.05*y"),
        (LYAPUNOV, ["problem", "states", "x", "rate"], "-y + 1e-14"),
        (LYAPUNOV, ["problem", "states", "x", "bounds"], [-1, 30]),
        (LYAPUNOV, ["problem", "constraints"], ["x <= 1"]),
        (LYAPUNOV, ["certificate", "centre", "x"], "1/100"),
        (LYAPUNOV, ["certificate", "window", "x"], [-1, 1]),
        (LYAPUNOV, ["certificate", "witnesses"], lambda witnesses: witnesses[1:]),
        (LYAPUNOV, ["certificate", "witnesses", 0, "margin"], -1),
        (RANGE, ["lower"], lambda lower: lower + 1e-9),
        (RANGE, ["upper"], lambda upper: upper - 1e-9),
        (RANGE, ["attained", 1], 5),
        (RANGE, ["expression"], "y"),
        (RANGE, ["forever"], True),
        (RANGE, ["horizon"], 50),
        (RANGE, ["problem", "horizon"], 50),
        (RANGE, ["starts", "points", 0, "y"], 1.1),
        (RANGE, ["starts", "points", 0, "y"], 2),
        (RANGE, ["problem", "states", "x", "rate"], "1.1*y*t - 0.1*x - x*y"),
        (RANGE, ["certificate", "barriers"], []),
        (RANGE, ["certificate", "spared"], ["y"]),
        (RANGE, ["certificate", "upper", "contraction"], -1),
        (RANGE, ["certificate", "lower"], None),
        (ARRIVAL, ["degree"], 9),
        (ARRIVAL, ["proved"], False),
        (ARRIVAL, ["starts", "region"], {"x": [-0.9, 1.0]}),
    ],
)
def test_an_edit_is_refused(path, keys, change, tmp_path):
    assert not verdict_after(path, tmp_path, keys, change)
