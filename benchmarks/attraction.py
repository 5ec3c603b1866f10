"""Proved regions of attraction beside those of Drake's `RegionOfAttraction`, as shares of the true areas.

Drake is large, so it may live in an environment of its own: DRAKE_PYTHON names that interpreter.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import sympy as sp

import sosctrl
from benchmarks.measure import table

PROBLEMS = Path(__file__).parents[1] / "tests" / "problems" / "stability"
# Of the starts that converge to the origin without leaving the bounds, by simulation.
AREAS = {
    "van-der-pol": 13.72,
    "parrilo": 58.3,
    "basin": 6.95,
    "no-global-polynomial": 32.8,
    "damped-pendulum": 85.9,
}
_COUNTED = 1_500  # points on each side of a grid


def run() -> str:
    rows = []
    for name, area in AREAS.items():
        problem = sosctrl.load_problem(PROBLEMS / f"{name}.toml")
        origin = dict.fromkeys(problem.states, 0.0)
        true = area / np.prod(np.ptp(list(problem.bounds.values()), axis=1))
        row = [name, f"{area:g}"]
        for degree in (None, 2):
            began = time.process_time()
            proof = sosctrl.find_lyapunov(problem, origin, degree=degree, time_limit=600)
            seconds = time.process_time() - began
            row.append(f"{_share(problem, proof.lyapunov, proof.level or 0.0) / true:.1%} in {seconds:.1f} s")
        rows.append([*row, _drake(problem, true)])
    return table(["Problem", "True area", "sosctrl", "sosctrl, degree 2", "Drake"], rows)


def _grid(problem: sosctrl.Problem, count: int) -> np.ndarray:
    """The centres of even cells of the bounds."""
    sides = [low + (high - low) * (np.arange(count) + 0.5) / count for low, high in problem.bounds.values()]
    return np.array(np.meshgrid(*sides)).reshape(len(sides), -1)


def _share(problem: sosctrl.Problem, function: sp.Expr, level: float) -> float:
    """Of the bounds, where the function is at most the level."""
    values = sp.lambdify([problem.symbols[x] for x in problem.states], function)(*_grid(problem, _COUNTED))
    return float((values <= level).mean())


def _drake(problem: sosctrl.Problem, true: float) -> str:
    if not problem.is_polynomial:
        return "takes only polynomials"
    states = [problem.symbols[x] for x in problem.states]
    rates = [
        [(powers, float(c)) for powers, c in sp.Poly(rate, *states).terms()]
        for rate in problem.dynamics.values()
    ]
    script = Path(__file__).with_name("drake_region.py")
    done = subprocess.run(
        [os.environ.get("DRAKE_PYTHON", sys.executable), str(script)],
        input=json.dumps(rates),
        capture_output=True,
        text=True,
    )
    if done.returncode:
        return (
            "not installed"
            if "No module named" in done.stderr
            else f"fails: {done.stderr.splitlines()[-1][:60]}"
        )
    answer = json.loads(done.stdout.splitlines()[-1])
    function = sum(c * sp.Mul(*map(pow, states, powers)) for powers, c in answer["terms"])
    return f"{_share(problem, function, 1.0) / true:.1%} in {answer['seconds']:.2g} s"
