"""Closed loops integrated by code that shares nothing with the package but the parser, and edits of saved files."""

import json
from pathlib import Path

import numpy as np
import sympy as sp

import sosctrl
from sosctrl.problem.syntax.parser import parse_expression


def known(name):
    """A problem with a known region of attraction or range."""
    return sosctrl.load_problem(Path(__file__).parent / "problems" / "stability" / f"{name}.toml")


def function_of(problem, text):
    """The text as a function of time, the states and the uncertain parameters, and then of any inputs."""
    names = ["t", *problem.states, *problem.uncertain, *problem.inputs]
    expression = parse_expression(text, problem.symbols, "A test") if isinstance(text, str) else text
    numbers = {problem.symbols[name]: value for name, value in problem.constants.items()}
    compiled = sp.lambdify([problem.symbols[name] for name in names], expression.subs(numbers))
    return lambda *values: compiled(*values, *[0] * (len(names) - len(values)))


def runs(problem, feedback, starts, until, steps):
    """Time and the rows of states and parameters after each step of Runge and Kutta's rule."""
    rates = [function_of(problem, rate) for rate in problem.dynamics.values()]
    laws = [(function_of(problem, feedback[name]), ends) for name, ends in problem.inputs.items()]

    def slope(t, x):
        inputs = [np.clip(law(t, *x), *ends) for law, ends in laws]
        return np.array(
            [rate(t, *x, *inputs) + 0 * x[0] for rate in rates] + [0 * x[0]] * len(problem.uncertain)
        )

    x, h = starts, until / steps
    yield 0.0, x
    for t in np.arange(steps) * h:
        a = slope(t, x)
        b = slope(t + h / 2, x + h / 2 * a)
        c = slope(t + h / 2, x + h / 2 * b)
        x = x + h / 6 * (a + 2 * b + 2 * c + slope(t + h, x + h * c))
        yield t + h, x


def assert_attracts(proof, until, *, steps=1_000, points=None):
    """Thousands of points of the claimed region stay in it and converge. Returns their share of all the points."""
    problem, claim = proof.problem, proof.to_dict()
    assert claim["status"] == "proved", claim["message"]
    low, high = np.array([*problem.bounds.values(), *problem.uncertain.values()]).T[:, :, None]
    if points is None:
        points = low + (high - low) * np.random.default_rng(0).random((len(low), 40_000))
    value = function_of(problem, claim["lyapunov"])
    inside = value(0, *points) <= claim["level"]
    starts, order = points[:, inside][:, :3_000], len(problem.states)
    assert starts.shape[1] >= 2_000
    for step, (_, x) in enumerate(runs(problem, claim["feedback"], starts, until, steps)):
        if step % 10 == 0:
            assert (np.abs(2 * x - low - high) <= (1 + 1e-6) * (high - low)).all()
            assert value(0, *x).max() <= claim["level"] + 1e-6 * abs(claim["level"])
    distances = np.abs(x[:order].T - list(claim["equilibrium"].values()))
    assert (distances <= 1e-3 * np.ptp(starts[:order], axis=1)).all()
    return inside.mean()


def assert_encloses(proof, until, *, steps=1_000):
    """Runs from corners and random starts keep the expression within the claim. Returns its extremes on them."""
    problem, claim = proof.problem, proof.to_dict()
    assert claim["status"] == "proved", claim["message"]
    region = [problem.initial.get(name, ends) for name, ends in problem.bounds.items()]
    low, high = np.array([*region, *problem.uncertain.values()]).T[:, :, None]
    starts = low + (high - low) * np.random.default_rng(0).uniform(-1, 2, (len(low), 500)).clip(0, 1)
    value = function_of(problem, claim["expression"])
    values = np.array([value(t, *x) for t, x in runs(problem, claim["feedback"], starts, until, steps)])
    assert claim["lower"] <= values.min() and values.max() <= claim["upper"]
    return values.min(), values.max()


def verdict_after(path, tmp_path, keys, change):
    """The verdict on a copy of a saved file, in which `change` is applied to the entry under the keys."""
    data = entry = json.loads(Path(path).read_text())
    for key in keys[:-1]:
        entry = entry[key]
    entry[keys[-1]] = change(entry[keys[-1]]) if callable(change) else change
    (copy := tmp_path / "changed.json").write_text(json.dumps(data))
    return sosctrl.verify(copy)
