"""A closed loop with its sensors, memory and signals, as functions of numbers in the user's units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.dynamics.compiling import ON_ARRAYS, Function, Library, compiled, stacked
from sosctrl.dynamics.judging import difference
from sosctrl.problem.feedback.interconnection import Interconnection
from sosctrl.problem.syntax.text import replaced

OUTSIDE = 1e-7  # of the bounds; less than this is the integrator's error
_STEEP = sp.Float(1e300)  # a gain at which a clipped formula is a switch


def unclipped(name: str) -> sp.Symbol:
    """What stands for an input's formula before clipping, as it will next be read, in any `LoopModel`."""
    return sp.Symbol(f"`{name}` before clipping")


class LoopModel:
    """Arrays `z` have time, the loop's states, the uncertain parameters and the signals on their first axis.

    Inputs have no row: they follow from these. The `plant` is the first of the states.
    """

    def __init__(self, loop: Interconnection, *, nominal: bool = False) -> None:
        """With `nominal`, the disturbances take their nominal course whatever their rows hold."""
        self.loop, self.problem = loop, (problem := loop.problem)
        self.names = ("t", *loop.rates, *problem.uncertain, *loop.signals)
        self.plant = slice(1, 1 + len(problem.states))
        self.states = slice(1, 1 + len(loop.rates))
        self.parameters = slice(self.states.stop, self.states.stop + len(problem.uncertain))
        self.signals = slice(self.parameters.stop, len(self.names))
        unbounded = dict.fromkeys(loop.memory, (-np.inf, np.inf))
        ends = [
            (0.0, np.inf),
            *loop.bounds(unbounded).values(),
            *problem.uncertain.values(),
            *loop.signals.values(),
        ]
        self.low, self.high = np.array(ends).T
        self.assumed = [difference(relation) for relation in problem.assumptions]
        self.assumed += [
            -g for g, relation in zip(self.assumed, problem.assumptions) if relation.rel_op == "=="
        ]
        self._functions: dict[tuple[sp.Expr, ...], Function] = {}
        self._used: dict[sp.Expr, list[int]] = {}
        self._courses = {
            problem.symbols[name]: w.value for name, w in problem.disturbances.items() if nominal
        }
        self._new_inputs = {problem.symbols[u]: self._clipped(u) for u in problem.inputs}
        self._new_inputs |= {
            unclipped(u): self._when_next_read(formula) for u, formula in loop.formulas.items()
        }

    def _when_next_read(self, formula: sp.Expr) -> sp.Expr:
        """Without the sensors' errors, and at the state that one Euler step predicts for the next sample."""
        loop = self.loop
        values = {loop.symbol(error): sp.S.Zero for error in loop.errors.values()}
        if loop.clock:
            wait = loop.period - loop.symbol(loop.clock)
            values |= {loop.symbol(x): loop.symbol(x) + wait * loop.rates[x] for x in self.problem.states}
        return replaced(formula, values)

    def _clipped(self, name: str) -> sp.Expr:
        low, high = map(sp.Float, self.problem.inputs[name])
        formula = self.loop.formulas.get(name, sp.S.Zero)
        if self.loop.law and name in self.loop.law.switching:
            formula = sp.Add(low, sp.Mul(_STEEP, formula, evaluate=False), evaluate=False)
        return sp.Min(high, sp.Max(low, formula, evaluate=False), evaluate=False)

    def compile(self, expressions: Sequence[sp.Expr], library: Library = ON_ARRAYS) -> Function:
        """A function of the rows of z. An input in the expressions is the one that the plant feels."""
        return self._compiled(list(map(self.loop.between_samples, expressions)), library)

    def _compiled(self, expressions: Sequence[sp.Expr], library: Library) -> Function:
        constants = {self.problem.symbols[name]: value for name, value in self.problem.constants.items()}
        closed = [
            replaced(replaced(expression, self._new_inputs), self._courses) for expression in expressions
        ]
        return compiled(closed, list(map(self.loop.symbol, self.names)), constants, library)

    def rates(self, library: Library = ON_ARRAYS, *others: sp.Expr) -> Function:
        """Those of the states, and then the values of the `others`."""
        return self.compile([*self.loop.rates.values(), *others], library)

    def sample(self, library: Library = ON_ARRAYS) -> Function:
        """The states just after a sample."""
        return self._compiled(
            [self.loop.updates.get(x, self.loop.symbol(x)) for x in self.loop.rates], library
        )

    def start(self, library: Library = ON_ARRAYS) -> Function:
        """The states before the first sample, from z at t = 0 with only the plant's states filled in."""
        return self._compiled(
            [self.loop.initial.get(x, self.loop.symbol(x)) for x in self.loop.rates], library
        )

    def values(self, expressions: Sequence[sp.Expr], z: np.ndarray) -> np.ndarray:
        """A row for each expression."""
        key = tuple(expressions)
        if key not in self._functions:
            self._functions[key] = self.compile(key)
        with np.errstate(all="ignore"):
            return stacked(self._functions[key](*z), z[0])

    def gradient(self, expression: sp.Expr, z: np.ndarray, steps: Any = slice(None)) -> np.ndarray:
        """Of the expression by z, at some steps of a run, from differences over a small share of its size."""
        if expression not in self._used:
            closed = replaced(self.loop.between_samples(expression), self._new_inputs)
            self._used[expression] = [
                i for i, x in enumerate(self.names) if i and closed.has(self.loop.symbol(x))
            ]
        used, slopes = self._used[expression], np.zeros_like(z[:, steps])
        sizes = 1e-6 * (np.nan_to_num(np.ptp(z, axis=1) + 1e-3 * np.abs(z).max(axis=1)) + 1e-9)
        moves = np.diag(sizes)[:, used, None]
        after, before = (self.values([expression], z[:, None, steps] + move)[0] for move in (moves, -moves))
        slopes[used] = np.nan_to_num((after - before) / (2 * sizes[used, None]), posinf=0.0, neginf=0.0)
        return slopes

    def at_start(self, row: np.ndarray, signals: Any) -> np.ndarray:
        """z for `start`, from the plant's states followed by the uncertain parameters."""
        z, order = np.zeros(len(self.names)), len(self.problem.states)
        z[self.plant], z[self.parameters], z[self.signals] = row[:order], row[order:], signals
        return z

    def is_inside(self, z: np.ndarray, share: float) -> np.ndarray:
        """Whether the plant is within its bounds, or beyond them by no more than this share of their width."""
        low, high = self.low[self.plant], self.high[self.plant]
        return np.asarray(
            (np.abs(2 * z[self.plant].T - low - high) <= (1 + 2 * share) * (high - low)).all(axis=-1).T
        )

    def counted(self, z: np.ndarray, after: float = 0.0) -> np.ndarray:
        """For z by variable and time: from `after` on, while the assumptions hold and until the bounds are left."""
        lasting = np.append(True, self.is_inside(z[:, :-1], OUTSIDE))
        if self.assumed:
            lasting &= (self.values(self.assumed, z) >= 0).all(axis=0)
        return np.logical_and.accumulate(lasting) & (z[0] >= after * (1 - 1e-12))
