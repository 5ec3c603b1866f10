"""Putinar constraints stacked into one semidefinite program: Σ_j A_j(Q_j) + F w = b with every Q_j ⪰ 0."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from sosctrl.sos.putinar import Putinar, triangle
from sosctrl.sos.schur import Interpolated


class Sdp:
    """The equations of some constraints that share their unknowns. Only the objective is left open.

    The free variables are the unknowns and then each equality's multiplier. Those that the equations
    cannot tell from the others are held at zero, as an interior-point method requires.
    """

    def __init__(self, constraints: Sequence[Putinar]) -> None:
        self.constraints = list(constraints)
        self.unknowns = constraints[0].linear.shape[1]
        self.sizes = [len(block.basis) for each in constraints for block in each.squares]
        self.constant = np.concatenate([each.constant for each in constraints])
        self.row_slices = slices([len(each.rows) for each in constraints])
        self.block_slices = slices([len(each.squares) for each in constraints])
        self.gram_slices = slices([size * (size + 1) // 2 for size in self.sizes])

        def diagonal(blocks: list[list]) -> sparse.csc_array:
            parts = [
                sparse.hstack([sparse.csc_array((len(each.rows), 0)), *(block.matrix for block in own)])
                for each, own in zip(constraints, blocks)
            ]
            return sparse.csc_array(sparse.block_diag(parts))

        self.gram_matrix = diagonal([each.squares for each in constraints])
        linear = sparse.vstack([-each.linear for each in constraints])
        free = sparse.csc_array(sparse.hstack([linear, diagonal([each.multiples for each in constraints])]))
        self.kept, self.null_space = _independent_columns(free)
        self.free_count = free.shape[1]
        self.free_matrix = free[:, self.kept]
        self.trace = np.concatenate([np.equal(*triangle(size)[:2]) for size in self.sizes]).astype(float)

    @property
    def rows(self) -> int:
        return len(self.constant)

    @cached_property
    def interpolated(self) -> list[Interpolated]:
        """Each constraint at its interpolation points."""
        return [Interpolated(each) for each in self.constraints]

    def costs(self, objective: np.ndarray, penalty: float) -> tuple[np.ndarray, np.ndarray]:
        """The cost vectors of w and of the svec(Q_j) for maximising objective · unknowns - penalty · Σ tr Q_j."""
        return -self.padded(objective)[self.kept], penalty * self.trace

    def padded(self, objective: np.ndarray) -> np.ndarray:
        return np.concatenate([objective, np.zeros(self.free_count - self.unknowns)])


def slices(lengths: Sequence[int]) -> list[slice]:
    """Consecutive slices of the given lengths."""
    ends = np.cumsum([0, *lengths]).tolist()
    return [slice(start, stop) for start, stop in zip(ends, ends[1:])]


def _independent_columns(matrix: sparse.csc_array) -> tuple[np.ndarray, np.ndarray]:
    """A largest set of independent columns, and a basis of the null space."""
    count = matrix.shape[1]
    product = (matrix.T @ matrix).toarray()
    norms = np.sqrt(product.diagonal()) + (product.diagonal() == 0)
    factor, failed = linalg.lapack.dpotrf(product / norms / norms[:, None])
    if not failed and factor.diagonal().min() > 1e-4:
        return np.arange(count), np.zeros((count, 0))
    upper, order = linalg.qr(matrix.toarray() / norms, mode="r", pivoting=True)
    rank = int((np.abs(upper.diagonal()) > 1e-11).sum())
    null_space = np.zeros((count, count - rank))
    null_space[order[:rank]] = -linalg.solve_triangular(upper[:rank, :rank], upper[:rank, rank:])
    null_space[order[rank:]] = np.eye(count - rank)
    return np.sort(order[:rank]), null_space / norms[:, None]
