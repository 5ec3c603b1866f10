"""Proofs from the Jacobian of the user's own closed loop, enclosed over a box by interval arithmetic.

On a box, f(x) - f(y) = J·(x - y) for some J in that enclosure, across a kink too. So let P be symmetric.

Instability (Chetaev's theorem; Khalil, Nonlinear Systems, chapter 4). Premises: the box holds an equilibrium, by
Krawczyk's test, and the rates are defined all around it. If PJ + JᵀP - 2σP is positive definite for all those J
with σ >= 0, and P is not negative definite, then runs leave the equilibrium from as near to it as one likes.

Contraction (Krasovskii's method; Lohmiller and Slotine, Automatica 1998). Premise: nothing varies in time. If P is
positive definite and PJ + JᵀP is negative definite for all those J, then the box holds at most one equilibrium,
and a run that stays in the box converges to it.

Under equality constraints h = 0, f gets a term that vanishes on them and draws other points towards them.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.calculus import derivative, substituted
from sosctrl.algebra.enclosures.zeros import has_one_zero, pivots
from sosctrl.algebra.intervals import interval_of
from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Range, Sides
from sosctrl.algebra.reading import expression_of
from sosctrl.algebra.terms import Term, greatest, number, subterms, total, variable
from sosctrl.problem.equations import Equations
from sosctrl.problem.feedback.law import StatedLaw
from sosctrl.problem.problem import Problem
from sosctrl.proofs.closed_loop import formulas_of
from sosctrl.relaxation import TIME

# A rounded equilibrium is this near to a true one, as a share of its size and of the bounds' width.
_OF_SIZE, _OF_WIDTH = Fraction(1, 10**11), Fraction(1, 10**14)
_AROUND_EXACT = Fraction(1, 10**40)  # a share of that, around one that is not rounded


class ExactRates:
    """The rates under the clipped law, and the equality constraints on the states, as terms."""

    def __init__(self, problem: Problem, law: StatedLaw | None) -> None:
        self.equations = equations = Equations(problem)
        self.states, self.box, self.inputs = equations.states, dict(equations.box), dict[Term, Term]()
        for index, formula in zip(equations.inputs, formulas_of(law)):
            low, high = map(number, self.box[index])
            clipped = -greatest([-high, -greatest([low, equations.reader.term(formula, "The law")])])
            if clipped.is_number:  # it stays a variable, so that a function of it is enclosed and not rounded
                self.box[index] = (clipped.value, clipped.value)
            else:
                self.inputs[variable(index)] = clipped
        self.rates = [substituted(rate, self.inputs) for rate in equations.rates.values()]
        steady = {*equations.states, *equations.parameters}
        self.equalities = [
            c.term for c in equations.constraints if c.is_equality and c.term.variables <= steady
        ]

    def at(self, values: Mapping[str, Fraction]) -> dict[int, Range]:
        """The box in which the named variables have these values."""
        return self.box | {self.equations.names.index(name): (x, x) for name, x in values.items()}

    def around(self, point: Sides, is_exact: bool = False) -> dict[int, Range]:
        """A point's states, widened by what rounding may have cost them."""
        share = _AROUND_EXACT if is_exact else 1
        box = dict(point)
        for i in self.states:
            radius = share * (_OF_SIZE * abs(point[i][0]) + _OF_WIDTH * (self.box[i][1] - self.box[i][0]))
            box[i] = (point[i][0] - radius, point[i][0] + radius)
        return box

    def around_zero(self, terms: Sequence[Term], point: Sides) -> dict[int, Range] | None:
        """A tiny box around the point that is shown to hold a zero of one term for each state, or None."""
        box = self.around(point, is_exact := vanish(terms, point))
        return box if is_exact or has_one_zero(terms, self.states, box) else None

    def pulls(self, gains: Sequence[float]) -> list[list[Term]]:
        """For each state and each equality h, what multiplies -h in the rate: gain·(state's width)²·∂h/∂x."""
        sides = [self.box[i][1] - self.box[i][0] for i in self.states]
        pairs = list(zip(self.equalities, gains, strict=True))
        return [
            [number(exact(gain) * side**2) * derivative(h, i) for h, gain in pairs]
            for i, side in zip(self.states, sides)
        ]

    def stabilised(self, gains: Sequence[float]) -> list[Term]:
        """Rates that are the same on the equality constraints, and that draw other points towards them."""
        return [
            rate - total(pull * h for pull, h in zip(row, self.equalities))
            for rate, row in zip(self.rates, self.pulls(gains))
        ]

    def jacobian(self, terms: Sequence[Term], box: Sides) -> np.ndarray:
        """Both ends of each derivative of each term, on the last axis. Raises NoValue if one is unbounded."""
        return _enclosed([[derivative(term, i) for i in self.states] for term in terms], box)

    def contract(self, gains: Sequence[float], matrix: Any, box: Sides) -> bool:
        """Whether runs in the box approach each other, in the norm of this matrix P."""
        with suppress(NoValue):
            metric = _symmetric(matrix)
            return _is_positive_definite(metric) and _form_grows(
                -metric, self.jacobian(self.stabilised(gains), box)
            )
        return False

    def keeps_equalities(self, gains: Sequence[float], box: Sides) -> bool:
        """If the rates are smooth and dh/dt = A·h with a stable A, the equilibrium and what grows there meet h = 0."""
        if not self.equalities:
            return True
        slopes = (derivative(term, i) for term in self.stabilised(gains) for i in self.states)
        if any(part.op == "step" and interval_of(part, box) == (0, 1) for part in subterms(*slopes)):
            return False
        symbols, pulls, matrix = self.equations.symbols, self.pulls(gains), []
        divisors = [sp.expand(expression_of(h, symbols)) for h in self.equalities]
        for h in self.equalities:
            gradient = [derivative(h, i) for i in self.states]
            change = expression_of(total(map(Term.__mul__, gradient, self.rates)), symbols)
            weights, remainder = sp.reduced(sp.expand(change), divisors, domain=sp.QQ)
            if remainder != 0 or not h.is_polynomial:
                return False
            own = [
                self.equations.reader.term(weight, "A rate")
                for weight in weights or [sp.S.Zero] * len(divisors)
            ]
            matrix.append([a - total(map(Term.__mul__, gradient, pull)) for a, pull in zip(own, zip(*pulls))])
        return min(gains) > 0 and _form_grows(-_symmetric(np.diag(gains)), _enclosed(matrix, box))

    def has_minimum(self, formula: sp.Expr, equilibrium: Mapping[str, Fraction]) -> bool:
        """Whether V has a strict local minimum within the bounds, at the point or within its rounding."""
        value, point = self.equations.reader.term(formula, "V"), self.at(equilibrium)
        gradient = [derivative(value, i) for i in self.states]
        with suppress(NoValue):
            box = self.around_zero(gradient, point)
            if box is not None and (vanish([*gradient, *self.equalities], point) or self._is_interior(box)):
                return _form_grows(_symmetric(np.eye(len(gradient))), self.jacobian(gradient, box))
        return False

    def _is_interior(self, box: Sides) -> bool:
        within = (self.box[i][0] <= box[i][0] and box[i][1] <= self.box[i][1] for i in self.states)
        return all(within) and not self.equalities


