"""Exact lower bounds on an expression over a box, sharp enough to establish that a cost is nonnegative."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import reduce

import sympy as sp

from sosctrl.algebra.polynomials import (
    Polynomial,
    Range,
    degree_of,
    enclose,
    fraction,
    range_power,
    range_product,
    to_polynomial,
)


def floor_of(expression: sp.Expr, values: Mapping[sp.Symbol, Polynomial], box: Sequence[Range]) -> Fraction:
    """The best of three bounds: on the expression as written, on its expansion, and by completing squares."""

    def as_written(node: sp.Expr) -> Range:
        if node.is_Add:
            lows, highs = zip(*map(as_written, node.args))
            return sum(lows, Fraction(0)), sum(highs, Fraction(0))
        if node.is_Mul:
            return reduce(range_product, map(as_written, node.args))
        if node.is_Pow and node.exp.is_Integer and node.exp > 0:
            return range_power(as_written(node.base), int(node.exp))
        return enclose(to_polynomial(node, values, "The cost"), box)

    polynomial = to_polynomial(expression, values, "The cost")
    floors = [as_written(expression)[0], enclose(polynomial, box)[0], _quadratic_minimum(polynomial)]
    return max(floor for floor in floors if floor is not None)


def _quadratic_minimum(polynomial: Polynomial) -> Fraction | None:
    """The global minimum of a convex quadratic, or None for any other polynomial."""
    if degree_of(polynomial) != 2:
        return None
    for variable in polynomial.ring.gens:
        slope = polynomial.diff(variable)
        curvature = slope.diff(variable).coeff(1)
        if curvature < 0:
            return None
        if curvature > 0:
            polynomial = polynomial - slope**2 / (2 * curvature)
    return fraction(polynomial.coeff(1)) if polynomial.is_ground else None
