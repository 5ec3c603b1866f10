import ctypes
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from oracles import scalar
from scipy.integrate import solve_ivp

import sosctrl
from sosctrl.control.decrease import Lyapunov

BERGMAN = sosctrl.load_problem("bergman")
SAMPLES = Path(__file__).parents[1] / "samples" / "format-1"
GAIN = 1 + 2**0.5  # the Riccati solution for x' = x + u with cost x^2 + u^2
LQ = scalar(
    dynamics={"x": "x + u"},
    inputs={"u": (-9, 9)},
    running_cost="x^2 + u^2",
    target="x == 0",
    horizon=20,
    initial={"x": (-1, 1)},
)


def test_the_bergman_law_serves_fresh_subjects():
    law = sosctrl.synthesize(BERGMAN, samples=100, time_limit=600)
    assert law.terms <= 20 and "t" not in law.arguments and law.report.mean_cost <= 1.08 * 243_000
    formula = sp.lambdify(sp.symbols("G X I"), law.polynomials["u"])
    G, I = np.random.default_rng(7).uniform([126, 0], [260, 30], (1000, 2)).T

    def rates(_, y):
        G, X, I = y.reshape(3, -1)
        return np.concatenate(
            [7 - 0.035 * G - X * G, 2.8e-5 * I - 0.05 * X, 0.098 * formula(G, X, I).clip(0, 140) - 0.142 * I]
        )

    path = solve_ivp(
        rates, (0, 80), np.concatenate([G, 0 * G, I]), t_eval=np.linspace(0, 80, 401), rtol=1e-8, atol=1e-10
    )
    assert path.y[:1000].min() >= 80 and path.y[:1000].min(axis=1).max() <= 126


def test_the_gradient_law_is_the_riccati_gain():
    law = sosctrl.synthesize(LQ, degree=2, gradient=True, samples=20)
    assert law(0.5) - law(-0.5) == pytest.approx(-GAIN, rel=0.01)


def test_the_check_tells_good_laws_from_bad():
    assert sosctrl.check_decrease({"u": f"-{GAIN}*x"}, "x^2", problem=LQ, samples=50).passed
    assert sosctrl.check_decrease({"u": "-x/2"}, "x^2", problem=LQ, samples=50).over_set.failure_share == 1
    report = sosctrl.check_decrease(
        sosctrl.synthesize(BERGMAN, degree=2, gradient=True, samples=20), samples=50
    )
    assert report.over_set.failure_share > 0 and report.reached < report.runs
    assert all(ax.get_xlabel() and ax.get_ylabel() for ax in sosctrl.plots.plot_decrease(report))


def test_cost_is_the_drop_in_v_plus_the_integral_of_the_residual():
    law = sosctrl.FeedbackLaw(BERGMAN, "0.1*G + 60")
    path = law.simulate({"G": 250, "I": 5})
    z = BERGMAN.scaled.to_unit(np.column_stack([path.time, *path.states.values()]), range(4)).T
    value, _, residual = Lyapunov(law, "G^2 - 40*t*I + 1e6*X")(z)
    assert value[0] - value[-1] + np.diff(path.time) @ (residual[1:] + residual[:-1]) / 2 == pytest.approx(
        path.cost, rel=1e-4
    )


def test_proofs_of_arrival(tmp_path):
    sosctrl.prove_arrival(sosctrl.FeedbackLaw(BERGMAN, 69), by=75).save(path := tmp_path / "p.json")
    assert sosctrl.verify(path) and not sosctrl.prove_arrival(sosctrl.FeedbackLaw(BERGMAN, 40)).proved
    data = json.loads(path.read_text())
    for change in ({"by": 50}, {"feedback": {"u": "40"}}):
        path.write_text(json.dumps(data | change))
        assert not sosctrl.verify(path)


@pytest.mark.parametrize("name", ["law", "arrival"])
def test_stored_files_open_and_verify(name):
    path = SAMPLES / f"{name}.json"
    assert (
        sosctrl.verify(path) and sosctrl.load(path).to_dict().items() <= json.loads(path.read_text()).items()
    )


@pytest.mark.parametrize("state", ["G", "lambda", "double", "a */ b\n\\", "β"])
def test_exported_code_agrees_with_the_law(state, tmp_path):
    x, u = sp.Symbol(state), sp.Symbol("u")
    problem = sosctrl.Problem(
        {x: u}, {x: (-2, 2)}, {u: (-1, 1)}, horizon=1, name='"""\n*/ ??/', units={x: "µ\\"}
    )
    law, python = sosctrl.FeedbackLaw(problem, x**3 / 3 - 0.123456789012 * x), {}
    exec(sosctrl.export_law(law, "python"), python)
    (tmp_path / "law.c").write_text(sosctrl.export_law(law, "c"))
    subprocess.run(
        ["cc", "-std=c99", "-Wall", "-Werror", "-shared", "-fPIC", "law.c", "-o", "law.so"], cwd=tmp_path, check=True
    )
    compiled = ctypes.CDLL(str(tmp_path / "law.so")).law
    compiled.restype, compiled.argtypes = ctypes.c_double, [ctypes.c_double]
    points = np.linspace(-2, 2, 21)
    for values in (python["law"](points), [compiled(each) for each in points]):
        assert values == pytest.approx(law(points), abs=1e-9)
    assert sosctrl.export_law(law, "matlab").isascii() and sosctrl.export_law(law, "latex").isascii()
