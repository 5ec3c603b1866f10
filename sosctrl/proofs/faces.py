"""Tests, without a program, that no run leaves through a face of the box."""

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from sosctrl.algebra.polynomials import Polynomial, Range, degree_of, enclose, fraction, pinned, variables_of

Face = tuple[int, int]  # a state, and the side -1 or 1
_MAX_COEFFICIENTS = 5_000


def never_positive(polynomial: Polynomial, box: Sequence[Range]) -> bool:
    """True if the polynomial is shown to be at most 0 on the box. False proves nothing.

    Bernstein coefficients bound it exactly at the corners, so a product such as -S·I that only touches zero
    passes, where interval arithmetic on its expansion would not.
    """
    polynomial = pinned(polynomial, {i: low for i, (low, high) in enumerate(box) if low == high})
    if enclose(polynomial, box)[1] <= 0:
        return True
    variables = sorted(variables_of(polynomial))
    sizes = [1 + max(powers[i] for powers in polynomial) for i in variables]
    if not variables or math.prod(sizes) > _MAX_COEFFICIENTS:
        return False
    coefficients = np.full(sizes, Fraction(0), dtype=object)
    for powers, coefficient in polynomial.items():
        coefficients[tuple(powers[i] for i in variables)] = fraction(coefficient)
    for index, size in zip(variables, sizes):
        coefficients = np.tensordot(coefficients, _to_bernstein(size - 1, box[index]), axes=(0, 0))
    return bool(coefficients.max() <= 0)


def implied_faces(equalities: Sequence[Polynomial], states: Sequence[int]) -> set[Face]:
    """Faces that no point of the equalities lies beyond, unless it lies beyond one of the other faces too.

    So it is with c <= 1 on s² + c² = 1, and with S <= 1 on S + I + R = 1 where I and R are at least 0.
    """
    implied: set[Face] = set()
    for side, index, h in itertools.product((1, -1), states, [*equalities, *(-h for h in equalities)]):
        if index in variables_of(h) and variables_of(h) <= set(states) and degree_of(h) <= 2:
            least = _least_over_others(h, index, implied)
            if least is not None and _rises_beyond(least, index, side):
                implied.add((index, side))
    return implied


def _least_over_others(h: Polynomial, index: int, implied: set[Face]) -> Polynomial | None:
    """A lower bound on a polynomial of degree at most 2 in one of its variables, by completing squares.

    A linear one is bounded by the faces instead, of which those that are already `implied` may not be used.
    """
    is_linear = degree_of(h) == 1
    for other in sorted(variables_of(h) - {index}):
        slope = h.diff(h.ring.gens[other])
        curvature, side = slope.diff(h.ring.gens[other]).coeff(1), -1 if slope.coeff(1) > 0 else 1
        if curvature > 0:
            h = h - slope**2 / (2 * curvature)
        elif is_linear and (other, side) not in implied:
            h = pinned(h, {other: Fraction(side)})
        elif slope:
            return None
    return h


def _rises_beyond(polynomial: Polynomial, index: int, side: int) -> bool:
    """Whether a polynomial of degree at most 2 in one variable is positive everywhere beyond the face."""
    slope = polynomial.diff(polynomial.ring.gens[index])
    parts = (polynomial, side * slope, slope.diff(polynomial.ring.gens[index]))
    height, rise, curvature = (pinned(part, {index: Fraction(side)}).coeff(1) for part in parts)
    return bool(height >= 0 and rise > 0 and curvature >= 0)


def _to_bernstein(degree: int, side: Range) -> np.ndarray:
    """Row p holds the Bernstein coefficients of z^p on the side: its blossom at the ends."""
    low, high = side
    matrix = np.full((degree + 1, degree + 1), Fraction(0), dtype=object)
    for power, k in np.ndindex(matrix.shape):
        for highs in range(power + 1):
            ways = math.comb(k, highs) * math.comb(degree - k, power - highs)
            matrix[power, k] += ways * high**highs * low ** (power - highs) / math.comb(degree, power)
    return matrix
