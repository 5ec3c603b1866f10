"""One Putinar constraint, as sparse coefficient-matching equations."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sosctrl.algebra.chebyshev import vandermonde
from sosctrl.algebra.polynomials import Polynomial, variables_of
from sosctrl.algebra.sets import Domain
from sosctrl.sos.basis import Basis, positions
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


def triangle(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Row, column and factor of each entry of svec(Q), in the order that PICOS uses."""
    row, column = np.tril_indices(size)
    return row, column, np.where(row == column, 1.0, np.sqrt(2))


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
        self.constant = self.matrix_of(Terms.of(constant).at(self.domain.pins), 1).toarray()[:, 0]
        self.linear = self.matrix_of(linear.at(self.domain.pins), unknowns)

    def with_left(self, constant: Polynomial, linear: Terms) -> "Putinar":
        """Another left side on the same domain. The two share the matrices of their multipliers."""
        other = copy.copy(self)
        other.squares = self.squares
        other.multiples = self.multiples
        other._set_left(constant, linear, self.linear.shape[1])
        return other

    def matrix_of(self, terms: Terms, columns: int) -> sparse.csc_array:
        """The coefficients of each column of `terms`, on the rows."""
        entries = (terms.weights, (positions(terms.exponents, self.rows), terms.columns))
        matrix = sparse.csc_array(entries, shape=(len(self.rows), columns))
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def squares(self) -> list[Block]:
        """The blocks of σ_0 and of each σ_j."""
        blocks = []
        for relation, weight in [(None, self.domain.ring.one), *self._usable(self.domain.inequalities)]:
            basis = self.shape.less(weight, halved=True).exponents()
            if len(basis):
                row, column, factor = triangle(len(basis))
                products = Terms(basis[row], factor, np.arange(len(row))).times_each(basis[column])
                blocks.append(Block(relation, weight, basis, self._weighted(products, weight, len(row))))
        return blocks

    @cached_property
    def multiples(self) -> list[Block]:
        """The block of each q_k."""
        blocks = []
        for relation, weight in self._usable(self.domain.equalities):
            basis = self.shape.doubled().less(weight).exponents()
            if len(basis):
                matrix = self._weighted(Terms.of_basis(basis), weight, len(basis))
                blocks.append(Block(relation, weight, basis, matrix))
        return blocks

    def interpolation(self, points_of: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Points that determine a polynomial on the rows, and the map from its coefficients to its values there."""
        points = points_of(self.rows)
        return points, vandermonde(points, self.rows)

    def _usable(self, relations: tuple[Polynomial, ...]) -> list[tuple[int, Polynomial]]:
        """Those whose variables all occur in the basis, with their positions."""
        present = set(self.shape.variables)
        return [(k, g) for k, g in enumerate(relations) if variables_of(g) <= present]

    def _weighted(self, terms: Terms, weight: Polynomial, columns: int) -> sparse.csc_array:
        # Multiplying each distinct exponent once is far cheaper than multiplying every Gram entry.
        unweighted = self.matrix_of(terms, columns).tocsr()
        used = np.flatnonzero(np.diff(unweighted.indptr))
        product = self.matrix_of(Terms.of_basis(self.rows[used]).times(Terms.of(weight)), len(used))
        return sparse.csc_array(product @ unweighted[used])
