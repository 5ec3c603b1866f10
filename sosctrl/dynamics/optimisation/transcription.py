"""Direct transcription by Hermite-Simpson collocation, solved by IPOPT through CasADi."""

import math
import time
from dataclasses import dataclass
from functools import lru_cache
from typing import Any
from weakref import WeakKeyDictionary

import casadi
import numpy as np

from sosctrl.clock import Clock
from sosctrl.dynamics.compiling import SMOOTH, Library, stacked
from sosctrl.dynamics.judging import TOLERANCE
from sosctrl.dynamics.model import TIME, Model
from sosctrl.dynamics.optimisation.plan import Plan, sampled_at
from sosctrl.dynamics.optimisation.scales import Scales
from sosctrl.dynamics.optimisation.smoothing import Smoothed
from sosctrl.dynamics.projecting import kept_by_dynamics
from sosctrl.interrupts import interruptible

_ON_SYMBOLS: Library = {**{name: getattr(casadi, name) for name in SMOOTH}, "power": casadi.power}
_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-8,
    "constr_viol_tol": 1e-10,
    "bound_relax_factor": 1e-9,
    "mu_strategy": "adaptive",
    "max_iter": 250,
    "min_refinement_steps": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 50,
    "max_cpu_time": 15.0,
}
_SLACK = TOLERANCE / 10  # on the constraints, so that most of the tolerance is left to the integration
_ROOM = 0.05  # beyond a bound that the dynamics keep by themselves, since collocation may overshoot it
_BEND = 0.01  # by which an equality may fail in the middle of an interval; it keeps inputs from chattering
_ROOT_WIDTH = 1e-3  # of a kink's width, since a root magnifies it

# How long the last program of each model took to build, for each interval and scenario.
_BUILDING_SECONDS: WeakKeyDictionary[Model, float] = WeakKeyDictionary()


class _Stopper(casadi.Callback):
    """Ends IPOPT's iterations at a deadline. Compiled code cannot be interrupted as Python is."""

    def __init__(self) -> None:
        super().__init__()
        self.deadline = math.inf
        self.construct("stopper", {})

    def get_n_in(self) -> int:
        return int(casadi.nlpsol_n_out())

    def get_sparsity_in(self, index: int) -> Any:
        return casadi.Sparsity(0, 0)

    def eval(self, arguments: Any) -> list[int]:
        return [int(time.monotonic() > self.deadline)]


@dataclass(eq=False)
class Adjustments:
    """What the integrations so far have taught about one plan."""

    path: np.ndarray | None  # a true path, whose defects the next solve takes as its right-hand side
    back_offs: np.ndarray  # by limit of the model, interval and scenario
    margin: float  # inside the target
    rounding: float  # of kinks, as a share of how far their arguments move
    timed: bool = False  # whether the duration stays that of the guess


