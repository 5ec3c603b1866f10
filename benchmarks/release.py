"""Whole commands, with their start-up, beside the same commands of an earlier release from the git history."""

import compileall
import io
import json
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.measure import table

RELEASE = "46319dd"
ROOT = Path(__file__).parents[1]
# Each command, with the key of its result's figure and the format of that.
COMMANDS = (
    ("regulate bergman --at G=100 --weights G=1,u=0.25", "gap", ".3%"),
    ("lyapunov van-der-pol.toml", "volume", ".2f"),
)
_REPEATS = 7


class Timing(NamedTuple):
    """One run of a command, in seconds, and what it printed."""

    wall: float
    processor: float
    result: dict[str, Any]


def run() -> str:
    archive = subprocess.run(["git", "archive", RELEASE, "sosctrl"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        return f"Left out: the git history does not hold {RELEASE}.\n"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        trees = (folder / "release", folder / "now")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(trees[0], filter="data")
        shutil.copytree(ROOT / "sosctrl", trees[1] / "sosctrl")
        shutil.copy(ROOT / "tests" / "problems" / "stability" / "van-der-pol.toml", folder)
        compileall.compile_dir(folder, quiet=1)  # as an installation does
        rows = []
        for command, key, style in COMMANDS:
            pairs = [[_timing(tree, command) for tree in trees] for _ in range(_REPEATS)]
            row = [f"`{command}`", *(_cell(runs, key, style) for runs in zip(*pairs))]
            wall = statistics.median(new.wall / old.wall for old, new in pairs)
            processor = statistics.median(new.processor / old.processor for old, new in pairs)
            rows.append([*row, f"{wall:.2f}", f"{processor:.2f}"])
    return table(["Command", RELEASE, "Now", "Ratio of wall times", "Ratio of processor times"], rows)


def _timing(tree: Path, command: str) -> Timing:
    began, spent = time.perf_counter(), _processor_time()
    done = subprocess.run(
        [sys.executable, "-m", "sosctrl", *command.split(), "--json"],
        cwd=tree.parent,
        env=os.environ | {"PYTHONPATH": str(tree)},
        stdout=subprocess.PIPE,
    )
    return Timing(time.perf_counter() - began, _processor_time() - spent, json.loads(done.stdout))


def _processor_time() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _cell(runs: Sequence[Timing], key: str, style: str) -> str:
    result = runs[-1].result
    figure = "" if result[key] is None else f", {key} {result[key]:{style}}"
    return f"{result['status']}{figure}, in {statistics.median(run.wall for run in runs):.1f} s"
