"""Expressions in bounded variables, as exact polynomials in variables z that each range over [-1, 1]."""

from collections.abc import Sequence

from sosctrl.algebra.expansion import expanded
from sosctrl.algebra.polynomials import Polynomial, Sides, rational, ring_of
from sosctrl.algebra.terms import Term


def on_unit_box(term: Term, box: Sides, used: Sequence[int], where: str) -> Polynomial:
    """A polynomial term in the variables `used`, each scaled from its side of the box."""
    ring = ring_of(len(used))

    def scaled(variable: Term) -> Polynomial:
        index = int(variable.value)
        low, high = box[index]
        z = ring.gens[used.index(index)]
        return z * rational((high - low) / 2) + rational((high + low) / 2)

    return expanded(term, ring, scaled, where)
