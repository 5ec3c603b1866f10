"""Tensor Chebyshev polynomials T_α(z) = Π T_{α_i}(z_i), as integer exponent arrays.

They are the basis of every program: |T_α| <= 1 on the unit box, and their Gram matrices stay well
conditioned at degrees where those of monomials do not.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from math import comb
from typing import Any

import numpy as np
from sympy.polys.rings import PolyRing

from sosctrl.algebra.polynomials import Polynomial, rational

Coefficients = dict[tuple[int, ...], Any]

_IN_CACHE = 2**16  # values of basis functions that are computed together


def vandermonde(points: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """T_α(point), with a row for each point and a column for each α."""
    values = np.ones((len(exponents), len(points)))
    for axis in np.flatnonzero(exponents.any(axis=0)):
        values *= chebyshev_table(points[:, axis], int(exponents[:, axis].max()))[exponents[:, axis]]
    return values.T


def chebyshev_table(z: Any, degree: int) -> np.ndarray:
    """T_0(z) to T_degree(z), along a new first axis."""
    table, twice = np.empty((degree + 1, *np.shape(z))), 2 * z
    table[0], table[1:2] = 1, z
    for order in range(2, degree + 1):
        table[order] = table[order - 1] * twice - table[order - 2]
    return table


@cache
def monomials_of(order: int) -> tuple[tuple[int, int], ...]:
    """T_order as pairs (power, integer coefficient)."""
    if order < 2:
        return ((order, 1),)
    terms = defaultdict(int, {power + 1: 2 * c for power, c in monomials_of(order - 1)})
    for power, c in monomials_of(order - 2):
        terms[power] -= c
    return tuple(terms.items())


@cache
def _chebyshevs_of(power: int) -> tuple[tuple[int, Any], ...]:
    """z^n = 2^-n Σ_k C(n, k) T_|n-2k| as pairs (order, rational coefficient). Each order but 0 occurs twice."""
    pairs = []
    for k in range(power // 2 + 1):
        order = power - 2 * k
        occurrences = 1 if order == 0 else 2
        pairs.append((order, rational(Fraction(occurrences * comb(power, k), 2**power))))
    return tuple(pairs)


def change_basis(terms: Coefficients, table: Callable[[int], tuple[tuple[int, Any], ...]]) -> Coefficients:
    """Rewrite each variable's basis function of order n as the combination `table(n)`."""
    width = len(next(iter(terms), ()))
    for axis in range(width):
        changed: Coefficients = defaultdict(int)
        for key, coefficient in terms.items():
            if key[axis] < 2:  # 1 and z are the same in both bases
                changed[key] = changed[key] + coefficient
                continue
            for order, factor in table(key[axis]):
                new = (*key[:axis], order, *key[axis + 1 :])
                changed[new] = changed[new] + coefficient * factor
        terms = changed
    return terms


def to_chebyshev(polynomial: Polynomial) -> Coefficients:
    """The exact Chebyshev coefficients."""
    return {key: c for key, c in change_basis(dict(polynomial), _chebyshevs_of).items() if c}


@dataclass(frozen=True, eq=False)
class Series:
    """Σ coefficients[k] · T_{exponents[k]}, where each float stands for its exact binary value."""

    exponents: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def of(cls, polynomial: Polynomial) -> "Series":
        """The polynomial, rounded to floats."""
        terms = to_chebyshev(polynomial)
        exponents = np.array(list(terms), dtype=np.int16).reshape(len(terms), polynomial.ring.ngens)
        return cls(exponents, np.array([float(c) for c in terms.values()]))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        batches = np.array_split(points, 1 + len(points) * len(self.exponents) // _IN_CACHE)
        return np.concatenate([vandermonde(batch, self.exponents) @ self.coefficients for batch in batches])

    def polynomial(self, ring: PolyRing) -> Polynomial:
        """The same polynomial, exactly, in monomials."""
        # Each denominator is a power of 2, so the largest is a common one and the sums are of integers.
        ratios = [value.as_integer_ratio() for value in self.coefficients.tolist()]
        scale = max((denominator for _, denominator in ratios), default=1)
        terms: Coefficients = defaultdict(int)
        for key, (numerator, denominator) in zip(self.exponents.tolist(), ratios):
            terms[tuple(key)] += numerator * (scale // denominator)
        return ring.from_dict(
            {k: ring.domain(c, scale) for k, c in change_basis(terms, monomials_of).items()}
        )
