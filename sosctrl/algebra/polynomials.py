"""Exact polynomials: their parts, and bounds on their values over a box."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cache
from typing import Any, TypeAlias

import sympy as sp
from sympy.polys.rings import PolyElement, PolyRing

Polynomial: TypeAlias = PolyElement
Range = tuple[Fraction, Fraction]
Sides = Mapping[int, Range]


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
    monomials = (powers for polynomial in polynomials for powers in polynomial)
    return {index for powers in monomials for index, power in enumerate(powers) if power}


def degree_of(polynomial: Polynomial, among: Sequence[int] | None = None) -> int:
    """The total degree, in all variables or `among` some."""
    chosen = range(polynomial.ring.ngens) if among is None else among
    return max((sum(powers[i] for i in chosen) for powers in polynomial), default=0)


def pinned(polynomial: Polynomial, values: Mapping[int, Fraction]) -> Polynomial:
    """The polynomial with some variables set to numbers."""
    for index, value in values.items():
        number, terms = rational(value), defaultdict[tuple[int, ...], Any](int)
        for powers, coefficient in polynomial.items():
            terms[(*powers[:index], 0, *powers[index + 1 :])] += coefficient * number ** powers[index]
        polynomial = polynomial.new({powers: c for powers, c in terms.items() if c})
    return polynomial


def composed(polynomial: Polynomial, values: Mapping[int, Polynomial]) -> Polynomial:
    """The polynomial with some variables replaced by polynomials, all at once."""
    ring, by_powers = polynomial.ring, defaultdict[tuple[int, ...], dict](dict)
    for powers, coefficient in polynomial.items():
        others = tuple(0 if index in values else power for index, power in enumerate(powers))
        by_powers[tuple(powers[index] for index in values)][others] = coefficient
    total = ring.zero
    for own, rest in by_powers.items():
        factors = (value**power for value, power in zip(values.values(), own) if power)
        total += math.prod(factors, start=ring.one) * ring.from_dict(rest)
    return total


def lie_derivative(polynomial: Polynomial, rates: Sequence[Polynomial]) -> Polynomial:
    """The derivative along a vector field, whose rates are those of the first variables."""
    ring = polynomial.ring
    return sum((polynomial.diff(z) * rate for z, rate in zip(ring.gens, rates)), ring.zero)


def constant_of(polynomial: Polynomial) -> Fraction:
    """The constant term."""
    return fraction(polynomial.coeff(1))


def norm_of(polynomial: Polynomial) -> Fraction:
    """The sum of the sizes of its coefficients, which bounds it on the unit box."""
    return fraction(sum(map(abs, polynomial.values()), sp.QQ(0)))


def range_product(left: Range, right: Range) -> Range:
    """The range of a product."""
    corners = [a * b for a in left for b in right]
    return min(corners), max(corners)


def range_power(base: Range, power: int) -> Range:
    """The range of a positive whole power."""
    low, high = sorted(end**power for end in base)
    if power % 2 == 0 and base[0] < 0 < base[1]:
        return Fraction(0), high
    return low, high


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
