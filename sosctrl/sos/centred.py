"""A Putinar constraint on a polynomial that vanishes to second order at a point of its domain.

In the full basis no Gram matrix of such a polynomial is definite, and an interior-point method loses half its
digits. So each basis function is made to vanish at the point, and the equations that then hold of themselves,
those of degree 0 and 1, are left out. `Centre.residual_bound` checks the answer.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import linalg, sparse

from sosctrl.algebra.chebyshev import Series, vandermonde
from sosctrl.algebra.polynomials import Polynomial, ring_of
from sosctrl.algebra.sets import Domain
from sosctrl.proofs.at_equilibrium import Centre, Order
from sosctrl.proofs.attraction.weighted import WeightedCentre
from sosctrl.sos.basis import Basis, keys_of
from sosctrl.sos.putinar import Block, Putinar, matrix_of, triangle
from sosctrl.sos.reuse import reused
from sosctrl.sos.shape import Shape
from sosctrl.sos.terms import Terms


def centred(
    constant: Polynomial, linear: Terms, unknowns: int, domain: Domain, shape: Shape | Basis, centre: Centre
) -> Putinar:
    """constant + Σ w_k linear_k >= 0 on the domain, where each part vanishes twice at the centre."""
    whole = Putinar(constant, linear, unknowns, domain, shape)
    return whole if centre.clearance(domain) else _Centred(whole, centre.on(domain))


def vanishing_terms(centre: Centre, exponents: np.ndarray, order: Order = 2) -> Terms:
    """For each row α, T_α less its Taylor terms at c of degree below `order`, which is at most 2."""
    whole = Terms.of_basis(exponents)
    if isinstance(centre, WeightedCentre) and len(exponents):
        members = (_stripped(centre, tuple(row), order) for row in exponents.tolist())
        return Terms.total([Terms(m.exponents, m.weights, m.columns + k) for k, m in enumerate(members)])
    parts = [whole]
    if order >= 1:
        parts.append(-whole.at(centre.point))
    if order < 2:
        return Terms.total(parts)
    for index, value in centre.point.items():
        top = int(exponents[:, index].max(initial=0))
        slopes = np.array([Chebyshev.basis(k).deriv()(float(value)) for k in range(top + 1)])
        part = whole.take(np.flatnonzero(exponents[:, index]))
        part.weights[:] *= slopes[part.exponents[:, index]]
        part.exponents[:, index] = 0
        constant = part.at(centre.point)
        linear = constant.take(np.arange(len(constant.weights)))
        linear.exponents[:, index] = 1
        parts += [-linear, Terms(constant.exponents, float(value) * constant.weights, constant.columns)]
    return Terms.total(parts)


@lru_cache(maxsize=8192)
def _stripped(centre: WeightedCentre, powers: tuple[int, ...], order: Order) -> Terms:
    return Terms.of(centre.polynomial(Series(np.array([powers]), np.ones(1)), ring_of(len(powers)), order))


@dataclass(frozen=True, eq=False)
class _CentredBlock(Block):
    functions: Terms  # what stands in the place of each T_α of the basis

    def at(self, points: np.ndarray) -> np.ndarray:
        return _values(self.functions, points)


class _Centred(Putinar):
    def __init__(self, whole: Putinar, centre: Centre) -> None:
        self.whole = whole
        self.centre = centre
        self.domain = whole.domain
        self.shape = whole.shape
        self.rows = centre.above(whole.rows, 2)
        self._selection = matrix_of(Terms.of_basis(self.rows), whole.rows, len(self.rows)).T.tocsc()
        self.constant = self._selection @ whole.constant
        self.linear = self._on_rows(whole.linear)

    @cached_property
    def squares(self) -> list[Block]:
        blocks: list[Block] = []
        for block in self.whole.squares:
            order = self.centre.root_order(block.weight)
            basis, functions, change = _vanishing_square(Basis(block.basis, closed=True), self.centre, order)
            if len(basis):
                matrix = self._on_rows(block.matrix) @ change
                blocks.append(_CentredBlock(block.relation, block.weight, basis, matrix, functions))
        return blocks

    @cached_property
    def multiples(self) -> list[Block]:
        blocks = []
        for block in self.whole.multiples:
            basis, _, change = _vanishing(block.basis, self.centre, self.centre.lacking(block.weight))
            if len(basis):
                matrix = self._on_rows(block.matrix) @ change
                blocks.append(Block(block.relation, block.weight, basis, matrix))
        return blocks

    def interpolation(self, points_of: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """As many of the whole constraint's points as there are rows, chosen by pivoting."""
        return _interpolation(self.shape, self.centre, points_of)

    def _on_rows(self, matrix: sparse.csc_array) -> sparse.csc_array:
        return self._selection @ matrix


def _vanishing(whole: np.ndarray, centre: Centre, order: Order) -> tuple[np.ndarray, Terms, sparse.csc_array]:
    """The smaller basis, its functions, and their coefficients in the whole basis."""
    basis = centre.above(whole, order)
    functions = vanishing_terms(centre, basis, order)
    if (foreign := ~np.isin(keys_of(functions.exponents), keys_of(whole))).any():  # from a shear
        basis = np.delete(basis, functions.columns[foreign], axis=0)
        functions = vanishing_terms(centre, basis, order)
    return basis, functions, matrix_of(functions, whole, len(basis))


@reused(64)
def _vanishing_square(
    whole: Basis, centre: Centre, order: Order
) -> tuple[np.ndarray, Terms, sparse.csc_array]:
    """The same for a Gram basis, with the map from a Gram matrix in the smaller basis to that in the whole."""
    basis, functions, change = _vanishing(whole.exponents(), centre, order)
    return basis, functions, _congruence(change) if len(basis) else change


@reused(16)
def _interpolation(
    shape: Shape | Basis, centre: Centre, points_of: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    whole = shape.doubled().exponents()
    points, rows = points_of(whole), centre.above(whole, 2)
    values = _values(vanishing_terms(centre, rows), points)
    order = np.arange(len(points))
    for step, pivot in enumerate(linalg.lapack.dgetrf(values)[1]):
        order[[step, pivot]] = order[[pivot, step]]
    chosen = np.sort(order[: len(rows)])
    return points[chosen], values[chosen]


def _values(functions: Terms, points: np.ndarray) -> np.ndarray:
    """Each column of the terms at each point."""
    _, first, rows = np.unique(keys_of(functions.exponents), return_index=True, return_inverse=True)
    coefficients = sparse.csc_array((functions.weights, (rows, functions.columns)))
    return vandermonde(points, functions.exponents[first]) @ coefficients


def _congruence(change: sparse.csc_array) -> sparse.csc_array:
    """The matrix of svec(Q) -> svec(C Q Cᵀ)."""
    packing, unpacking = (_unpacking(size) for size in change.shape)
    return sparse.csc_array(packing.T @ (sparse.kron(change, change, format="csr") @ unpacking))


def _unpacking(size: int) -> sparse.csc_array:
    """The matrix of svec(Q) -> Q, row by row."""
    row, column, factor = triangle(size)
    places = np.concatenate([row * size + column, column * size + row])
    weights = np.tile(np.where(row == column, 0.5, 1 / factor), 2)
    return sparse.csc_array((weights, (places, np.tile(np.arange(len(row)), 2))), shape=(size**2, len(row)))
