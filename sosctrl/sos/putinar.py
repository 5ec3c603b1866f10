"""One Putinar constraint, as sparse coefficient-matching equations."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from sosctrl.algebra.chebyshev import vandermonde
from sosctrl.algebra.polynomials import Polynomial, variables_of
from sosctrl.algebra.sets import Domain
from sosctrl.sos.basis import Basis, positions
from sosctrl.sos.reuse import reused
from sosctrl.sos.shape import Shape
from sosctrl.sos.terms import Terms


@dataclass(frozen=True, eq=False)
class Block:
    """The term weight · bᵀ Q b of an SOS multiplier, or weight · qᵀ b of a free one, in the basis b."""

    relation: int | None  # the weight's position in the domain; None for the weight 1
    weight: Polynomial
    basis: np.ndarray
    matrix: sparse.csc_array  # maps svec(Q), or q, to the term's coefficients

    def at(self, points: np.ndarray) -> np.ndarray:
        """The basis, with a row for each point."""
        return vandermonde(points, self.basis)


@lru_cache(maxsize=64)
def triangle(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Row, column and factor of each entry of svec(Q), in the order that PICOS uses."""
    row, column = np.tril_indices(size)
    factor = np.where(row == column, 1.0, np.sqrt(2))
    row.flags.writeable = column.flags.writeable = factor.flags.writeable = False
    return row, column, factor


class Putinar:
    """constant + Σ w_k linear_k = σ_0 + Σ σ_j g_j + Σ q_k h_k, which makes the left side >= 0 on the domain.

    The σ are sums of squares, σ_0 in the basis `shape`. There is one equation for each exponent in `rows`.
    The w are the program's unknowns, g_j >= 0 and h_k = 0 define the domain, and the q_k are any polynomials.
    """

    def __init__(
        self, constant: Polynomial, linear: Terms, unknowns: int, domain: Domain, shape: Shape | Basis
    ) -> None:
        self.domain = domain
        self.shape = shape
        self.rows = shape.doubled().exponents()
        self._set_left(constant, linear, unknowns)

    def _set_left(self, constant: Polynomial, linear: Terms, unknowns: int) -> None:
        terms = Terms.of(constant).at(self.domain.pins)
        self.constant = np.zeros(len(self.rows))
        np.add.at(self.constant, positions(terms.exponents, self.rows), terms.weights)
        self.linear = matrix_of(linear.at(self.domain.pins), self.rows, unknowns)

    def with_left(self, constant: Polynomial, linear: Terms) -> "Putinar":
        """Another left side on the same domain. The two share the matrices of their multipliers."""
        other = copy.copy(self)
        other.squares = self.squares
        other.multiples = self.multiples
        other._set_left(constant, linear, self.linear.shape[1])
        return other

    @cached_property
    def squares(self) -> list[Block]:
        """The blocks of σ_0 and of each σ_j."""
        weights = [(None, self.domain.ring.one), *self._usable(self.domain.inequalities)]
        return [Block(k, g, *parts) for k, g in weights if (parts := _square(self.shape, g))]

    @cached_property
    def multiples(self) -> list[Block]:
        """The block of each q_k."""
        weights = self._usable(self.domain.equalities)
        return [Block(k, h, *parts) for k, h in weights if (parts := _multiple(self.shape, h))]

    def interpolation(self, points_of: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Points that determine a polynomial on the rows, and the map from its coefficients to its values there."""
        return _interpolation(self.shape, points_of)

    def _usable(self, relations: tuple[Polynomial, ...]) -> list[tuple[int, Polynomial]]:
        """Those whose variables all occur in the basis, with their positions."""
        present = set(self.shape.variables)
        return [(k, g) for k, g in enumerate(relations) if variables_of(g) <= present]


def matrix_of(terms: Terms, rows: np.ndarray, columns: int) -> sparse.csc_array:
    """The coefficients of each column of `terms`, on the rows."""
    entries = (terms.weights, (positions(terms.exponents, rows), terms.columns))
    matrix = sparse.csc_array(entries, shape=(len(rows), columns))
    matrix.eliminate_zeros()
    return matrix


@reused(256)
def _square(shape: Shape | Basis, weight: Polynomial) -> tuple[np.ndarray, sparse.csc_array] | None:
    """The basis and the matrix of an SOS multiplier of the weight, if there is room for one."""
    half = shape.less(weight, halved=True)
    if not half.count():
        return None
    products, matrix = _gram_map(half)
    weighted = _weighted(products, weight, shape) @ matrix
    weighted.sort_indices()
    return half.exponents(), weighted


@reused(64)
def _multiple(shape: Shape | Basis, weight: Polynomial) -> tuple[np.ndarray, sparse.csc_array] | None:
    """The same for a free multiplier."""
    basis = shape.doubled().less(weight).exponents()
    return (basis, _weighted(basis, weight, shape)) if len(basis) else None


@reused(64)
def _gram_map(half: Shape | Basis) -> tuple[np.ndarray, sparse.csc_array]:
    """The exponents of bᵀ Q b, and the map from svec(Q) to its coefficients.

    Multiplying each of these exponents by a weight is far cheaper than multiplying every Gram entry.
    """
    basis, products = half.exponents(), half.doubled().exponents()
    row, column, factor = triangle(len(basis))
    entries = Terms(basis[row], factor, np.arange(len(row))).times_each(basis[column])
    return products, matrix_of(entries, products, len(row))


def _weighted(exponents: np.ndarray, weight: Polynomial, shape: Shape | Basis) -> sparse.csc_array:
    """The coefficients of weight · T_α for each row α, on the constraint's rows."""
    terms = Terms.of_basis(exponents).times(Terms.of(weight))
    return matrix_of(terms, shape.doubled().exponents(), len(exponents))


@reused(16)
def _interpolation(
    shape: Shape | Basis, points_of: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    rows = shape.doubled().exponents()
    points = points_of(rows)
    return points, vandermonde(points, rows)
