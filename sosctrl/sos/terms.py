"""Polynomials that are linear in a program's unknowns, as arrays of Chebyshev terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from sosctrl.algebra.chebyshev import Series, chebyshev_table, monomials_of
from sosctrl.algebra.polynomials import Polynomial
from sosctrl.sos.basis import keys_of


@dataclass(frozen=True)
class Terms:
    """Many polynomials at once: term k adds weights[k] · T_{exponents[k]} to polynomial columns[k]."""

    exponents: np.ndarray
    weights: np.ndarray
    columns: np.ndarray

    @classmethod
    def of_basis(cls, exponents: np.ndarray) -> "Terms":
        """One polynomial T_α for each row α."""
        return cls(exponents, np.ones(len(exponents)), np.arange(len(exponents)))

    @classmethod
    def of(cls, polynomial: Polynomial) -> "Terms":
        """One polynomial, rounded to floats."""
        series = Series.of(polynomial)
        return cls(series.exponents, series.coefficients, np.zeros(len(series.exponents), dtype=int))

    @classmethod
    def total(cls, parts: Sequence["Terms"]) -> "Terms":
        """The column-by-column sum."""
        return cls(
            np.concatenate([part.exponents for part in parts]),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.columns for part in parts]),
        )

    def __neg__(self) -> "Terms":
        return Terms(self.exponents, -self.weights, self.columns)

    def take(self, chosen: np.ndarray) -> "Terms":
        return Terms(self.exponents[chosen], self.weights[chosen], self.columns[chosen])

    def times_each(self, other: np.ndarray) -> "Terms":
        """Multiply term k by T_{other[k]}, with 2 T_a T_b = T_{a+b} + T_{|a-b|} in each variable."""
        source = np.arange(len(other))  # for each term of the product, the term that it came from
        exponents = self.exponents + other
        weights = self.weights.copy()
        overlap = np.minimum(self.exponents, other)
        for axis in np.flatnonzero(overlap.any(axis=0)):
            split = np.flatnonzero(overlap[source, axis])
            weights[split] /= 2
            lower = exponents[split]
            lower[:, axis] -= 2 * overlap[source[split], axis]
            exponents = np.vstack([exponents, lower])
            weights = np.concatenate([weights, weights[split]])
            source = np.concatenate([source, source[split]])
        return Terms(exponents, weights, self.columns[source])

    def times(self, factor: "Terms") -> "Terms":
        """Multiply every column by one polynomial."""
        mine, theirs = np.indices((len(self.weights), len(factor.weights))).reshape(2, -1)
        scaled = Terms(self.exponents[mine], self.weights[mine] * factor.weights[theirs], self.columns[mine])
        return scaled.times_each(factor.exponents[theirs])

    def derivative(self, axis: int) -> "Terms":
        """T_n' = 2n (T_{n-1} + T_{n-3} + ...), with a final T_0 counted half."""
        parts = [self.take(np.arange(0))]
        for drop in range(1, int(self.exponents[:, axis].max(initial=0)) + 1, 2):
            part = self.take(np.flatnonzero(self.exponents[:, axis] >= drop))
            order = part.exponents[:, axis]
            part.weights[:] *= np.where(order == drop, 1, 2) * order
            order -= drop
            parts.append(part)
        return Terms.total(parts)

    def along(self, rates: Sequence[Polynomial]) -> "Terms":
        """The derivative along a vector field, whose rates are those of the first variables."""
        return Terms.total([self.derivative(axis).times(Terms.of(rate)) for axis, rate in enumerate(rates)])

    def merged(self) -> "Terms":
        """The same polynomials, with one term for each exponent of each."""
        keys = keys_of(np.column_stack([self.exponents, self.columns]))
        _, first, place = np.unique(keys, return_index=True, return_inverse=True)
        return Terms(self.exponents[first], np.bincount(place, self.weights), self.columns[first])

    def composed(self, values: Mapping[int, Polynomial]) -> "Terms":
        """Replace some variables by polynomials, all at once."""
        axes, parts = list(values), []
        ring = values[axes[0]].ring
        orders, group = np.unique(self.exponents[:, axes], axis=0, return_inverse=True)
        for index, own in enumerate(orders.tolist()):
            part = self.take(np.flatnonzero(group.ravel() == index))
            part.exponents[:, axes] = 0
            for value, order in zip(values.values(), own):
                if order:
                    factor = sum((c * value**k if k else ring(c) for k, c in monomials_of(order)), ring.zero)
                    part = part.times(Terms.of(factor)).merged()
            parts.append(part)
        return Terms.total(parts)

    def at(self, values: Mapping[int, Fraction]) -> "Terms":
        """Set some variables to numbers."""
        exponents, weights = self.exponents.copy(), self.weights.copy()
        for axis, value in values.items():
            weights *= chebyshev_table(float(value), int(exponents[:, axis].max(initial=0)))[
                exponents[:, axis]
            ]
            exponents[:, axis] = 0
        return Terms(exponents, weights, self.columns)
