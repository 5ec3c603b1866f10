"""Multiplying a term out into an exact polynomial. Each product is sized before it is formed."""

import math
from collections.abc import Callable, Iterable

from sympy.polys.rings import PolyRing

from sosctrl.algebra.limits import MAX_BITS, MAX_DEGREE, MAX_TERMS
from sosctrl.algebra.polynomials import Polynomial, degree_of, rational, variables_of
from sosctrl.algebra.terms import Term
from sosctrl.errors import InvalidInput


def expanded(term: Term, ring: PolyRing, leaf: Callable[[Term], Polynomial], where: str) -> Polynomial:
    """The term as a polynomial, with `leaf` for each variable and for each part that is not polynomial."""
    if term.is_number:
        return ring(rational(term.value))
    if term.op == "sum":
        return sum_of(ring, (expanded(arg, ring, leaf, where) for arg in term.args), where)
    if term.op == "product":
        return product_of(ring, (expanded(arg, ring, leaf, where) for arg in term.args), where)
    if term.op == "power" and term.value.denominator == 1 and term.value > 0:
        return power_of(expanded(term.args[0], ring, leaf, where), int(term.value), where)
    return leaf(term)


def sum_of(ring: PolyRing, summands: Iterable[Polynomial], where: str) -> Polynomial:
    """The sum, unless it is too large."""
    total = ring.zero
    for summand in summands:
        total += summand
        if len(total) > MAX_TERMS:
            break
    _require_small(where, (total, 1))
    return total


def product_of(ring: PolyRing, factors: Iterable[Polynomial], where: str) -> Polynomial:
    """The product, unless it is too large."""
    product = ring.one
    for factor in factors:
        _require_small(where, (product, 1), (factor, 1))
        product = product * factor
    return product


def power_of(base: Polynomial, exponent: int, where: str) -> Polynomial:
    """A positive whole power, unless it is too large."""
    _require_small(where, (base, exponent))
    return base**exponent


def _require_small(where: str, *factors: tuple[Polynomial, int]) -> None:
    degree = sum(degree_of(base) * power for base, power in factors)
    if degree > MAX_DEGREE:
        raise InvalidInput(f"{where} has degree {degree} or more, above the limit of {MAX_DEGREE}.")
    if sum(_bits(base) * power for base, power in factors) > MAX_BITS:
        raise InvalidInput(f"{where} computes numbers that are too large.")
    # There is at most one term for each choice of a term from each factor, and one for each monomial.
    choices = math.prod(math.comb(max(len(base), 1) + power - 1, power) for base, power in factors)
    variables = variables_of(*(base for base, _ in factors))
    terms = min(choices, math.comb(degree + len(variables), degree))
    if terms > MAX_TERMS:
        raise InvalidInput(f"{where} expands to {terms:,} terms, above the limit of {MAX_TERMS:,}.")


def _bits(polynomial: Polynomial) -> int:
    return max((max(abs(c.numerator), c.denominator).bit_length() for c in polynomial.values()), default=0)
