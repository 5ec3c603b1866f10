import ctypes
import shutil
import subprocess

import numpy as np
import pytest
import sympy as sp

import sosctrl

POINTS = np.linspace(-2, 2, 21)


@pytest.fixture(params=["G", "lambda", "double", "end", "a */ b\n\\", "β"])
def law(request):
    x, u = sp.Symbol(request.param), sp.Symbol("u")
    labels = {"name": '"""\n*/ ??/', "units": {x: "µ\\%"}}
    problem = sosctrl.Problem({x: u}, {x: (-2, 2)}, {u: (-1, 1)}, horizon=1, **labels)
    return sosctrl.FeedbackLaw(problem, x**3 / 3 - 0.123456789012 * x)


def in_python(law):
    names = {}
    exec(sosctrl.export_law(law, "python"), names)
    return names["law"]


def in_c(law, folder):
    (folder / "law.c").write_text(sosctrl.export_law(law, "c"))
    subprocess.run(
        ["cc", "-std=c99", "-Wall", "-Werror", "-shared", "-fPIC", "law.c", "-o", "law.so"],
        cwd=folder,
        check=True,
    )
    return ctypes.CDLL(str(folder / "law.so")).law


def test_python_and_c_agree_with_the_law(law, tmp_path):
    compiled = in_c(law, tmp_path)
    compiled.restype, compiled.argtypes = ctypes.c_double, [ctypes.c_double]
    for values in (in_python(law)(POINTS), [compiled(each) for each in POINTS]):
        assert values == pytest.approx(law(POINTS), abs=1e-9)


def test_several_inputs_with_time_and_a_switch(tmp_path):
    law = sosctrl.FeedbackLaw(sosctrl.load_problem("disc"), {"a": "x*t - 3*y", "b": "x - y"}, ["b"])
    compiled, outputs = in_c(law, tmp_path), (ctypes.c_double(), ctypes.c_double())
    for point in np.random.default_rng(0).uniform(0, 1, (20, 3)):
        compiled(*map(ctypes.c_double, point), *map(ctypes.byref, outputs))
        for values in (in_python(law)(*point), [each.value for each in outputs]):
            assert list(values) == pytest.approx(law(point[:2], point[2]), abs=1e-9)


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs GNU Octave")
def test_matlab_agrees_with_the_law(law, tmp_path):
    (tmp_path / "law.m").write_text(sosctrl.export_law(law, "matlab"))
    command = ["octave-cli", "--eval", "printf('%.17g ', law(linspace(-2, 2, 21)))"]
    values = subprocess.check_output(command, cwd=tmp_path).split()
    assert list(map(float, values)) == pytest.approx(law(POINTS), abs=1e-9)


@pytest.mark.skipif(not shutil.which("latex"), reason="needs LaTeX")
def test_latex_compiles(law, tmp_path):
    head = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    (tmp_path / "law.tex").write_text(head + sosctrl.export_law(law, "latex") + r"\end{document}")
    assert subprocess.run(["latex", "-interaction=batchmode", "law.tex"], cwd=tmp_path).returncode == 0


def test_hostile_labels_stay_in_comments(law):
    lines = sosctrl.export_law(law, "matlab").splitlines()
    assert all(line.isascii() and (line.startswith("%") or '"' not in line) for line in lines)


def test_a_path_is_no_law():
    with pytest.raises(sosctrl.InvalidInput, match="not a law"):
        sosctrl.export_law("law.json", "c")
