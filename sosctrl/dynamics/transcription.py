"""Direct transcription by Hermite-Simpson collocation, solved by IPOPT through CasADi."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import casadi
import numpy as np

from sosctrl.algebra.polynomials import Polynomial
from sosctrl.dynamics.compiling import compiled
from sosctrl.dynamics.model import TOLERANCE, Model
from sosctrl.dynamics.open_loop import Signal
from sosctrl.relaxation import Relaxation

_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-8,
    "constr_viol_tol": 1e-10,
    "bound_relax_factor": 1e-9,
    "mu_strategy": "adaptive",
    "max_iter": 200,
    "max_wall_time": 20.0,
}


@dataclass(frozen=True, eq=False)
class Plan:
    """A signal, with the scaled states at its times (by state, time and scenario) and the scenarios' parameters."""

    signal: Signal
    states: np.ndarray
    parameters: np.ndarray

    def on(self, mesh: np.ndarray) -> "Plan":
        """The same plan at other shares of its duration."""
        times = mesh * self.signal.times[-1]
        states = np.apply_along_axis(lambda path: np.interp(times, self.signal.times, path), 1, self.states)
        return Plan(Signal(times, self.signal.at(times)), states, self.parameters)


@dataclass(eq=False)
class Adjustments:
    """What the integrations so far have taught about one plan."""

    defects: np.ndarray  # of the true flow, by state, interval and scenario
    back_offs: np.ndarray  # by state bound or inequality, interval and scenario
    margin: float  # inside the target


