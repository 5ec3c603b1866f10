import ctypes
import math
import re
import shutil
import subprocess

import numpy as np
import pytest
import sympy as sp

import sosctrl

POINTS = np.linspace(-2, 2, 21)


@pytest.fixture(params=["G", "lambda", "double", "end", "NAN", "a */ b\n\\", "β"])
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
        ["cc", "-std=c99", "-Wall", "-Werror", "-shared", "-fPIC", "law.c", "-o", "law.so", "-lm"],
        cwd=folder,
        check=True,
    )
    return ctypes.CDLL(str(folder / "law.so")).law


def in_matlab(law):
    """The export, run as NumPy, which has the same meaning for these few statements."""
    text = sosctrl.export_law(law, "matlab").replace("...\n", "")
    head, *body = (line for line in text.splitlines()[:-1] if not line.startswith("%"))
    results, arguments = re.fullmatch(r"function \[(.*)\] = law\((.*)\)", head).groups()
    source = re.sub(r"(?m)^    (\w+)\((.*)\) =", r"    \1[\2] =", "\n".join(body))
    source = source.replace(".*", "*").replace("./", "/").replace(".^", "**")
    names = {**vars(np), "min": np.fmin, "max": np.fmax}  # MATLAB's drop a NaN
    exec(f"def law({arguments}):\n{source}\n    return {results}", names)
    return lambda *values: np.array(names["law"](*np.atleast_1d(*values, 0.0)[:-1]))[..., 0]


def in_every_language(law, folder):
    """Three functions of a point, for a law with one input."""
    compiled = in_c(law, folder)
    compiled.restype, compiled.argtypes = ctypes.c_double, [ctypes.c_double] * len(law.arguments)
    return in_python(law), compiled, in_matlab(law)


@pytest.mark.parametrize("switching", [(), ["u"]])
@pytest.mark.parametrize("formula", ["G - 100*X*I", "0.6*G", "70", "max(G, 90)"])
def test_nan_in_any_argument_gives_nan(formula, switching, tmp_path):
    law = sosctrl.FeedbackLaw(sosctrl.load_problem("bergman"), formula, switching)
    for function in in_every_language(law, tmp_path):
        assert function(120.0, 0.01, 5.0) == pytest.approx(law([120.0, 0.01, 5.0]))
        for point in np.where(np.eye(3), math.nan, [120.0, 0.01, 5.0]):
            assert math.isnan(function(*point))


def test_every_function_and_a_long_polynomial_are_exported(tmp_path):
    problem = sosctrl.Problem({"x": "u", "dx": "x"}, {"x": (1, 2), "dx": (-1, 1)}, {"u": (-1e3, 1e3)})
    formula = (
        "sin(x)*cos(dx) - tan(x - 1) + exp(-dx)/x^2 + log(x)/(3 + dx) - sqrt(x) + x^1.5 + 2^dx + x^(-1/3)"
        " + tanh(dx)*abs(dx - 0.2) - min(x, 1.5, dx^2 + 1) + max(dx, 0)^2 + pi*(x - 1.5)^2 + (1 + x/7 - dx/3)^5"
    )
    truth = eval(f"lambda x, dx: {formula.replace('^', '**')}", vars(math).copy())
    functions = in_every_language(sosctrl.FeedbackLaw(problem, formula), tmp_path)
    for point in np.random.default_rng(0).uniform([1, -1], [2, 1], (20, 2)):
        assert [function(*point) for function in functions] == pytest.approx([truth(*point)] * 3, rel=1e-12)


def test_a_polynomial_is_in_horner_form():
    law = sosctrl.FeedbackLaw(sosctrl.load_problem("bergman"), "1 - 2*G + 3*G^2 - 4*G*I + 5*I")
    assert "u = 1.0 + G * (-2.0 + 3.0 * G - 4.0 * I) + 5.0 * I;" in sosctrl.export_law(law, "c")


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


@pytest.mark.parametrize(
    "formula", ["sqrt(x + 1)", "x/sqrt(x + 1)", "(x + 1)^1.5 + 1/(x + 2)", "log(x + 1)^2"]
)
def test_c_sets_nothing_that_it_does_not_use(formula, tmp_path):
    law = sosctrl.FeedbackLaw(sosctrl.Problem({"x": "u"}, {"x": (0, 2)}, {"u": (-9, 9)}), formula)
    truth = eval(formula.replace("^", "**"), vars(math) | {"x": 0.5})
    assert [function(0.5) for function in in_every_language(law, tmp_path)] == pytest.approx([truth] * 3)


def test_a_name_of_the_c_library_serves_a_state_but_no_c_function(tmp_path):
    names = ["gamma", "y0", "j1", "round", "sinf", "erf", "isnan", "index", "exit", "printf", "signgam"]
    problem = sosctrl.Problem(dict.fromkeys(names, "u"), dict.fromkeys(names, (0, 2)), {"u": (-9, 9)})
    law = sosctrl.FeedbackLaw(problem, "sin(gamma) + y0")
    assert in_every_language(law, tmp_path)[1](*[1.0] * len(names)) == pytest.approx(math.sin(1) + 1)
    for name in names:
        with pytest.raises(sosctrl.InvalidInput, match="C's library"):
            sosctrl.export_law(law, "c", name=name)
    assert "def gamma(" in sosctrl.export_law(law, "python", name="gamma")


@pytest.mark.parametrize(
    ("first", "second", "shown"),
    [
        ("x1", "x_1", r"\mathrm{x\_1}"),
        ("x", "x_", r"\mathrm{x\_}"),
        ("beta", "β", r"\mathrm{[U03B2]}"),
        ("Ke", "Ké", r"\mathrm{K[U00E9]}"),
        ("o", "omicron", r"\mathrm{omicron}"),
    ],
)
def test_no_two_names_look_alike_in_latex(first, second, shown):
    problem = sosctrl.Problem(
        {second: "u", first: "u"}, dict.fromkeys([first, second], (0, 1)), {"u": (0, 1)}
    )
    assert f"&= {shown}\n" in sosctrl.FeedbackLaw(problem, second).latex()
    assert shown not in sosctrl.FeedbackLaw(problem, first).latex()
