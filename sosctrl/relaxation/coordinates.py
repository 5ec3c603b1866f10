"""Coordinates in which a positive variable's growth or logarithm is simple: its logarithm, or a root of it.

A state x with x' = g·x has (log x)' = g. If its lower bound is 0 it has no logarithm, but r = x^(1/k) has
r' = g·r/k, and spreads out the small values in the same way.
"""

import math
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from sosctrl.algebra.calculus import derivative, substituted
from sosctrl.algebra.extremes import WORK, least, plain_floor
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
    subterms,
    total,
    variable,
)
from sosctrl.problem.equations import Comparison, Equations
from sosctrl.problem.values import Interval

LOGARITHM = 0  # in place of the order of a root
MAX_ORDER = 12
_WIDE = 2  # the ratio of a variable's bounds below which its logarithm is nearly linear
_SMALL, _TINY = Fraction(1, 8), Fraction(1, 2_000)  # of a state's upper bound, as its start
_ORDER, _FAR_ORDER = 4, 6  # of the root for such starts; a higher one gains little, and raises every degree
_MAX_ROOTS = 2


def bent(values: np.ndarray, order: int, *, inverse: bool) -> np.ndarray:
    """The coordinate of some floats, or with `inverse` the floats that have these coordinates."""
    if inverse:
        return np.exp(values) if order == LOGARITHM else np.maximum(values, 0) ** order
    return np.log(np.maximum(values, 1e-300)) if order == LOGARITHM else np.maximum(values, 0) ** (1 / order)


def growth_rate(rate: Term, index: int) -> Term | None:
    """g, if the rate is g·x with x a factor of each of its summands."""
    x, summands = variable(index), parts(rate, "sum")
    for summand in summands:
        if not any(
            base == x and exponent >= 1 for base, exponent in map(split_power, parts(summand, "product"))
        ):
            return None
    return total(summand / x for summand in summands)


def promising_coordinates(equations: Equations, initial: Mapping[str, Interval]) -> dict[str, int]:
    """A logarithm for each variable whose logarithm or root is taken, and a root for states that grow from little."""
    pinned = {i for c in equations.target + equations.constraints if c.is_equality for i in c.term.variables}
    under = {
        split_power(factor)[0]
        for part in subterms(*equations.terms)
        if part.op == "log" or (part.op == "power" and part.value.denominator > 1)
        for factor in parts(part.args[0], "product")
    }
    logarithms, roots = {}, {}
    for index in sorted({*equations.states, *equations.inputs} - pinned):
        name, (low, high) = equations.names[index], equations.box[index]
        growth = growth_rate(equations.rates[index], index) if index in equations.states else None
        if low < 0 or high < _WIDE * low or (growth is None and index in equations.states):
            continue
        start = exact(initial[name][1]) if name in initial else low
        if low > 0 and variable(index) in under:
            logarithms[name] = LOGARITHM
        elif (
            growth and growth.variables and start < _SMALL * high and plain_floor(-growth, equations.box) < 0
        ):
            roots[name] = _FAR_ORDER if 0 < start < _TINY * high else _ORDER
    return logarithms | (roots if len(roots) <= _MAX_ROOTS else {})


class Coordinates:
    """The equations, with the variables in `orders` replaced by their logarithms or roots."""

    def __init__(self, equations: Equations, orders: Mapping[int, int]) -> None:
        self.equations, self.orders = equations, dict(orders)
        self.box, self.names = dict(equations.box), list(equations.names)
        self._inverses: dict[Term, Term] = {}
        for index, order in orders.items():
            low, name = equations.box[index][0], equations.names[index]
            rooted = index in equations.states and growth_rate(equations.rates[index], index) is not None
            if not (low > 0 if order == LOGARITHM else low >= 0 and rooted and 2 <= order <= MAX_ORDER):
                raise ValueError(f"its stand-in has a coordinate that {name} cannot have")
            ends = outward(*self.range_of(index, equations.box[index]))
            self.box[index] = exact(ends[0]), exact(ends[1])
            self.names[index] = f"log({name})" if order == LOGARITHM else f"({name}^(1/{order}))"
            y = variable(index)
            self._inverses[y] = applied("exp", y) if order == LOGARITHM else power(y, order)

    def forward(self, index: int) -> Term:
        """The coordinate as a term in the user's variable."""
        order, x = self.orders.get(index, 1), variable(index)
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
        rate, order = self.equations.rates[index], self.orders.get(index)
        if order is None:
            return self.term(rate)
        if order == LOGARITHM:
            return self.term(total(summand / variable(index) for summand in parts(rate, "sum")))
        growth = growth_rate(rate, index)
        assert growth is not None
        return self.term(growth) * variable(index) * number(Fraction(1, order))

    def holds_in(self, index: int, side: int) -> bool:
        """Whether the true rate keeps a state from passing a bound: it points inward there, with a finite slope."""
        rate, box = self.equations.rates[index], self.equations.box
        slope, face = derivative(rate, index), {**box, index: (box[index][side > 0],) * 2}
        if -math.inf in (plain_floor(slope, box), plain_floor(-slope, box)):
            return False
        return least(number(-side) * rate, face, sign_only=True, work=WORK // 10).floor >= 0

    def comparison(self, stated: Comparison) -> Comparison:
        """A relation in the coordinates. A bound on one variable stays one, rounded outward."""
        linear = {
            rest: coefficient for coefficient, rest in map(split_coefficient, parts(stated.term, "sum"))
        }
        constant = linear.pop(number(1), Fraction(0))
        for index in self.orders:
            if list(linear) == [variable(index)] and not stated.is_equality:
                slope = linear[variable(index)]
                if (limit := -constant / slope) > 0:
                    edge = exact(outward(*self.range_of(index, (limit, limit)))[slope < 0])
                    return Comparison(number(slope) * (variable(index) - number(edge)), False)
        return Comparison(self.term(stated.term), stated.is_equality)
