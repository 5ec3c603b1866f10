"""The rank test of a moment sequence, and the atoms of one that passes it (Curto and Fialkow)."""

from collections.abc import Callable, Sequence

import numpy as np

from sosctrl.sos.shape import Shape
from sosctrl.sos.terms import Terms

Integral = Callable[[Terms, int], np.ndarray]

# Eigenvalues below this share of the largest count as zero: atoms closer than about 3% of the box merge.
_RANK_TOLERANCE = 2e-3


def moment_matrix(integral: Integral, basis: np.ndarray, weight: Terms | None = None) -> np.ndarray:
    """∫ weight · b bᵀ, where `integral(terms, n)` integrates each of n polynomials."""
    row, column = np.indices((len(basis), len(basis))).reshape(2, -1)
    products = Terms.of_basis(basis[row]).times_each(basis[column])
    return integral(products if weight is None else products.times(weight), len(row)).reshape(len(basis), -1)


def extract_atoms(
    integral: Integral, width: int, variables: Sequence[int], order: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """The weights and points of the marginal on `variables`, or None if no rank M_s equals rank M_{s-1}."""
    bases = [Shape.of(width, s, [(variables, s)]).exponents() for s in range(order + 1)]
    spectra = [np.linalg.eigh(moment_matrix(integral, basis)) for basis in bases]
    ranks = [int((values > _RANK_TOLERANCE * values[-1]).sum()) for values, _ in spectra]
    flat = next((s for s in range(order) if ranks[s] == ranks[s + 1] > 0), None)
    if flat is None:
        return None
    rank = ranks[flat]
    values, vectors = spectra[flat]
    values, vectors = values[-rank:], vectors[:, -rank:]
    whitening = vectors / np.sqrt(values)
    # Multiplication by each variable is a symmetric matrix here, and the atoms are their common eigenvectors.
    coordinates = (Terms.of_basis(np.eye(1, width, i, dtype=np.int16)) for i in variables)
    operators = [whitening.T @ moment_matrix(integral, bases[flat], z) @ whitening for z in coordinates]
    # Irrational weights make it unlikely that two atoms share an eigenvalue of the mixture.
    mixture = sum(np.sqrt(k + 2.0) * operator for k, operator in enumerate(operators))
    common = np.linalg.eigh(mixture)[1]
    points = np.array([np.einsum("ik,ij,jk->k", common, operator, common) for operator in operators]).T
    weights = ((vectors[0] * np.sqrt(values)) @ common) ** 2
    return weights, points
