"""The Schur complement of Putinar constraints, formed in an interpolation basis.

The value of weight · bᵀ Q b at a point z_i is ⟨Q, weight(z_i) b(z_i) b(z_i)ᵀ⟩, a rank-one functional. So with one
point for each row, H = Σ_j A_j (S_j ⊗ S_j) A_jᵀ is Σ_j (g_j g_jᵀ) ∘ (P_j S_j P_jᵀ)², squared entry by entry,
where P_j holds the basis and g_j the weight at the points (Löfberg and Parrilo; Papp and Yıldız).
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from sosctrl.sos.chebyshev import Terms, vandermonde
from sosctrl.sos.fronts import Fronts, dense_blocks
from sosctrl.sos.putinar import Putinar, triangle

_STRIPE = 96  # columns of H that are formed together, so that the work stays in cache
_SHIFTS = (2e-16, 1e-15, 1e-14, 1e-13, 1e-11)  # of H's diagonal; the least that Cholesky accepts loses least


class Interpolated:
    """A constraint's blocks, evaluated at points on which its rows are unisolvent."""

    def __init__(self, constraint: Putinar) -> None:
        points, self.values = constraint.interpolation(interpolation_points)
        self.size = len(points)
        self.bases, self.signs = [], []
        for block in constraint.squares:
            terms = Terms.of(block.weight)
            weight = vandermonde(points, terms.exponents) @ terms.weights
            self.bases.append(block.at(points) * np.sqrt(np.abs(weight))[:, None])
            self.signs.append(np.where(weight < 0, -1.0, 1.0) if (weight < -1e-15).any() else None)

    def cholesky(self, scalings: Sequence[np.ndarray], shift: float, work: np.ndarray) -> np.ndarray | None:
        """The lower factor of H + shift · diag H for S_j = r_j r_jᵀ, or None if rounding made it indefinite."""
        scaled = [basis @ r for basis, r in zip(self.bases, scalings)]
        for first in range(0, self.size, _STRIPE):
            stripe, total = slice(first, first + _STRIPE), None
            for rows, sign in zip(scaled, self.signs):
                term = rows[stripe] @ rows[first:].T
                term *= term
                if sign is not None:
                    term *= sign[first:]
                    term *= sign[stripe, None]
                total = term if total is None else np.add(total, term, out=total)
            work.T[stripe, first:] = total
        work[np.diag_indices(self.size)] *= 1 + shift
        factor, failed = lapack.dpotrf(work, lower=True, clean=False, overwrite_a=True)
        return None if failed else factor

    def square_root_work(self) -> float:
        """The floating-point operations that `square_root` takes."""
        return sum(basis.shape[1] ** 2 for basis in self.bases) * self.size**2

    def square_root(self, scalings: Sequence[np.ndarray]) -> np.ndarray:
        """The lower factor of H = M Mᵀ by a QR of Mᵀ: slow, but it loses only half as many digits."""
        upper = np.zeros((self.size, self.size), order="F")
        for basis, r, sign in zip(self.bases, scalings, self.signs):
            rows = basis @ r
            row, column, factor = triangle(len(r))
            for first in range(0, len(row), 1024):
                part = slice(first, first + 1024)
                columns = rows[:, row[part]] * rows[:, column[part]] * factor[part]
                if sign is not None:
                    columns *= sign[:, None]
                upper = lapack.dtpqrt(
                    0, min(32, self.size), upper, columns.T, overwrite_a=True, overwrite_b=True
                )[0]
        return np.asfortranarray(upper.T)


class SchurSystem:
    """H y - F w = ρ and Fᵀy = b. With H = L Lᵀ at the points and Y = L⁻¹F, w comes from YᵀY = RᵀR."""

    def __init__(
        self,
        constraints: Sequence[Interpolated],
        rows: Sequence[slice],
        blocks: Sequence[slice],
        free: sparse.csc_array,
    ) -> None:
        self.constraints, self.rows, self.blocks = constraints, rows, blocks
        self.used, parts = dense_blocks(free, rows)
        self.free = [np.asfortranarray(each.values @ part) for each, part in zip(constraints, parts)]
        self.fronts = Fronts(self.used, free.shape[1])
        self.workspaces = [np.zeros((each.size, each.size), order="F") for each in constraints]
        self.shifts = [list(_SHIFTS) for _ in constraints]

    def precise_work(self) -> float:
        """The floating-point operations of one precise factorisation."""
        return sum(each.square_root_work() for each in self.constraints)

    def factorise(self, scalings: Sequence[np.ndarray], precise: bool) -> None:
        """Prepare `solve` for these scalings. Raises ArithmeticError if rounding prevents it."""
        self.lowers, self.whitened = [], []
        parts = zip(self.constraints, self.blocks, self.free, self.shifts, self.workspaces)
        for each, blocks, free, shifts, work in parts:
            lower = each.square_root(scalings[blocks]) if precise else None
            while lower is None and (lower := each.cholesky(scalings[blocks], shifts[0], work)) is None:
                del shifts[0]  # H only gets worse, so a shift that failed is not tried again
                if not shifts:
                    raise ArithmeticError("the Schur complement is indefinite")
            self.lowers.append(lower)
            self.whitened.append(blas.dtrsm(1.0, lower, free, lower=True) if free.size else free)
        if precise or not self.fronts.cholesky(self.whitened):
            self.fronts.qr(self.whitened)

    def solve(self, right: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """y and w, for ρ = right and b = free."""
        parts = list(zip(self.constraints, self.lowers, self.whitened, self.used, self.rows))
        halves, remaining = [], free.copy()
        for each, lower, whitened, used, rows in parts:
            halves.append(blas.dtrsv(lower, each.values @ right[rows], lower=1))
            remaining[used] -= halves[-1] @ whitened
        w, y = self.fronts.solve(remaining), np.empty(len(right))
        for half, (each, lower, whitened, used, rows) in zip(halves, parts):
            y[rows] = blas.dtrsv(lower, half + whitened @ w[used], lower=1, trans=1) @ each.values
        return y, w


def interpolation_points(rows: np.ndarray) -> np.ndarray:
    """The point (x_{α_1}, x_{α_2}, ...) for each row α, with x a Leja sequence.

    These are unisolvent for any set of exponents that is closed under lowering one, and well conditioned.
    """
    return _leja(int(rows.max()) + 1)[rows]


@cache
def _leja(count: int) -> np.ndarray:
    grid = np.cos(np.linspace(0, np.pi, 2001))
    points = [0.0]
    distance = np.ones_like(grid)
    while len(points) < count:
        distance *= 2 * np.abs(grid - points[-1])
        points.append(grid[distance.argmax()])
    return np.array(points)
