"""The exact check of a positivity certificate. It needs no solver, and shares no matrix with the program."""

from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from sympy.polys.rings import PolyRing

from sosctrl.algebra.chebyshev import Series, change_basis, monomials_of, to_chebyshev
from sosctrl.algebra.integer_matrices import gram_of
from sosctrl.algebra.numbers import frozen
from sosctrl.algebra.polynomials import Polynomial, fraction, pinned
from sosctrl.algebra.sets import Domain

# Limits on a saved basis, so that no file can make the check run for ever.
MAX_BASIS = 3_000
MAX_ORDER = 128
_MAX_MONOMIALS = 1e6  # in all its members, once they are multiplied out

_NEGLIGIBLE = 1e-17  # of the largest eigenvalue; a smaller one is rounding
_TINY = 1e-280  # keeps that threshold positive for a matrix with no positive eigenvalue
_FACTOR_BITS = 60  # of the largest entry of a rounded factor, which must fit a 64-bit integer


@dataclass(frozen=True, eq=False)
class Square:
    """The sum of squares ‖Fᵀ b‖² in the Chebyshev basis b, times the domain's inequality number `relation`."""

    relation: int | None
    basis: np.ndarray
    factor: np.ndarray

    @classmethod
    def of_gram(cls, relation: int | None, basis: np.ndarray, gram: np.ndarray) -> "Square":
        """Drop the negative part of a Gram matrix; it ends up in the residual bound."""
        values, vectors = np.linalg.eigh(gram)
        kept = values > _NEGLIGIBLE * max(values[-1], _TINY)
        return cls(relation, basis, frozen(vectors[:, kept] * np.sqrt(values[kept])))

    @property
    def gram(self) -> np.ndarray:
        return self.factor @ self.factor.T

    def weight(self, domain: Domain) -> Polynomial:
        """What it multiplies: its inequality, or 1 if it has none."""
        return domain.ring.one if self.relation is None else domain.inequalities[self.relation]

    def polynomial(self, ring: PolyRing) -> Polynomial:
        """The exact sum of squares of the factor, once that is rounded to integers over a power of two."""
        rows, shift = self.integer_rows()
        return sum_of_squares(ring, rows) * ring.domain(4) ** -shift

    def integer_rows(self) -> tuple[dict[tuple[int, ...], Any], int]:
        """Each monomial's coefficients in Fᵀ b as a vector of integers over 2^shift, and that shift."""
        shift = _FACTOR_BITS - int(np.frexp(np.abs(self.factor).max(initial=0.0))[1])
        integers = np.rint(np.ldexp(self.factor, shift)).astype(np.int64).astype(object)
        rows: dict[tuple[int, ...], Any] = defaultdict(int)
        for key, row in zip(self.basis.tolist(), integers):
            rows[tuple(key)] = rows[tuple(key)] + row
        return change_basis(rows, monomials_of), shift


def sum_of_squares(ring: PolyRing, rows: dict[tuple[int, ...], Any]) -> Polynomial:
    """‖Σ_α rows[α] z^α‖², for vectors of integers."""
    powers = np.array(list(rows))
    factor = np.array(list(rows.values()), dtype=object)
    if not factor.size:
        return ring.zero
    terms: dict[tuple[int, ...], Any] = defaultdict(int)
    for k, products in enumerate(gram_of(factor)):
        terms[tuple((2 * powers[k]).tolist())] += products[k]
        for key, product in zip((powers[:k] + powers[k]).tolist(), products):
            terms[tuple(key)] += 2 * product
    return ring.from_dict(terms)


@dataclass(frozen=True, eq=False)
class Positivity:
    """Multipliers that claim a polynomial to be nonnegative on a domain."""

    squares: tuple[Square, ...]
    multiples: tuple[tuple[int, Series], ...]

    def residual_bound(self, polynomial: Polynomial, domain: Domain) -> Fraction:
        """A number δ >= 0 with polynomial >= -δ on the domain, whatever the multipliers are.

        The residual r = polynomial - Σ σ_j g_j - Σ q_k h_k is formed exactly. The polynomial is at least r on
        the domain, and |T_α| <= 1 there, so δ is the 1-norm of r's Chebyshev coefficients, less any
        positive constant.
        """
        ring = domain.ring
        residual = pinned(polynomial, domain.pins)
        for square in self.squares:
            residual -= square.weight(domain) * square.polynomial(ring)
        for relation, multiplier in self.multiples:
            residual -= domain.equalities[relation] * multiplier.polynomial(ring)
        lowest = ring.domain(0)
        for orders, coefficient in to_chebyshev(residual).items():
            if any(orders):
                lowest -= abs(coefficient)
            else:
                lowest += coefficient
        return max(-fraction(lowest), Fraction(0))

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` reads."""
        return {
            "squares": [
                {"inequality": s.relation, "basis": s.basis.tolist(), "factor": s.factor.tolist()}
                for s in self.squares
            ],
            "multiples": [{"equality": k, **series_to_dict(q)} for k, q in self.multiples],
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any], width: int) -> "Positivity":
        """Undo `to_dict`. Raises ValueError, TypeError or KeyError on malformed data."""
        squares = []
        for entry in data["squares"]:
            basis = _exponents(entry["basis"], width)
            relation = None if entry["inequality"] is None else _position(entry["inequality"])
            squares.append(Square(relation, basis, _finite(entry["factor"], len(basis), 2)))
        multiples = [
            (_position(entry["equality"]), series_from_dict(entry, width)) for entry in data["multiples"]
        ]
        return cls(tuple(squares), tuple(multiples))


def series_to_dict(series: Series) -> dict[str, Any]:
    """Plain data that `series_from_dict` reads."""
    return {"basis": series.exponents.tolist(), "coefficients": series.coefficients.tolist()}


def series_from_dict(data: dict[str, Any], width: int) -> Series:
    """Undo `series_to_dict`."""
    basis = _exponents(data["basis"], width)
    return Series(basis, _finite(data["coefficients"], len(basis), 1))


def _exponents(data: Any, width: int) -> np.ndarray:
    rows = np.array(data)
    if rows.dtype.kind != "i" or rows.shape[1:] != (width,) or len(rows) > MAX_BASIS:
        raise ValueError("a basis does not fit the problem's variables")
    monomials = np.prod(rows // 2 + 1.0, axis=1).sum()  # T_n has n // 2 + 1 of them
    if rows.min() < 0 or rows.max() > MAX_ORDER or monomials > _MAX_MONOMIALS:
        raise ValueError("a basis has a negative or oversized exponent")
    return rows.astype(np.int16)


def _finite(data: Any, length: int, dimensions: int) -> np.ndarray:
    values = frozen(data)
    if values.ndim != dimensions or len(values) != length or not np.isfinite(values).all():
        raise ValueError("a list of coefficients does not fit its basis, or is not finite")
    return values


def _position(data: Any) -> int:
    if not isinstance(data, int) or data < 0:
        raise ValueError("a multiplier names no relation")
    return data
