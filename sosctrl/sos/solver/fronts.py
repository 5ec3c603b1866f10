"""The triangular factor of a tall matrix whose blocks of rows each touch only some of its columns.

This is the frontal method. The blocks are taken in order, and a column is eliminated once no later block touches it.
Along a chain of constraints, of which each shares unknowns only with its neighbours, the work grows linearly with the
length.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack

_DEPENDENT = 1e-11  # what is left of a unit column that the earlier ones span
_PLAINLY_INDEPENDENT = 1e-4  # likewise, but so far above rounding that Cholesky can tell
_OPEN_PER_CLOSING = 3  # a front that closes fewer of its columns would only copy the others
_FILLED = 0.7  # of a front's columns; beyond it, to multiply zeros costs less than to scatter the product
QR_BLOCK = 32  # columns that LAPACK's blocked QR takes at once


@dataclass(frozen=True)
class _Front:
    """Some blocks and the columns that are open among them. The first `closing` of those are eliminated here."""

    blocks: range
    columns: np.ndarray
    closing: int
    carried: np.ndarray  # where the columns that the front before left open are among `columns`
    places: list[np.ndarray]  # and where each block's own are


class Fronts:
    """RᵀR = YᵀY, where block k of Y has entries only in the columns `used[k]`.

    Each block is to be given on its `columns`. For one that fills most of its front, those are all of the front's.
    """

    def __init__(self, used: Sequence[np.ndarray], count: int) -> None:
        last = np.full(count, -1)  # the last block that touches each column
        place = np.zeros(count, dtype=int)  # of each column in the present front
        for block, columns in enumerate(used):
            last[columns] = block
        self.fronts: list[_Front] = []
        self.factors: list[tuple[np.ndarray, np.ndarray]] = []
        self.columns = list(used)
        first = 0
        carried = columns = np.arange(0)
        for block, own in enumerate(used):
            columns = np.union1d(columns, own)
            closing = last[columns] <= block
            if not closing.any() or _OPEN_PER_CLOSING * closing.sum() < len(columns):
                continue
            ordered = np.concatenate([columns[closing], columns[~closing]])
            blocks = range(first, block + 1)
            place[ordered] = np.arange(len(ordered))
            for k in blocks:
                if len(used[k]) >= _FILLED * len(ordered):
                    self.columns[k] = ordered
            places = [place[self.columns[k]] for k in blocks]
            self.fronts.append(_Front(blocks, ordered, int(closing.sum()), place[carried], places))
            first = block + 1
            carried = columns = columns[~closing]

    def cholesky(self, blocks: Sequence[np.ndarray]) -> bool:
        """Factorise through YᵀY. False if rounding made that indefinite."""
        self.factors = []
        rest = np.zeros((0, 0))  # the Schur complement on the columns that are still open
        for front in self.fronts:
            size = len(front.columns)
            closing = front.closing
            total = np.zeros((size, size), order="F")  # only its upper triangle counts
            total[_square(front.carried)] = rest
            for block, places in zip(front.blocks, front.places):
                if len(places) == size:
                    blas.dsyrk(1.0, blocks[block].T, 1.0, total, overwrite_c=True)
                else:
                    total[_square(places)] += (blocks[block].T @ blocks[block]).T
            upper, failed = lapack.dpotrf(total[:closing, :closing])
            if failed:
                return False
            coupling = blas.dtrsm(1.0, upper, total[:closing, closing:], trans_a=True)
            rest = np.triu(total[closing:, closing:] - coupling.T @ coupling)
            rest += np.triu(rest, 1).T
            self.factors.append((upper, coupling))
        return True

    def qr(self, blocks: Sequence[np.ndarray]) -> None:
        """Factorise Y itself: slower, but it loses only half as many digits."""
        self.factors = []
        rest = np.zeros((0, 0))
        for front in self.fronts:
            size = len(front.columns)
            closing = front.closing
            packed = lapack.dgeqrt(min(QR_BLOCK, size), _stacked(front, rest, blocks), overwrite_a=True)[0]
            upper = np.triu(packed[:size])
            self.factors.append((np.asfortranarray(upper[:closing, :closing]), upper[:closing, closing:]))
            rest = upper[closing:, closing:]

    def solve(self, right: np.ndarray) -> np.ndarray:
        """(YᵀY)⁻¹ right."""
        answer = right.copy()
        steps = list(zip(self.fronts, self.factors))
        for front, (upper, coupling) in steps:
            closed, later = front.columns[: front.closing], front.columns[front.closing :]
            answer[closed] = half = blas.dtrsv(upper, answer[closed], trans=1)
            answer[later] -= half @ coupling
        for front, (upper, coupling) in reversed(steps):
            closed, later = front.columns[: front.closing], front.columns[front.closing :]
            answer[closed] = blas.dtrsv(upper, answer[closed] - coupling @ answer[later])
        return answer

    def independent(self, blocks: Sequence[np.ndarray]) -> np.ndarray:
        """A largest set of independent columns of a Y whose columns have length 1."""
        if self.cholesky(blocks) and all(
            upper.diagonal().min() > _PLAINLY_INDEPENDENT for upper, _ in self.factors
        ):
            return np.sort(np.concatenate([np.arange(0), *(f.columns[: f.closing] for f in self.fronts)]))
        kept = []
        rest = np.zeros((0, 0))
        for front in self.fronts:
            upper = linalg.qr(_stacked(front, rest, blocks), mode="r")[0][: len(front.columns)]
            rotation, pivoted, order = linalg.qr(upper[:, : front.closing], pivoting=True)
            rank = int((np.abs(pivoted.diagonal()) > _DEPENDENT).sum())
            kept.append(front.columns[order[:rank]])
            rest = rotation[:, rank:].T @ upper[:, front.closing :]
        return np.sort(np.concatenate(kept))


def fronts_of(matrix: sparse.sparray, rows: Sequence[slice]) -> tuple[Fronts, list[np.ndarray]]:
    """The fronts for these slices of the rows, and each slice as the dense block that they take."""
    entries = sparse.csr_array(matrix).tocoo()
    parts = [slice(*np.searchsorted(entries.row, [own.start, own.stop])) for own in rows]
    fronts = Fronts([np.unique(entries.col[part]) for part in parts], matrix.shape[1])
    place, blocks = np.zeros(matrix.shape[1], dtype=int), []
    for own, part, columns in zip(rows, parts, fronts.columns):
        place[columns] = np.arange(len(columns))
        blocks.append(np.zeros((own.stop - own.start, len(columns))))
        blocks[-1][entries.row[part] - own.start, place[entries.col[part]]] = entries.data[part]
    return fronts, blocks


def _square(places: np.ndarray) -> tuple[Any, ...]:
    """The index of these rows and columns: slices if they are consecutive, which is many times faster."""
    if len(places) and (np.diff(places) == 1).all():
        span = slice(places[0], places[-1] + 1)
        return span, span
    return np.ix_(places, places)


def _stacked(front: _Front, rest: np.ndarray, blocks: Sequence[np.ndarray]) -> np.ndarray:
    """What the front before left, above this front's blocks, with at least as many rows as columns."""
    parts = [(rest, front.carried), *((blocks[k], places) for k, places in zip(front.blocks, front.places))]
    height = max(sum(len(part) for part, _ in parts), len(front.columns))
    stacked = np.zeros((height, len(front.columns)), order="F")
    row = 0
    for part, places in parts:
        stacked[row : row + len(part), places] = part
        row += len(part)
    return stacked