class Transcription:
    """The nonlinear program for one signal that serves several scenarios, at least worst cost.

    The start, the mesh, the units and the parameters are data, so that one instance serves every start.
    """

    def __init__(self, model: Model, intervals: int, scenarios: int) -> None:
        self.model, self.intervals, self.scenarios = model, intervals, scenarios
        self.guarded = np.flatnonzero(model.exits.any(axis=0))
        # Imposing an equality that the dynamics keep by themselves would be degenerate.
        self.imposed = np.flatnonzero(~kept_by_dynamics(model))
        self.smoothed = smoothed = Smoothed()
        parts = (
            model.flow,
            [model.problem.terminal_cost],
            model.target.expressions,
            model.constraints.expressions,
        )
        rounded = [smoothed.all_of(part) for part in parts]
        self._functions = [model.compile(part, _ON_SYMBOLS, smoothed.widths) for part in rounded]
        self._kink_arguments = model.compile(smoothed.arguments, extra=smoothed.widths)
        self.interval = self._interval().map(intervals)
        self._stopper = _Stopper()
        options: dict[str, Any] = {
            "iteration_callback": self._stopper,
            "ipopt": _IPOPT,
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
        }
        self.solver = casadi.nlpsol("refine", "ipopt", self._program(), options)

    def _evaluate(self, part: int, z: Any, widths: Any) -> Any:
        values = self._functions[part](*casadi.vertsplit(z), *casadi.vertsplit(widths))
        return casadi.vertcat(casadi.SX(0, 1), *values)

    def _interval(self) -> Any:
        """From z at both ends of an interval and the states in its middle: its defects, cost and constraints."""
        model, n = self.model, self.model.order
        left, right = (casadi.SX.sym(name, len(model.names)) for name in ("left", "right"))
        inner, widths = casadi.SX.sym("inner", n), casadi.SX.sym("widths", len(self.smoothed.widths))
        middle = (left + right) / 2
        middle[model.states] = inner
        step = right[TIME] - left[TIME]
        before, between, after = (self._evaluate(0, z, widths) for z in (left, middle, right))
        change = step / 6 * (before + 4 * between + after)
        defects = casadi.vertcat(
            (right - left)[model.states] - change[:n],
            inner - (left + right)[model.states] / 2 - step / 8 * (before - after)[:n],
        )
        first, mid, last = (
            casadi.vertcat(_rows(z, 1 + self.guarded), _rows(self._evaluate(3, z, widths), self.imposed))
            for z in (left, middle, right)
        )
        # A parabola stays within the hull of its ends and this control point.
        hull = 2 * mid - (first + last) / 2
        return casadi.Function("interval", [left, inner, right, widths], [defects, change[n], mid, hull])

    def _program(self) -> dict[str, Any]:
        model = self.model
        n = self.model.order
        count = self.intervals + 1
        symbol = casadi.SX.sym
        centre, sizes = symbol("centre", len(model.names)), symbol("sizes", len(model.names))
        mesh, widths = symbol("mesh", 1, count), symbol("widths", len(self.smoothed.widths))
        cost_unit, target_units = symbol("cost"), symbol("target", len(model.target))
        units = symbol("units", len(self.guarded) + len(self.imposed))
        duration = symbol("duration")
        worst = symbol("worst")
        inputs = symbol("u", len(model.rest), count)
        unknowns, rows, costs = [duration, casadi.vec(inputs)], [], []
        for _ in range(self.scenarios):
            states = symbol("x", n, count)
            inner = symbol("m", n, count - 1)
            values = symbol("p", len(model.nominal))
            z = centre + sizes * casadi.vertcat(
                duration * mesh, states, casadi.repmat(values, 1, count), inputs
            )
            middles = centre[model.states] + sizes[model.states] * inner
            defects, running, mids, hulls = self.interval(z[:, :-1], middles, z[:, 1:], widths)
            # A path that leaves a bound flatly has its hull outside, so the two ends use the midpoint.
            guards = casadi.horzcat(mids[:, 0], hulls[:, 1:-1], mids[:, -1])
            nodes = [_rows(self._evaluate(3, z[:, k], widths), self.imposed) for k in range(count)]
            rows += [
                casadi.vec(defects / casadi.repmat(sizes[model.states], 2, count - 1)),
                casadi.vec(guards / casadi.repmat(units, 1, count - 1)),
                *(node / _rows(units, np.arange(len(self.guarded), units.numel())) for node in nodes),
                self._evaluate(2, z[:, -1], widths) / target_units,
            ]
            costs.append((casadi.sum2(running) + self._evaluate(1, z[:, -1], widths)) / cost_unit)
            unknowns += [casadi.vec(states), casadi.vec(inner), values]
        if self.scenarios > 1:
            rows += [worst - cost for cost in costs]
            unknowns.append(worst)
        return {
            "x": casadi.vertcat(*unknowns),
            "p": casadi.vertcat(centre, sizes, mesh.T, widths, cost_unit, target_units, units),
            "f": worst if self.scenarios > 1 else costs[0],
            "g": casadi.vertcat(*rows),
        }

    def solve(
        self, guess: Plan, scales: Scales, adjustments: Adjustments, free_parameters: bool, clock: Clock
    ) -> Plan | None:
        """A local optimum from the guess's first state, or None."""
        if clock.late:
            return None
        self._stopper.deadline = clock.deadline
        model, mesh = self.model, guess.z[TIME, :, 0] / guess.duration
        widths = self._widths(guess, scales, adjustments.rounding)
        units = np.concatenate([scales.sizes[1 + self.guarded], scales.constraints[self.imposed]])
        first, lows, highs = self._unknowns(guess, scales, free_parameters)
        if adjustments.timed:
            lows[0] = highs[0] = first[0]
        low, high = self._row_bounds(guess, scales, adjustments, widths)
        data = np.concatenate(
            [scales.centre, scales.sizes, mesh, widths, [scales.cost], scales.target, units]
        )
        with interruptible():
            answer = self.solver(x0=first, p=data, lbx=lows, ubx=highs, lbg=low, ubg=high)
        point, rows = answer["x"].full().ravel(), answer["g"].full().ravel()
        if not (np.maximum(low - rows, rows - high).max() < 1e-6 and np.isfinite(point).all()):
            return None
        count, unit = len(mesh), np.empty_like(guess.z)
        inputs, rest = np.split(point[1:], [len(model.rest) * count])
        unit[TIME], unit[model.inputs] = point[0] * mesh[:, None], inputs.reshape(count, -1).T[:, :, None]
        for scenario, own in enumerate(rest[: len(rest) - (self.scenarios > 1)].reshape(self.scenarios, -1)):
            unit[model.states, :, scenario] = own[: count * model.order].reshape(count, -1).T
            unit[model.parameters, :, scenario] = own[len(own) - len(model.nominal) :, None]
        z = scales.centre[:, None, None] + scales.sizes[:, None, None] * unit
        z[model.states, 0] = guess.z[model.states, 0]
        if model.fixed_time:
            z[TIME] = guess.z[TIME]
        if not free_parameters:
            z[model.parameters] = guess.z[model.parameters]
        return Plan.within_bounds(model, z)

    def _widths(self, guess: Plan, scales: Scales, rounding: float) -> np.ndarray:
        z, sharp = guess.z[:, :, 0], [0.0] * len(self.smoothed.widths)
        z = np.hstack([z, z + scales.sizes[:, None] * np.cos(np.arange(z.size)).reshape(z.shape) / 4])
        with np.errstate(all="ignore"):
            arguments = np.nan_to_num(stacked(self._kink_arguments(*z, *sharp), z[0]), posinf=0.0, neginf=0.0)
        return (
            rounding * np.where(self.smoothed.is_root, _ROOT_WIDTH, 1) * (np.ptp(arguments, axis=1) + 1e-100)
        )

    def _unknowns(self, guess: Plan, scales: Scales, free_parameters: bool) -> tuple[np.ndarray, ...]:
        """Their first values, lower bounds and upper bounds."""
        model = self.model
        unit = ((guess.z.T - scales.centre) / scales.sizes).T
        low, high = ((ends - scales.centre) / scales.sizes for ends in (model.low, model.high))
        low[TIME] = high[TIME] if model.fixed_time else 1e-9
        low[model.states] -= _ROOM * ~model.exits[0]
        high[model.states] += _ROOM * ~model.exits[1]
        blocks = []
        for outward, own in ((0, unit), (-1, low[:, None, None]), (1, high[:, None, None])):
            values = np.broadcast_to(own, unit.shape)
            parts = [values[TIME, -1:, 0], values[model.inputs, :, 0].T.ravel()]
            for scenario in range(self.scenarios):
                states = values[model.states, :, scenario].T
                # The guards hold the middles; their own bounds only keep the search near.
                inner = (states[:-1] + states[1:]) / 2 + outward * _ROOM
                parameters = (values if free_parameters else unit)[model.parameters, 0, scenario]
                parts += [unit[model.states, 0, scenario], states[1:].ravel(), inner.ravel(), parameters]
            blocks.append(np.concatenate(parts))
        if self.scenarios == 1:
            return tuple(blocks)
        worst = 1 + model.terminal_cost(guess.z[:, -1]).max() / scales.cost
        return tuple(np.append(block, last) for block, last in zip(blocks, (worst, -np.inf, np.inf)))

    def _row_bounds(
        self, guess: Plan, scales: Scales, adjustments: Adjustments, widths: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        model, n, guarded = self.model, self.model.order, self.guarded
        equal, sizes = model.constraints.is_equality[self.imposed], scales.sizes[model.states]
        floors = np.where(model.exits[0], model.low[model.states] / sizes, -np.inf)[guarded]
        tops = np.where(model.exits[1], model.high[model.states] / sizes, np.inf)[guarded]
        node_lows = np.tile(np.where(equal, -_SLACK, 0.0), (self.intervals + 1, 1))
        node_highs = np.tile(np.where(equal, _SLACK, np.inf), (self.intervals + 1, 1))
        # No unknown can change what the start does to a constraint without inputs.
        settled = ~model.constraints.mentions[self.imposed, model.states.stop :].any(axis=1)
        node_lows[0], node_highs[0, settled] = np.where(settled, -np.inf, -_SLACK), np.inf
        # A stay keeps the target's own margin. At the last knot the target itself is imposed.
        since = model.constraints.since[self.imposed]
        inside, early = adjustments.margin * ((since > 0) & ~equal), guess.z[TIME, :, :1] < since
        bend = np.where(since > 0, _SLACK, _BEND)  # no knots are added to straighten a stay on an equality
        unasked = np.vstack([early[:-1], since > 0])
        node_lows, node_highs = (
            np.where(unasked, -np.inf, node_lows + inside),
            np.where(unasked, np.inf, node_highs),
        )
        on_target = model.target.is_equality
        lows, highs = [], []
        for scenario, back_offs in enumerate(adjustments.back_offs.T):
            defects = self._defects(guess, adjustments.path, scenario, widths) / np.tile(sizes, 2)
            below = back_offs[:, guarded]
            above = back_offs[:, n + guarded]
            others = back_offs[:, 2 * n + self.imposed]
            least = np.where(early[:-1], -np.inf, np.where(equal, -bend, others + inside - _SLACK))
            guard_lows = np.hstack([floors + below - _SLACK, least])
            guard_highs = np.hstack([tops - above + _SLACK, np.where(equal & ~early[:-1], bend, np.inf)])
            lows += [defects, guard_lows, node_lows, np.where(on_target, -_SLACK / 10, adjustments.margin)]
            highs += [defects, guard_highs, node_highs, np.where(on_target, _SLACK / 10, np.inf)]
        if self.scenarios > 1:
            lows.append(np.zeros(self.scenarios))
            highs.append(np.full(self.scenarios, np.inf))
        return np.concatenate(lows, axis=None), np.concatenate(highs, axis=None)

    def _defects(self, guess: Plan, path: np.ndarray | None, scenario: int, widths: np.ndarray) -> np.ndarray:
        """Those of the true path under the guess's inputs, by interval and equation."""
        if path is None:
            return np.zeros((self.intervals, 2 * self.model.order))
        times, path = guess.z[TIME, :, 0], path[:, :, [scenario]]
        nodes = sampled_at(path, times)[:, :, 0]
        middles = sampled_at(path, (times[:-1] + times[1:]) / 2)[self.model.states, :, 0]
        return self.interval(nodes[:, :-1], middles, nodes[:, 1:], widths)[0].full().T


def _rows(column: Any, chosen: np.ndarray) -> Any:
    return casadi.vertcat(casadi.SX(0, 1), *(column[int(row)] for row in chosen))


@lru_cache(maxsize=8)
def transcription_of(model: Model, intervals: int, scenarios: int) -> Transcription:
    """The program, kept for reuse."""
    began = time.monotonic()
    with interruptible():
        program = Transcription(model, intervals, scenarios)
    _BUILDING_SECONDS[model] = (time.monotonic() - began) / (intervals * scenarios)
    return program


def can_build(model: Model, intervals: int, scenarios: int, clock: Clock) -> bool:
    """Whether the program would be built in time. Most of that cannot be interrupted."""
    return clock.allows(_BUILDING_SECONDS.get(model, 0.0) * intervals * scenarios)
