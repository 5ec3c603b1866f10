"""Expressions in bounded variables, as exact polynomials in variables z that each range over [-1, 1]."""

from collections.abc import Mapping, Sequence

import sympy as sp

from sosctrl.algebra.expansion import expanded
from sosctrl.algebra.intervals import Sides
from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Polynomial, rational, ring_of
from sosctrl.algebra.reading import Reader, expression_of
from sosctrl.algebra.sets import Relations, normalised
from sosctrl.algebra.terms import Term
from sosctrl.errors import InvalidInput


def on_unit_box(term: Term, box: Sides, used: Sequence[int], where: str) -> Polynomial:
    """A polynomial term in the variables `used`, each scaled from its side of the box."""
    ring = ring_of(len(used))

    def scaled(variable: Term) -> Polynomial:
        low, high = box[int(variable.value)]
        return ring.gens[used.index(int(variable.value))] * rational((high - low) / 2) + rational(
            (high + low) / 2
        )

    return expanded(term, ring, scaled, where)


class UnitBox:
    """Variable k is centres[k] + radii[k]·z_k, and each constant is its exact decimal value."""

    def __init__(
        self, bounds: Mapping[sp.Symbol, tuple[float, float]], constants: Mapping[sp.Symbol, float]
    ) -> None:
        self.ring = ring_of(len(bounds))
        self.centres = [(exact(low) + exact(high)) / 2 for low, high in bounds.values()]
        self.radii = [(exact(high) - exact(low)) / 2 for low, high in bounds.values()]
        self._symbols, self._constants = list(bounds), constants

    def polynomial(self, expression: sp.Expr, where: str = "The expression") -> Polynomial:
        """An expression in the symbols, as a polynomial in z."""

        def leaf(term: Term) -> Polynomial:
            if term.op != "variable":
                raise InvalidInput(
                    f"{where}: {str(expression_of(term, self._symbols))[:60]} is not polynomial."
                )
            index = int(term.value)
            return self.ring.gens[index] * rational(self.radii[index]) + rational(self.centres[index])

        term = Reader(self._symbols, self._constants).term(expression, where)
        return expanded(term, self.ring, leaf, where)

    def relations(self, stated: Sequence[sp.Rel], where: str) -> Relations:
        """Relations in the symbols, in z."""

        def side(relation: sp.Rel) -> Polynomial:
            difference = self.polynomial(relation.lhs, where) - self.polynomial(relation.rhs, where)
            return normalised(-difference if relation.rel_op == "<=" else difference)

        return Relations(
            tuple(dict.fromkeys(side(each) for each in stated if each.rel_op != "==")),
            tuple(dict.fromkeys(side(each) for each in stated if each.rel_op == "==")),
        )