@dataclass(frozen=True)
class Instability:
    """The claim that the equilibrium at `point` is unstable. It names each parameter and disturbance too."""

    point: Mapping[str, Fraction]
    gains: Sequence[float]
    shift: float
    matrix: Sequence[Sequence[float]]

    def holds(self, rates: ExactRates) -> bool:
        """The exact check."""
        point, metric = rates.at(self.point), _symmetric(self.matrix)
        used = frozenset().union(*(term.variables for term in (*rates.rates, *rates.equalities)))
        named = {rates.equations.names.index(name) for name in self.point}
        if TIME in used | named or not named.isdisjoint(rates.equations.inputs):
            return False
        if not all(
            rates.box[i][0] <= point[i][0] == point[i][1] <= rates.box[i][1]
            for i in {*used, *named, *rates.states}
        ):
            return False
        with suppress(NoValue):
            field = rates.stabilised(self.gains)
            if (box := rates.around_zero(field, point)) is None or not _are_defined(rates.rates, box):
                return False
            if not rates.keeps_equalities(self.gains, box):
                return False
            shifted = (
                rates.jacobian(field, box) - exact(self.shift) * np.eye(len(field), dtype=object)[..., None]
            )
            return self.shift >= 0 and _form_grows(metric, shifted) and not _is_positive_definite(-metric)
        return False


def meets_equalities(problem: Problem, equilibrium: Mapping[str, Fraction]) -> bool:
    """Whether the point, or one within its rounding and the bounds, meets the equalities at the nominal parameters."""
    rates = ExactRates(problem, None)
    point = rates.at({p: exact(problem.parameters[p].value) for p in problem.uncertain} | dict(equilibrium))
    if vanish(rates.equalities, point):
        return True
    box = rates.around(point)
    free = [i for i in rates.states if rates.box[i][0] <= box[i][0] and box[i][1] <= rates.box[i][1]]
    unknowns = pivots(rates.equalities, {i: box[i] for i in free}, point)
    return bool(unknowns) and has_one_zero(rates.equalities, unknowns, point | {i: box[i] for i in unknowns})


def vanish(terms: Sequence[Term], box: Sides) -> bool:
    """Whether each term is shown to be exactly zero."""
    with suppress(NoValue):
        return all(interval_of(term, box) == (0, 0) for term in terms)
    return False


def _are_defined(terms: Sequence[Term], box: Sides) -> bool:
    """The box may reach beyond the bounds, where the base of a root could be negative."""
    roots = (p for p in subterms(*terms) if p.op == "raise" or (p.op == "power" and p.value.denominator != 1))
    return all(interval_of(root.args[0], box)[0] > 0 for root in roots)


def _enclosed(rows: Sequence[Sequence[Term]], box: Sides) -> np.ndarray:
    known: dict[Term, Range] = {}
    return np.array([[interval_of(term, box, known) for term in row] for row in rows], dtype=object)


def _symmetric(matrix: Any) -> np.ndarray:
    entries = np.array([[exact(entry) for entry in row] for row in matrix], dtype=object)
    return (entries + entries.T) / 2


def _form_grows(metric: np.ndarray, jacobian: np.ndarray) -> bool:
    """Whether xᵀPx grows along x' = Jx, that is PJ + JᵀP is positive definite, for every J between the ends.

    The radii of J move to the diagonal by 2|ab| <= d·a² + b²/d. Any d > 0 is sound, and the `sizes` make it sharp.
    """
    middle = metric @ (jacobian[..., 1] + jacobian[..., 0]) / 2
    radius = abs(metric) @ (jacobian[..., 1] - jacobian[..., 0]) / 2
    bits = (x.numerator.bit_length() - x.denominator.bit_length() for x in middle.diagonal())
    sizes = np.array([Fraction(2) ** (count // 2) for count in bits])
    return _is_positive_definite(middle + middle.T - np.diag(sizes * ((radius + radius.T) @ (1 / sizes))))


def _is_positive_definite(matrix: np.ndarray) -> bool:
    """By elimination: every pivot is positive."""
    while len(matrix) and matrix[0, 0] > 0:
        matrix = matrix[1:, 1:] - np.outer(matrix[1:, 0] / matrix[0, 0], matrix[0, 1:])
    return not len(matrix)
