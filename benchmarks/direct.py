"""The whole job against direct multiple shooting with CasADi and IPOPT, from a fixed guess."""

import time
from typing import Any

import casadi
import numpy as np

import sosctrl
from benchmarks.measure import table
from benchmarks.subjects import BERGMAN, subjects
from sosctrl.dynamics.model import Model, model_of
from sosctrl.dynamics.open_loop import Signal, respond
from sosctrl.relaxation import relaxation_of

INTERVALS, COUNT = 50, 200


class Shooting:
    """Scaled variables, a free final time, constant inputs and two RK4 steps in each interval. It is built once."""

    def __init__(self, model: Model) -> None:
        self.model, n = model, model.order
        x, u, h = casadi.SX.sym("x", n), casadi.SX.sym("u", len(model.rest)), casadi.SX.sym("h")

        def rates(y: Any) -> Any:
            return casadi.vertcat(*model.rates(0, *casadi.vertsplit(y[:n]), *casadi.vertsplit(u)))

        y = casadi.vertcat(x, 0)
        for _ in range(2):
            a = rates(y)
            b = rates(y + h / 4 * a)
            c = rates(y + h / 4 * b)
            y = y + h / 12 * (a + 2 * b + 2 * c + rates(y + h / 2 * c))
        self.step = casadi.Function("step", [x, u, h], [y[:n], y[n]])
        states, inputs = casadi.SX.sym("x", n, INTERVALS + 1), casadi.SX.sym("u", u.numel(), INTERVALS)
        duration = casadi.SX.sym("duration")
        ends, costs = self.step.map(INTERVALS)(states[:, :-1], inputs, duration / INTERVALS)
        target = casadi.vertcat(*model.target(0, *casadi.vertsplit(states[:, -1]), *model.rest))
        program = {
            "x": casadi.vertcat(duration, casadi.vec(inputs), casadi.vec(states)),
            "f": casadi.sum2(costs),
            "g": casadi.vertcat(casadi.vec(ends - states[:, 1:]), target),
        }
        options: dict[str, Any] = {
            "print_time": False,
            "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 500},
        }
        self.solver = casadi.nlpsol("shooting", "ipopt", program, options)
        self.low = np.append(np.zeros(n * INTERVALS), np.full(target.numel(), 1e-6))
        self.high = np.where(self.low > 0, np.inf, 0)

    def solve(self, start: np.ndarray, guess: np.ndarray, simulated: bool) -> Signal:
        """From a constant input over the whole horizon, with the states simulated or held at the start."""
        path = np.tile(start, INTERVALS)
        if simulated:
            path = self.step.mapaccum(INTERVALS)(start, guess, 1 / INTERVALS)[0].full().ravel("F")
        inputs = np.tile(guess, INTERVALS)
        low, high = (
            np.concatenate([[duration], np.full(len(inputs), end), start, np.full(len(path), end)])
            for duration, end in ((1e-6, -1.0), (1.0, 1.0))
        )
        first = np.concatenate([[1.0], inputs, start, path])
        x = (
            self.solver(x0=first, lbx=low, ubx=high, lbg=self.low, ubg=self.high)["x"]
            .full()
            .ravel()
            .clip(low, high)
        )
        times = np.repeat(np.linspace(0, x[0], INTERVALS + 1), 2)[1:-1]
        return Signal(times, np.repeat(x[1 : 1 + len(inputs)].reshape(INTERVALS, -1), 2, axis=0))


def run() -> str:
    """A start is solved if SciPy's integration ends in the target at a cost within 1% of the checked bound."""
    frame, model = subjects(COUNT), model_of(relaxation_of(BERGMAN))
    began = time.perf_counter()
    results = [sosctrl.counterfactual(BERGMAN, start) for start in frame.to_dict("records")]
    found = {
        "`counterfactual`, one at a time": ([each.cost for each in results], time.perf_counter() - began)
    }
    began = time.perf_counter()
    found["`counterfactuals`"] = sosctrl.counterfactuals(BERGMAN, frame)["cost"], time.perf_counter() - began
    points = relaxation_of(BERGMAN).to_unit(frame[list(BERGMAN.states)], relaxation_of(BERGMAN).states)
    for label, guess, simulated in (
        ("IPOPT from no input, states held", model.rest, False),
        ("IPOPT from half input, states held", 0 * model.rest, False),
        ("IPOPT from half input, states simulated", 0 * model.rest, True),
    ):
        began, shooting = time.perf_counter(), Shooting(model)
        signals = [shooting.solve(point, guess, simulated) for point in points]
        seconds = time.perf_counter() - began
        responses = (respond(model, point, signal) for point, signal in zip(points, signals))
        found[label] = [each.cost if each.failures.max() < 1e-5 else None for each in responses], seconds
    bounds, rows = np.array([each.lower_bound for each in results]), []
    for label, (values, seconds) in found.items():
        costs = np.array(values, dtype=float)
        gaps = 1 - bounds / costs
        counts = np.isfinite(costs).sum(), (gaps <= 0.01).sum()
        rows.append(
            (label, *counts, f"{np.nanmean(costs):,.0f}", f"{np.nanmax(gaps):.2%}", f"{seconds / COUNT:.3f}")
        )
    return table(["Method", "Arrive", "Solved to 1%", "Mean cost", "Widest gap", "Seconds a start"], rows)
