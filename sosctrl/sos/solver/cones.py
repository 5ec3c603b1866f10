"""The Gram matrices as CVXOPT's cones, sorted by order so that those of one order are handled as one stack."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from typing import Any

import numpy as np
from cvxopt import misc

from sosctrl.sos.putinar import triangle

_CVXOPTS_UPDATE = misc.update_scaling


class Cones:
    """CVXOPT holds whole matrices end to end, and the program holds each svec(Q_j) in its own order.

    Matrices of order 1 are linear inequalities, which CVXOPT treats all at once.
    """

    def __init__(self, sizes: Sequence[int]) -> None:
        self.order = np.argsort(sizes, kind="stable").tolist()  # the block that each cone holds
        rising = sorted(sizes)
        self.dims = {"l": rising.count(1), "q": [], "s": rising[rising.count(1) :]}
        self.stacks = list(_stacks(rising))
        firsts = np.cumsum([0, *(size * (size + 1) // 2 for size in sizes)])
        self.lower = np.empty(firsts[-1], dtype=int)  # the place of each svec entry in the whole matrices
        self.spread = np.empty(sum(size**2 for size in sizes), dtype=int)  # the svec entry at each place
        self.factors = np.empty(firsts[-1])
        for size, cones, places in self.stacks:
            row, column, factor = triangle(size)
            entries = firsts[self.order[cones], None] + np.arange(len(row))
            corners = np.arange(places.start, places.stop, size**2)[:, None]
            self.lower[entries] = corners + column * size + row
            self.spread[corners + column * size + row] = self.spread[corners + row * size + column] = entries
            self.factors[entries] = factor
        self.mirror = self.lower[self.spread]  # for each place, that of the same entry in the lower triangle

    def packed(self, whole: np.ndarray) -> np.ndarray:
        """The svec of each matrix, from its lower triangle."""
        return whole[self.lower] * self.factors

    def unpacked(self, packed: np.ndarray) -> np.ndarray:
        """The whole matrices."""
        return (packed / self.factors)[self.spread]

    def roots(self, scaling: dict[str, Any]) -> list[np.ndarray]:
        """For each stack, the r of CVXOPT's scaling Z -> rᵀ Z r."""
        roots = [*np.sqrt(scaling["d"]).reshape(-1, 1, 1), *map(np.asarray, scaling["r"])]
        return [np.array(roots[cones]) for _, cones, _ in self.stacks]


def _stacks(sizes: Sequence[int]) -> Iterator[tuple[int, slice, slice]]:
    """For each run of one order: the order, which cones it has, and the places of their entries."""
    cone = place = 0
    for size, members in groupby(sizes):
        count = len(list(members))
        yield size, slice(cone, cone + count), slice(place, place + count * size**2)
        cone, place = cone + count, place + count * size**2


@contextmanager
def stacked_updates() -> Iterator[None]:
    """Have `conelp` call `update_scaling` below. Its own loops over the columns in Python."""
    misc.update_scaling = update_scaling
    try:
        yield
    finally:
        misc.update_scaling = _CVXOPTS_UPDATE


def update_scaling(scaling: dict[str, Any], spectrum: Any, s: Any, z: Any) -> None:
    """Move the Nesterov-Todd scaling r, and the eigenvalues λ of the scaled point, to the next iterate.

    In the old scaling that iterate is L_s L_sᵀ and L_z L_zᵀ, and `s` and `z` hold the L. With L_zᵀ L_s = U λ Vᵀ,
    r becomes r L_s V / √λ, and r⁻ᵀ becomes r⁻ᵀ L_z U / √λ.
    """
    _CVXOPTS_UPDATE(scaling | {"r": [], "rti": []}, spectrum, s, z)  # the other cones
    roots, inverses = (list(map(np.asarray, scaling[name])) for name in ("r", "rti"))
    first = len(s) - sum(root.size for root in roots)
    values, primal, dual = (np.asarray(vector)[first:, 0] for vector in (spectrum, s, z))
    for size, cones, places in _stacks([len(root) for root in roots]):
        # CVXOPT stores by columns, so these are the transposes.
        l_s, l_z = (factors[places].reshape(-1, size, size) for factors in (primal, dual))
        try:
            v, singular, u_transposed = np.linalg.svd(l_s @ l_z.transpose(0, 2, 1))
        except np.linalg.LinAlgError as error:
            raise ArithmeticError("the iterate is not finite") from error
        values[: singular.size], values = singular.ravel(), values[singular.size :]
        lengths = np.sqrt(singular)[:, :, None]
        for matrices, change in ((roots, v.transpose(0, 2, 1) @ l_s), (inverses, u_transposed @ l_z)):
            for matrix, transposed in zip(matrices[cones], change / lengths):
                matrix.T[:] = transposed @ matrix.T
