"""A PID controller for one patient, tuned on a grid of gains."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

import sosctrl
from benchmarks.simglucose_patients import PERIOD
from sosctrl.dynamics.compiling import compiled

_GRID = (
    [90, 110, 130, 150, 180],  # the target, in mg/dL
    [0, *np.geomspace(0.001, 0.064, 7)],  # P, in basal rates for each mg/dL
    [0, 1e-6, 4e-6, 16e-6],  # I
    [0, *np.geomspace(0.25, 16, 7)],  # D
)
_FILTER = 15.0  # minutes, the lag of the derivative
_ABOVE, _BELOW = 0.25, 0.04  # the shares of time above 180 and below 70 that count as equally bad


def pid_law(problem: sosctrl.Problem, target: float, p: float, i: float, d: float) -> sosctrl.FeedbackLaw:
    """The basal rate, plus PID with a filtered derivative."""
    memory = {
        "total": {"rate": f"cgm - {target}", "initial": 0},
        "slow": {"rate": f"(cgm - slow)/{_FILTER}", "initial": "cgm"},
    }
    formula = f"1 + {p}*(cgm - {target}) + {i}*total + {d}*(cgm - slow)/{_FILTER}"
    return sosctrl.FeedbackLaw(problem, formula, memory=memory)


def tuned_pid(
    problem: sosctrl.Problem, meals: Sequence[float], errors: Sequence[float]
) -> sosctrl.FeedbackLaw:
    """The gains with the least weighted time out of range, under Ra and the sensor's error at each sample."""
    gains = np.array(list(itertools.product(*_GRID)))
    glucose = pid_runs(problem, gains, meals, errors)
    score = (glucose > 180).mean(axis=0) / _ABOVE + (~(glucose >= 70)).mean(axis=0) / _BELOW
    return pid_law(problem, *gains[score.argmin()].round(9).tolist())


def pid_runs(
    problem: sosctrl.Problem, gains: np.ndarray, meals: Sequence[float], errors: Sequence[float]
) -> np.ndarray:
    """Gs at each sample for each row of gains, by Euler's method on the problem's own rates."""
    constants, symbols = problem.constants, problem.symbols
    rates = compiled(
        list(problem.dynamics.values()),
        [symbols[name] for name in (*problem.states, "u", "Ra")],
        {symbols[name]: value for name, value in constants.items()},
    )
    # Insulin's exchange with the liver is the fastest motion, and a step must be shorter than it.
    steps = math.ceil(PERIOD * max(1, sum(constants[name] for name in ("m1", "m2", "m30", "m4"))))
    (target, p, i, d), sensed = gains.T, problem.states.index("Gs")
    x = np.array([np.full(len(gains), problem.initial[name][0]) for name in problem.states])
    total, slow, glucose = 0.0, x[sensed] + errors[0], []
    with np.errstate(all="ignore"):
        for first, last, error in zip(meals, meals[1:], errors):
            glucose.append(x[sensed])
            cgm = x[sensed] + error
            u = np.clip(1 + p * (cgm - target) + i * total + d * (cgm - slow) / _FILTER, *problem.inputs["u"])
            total, slow = total + PERIOD * (cgm - target), cgm + (slow - cgm) * math.exp(-PERIOD / _FILTER)
            for step in range(steps):
                x = x + PERIOD / steps * np.array(rates(*x, u, first + (last - first) * (step + 0.5) / steps))
    return np.array(glucose)
