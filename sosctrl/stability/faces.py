"""A test, without a program, that nothing flows out through a face of the box."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from sosctrl.algebra.polynomials import Polynomial, Range, enclose, fraction, pinned, variables_of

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


def _to_bernstein(degree: int, side: Range) -> np.ndarray:
    """Row p holds the Bernstein coefficients of z^p on the side: its blossom at the ends."""
    low, high = side
    matrix = np.full((degree + 1, degree + 1), Fraction(0), dtype=object)
    for power, k in np.ndindex(matrix.shape):
        for highs in range(power + 1):
            ways = math.comb(k, highs) * math.comb(degree - k, power - highs)
            matrix[power, k] += ways * high**highs * low ** (power - highs) / math.comb(degree, power)
    return matrix
