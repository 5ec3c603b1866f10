"""Coordinates in which a positive variable's growth or logarithm is simple: its logarithm, or a root of it.

A state x with x' = g·x has (log x)' = g. If its lower bound is 0 it has no logarithm, but r = x^(1/k) has
r' = g·r/k, and spreads out the small values in the same way.
"""

from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from sosctrl.algebra.calculus import substituted
from sosctrl.algebra.intervals import interval_of
from sosctrl.algebra.numbers import exact, outward
from sosctrl.algebra.polynomials import Range
from sosctrl.algebra.structure import without_idle_kinks
from sosctrl.algebra.terms import (
    Term,
    applied,
    number,
    parts,
    power,
    split_coefficient,
    split_power,
    total,
    variable,
)
from sosctrl.problem.equations import Comparison, Equations

LOGARITHM = 0  # in place of the order of a root
MAX_ORDER = 12
_LEAST_FLOAT = 1e-300  # keeps the logarithm of a stray value finite


def bent(values: np.ndarray, order: int, *, inverse: bool) -> np.ndarray:
    """The coordinate of some floats, or with `inverse` the floats that have these coordinates."""
    if inverse:
        return np.exp(values) if order == LOGARITHM else np.maximum(values, 0) ** order
    return (
        np.log(np.maximum(values, _LEAST_FLOAT))
        if order == LOGARITHM
        else np.maximum(values, 0) ** (1 / order)
    )


def growth_rate(rate: Term, index: int) -> Term | None:
    """g, if the rate is g·x with x a factor of each of its summands."""
    x = variable(index)
    summands = parts(rate, "sum")
    if not all(_has_factor(summand, x) for summand in summands):
        return None
    return total(summand / x for summand in summands)


def _has_factor(term: Term, x: Term) -> bool:
    powers = map(split_power, parts(term, "product"))
    return any(base == x and exponent >= 1 for base, exponent in powers)


def _can_have(equations: Equations, index: int, order: int) -> bool:
    """Whether the variable has that coordinate throughout its bounds, with a finite rate."""
    low, _ = equations.box[index]
    if order == LOGARITHM:
        return low > 0
    grows = index in equations.states and growth_rate(equations.rates[index], index) is not None
    return grows and low >= 0 and 2 <= order <= MAX_ORDER


class Coordinates:
    """The equations, with the variables in `orders` replaced by their logarithms or roots."""

    def __init__(self, equations: Equations, orders: Mapping[int, int]) -> None:
        self.equations = equations
        self.orders = dict(orders)
        self.box = dict(equations.box)
        self.names = list(equations.names)
        self._inverses: dict[Term, Term] = {}
        for index, order in orders.items():
            name = equations.names[index]
            if not _can_have(equations, index, order):
                raise ValueError(f"its relaxation has a coordinate that {name} cannot have")
            low, high = outward(*self.range_of(index, equations.box[index]))
            self.box[index] = exact(low), exact(high)
            y = variable(index)
            if order == LOGARITHM:
                self.names[index] = f"log({name})"
                self._inverses[y] = applied("exp", y)
            else:
                self.names[index] = f"({name}^(1/{order}))"
                self._inverses[y] = power(y, order)

    def forward(self, index: int) -> Term:
        """The coordinate as a term in the user's variable."""
        order = self.orders.get(index, 1)
        x = variable(index)
        return applied("log", x) if order == LOGARITHM else power(x, Fraction(1, order))

    def range_of(self, index: int, ends: Range) -> Range:
        """Bounds on a coordinate, given those of the user's variable."""
        return interval_of(self.forward(index), {index: ends}) if index in self.orders else ends

    def term(self, term: Term) -> Term:
        """A term of the user's variables, in the coordinates."""
        term = without_idle_kinks(term, self.equations.box)
        return substituted(term, self._inverses) if self.orders else term

    def rate(self, index: int) -> Term:
        """The rate of a state's coordinate."""
        rate = self.equations.rates[index]
        order = self.orders.get(index)
        if order is None:
            return self.term(rate)
        if order == LOGARITHM:
            return self.term(total(summand / variable(index) for summand in parts(rate, "sum")))
        growth = growth_rate(rate, index)
        assert growth is not None
        return self.term(growth) * variable(index) * number(Fraction(1, order))

    def comparison(self, stated: Comparison) -> Comparison:
        """A relation in the coordinates. A bound on one variable stays one, rounded outward."""
        bound = None if stated.is_equality else self._bound(stated.term)
        if bound is not None:
            return Comparison(bound, False)
        return Comparison(self.term(stated.term), stated.is_equality)

    def _bound(self, term: Term) -> Term | None:
        """If term >= 0 holds one replaced variable to a positive limit, the same bound on its coordinate."""
        summands = map(split_coefficient, parts(term, "sum"))
        coefficients = {rest: coefficient for coefficient, rest in summands}
        constant = coefficients.pop(number(1), Fraction(0))
        for index in self.orders:
            x = variable(index)
            if list(coefficients) != [x]:
                continue
            slope = coefficients[x]
            limit = -constant / slope
            if limit > 0:
                low, high = outward(*self.range_of(index, (limit, limit)))
                edge = high if slope < 0 else low
                return number(slope) * (x - number(exact(edge)))
        return None
