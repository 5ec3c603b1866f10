"""The user's problem as functions of numbers, in the user's own units."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.dynamics.compiling import ON_ARRAYS, ON_FLOATS, Function, Library, compiled, stacked
from sosctrl.dynamics.judging import Judge
from sosctrl.dynamics.landmarks import pulses_in_time
from sosctrl.problem.floors import stops_at_entry
from sosctrl.problem.posed import stay_from
from sosctrl.problem.problem import Problem, kept_per_problem
from sosctrl.problem.syntax.text import replaced
from sosctrl.problem.values import Named

TIME = 0
_LEAST_SIZE = 1e-7  # of a variable's magnitude; a tolerance on that much is at the level of rounding
_CANCELLED, _COASTING = 1e-4, 1e-3
_FINEST_STEP = 1e-3  # of a sample's step, around a pulse


class Model:
    """Arrays `z` have time, each state, each uncertain parameter and each input on the rows of their first axis.

    Disturbances take their nominal course.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.names = problem, tuple(problem.variables)
        self.symbols = [problem.symbols[name] for name in self.names]
        self.order = len(problem.states)
        self.states = slice(1, 1 + self.order)
        self.parameters = slice(self.states.stop, self.states.stop + len(problem.uncertain))
        self.inputs = slice(self.parameters.stop, len(self.names))
        self.low, self.high = np.array(list(problem.variables.values()), dtype=float).T
        self.horizon, self.fixed_time = problem.span, problem.final_time == "fixed"
        self.nominal = np.array([problem.parameters[name].value for name in problem.uncertain], dtype=float)
        self.rest = np.zeros(len(problem.inputs)).clip(self.low[self.inputs], self.high[self.inputs])
        undisturbed = problem.undisturbed()
        self.is_polynomial = undisturbed.is_polynomial
        self.flow = [*undisturbed.dynamics.values(), undisturbed.running_cost]
        self.rates = self.compile(self.flow)  # of the states, and then of the cost
        self.rates_of_floats = self.compile(self.flow, ON_FLOATS)
        self._terminal_cost = self.compile([problem.terminal_cost])
        self.target = self.judge(problem.target)
        self.stay_from = stay_from(problem)
        self.constraints = self._along_path(problem.constraints)

    def compile(
        self, expressions: Sequence[sp.Expr], library: Library = ON_ARRAYS, extra: Sequence[sp.Symbol] = ()
    ) -> Function:
        """A function of the rows of z, and then of any `extra` symbols, that lists the expressions' values."""
        constants = {self.problem.symbols[name]: value for name, value in self.problem.constants.items()}
        if nominal := {self.problem.symbols[name]: w.value for name, w in self.problem.disturbances.items()}:
            expressions = [replaced(expression, nominal) for expression in expressions]
        return compiled(expressions, [*self.symbols, *extra], constants, library)

    def judge(self, relations: Sequence[sp.Rel]) -> Judge:
        """What tells whether points meet the relations."""
        return Judge(relations, self.symbols, self.compile)

    @cached_property
    def limits(self) -> Judge:
        """All that holds along a path: each state's lower bound, each one's upper bound, then the constraints."""
        sides = [
            relation(symbol, sp.Float(end), evaluate=False)
            for relation, ends in ((sp.Ge, self.low), (sp.Le, self.high))
            for symbol, end in zip(self.symbols[self.states], ends[self.states])
        ]
        return self._along_path([*sides, *self.problem.constraints])

    def _along_path(self, relations: Sequence[sp.Rel]) -> Judge:
        """The relations, and then those of the target if a run must stay in it."""
        if self.stay_from is None:
            return self.judge(relations)
        judge = self.judge([*relations, *self.problem.target])
        judge.since[len(relations) :] = self.stay_from
        return judge

    @cached_property
    def stops_at_entry(self) -> bool:
        """Whether stopping on first entry into the target loses nothing."""
        return stops_at_entry(self.problem)

    def rates_at(self, z: np.ndarray) -> np.ndarray:
        """`rates` as one array."""
        with np.errstate(all="ignore"):
            return stacked(self.rates(*z), z[0])

    def terminal_cost(self, z: np.ndarray) -> np.ndarray:
        """Φ at each point."""
        with np.errstate(all="ignore"):
            return stacked(self._terminal_cost(*z), z[0])[0]

    def at_start(self, states: Any, parameters: Any = None) -> np.ndarray:
        """z at time 0 with the inputs at rest, for states with one on each row."""
        values = self.nominal if parameters is None else parameters
        return np.array(np.broadcast_arrays(0.0, *states, *values, *self.rest))

    def sizes(self, z: np.ndarray) -> np.ndarray:
        """The size of a path whose second axis is time: how far each state moves, and how large each input is.

        Two kinds of state are sized by how hard the other variables push them instead. One that is held still by
        terms that cancel gets a small share of those. One that mostly coasts, as in a decay from 1e9, gets less than
        its travel.
        """
        sizes = self.sizes_between(np.fmin.reduce(z, axis=1), np.fmax.reduce(z, axis=1))
        points = z[:, [0, z.shape[1] // 2, -1]]
        slopes = np.abs(self.jacobian(points, sizes[:, None])).max(axis=2)  # by state, variable and run
        own = np.arange(self.order)
        with np.errstate(divide="ignore"):
            durations = np.minimum(sizes[TIME], 1 / slopes[own, 1 + own])
        slopes[own, 1 + own], travel = 0, sizes[self.states].copy()
        for _ in range(2):  # the second pass reaches the states that such a state drives
            pushes = durations * (slopes[:, 1:] * sizes[1:]).sum(axis=1)
            sizes[self.states] = np.maximum(sizes[self.states], _CANCELLED * pushes)
        least = _COASTING * travel + _LEAST_SIZE * np.nan_to_num(np.abs(points[self.states])).max(axis=1)
        sizes[self.states] = np.minimum(sizes[self.states], np.maximum(pushes / _COASTING, least))
        return sizes

    def jacobian(self, z: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """∂f/∂z by state, variable and point, from differences over a small share of the variables' `sizes`."""
        steps = 1e-6 * sizes + 1e-9 * np.abs(z)
        nudged = z[:, None] + steps[:, None] * np.eye(len(z)).reshape(len(z), len(z), *[1] * (z.ndim - 1))
        with np.errstate(all="ignore"):
            slopes = (self.rates_at(nudged) - self.rates_at(z)[:, None])[:-1] / steps
        return np.nan_to_num(slopes, posinf=0.0, neginf=0.0)

    def sizes_between(self, least: np.ndarray, greatest: np.ndarray) -> np.ndarray:
        """`sizes`, from the extremes of the path."""
        magnitudes = np.maximum(np.abs(least), np.abs(greatest))
        sizes = greatest - least + _LEAST_SIZE * magnitudes
        sizes[self.inputs] = magnitudes[self.inputs]
        return np.nan_to_num(sizes, posinf=0.0)

    @cached_property
    def _pulses(self) -> tuple[np.ndarray, np.ndarray]:
        return pulses_in_time(self.flow, self.symbols, self.horizon, self.compile)

    def longest_steps(self, times: np.ndarray) -> np.ndarray:
        """For samples' times (by sample and run): the share of each step that an integrator may take at once.

        Where nothing happens, an integrator takes ever longer steps, and would pass over a meal without seeing it.
        """
        shares = np.ones(len(times) - 1)
        for centre, width in zip(*(() if self.is_polynomial else self._pulses)):
            lengths = np.where(
                (times[:-1] <= centre + width) & (centre - width <= times[1:]), np.diff(times, axis=0), 0
            )
            shares = np.minimum(shares, width / (lengths.max(axis=1) + 1e-300))
        return np.maximum(shares, _FINEST_STEP)

    def natural_sizes(self, magnitudes: np.ndarray) -> np.ndarray:
        """A guess at how far each variable will move, for scaling a computation that has no path yet."""
        return np.minimum((self.high - self.low) / 2, np.maximum(np.abs(magnitudes), 1.0))

    @cached_property
    def exits(self) -> np.ndarray:
        """By side (lower, upper) and state: whether sampling finds a way out of the bounds there."""
        shares = np.random.default_rng(0).uniform(-0.5, 1.5, (len(self.names), 256)).clip(0, 1)
        points = self.low[:, None] + shares * (self.high - self.low)[:, None]
        found = np.zeros((2, self.order), dtype=bool)
        for side, (outward, ends) in enumerate(((-1, self.low), (1, self.high))):
            for state in range(self.order):
                on_face = points.copy()
                on_face[1 + state] = ends[1 + state]
                found[side, state] = not (outward * self.rates_at(on_face)[state] <= 0).all()
        return found

    def named(self, values: Any, part: slice) -> Named[float]:
        """The values of some neighbouring variables, by name."""
        return Named(zip(self.names[part], np.asarray(values, dtype=float).tolist()))


@kept_per_problem
def model_of(problem: Problem) -> Model:
    """The compiled problem, kept for reuse."""
    return Model(problem)
