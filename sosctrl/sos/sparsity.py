"""Small bases chosen from a vector field, for a condition on the derivative of an unknown along it."""

from collections.abc import Iterable, Mapping

import numpy as np

from sosctrl.algebra.polynomials import Polynomial
from sosctrl.sos.basis import Basis, highest, support

Rates = Mapping[int, Polynomial]  # the rate of each variable that moves, by its position


def gram_basis(rates: Rates, held: Iterable[Polynomial] = (), level: int = 1) -> Basis:
    """A Gram basis B such that B·B holds each of `held` and the derivative of every quadratic.

    At level 1 it is 1, each variable that moves and each monomial of the rates. Each further level multiplies
    it by the variables that move, and so gives the unknown two more degrees.
    """
    width = next(iter(rates.values())).ring.ngens
    moving = Basis.linear(width, rates)
    basis = moving | Basis(np.vstack([support(rate) for rate in rates.values()]))
    for _ in range(level - 1):
        basis *= moving
    return holding(basis, held)


def holding(basis: Basis, polynomials: Iterable[Polynomial]) -> Basis:
    """The basis, enlarged until the products of two members hold every term of the polynomials."""
    for polynomial in polynomials:
        basis = holding_exponents(basis, support(polynomial))
    return basis


def holding_exponents(basis: Basis, exponents: np.ndarray) -> Basis:
    """The basis, with the two halves of each exponent that is not yet a product of two members."""
    missing = highest(exponents[~basis.doubled().holds(exponents)])
    if not len(missing):
        return basis
    # The odd powers go to each half in turn.
    odd = missing % 2
    first = missing // 2 + odd * (np.cumsum(odd, axis=1) % 2)
    return basis | Basis(np.vstack([first, missing - first]))


def unknown_basis(gram: Basis, rates: Rates, constant: Iterable[int] = ()) -> Basis:
    """Every monomial of B·B, in the variables that move or are `constant`, whose derivative is in B·B too."""
    room = gram.doubled()
    members = room.without(set(range(gram.width)) - {*rates, *constant}).exponents()
    for variable, rate in rates.items():
        involved = np.flatnonzero(members[:, variable])
        lowered = members[involved]
        lowered[:, variable] -= 1
        fits = np.ones(len(members), dtype=bool)
        for term in highest(support(rate)):
            fits[involved] &= room.holds(lowered + term)
        members = members[fits]
    return Basis(members, closed=True)
