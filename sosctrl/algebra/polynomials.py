"""Exact polynomials: from SymPy expressions, and bounds on their values over a box."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cache
from typing import Any, TypeAlias

import sympy as sp
from sympy.polys.rings import PolyElement, PolyRing

from sosctrl.algebra.limits import MAX_BITS, MAX_DEGREE, MAX_EXPONENT, MAX_TERMS
from sosctrl.algebra.numbers import exact
from sosctrl.errors import InvalidInput

Polynomial: TypeAlias = PolyElement
Range = tuple[Fraction, Fraction]


@cache
def ring_of(size: int) -> PolyRing:
    """Polynomials with rational coefficients in z0, z1, ..."""
    return sp.ring([f"z{index}" for index in range(size)], sp.QQ)[0]


def rational(value: Fraction | int) -> Any:
    """The value as a coefficient of the ring."""
    return sp.QQ(value.numerator, value.denominator)


def fraction(coefficient: Any) -> Fraction:
    """A coefficient of the ring as a Fraction."""
    return Fraction(int(coefficient.numerator), int(coefficient.denominator))


def variables_of(*polynomials: Polynomial) -> set[int]:
    """The indices of the variables that occur."""
    return {i for each in polynomials for powers in each for i, power in enumerate(powers) if power}


def degree_of(polynomial: Polynomial, among: Sequence[int] | None = None) -> int:
    """The total degree, in all variables or `among` some."""
    chosen = range(polynomial.ring.ngens) if among is None else among
    return max((sum(powers[i] for i in chosen) for powers in polynomial), default=0)


def pinned(polynomial: Polynomial, values: Mapping[int, Fraction]) -> Polynomial:
    """The polynomial with some variables set to numbers."""
    for index, value in values.items():
        polynomial = polynomial.subs(polynomial.ring.gens[index], rational(value))
    return polynomial


def constant_of(polynomial: Polynomial) -> Fraction:
    """The constant term."""
    return fraction(polynomial.coeff(1))


def not_polynomial(where: str, term: object) -> InvalidInput:
    """The refusal of a term that is not polynomial, with the way to lift it."""
    return InvalidInput(
        f"{where}: {str(term)[:60]} is not polynomial. Lift it by adding a state: for s = sin(x) add s and "
        "c = cos(x) with rates c*x' and -s*x'; for w = 1/x add w with rate -w^2*x'. "
        "If the term is a constant, give its value as a parameter."
    )


def to_polynomial(expression: sp.Expr, values: Mapping[sp.Symbol, Polynomial], where: str) -> Polynomial:
    """Expand `expression` with each symbol replaced by its value. Each product is sized before it is formed."""
    ring = next(iter(values.values())).ring

    def require_small(*factors: tuple[Polynomial, int]) -> None:
        degree = sum(degree_of(base) * power for base, power in factors)
        if degree > MAX_DEGREE:
            raise InvalidInput(f"{where} has degree {degree} or more, above the limit of {MAX_DEGREE}.")
        terms = min(
            math.prod(math.comb(max(len(base), 1) + power - 1, power) for base, power in factors),
            math.comb(degree + len(variables_of(*(base for base, _ in factors))), degree),
        )
        if terms > MAX_TERMS:
            raise InvalidInput(f"{where} expands to {terms:,} terms, above the limit of {MAX_TERMS:,}.")
        if sum(_bits(base) * power for base, power in factors) > MAX_BITS:
            raise InvalidInput(f"{where} computes numbers that are too large.")

    def power(node: sp.Pow) -> Polynomial:
        base, raised = expand(node.base), expand(node.exp)
        exponent = constant_of(raised)
        natural = exponent.denominator == 1 and exponent >= 0
        if not raised.is_ground or not (natural or base.is_ground):
            raise not_polynomial(where, node)
        if abs(exponent) > MAX_EXPONENT:
            raise InvalidInput(f"{where} has an exponent above the limit of {MAX_EXPONENT}.")
        require_small((base, math.ceil(abs(exponent))))
        if base.is_ground:
            return ring(rational(_constant_power(constant_of(base), exponent, where)))
        return base ** int(exponent)

    def expand(node: sp.Expr) -> Polynomial:
        if node.is_Rational:
            return ring(sp.QQ(node.p, node.q))
        if node.is_Symbol:
            return values[node]
        if node.is_Add:
            total = sum(map(expand, node.args), ring.zero)
            require_small((total, 1))
            return total
        if node.is_Mul:
            product = ring.one
            for factor in map(expand, node.args):
                require_small((product, 1), (factor, 1))
                product = product * factor
            return product
        if node.is_Pow:
            return power(node)
        raise not_polynomial(where, node)

    return expand(expression)


def _bits(polynomial: Polynomial) -> int:
    return max((max(abs(c.numerator), c.denominator).bit_length() for c in polynomial.values()), default=0)


def _constant_power(base: Fraction, exponent: Fraction, where: str) -> Fraction:
    if base == 0 and exponent < 0:
        raise InvalidInput(f"{where} divides by zero. Check the parameter values.")
    if exponent.denominator == 1:
        return base ** int(exponent)
    try:
        return exact(math.pow(base, exponent))
    except (ValueError, OverflowError):
        raise InvalidInput(f"{where} takes a root that is not a finite real number.") from None


def range_product(left: Range, right: Range) -> Range:
    """The range of a product."""
    corners = [a * b for a in left for b in right]
    return min(corners), max(corners)


def range_power(base: Range, power: int) -> Range:
    """The range of a positive whole power."""
    low, high = sorted(end**power for end in base)
    return (Fraction(0) if power % 2 == 0 and base[0] < 0 < base[1] else low), high


def enclose(polynomial: Polynomial, box: Sequence[Range]) -> Range:
    """Exact bounds on the polynomial over the box, by interval arithmetic."""
    low = high = Fraction(0)
    for powers, coefficient in polynomial.items():
        term = (fraction(coefficient), fraction(coefficient))
        for side, power in zip(box, powers):
            if power:
                term = range_product(term, range_power(side, power))
        low, high = low + term[0], high + term[1]
    return low, high
