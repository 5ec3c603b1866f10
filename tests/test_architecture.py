"""The shape of the package, and what docs/architecture.md says a verdict trusts."""

import json
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "sosctrl"
PROOFS = ("format-2/range", "format-3/sampled-safety", "format-3/flowpipe", "format-2/enclosed-lyapunov")
MOST_LINES = {"function": 9_500, "command": 10_200}
COMMAND_LINE = ("cli/", "interrupts.py", "plots/saving.py")
# These lie in trusted folders, and are a search, a simulator and a typesetter.
NOT_NEEDED = ("relaxation/choice.py", "stability/barriers/results/witness.py", "problem/feedback/latex.py")
SOLVERS_AND_INTEGRATORS = {"SumOfSquares", "picos", "cvxopt", "casadi", "scipy"}

VERIFY_BOTH_WAYS = """
import json, sys
import sosctrl

def loaded():
    return {name: getattr(module, "__file__", None) for name, module in sys.modules.items()}

assert sosctrl.verify(sys.argv[1])
by_function = loaded()
from sosctrl.cli.main import main
assert main(["verify", sys.argv[1]]) == 0
print(json.dumps({"function": by_function, "command": loaded()}))
"""


@pytest.fixture(scope="module")
def loaded():
    """For each sample and each way to verify it, the file of each module in a fresh interpreter."""
    commands = (
        [sys.executable, "-c", VERIFY_BOTH_WAYS, ROOT / "tests" / "samples" / f"{name}.json"]
        for name in PROOFS
    )
    outputs = (subprocess.check_output(command, cwd=ROOT, text=True) for command in commands)
    return dict(zip(PROOFS, (json.loads(output.splitlines()[-1]) for output in outputs)))


def own_files(modules):
    paths = (Path(file) for name, file in modules.items() if name.split(".")[0] == "sosctrl")
    return {path.relative_to(PACKAGE).as_posix() for path in paths}


@pytest.mark.parametrize("way", MOST_LINES)
@pytest.mark.parametrize("sample", PROOFS)
def test_verify_loads_few_lines_and_no_solver_or_integrator(loaded, sample, way):
    files = own_files(loaded[sample][way])
    assert sum((PACKAGE / name).read_bytes().count(b"\n") for name in files) <= MOST_LINES[way]
    assert not SOLVERS_AND_INTEGRATORS & loaded[sample][way].keys()
    assert not files.intersection(NOT_NEEDED)


@pytest.mark.parametrize(("way", "besides"), [("function", ()), ("command", COMMAND_LINE)])
def test_verify_loads_just_what_the_page_says_it_trusts(loaded, way, besides):
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    table = page.split("| Job | Code |")[1].split("\n\n")[0]
    listed = (*re.findall(r"`(.+?)`", table), *besides)
    files = {name for ways in loaded.values() for name in own_files(ways[way])}
    assert not [name for name in files if not name.startswith(listed) and not name.endswith("__init__.py")]
    assert not [entry for entry in listed if not any(name.startswith(entry) for name in files)]


def test_no_folder_holds_more_than_fifteen_modules():
    counts = Counter(path.parent for top in (PACKAGE, ROOT / "tests") for path in top.rglob("*.py"))
    assert counts and not [folder for folder, count in counts.items() if count > 15]


def test_no_class_name_has_two_meanings():
    sources = (path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    counts = Counter(name for source in sources for name in re.findall(r"^ *class (\w+)[(:]", source, re.M))
    assert counts and not [name for name, count in counts.items() if count > 1]
