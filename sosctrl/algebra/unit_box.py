"""Expressions in bounded variables, as exact polynomials in variables z that each range over [-1, 1]."""

from collections.abc import Mapping, Sequence

import sympy as sp

from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Polynomial, rational, ring_of, to_polynomial
from sosctrl.algebra.sets import Relations, normalised


class UnitBox:
    """Variable k is centres[k] + radii[k]·z_k, and each constant is its exact decimal value."""

    def __init__(
        self, bounds: Mapping[sp.Symbol, tuple[float, float]], constants: Mapping[sp.Symbol, float]
    ) -> None:
        self.ring = ring_of(len(bounds))
        self.centres = [(exact(low) + exact(high)) / 2 for low, high in bounds.values()]
        self.radii = [(exact(high) - exact(low)) / 2 for low, high in bounds.values()]
        self.values = {symbol: self.ring(rational(exact(value))) for symbol, value in constants.items()}
        for symbol, z, centre, radius in zip(bounds, self.ring.gens, self.centres, self.radii):
            self.values[symbol] = z * rational(radius) + rational(centre)

    def polynomial(self, expression: sp.Expr, where: str = "The expression") -> Polynomial:
        """An expression in the symbols, as a polynomial in z."""
        return to_polynomial(expression, self.values, where)

    def relations(self, stated: Sequence[sp.Rel], where: str) -> Relations:
        """Relations in the symbols, in z."""

        def side(relation: sp.Rel) -> Polynomial:
            difference = self.polynomial(relation.lhs, where) - self.polynomial(relation.rhs, where)
            return normalised(-difference if relation.rel_op == "<=" else difference)

        return Relations(
            tuple(dict.fromkeys(side(each) for each in stated if each.rel_op != "==")),
            tuple(dict.fromkeys(side(each) for each in stated if each.rel_op == "==")),
        )
