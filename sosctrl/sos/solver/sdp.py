"""Putinar constraints stacked into one semidefinite program: Σ_j A_j(Q_j) + F w = b with every Q_j ⪰ 0."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from sosctrl.sos.putinar import Block, Putinar, triangle
from sosctrl.sos.solver.fronts import fronts_of
from sosctrl.sos.solver.schur import Interpolated


class Sdp:
    """The equations of some constraints that share their unknowns. Only the objective is left open.

    The free variables are the unknowns and then each equality's multiplier. Those that the equations
    cannot tell from the others are held at zero, as an interior-point method requires.
    """

    def __init__(self, constraints: Sequence[Putinar]) -> None:
        self.constraints = list(constraints)
        self.unknowns = constraints[0].linear.shape[1]
        self.sizes = [len(block.basis) for constraint in constraints for block in constraint.squares]
        self.constant = np.concatenate([constraint.constant for constraint in constraints])
        self.row_slices = slices([len(constraint.rows) for constraint in constraints])
        self.block_slices = slices([len(constraint.squares) for constraint in constraints])
        self.gram_slices = slices([size * (size + 1) // 2 for size in self.sizes])

        self.gram_matrix = _diagonal(constraints, [constraint.squares for constraint in constraints])
        linear = sparse.vstack([-constraint.linear for constraint in constraints])
        multiples = _diagonal(constraints, [constraint.multiples for constraint in constraints])
        free = sparse.csc_array(sparse.hstack([linear, multiples]))
        self.kept, self.null_space = _independent_columns(free, self.row_slices)
        self.free_count = free.shape[1]
        self.free_matrix = free[:, self.kept]
        self.trace = np.concatenate([np.equal(*triangle(size)[:2]) for size in self.sizes]).astype(float)

    @property
    def rows(self) -> int:
        return len(self.constant)

    @cached_property
    def interpolated(self) -> list[Interpolated]:
        """Each constraint at its interpolation points. Those that share their multipliers share these too."""
        distinct = {id(constraint.squares): constraint for constraint in self.constraints}
        made = {key: Interpolated(constraint) for key, constraint in distinct.items()}
        return [made[id(constraint.squares)] for constraint in self.constraints]

    def costs(self, objective: np.ndarray, penalty: float) -> tuple[np.ndarray, np.ndarray]:
        """The cost vectors of w and of the svec(Q_j) for maximising objective · unknowns - penalty · Σ tr Q_j."""
        return -self.padded(objective)[self.kept], penalty * self.trace

    def padded(self, objective: np.ndarray) -> np.ndarray:
        """The objective over all free variables: the multipliers gain nothing."""
        return np.concatenate([objective, np.zeros(self.free_count - self.unknowns)])


def slices(lengths: Sequence[int]) -> list[slice]:
    """Consecutive slices of the given lengths."""
    ends = np.cumsum([0, *lengths]).tolist()
    return [slice(start, stop) for start, stop in zip(ends, ends[1:])]


def _diagonal(constraints: Sequence[Putinar], blocks: Sequence[Sequence[Block]]) -> sparse.csc_array:
    """The matrices of each constraint's blocks side by side, on that constraint's own rows."""
    firsts = np.cumsum([0, *(len(constraint.rows) for constraint in constraints)])
    parts = [(block.matrix, first) for own, first in zip(blocks, firsts) for block in own]
    if not parts:
        return sparse.csc_array((firsts[-1], 0))
    values = np.concatenate([matrix.data for matrix, _ in parts])
    rows = np.concatenate([matrix.indices + first for matrix, first in parts])
    ends = np.concatenate([[0], *(np.diff(matrix.indptr) for matrix, _ in parts)]).cumsum()
    return sparse.csc_array((values, rows, ends), shape=(firsts[-1], len(ends) - 1))


def _independent_columns(matrix: sparse.csc_array, rows: Sequence[slice]) -> tuple[np.ndarray, np.ndarray]:
    """A largest set of independent columns, and a basis of the null space."""
    count = matrix.shape[1]
    norms = np.sqrt((matrix * matrix).sum(axis=0))
    norms[norms == 0] = 1
    unit = sparse.csc_array(matrix @ sparse.diags_array(1 / norms))
    fronts, blocks = fronts_of(unit, rows)
    kept = fronts.independent(blocks)
    dropped = np.setdiff1d(np.arange(count), kept)
    null_space = np.zeros((count, len(dropped)))
    if len(dropped):
        spanning = unit[:, kept]
        fronts, blocks = fronts_of(spanning, rows)
        fronts.qr(blocks)
        for direction, column in zip(null_space.T, dropped):
            direction[column] = 1
            for _ in range(2):  # the second pass corrects the rounding of the first
                direction[kept] -= fronts.solve(spanning.T @ (unit @ direction))
    return kept, null_space / norms[:, None]
