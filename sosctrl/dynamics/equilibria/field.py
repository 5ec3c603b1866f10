"""The closed loop of a problem as functions of numbers, for the searches around an equilibrium."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.calculus import derivative, floats_of, substituted
from sosctrl.algebra.intervals import interval_of
from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Range, Sides
from sosctrl.algebra.terms import Term
from sosctrl.dynamics.compiling import Function, compiled
from sosctrl.dynamics.sampling import corners
from sosctrl.problem.feedback.law import StatedLaw
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.text import replaced
from sosctrl.problem.values import Named
from sosctrl.proofs.attraction.linearised import ExactRates

_CORNERS = 16  # all of them for up to four parameters; each costs a pass over every sample
_NEWTON_STEPS = 30  # a simple root takes about five


class VectorField:
    """The user's own rates under the clipped law. Its `parameters` are the uncertain ones and the disturbances."""

    def __init__(
        self, problem: Problem, law: StatedLaw | None, nominal: Sequence[float] | None = None
    ) -> None:
        self.problem = problem
        self._compiled: dict[tuple[sp.Expr, ...], Any] = {}
        self.exact = ExactRates(problem, law)
        self.ranges = Named(
            {**problem.uncertain, **{name: w.bounds for name, w in problem.disturbances.items()}}
        )
        self.states = [problem.symbols[x] for x in problem.states]
        self.parameters = [problem.symbols[p] for p in self.ranges]
        self.known = {problem.symbols[p]: _rational(value) for p, value in problem.constants.items()}
        for (name, (low, high)), formula in zip(problem.inputs.items(), law.exact.values() if law else ()):
            floored = sp.Max(_rational(low), replaced(formula, self.known), evaluate=False)
            self.known[problem.symbols[name]] = sp.Min(_rational(high), floored, evaluate=False)
        self.rates = [self.closed(rate) for rate in problem.dynamics.values()]
        differences = [(relation.rel_op, relation.lhs - relation.rhs) for relation in problem.constraints]
        varying = [problem.symbols[name] for name in (*problem.inputs, *problem.disturbances)]
        self.equalities = [self.closed(h) for op, h in differences if op == "==" and not h.has(*varying)]
        self.inequalities = [self.closed(g if op == ">=" else -g) for op, g in differences if op != "=="]
        self.low, self.high = np.array(list(problem.bounds.values())).T
        self.nominal = [problem.parameters[p].value for p in problem.uncertain]
        at_start = {problem.symbols["t"]: 0} | {
            problem.symbols[p]: x.value for p, x in problem.parameters.items()
        }
        for w in problem.disturbances.values():
            self.nominal.append(float(np.clip(float(replaced(w.value, at_start)), *w.bounds)))
        if nominal is not None:
            self.nominal = list(nominal)

    def closed(self, expression: sp.Expr) -> sp.Expr:
        """The expression with the law for the inputs, and numbers for the known parameters."""
        return replaced(expression, self.known)

    def at_nominal(self, expression: sp.Expr) -> sp.Expr:
        """The same, with the nominal values for the other parameters too."""
        return replaced(expression, self.known | dict(zip(self.parameters, map(_rational, self.nominal))))

    def function(self, expressions: Sequence[sp.Expr]) -> Any:
        """A function of states and parameters, each a row of values, that gives a row for each expression."""
        if (key := tuple(expressions)) not in self._compiled:
            self._compiled[key] = _function_of(key, [*self.states, *self.parameters])
        function = self._compiled[key]

        def rows(states: np.ndarray, parameters: Any = None) -> np.ndarray:
            with np.errstate(all="ignore"):
                values = function(*states, *np.array(self.nominal if parameters is None else parameters))
            return np.array([np.broadcast_to(row, states.shape[1:]) for row in values], float).reshape(
                len(values), *states.shape[1:]
            )

        return rows

    @cached_property
    def cases(self) -> list[list[float]]:
        """The nominal parameters, and corners of their bounds."""
        if not self.parameters:
            return [[]]
        low, high = np.array(list(self.ranges.values())).T
        return [self.nominal, *corners(low, high, _CORNERS).tolist()]

    def named(self, point: Mapping[str, Fraction], case: Sequence[float]) -> dict[str, Fraction]:
        """The states and the parameters together."""
        return {**point, **dict(zip(self.ranges, map(exact, case)))}

    def box_at(self, point: Mapping[str, Fraction], case: Sequence[float]) -> dict[int, Range]:
        """The same as a box for the terms of `exact`."""
        return self.exact.at(self.named(point, case))

    def allows(self, box: Sides) -> bool | None:
        """Whether all points of the box meet the bounds and constraints, or none do; None if neither is shown."""
        rates = self.exact
        margins = [(box[i][0] - rates.box[i][0], box[i][1] - rates.box[i][0]) for i in rates.states]
        margins += [(rates.box[i][1] - box[i][1], rates.box[i][1] - box[i][0]) for i in rates.states]
        for stated in rates.equations.constraints:
            try:
                low, high = interval_of(substituted(stated.term, rates.inputs), box)
            except NoValue:
                low, high = Fraction(-1), Fraction(1)
            margins += [(low, high), (-high, -low)] if stated.is_equality else [(low, high)]
        if any(high < 0 for _, high in margins):
            return False
        return all(low >= 0 for low, _ in margins) or None

    def newton(self, terms: Sequence[Term], start: np.ndarray, case: Sequence[float]) -> np.ndarray | None:
        """The zero of the terms to which Newton's method leads, if it converges."""
        states, widths = self.exact.states, self.high - self.low
        values = np.array([float(low) for low, _ in self.box_at({}, case).values()])
        values[states] = start
        for _ in range(_NEWTON_STEPS):
            slopes = np.array([[floats_of(derivative(f, i), values) for i in states] for f in terms]) * widths
            residuals, sizes = (
                np.array([floats_of(f, values) for f in terms]),
                np.abs(slopes).sum(axis=1) + 1e-300,
            )
            if not np.isfinite([residuals, sizes]).all():
                return None
            step = np.linalg.lstsq(slopes / sizes[:, None], residuals / sizes)[0] * widths
            values[states] -= step
            if (np.abs(step) <= 1e-13 * np.abs(values[states]) + 1e-16 * widths).all():
                return values[states] if (np.abs(residuals) <= 1e-9 * sizes).all() else None
        return None


def _function_of(expressions: Sequence[sp.Expr], symbols: Sequence[sp.Symbol]) -> Function:
    """Only SymPy's slower code knows the derivatives of kinks, and gives NaN where a root is undefined."""
    terms = sp.Tuple(*expressions)
    if not terms.has(sp.Function, sp.Min, sp.Max) and all(p.exp.is_Integer for p in terms.atoms(sp.Pow)):
        return compiled(list(terms), symbols, {})
    return sp.lambdify(symbols, list(terms), "numpy", dummify=True, cse=True, docstring_limit=0)


def _rational(value: float) -> sp.Rational:
    return sp.Rational(exact(value))
