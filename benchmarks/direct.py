"""A cohort against direct multiple shooting with CasADi and IPOPT, which proves nothing."""

import time
from typing import Any

import casadi
import numpy as np

import sosctrl
from benchmarks.measure import table
from benchmarks.subjects import BERGMAN, subjects
from sosctrl.dynamics.model import Model, model_of
from sosctrl.dynamics.simulation.open_loop import Signal, respond

INTERVALS, COUNT, SINGLES = 50, 1_000, 20
# The fastest settings that were found to solve every start to 1%.
TUNED = {
    **{
        "tol": 1e-3,
        "constr_viol_tol": 1e-7,
        "compl_inf_tol": 1e-5,
        "mu_init": 1e-4,
        "bound_mult_init_val": 1e-3,
    },
    **{"min_refinement_steps": 0, "fast_step_computation": "yes"},
    **{"mumps_scaling": 0, "mumps_permuting_scaling": 0, "mumps_pivot_order": 0, "mumps_mem_percent": 20},
}


class Shooting:
    """Scaled variables, a free final time, constant inputs and one RK4 step in each interval. It is built once."""

    def __init__(self, model: Model, settings: dict[str, Any] = TUNED) -> None:
        self.model, n = model, model.order
        self.centre, self.radius = (model.high + model.low) / 2, (model.high - model.low) / 2
        x, u, h = casadi.SX.sym("x", n), casadi.SX.sym("u", len(model.rest)), casadi.SX.sym("h")
        units = np.append(self.radius[model.states], model.horizon * model.rates_at(model.high)[-1])

        def rates(y: Any) -> Any:
            z = self.centre + self.radius * casadi.vertcat(0, y[:n], u)
            values: Any = casadi.vertcat(*model.rates(*casadi.vertsplit(z)))
            return values * model.horizon / units

        y = casadi.vertcat(x, 0)
        a = rates(y)
        b = rates(y + h / 2 * a)
        c = rates(y + h / 2 * b)
        y = y + h / 6 * (a + 2 * b + 2 * c + rates(y + h * c))
        step = casadi.Function("step", [x, u, h], [y[:n], y[n]])
        self.simulate = step.mapaccum(INTERVALS).expand()
        states, inputs = casadi.SX.sym("x", n, INTERVALS + 1), casadi.SX.sym("u", u.numel(), INTERVALS)
        duration = casadi.SX.sym("duration")
        ends, costs = step.map(INTERVALS)(states[:, :-1], inputs, duration / INTERVALS)
        end = casadi.vertsplit(self.centre + self.radius * casadi.vertcat(0, states[:, -1], inputs[:, -1]))
        target = casadi.vertcat(*model.compile(model.target.expressions)(*end))
        program = {
            "x": casadi.vertcat(duration, casadi.vec(inputs), casadi.vec(states)),
            "f": casadi.sum2(costs),
            "g": casadi.vertcat(casadi.vec(ends - states[:, 1:]), target / self.radius[1]),
        }
        ipopt = {"print_level": 0, "sb": "yes", "max_iter": 500, **settings}
        options: dict[str, Any] = {"print_time": False, "calc_lam_p": False, "ipopt": ipopt}
        self.solver = casadi.nlpsol("shooting", "ipopt", program, options)
        self.low = np.append(np.zeros(n * INTERVALS), np.full(target.numel(), 1e-6))
        self.high = np.where(self.low > 0, np.inf, 0)

    def solve(self, point: np.ndarray) -> Signal:
        """From half the input over the whole horizon, with the states simulated."""
        model = self.model
        start, inputs = (
            (point - self.centre[model.states]) / self.radius[model.states],
            np.zeros(len(model.rest)),
        )
        path = self.simulate(start, inputs, 1 / INTERVALS)[0].full().ravel("F")
        inputs = np.tile(inputs, INTERVALS)
        low, high = (
            np.concatenate([[duration], np.full(len(inputs), end), start, np.full(len(path), end)])
            for duration, end in ((1e-6, -1.0), (1.0, 1.0))
        )
        first = np.concatenate([[1.0], inputs, start, path])
        answer = self.solver(x0=first, lbx=low, ubx=high, lbg=self.low, ubg=self.high)
        x = answer["x"].full().ravel().clip(low, high)
        times = np.repeat(np.linspace(0, x[0] * model.horizon, INTERVALS + 1), 2)[1:-1]
        values = self.centre[model.inputs] + self.radius[model.inputs] * x[1 : 1 + len(inputs)].reshape(
            INTERVALS, -1
        )
        return Signal(times, np.repeat(values, 2, axis=0))


def run() -> str:
    """A start is solved if SciPy's integration ends in the target at a cost within 1% of the checked bound."""
    frame, model = subjects(COUNT), model_of(BERGMAN)
    sosctrl.counterfactual(BERGMAN.replace(horizon=81), {"G": 250, "I": 0})  # loads the libraries
    began = time.perf_counter()
    cohort = sosctrl.counterfactuals(BERGMAN, frame)
    found = {"`counterfactuals`": (cohort["cost"], cohort["lower_bound"], time.perf_counter() - began)}

    points = frame[list(BERGMAN.states)].to_numpy()
    began, shooting = time.perf_counter(), Shooting(model)
    signals = [shooting.solve(point) for point in points]
    seconds = time.perf_counter() - began
    responses = (respond(model, point, signal) for point, signal in zip(points, signals))
    costs = [response.cost if response.failures.max() < 1e-5 else None for response in responses]
    found["IPOPT, tuned, unverified"] = costs, cohort["lower_bound"], seconds

    began = time.perf_counter()
    singles = [sosctrl.counterfactual(BERGMAN, start) for start in frame[:SINGLES].to_dict("records")]
    costs, bounds = [result.cost for result in singles], [result.lower_bound for result in singles]
    found["`counterfactual`, one at a time"] = costs, bounds, time.perf_counter() - began

    rows = []
    for label, (values, bounds, total) in found.items():
        gaps, each = 1 - np.array(bounds) / np.array(values, dtype=float), total / len(values)
        figures = (f"{np.nanmax(gaps):.2%}", f"{1000 * each:.1f}", f"{each / (seconds / COUNT):.2f}")
        rows.append((label, len(gaps), np.isfinite(gaps).sum(), (gaps <= 0.01).sum(), *figures))
    return table(["Method", "Starts", "Arrive", "Solved to 1%", "Widest gap", "ms a start", "Ratio"], rows)