class Transcription:
    """The nonlinear program for one signal that serves several scenarios, at least worst cost.

    The start, the mesh and the parameters are data, so that one instance serves every start.
    """

    def __init__(self, model: Model, intervals: int, scenarios: int) -> None:
        self.model, self.intervals, self.scenarios = model, intervals, scenarios
        scaled, n, symbol = model.scaled, model.order, casadi.SX.sym
        self.equalities = compiled(_not_invariant(scaled), scaled)
        self.interval = self._interval().map(intervals)
        duration, worst, weight = symbol("duration"), symbol("worst"), symbol("weight")
        mesh, inputs = symbol("mesh", 1, intervals + 1), symbol("u", len(scaled.inputs), intervals + 1)
        times = duration * mesh
        unknowns, rows, costs = [duration, casadi.vec(inputs)], [], []
        for _ in range(scenarios):
            states, parameters = symbol("x", n, intervals + 1), symbol("p", len(scaled.parameters))
            z = casadi.vertcat(2 * times - 1, states, casadi.repmat(parameters, 1, intervals + 1), inputs)
            defects, running, middles, hulls, nodes, equalities = self.interval(z[:, :-1], z[:, 1:])
            # A path that leaves a bound flatly has its hull outside, so the two ends use the midpoint.
            guards = casadi.horzcat(middles[:, 0], hulls[:, 1:-1], middles[:, -1])
            first, end = casadi.vertsplit(z[:, 0]), casadi.vertsplit(z[:, -1])
            costs.append(weight * (casadi.sum2(running) + model.terminal_cost(*end)[0]))
            rows += [casadi.vec(each) for each in (defects, guards, nodes, equalities)]
            rows += [*model.constraints(*first), *self.equalities(*first)]
            rows += [*model.target(*end), *model.target_equalities(*end)]
            unknowns += [casadi.vec(states), parameters]
        if scenarios > 1:
            rows += [worst - cost for cost in costs]
            unknowns.append(worst)
        program = {
            "x": casadi.vertcat(*unknowns),
            "p": casadi.vertcat(weight, mesh.T),
            "f": worst if scenarios > 1 else costs[0],
            "g": casadi.vertcat(*rows),
        }
        options: dict[str, Any] = {
            "ipopt": _IPOPT,
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
        }
        self.solver = casadi.nlpsol("refine", "ipopt", program, options)

    def _interval(self) -> Any:
        """From the variables at both ends of an interval: its defect, its cost and its constraints."""
        model, n = self.model, self.model.order
        left, right = (casadi.SX.sym(name, model.scaled.ring.ngens) for name in ("left", "right"))

        def of(function: Any, z: Any) -> Any:
            return casadi.vertcat(casadi.SX(0, 1), *function(*casadi.vertsplit(z)))

        def guarded(z: Any) -> Any:
            return casadi.vertcat(z[model.states], of(model.constraints, z))

        step, before, after = (right[0] - left[0]) / 2, of(model.rates, left), of(model.rates, right)
        middle = (left + right) / 2
        middle[model.states] += step / 8 * (before - after)[:n]
        change = step / 6 * (before + 4 * of(model.rates, middle) + after)
        # A parabola stays within the hull of its ends and this control point.
        hull = 2 * guarded(middle) - (guarded(left) + guarded(right)) / 2
        defect = (right - left)[model.states] - change[:n]
        outputs = [
            defect,
            change[n],
            guarded(middle),
            hull,
            of(model.constraints, right),
            of(self.equalities, right),
        ]
        return casadi.Function("interval", [left, right], outputs)

    def defects(self, z: np.ndarray) -> np.ndarray:
        """The defects of a path that is indexed by variable, time and scenario."""
        return np.stack(
            [self.interval(each[:, :-1], each[:, 1:])[0].full() for each in z.transpose(2, 0, 1)], axis=2
        )

    def unadjusted(self, margin: float) -> Adjustments:
        guards = self.model.order + len(self.model.scaled.constraints.inequalities)
        shape = (self.intervals, self.scenarios)
        return Adjustments(np.zeros((self.model.order, *shape)), np.zeros((guards, *shape)), margin)

    def solve(self, guess: Plan, adjustments: Adjustments, size: float, free_parameters: bool) -> Plan | None:
        """A local optimum from the guess's first state, or None. `size` is the scaled cost to expect."""
        model, times = self.model, guess.signal.times
        mesh = times / times[-1]
        inputs = guess.signal.inputs.ravel()
        values: list[Any] = [times[-1:], inputs]
        lows: list[Any] = [[1.0 if model.scaled.fixed_time else 1e-9], -np.ones_like(inputs)]
        highs: list[Any] = [[1.0], np.ones_like(inputs)]
        for states, parameters in zip(guess.states.transpose(2, 1, 0), guess.parameters.T):
            values += [states.ravel(), parameters]
            for bounds, end in ((lows, -1.0), (highs, 1.0)):
                bounds += [states[0], np.full(states[1:].size, end)]
                bounds.append(np.full_like(parameters, end) if free_parameters else parameters)
        if self.scenarios > 1:
            values, lows, highs = [*values, [1.0]], [*lows, [-np.inf]], [*highs, [np.inf]]
        low, high = self._row_bounds(adjustments)
        answer = self.solver(
            x0=np.concatenate(values),
            p=[1 / size, *mesh],
            lbx=np.concatenate(lows),
            ubx=np.concatenate(highs),
            lbg=low,
            ubg=high,
        )
        point, rows = answer["x"].full().ravel(), answer["g"].full().ravel()
        if not (np.maximum(low - rows, rows - high).max() < 1e-6 and np.isfinite(point).all()):
            return None
        parts = np.split(
            point.clip(np.concatenate(lows), np.concatenate(highs)), np.cumsum([len(v) for v in values])
        )
        scenarios = parts[2 : 2 + 2 * self.scenarios]
        return Plan(
            Signal(mesh * parts[0], parts[1].reshape(len(mesh), -1)),
            np.stack([part.reshape(len(mesh), -1).T for part in scenarios[::2]], axis=2),
            np.stack(scenarios[1::2], axis=1),
        )

    def _row_bounds(self, adjustments: Adjustments) -> tuple[np.ndarray, np.ndarray]:
        scaled, n, slack = self.model.scaled, self.model.order, TOLERANCE / 10
        inequalities, equalities = len(scaled.constraints.inequalities), len(_not_invariant(scaled))
        pairs = []
        for defects, back_offs in zip(adjustments.defects.T, adjustments.back_offs.T):
            is_state = np.arange(n + inequalities) < n
            pairs += [
                (defects.ravel(), defects.ravel()),
                (
                    (back_offs - slack - is_state).ravel(),
                    np.where(is_state, 1 + slack - back_offs, np.inf).ravel(),
                ),
            ]
            for count, low, high in (
                (inequalities * self.intervals, 0.0, np.inf),
                (equalities * self.intervals, -slack, slack),
                (inequalities, -slack, np.inf),
                (equalities, -2 * slack, 2 * slack),
                (len(scaled.target.inequalities), adjustments.margin, np.inf),
                (len(scaled.target.equalities), -slack / 10, slack / 10),
            ):
                pairs.append((np.full(count, low), np.full(count, high)))
        if self.scenarios > 1:
            pairs.append((np.zeros(self.scenarios), np.full(self.scenarios, np.inf)))
        lows, highs = zip(*pairs)
        return np.concatenate(lows), np.concatenate(highs)


@lru_cache(maxsize=8)
def transcription_of(model: Model, intervals: int, scenarios: int) -> Transcription:
    """The program, kept for reuse."""
    return Transcription(model, intervals, scenarios)


def _not_invariant(scaled: Relaxation) -> list[Polynomial]:
    """The equalities that the dynamics do not keep by themselves. Imposing the others would be degenerate."""
    on_states = list(scaled.constraints.without(scaled.inputs).equalities)
    return [
        h
        for h in scaled.constraints.equalities
        if h and (h not in on_states or scaled.lie_derivative(h).rem(h))
    ]
