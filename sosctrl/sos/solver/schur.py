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

from sosctrl.algebra.chebyshev import vandermonde
from sosctrl.sos.putinar import Putinar, triangle
from sosctrl.sos.solver.fronts import QR_BLOCK, fronts_of
from sosctrl.sos.terms import Terms

_STRIPE = 96  # columns of H that are formed together, so that the work stays in cache
_PANEL = 48  # rows of a triangular solve that are taken together, by inverting their triangle
_SHIFTS = (2e-16, 1e-15, 1e-14, 1e-13, 1e-11)  # of H's diagonal; the least that Cholesky accepts loses least
_BATCH = 1024  # columns of M that are formed together, since all of them would not fit in memory
_ROUNDING = 1e-15  # a weight no further below zero is zero
_LEJA_GRID = 2001  # candidates for each point, far more than any degree


class Interpolated:
    """A constraint's blocks, evaluated at points on which its rows are unisolvent."""

    def __init__(self, constraint: Putinar) -> None:
        points, self.values = constraint.interpolation(interpolation_points)
        self.size = len(points)
        self.bases = []
        self.signs = []
        for block in constraint.squares:
            terms = Terms.of(block.weight)
            weight = vandermonde(points, terms.exponents) @ terms.weights
            self.bases.append(block.at(points) * np.sqrt(np.abs(weight))[:, None])
            self.signs.append(np.where(weight < 0, -1.0, 1.0) if (weight < -_ROUNDING).any() else None)

    def cholesky(self, scalings: Sequence[np.ndarray], shift: float, work: np.ndarray) -> np.ndarray | None:
        """The lower factor of H + shift · diag H for S_j = r_j r_jᵀ, or None if rounding made it indefinite."""
        scaled = [basis @ r for basis, r in zip(self.bases, scalings)]
        for first in range(0, self.size, _STRIPE):
            stripe = slice(first, first + _STRIPE)
            total = None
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
            for first in range(0, len(row), _BATCH):
                part = slice(first, first + _BATCH)
                columns = rows[:, row[part]] * rows[:, column[part]] * factor[part]
                if sign is not None:
                    columns *= sign[:, None]
                upper = lapack.dtpqrt(
                    0, min(QR_BLOCK, self.size), upper, columns.T, overwrite_a=True, overwrite_b=True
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
        self.constraints = constraints
        self.rows = rows
        self.blocks = blocks
        self.fronts, parts = fronts_of(free, rows)
        self.free = [constraint.values @ part for constraint, part in zip(constraints, parts)]
        self.workspaces = [
            np.zeros((constraint.size, constraint.size), order="F") for constraint in constraints
        ]
        self.shifts = [list(_SHIFTS) for _ in constraints]

    def precise_work(self) -> float:
        """The floating-point operations of one precise factorisation."""
        return sum(constraint.square_root_work() for constraint in self.constraints)

    def factorise(self, scalings: Sequence[np.ndarray], precise: bool) -> None:
        """Prepare `solve` for these scalings. Raises ArithmeticError if rounding prevents it."""
        self.lowers = []
        self.whitened = []
        parts = zip(self.constraints, self.blocks, self.free, self.shifts, self.workspaces)
        for constraint, blocks, free, shifts, work in parts:
            if precise:
                lower = constraint.square_root(scalings[blocks])
            else:
                lower = _least_shifted(constraint, scalings[blocks], shifts, work)
            self.lowers.append(lower)
            self.whitened.append(_forward_substituted(lower, free))
        if precise or not self.fronts.cholesky(self.whitened):
            self.fronts.qr(self.whitened)

    def solve(self, right: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """y and w, for ρ = right and b = free."""
        parts = list(zip(self.constraints, self.lowers, self.whitened, self.fronts.columns, self.rows))
        halves = []
        remaining = free.copy()
        for constraint, lower, whitened, used, rows in parts:
            halves.append(blas.dtrsv(lower, constraint.values @ right[rows], lower=1))
            remaining[used] -= halves[-1] @ whitened
        w = self.fronts.solve(remaining)
        y = np.empty(len(right))
        for half, (constraint, lower, whitened, used, rows) in zip(halves, parts):
            y[rows] = blas.dtrsv(lower, half + whitened @ w[used], lower=1, trans=1) @ constraint.values
        return y, w


def _forward_substituted(lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    """lower⁻¹ right, a few rows at a time. Most of the work is then in products, which BLAS does twice as fast."""
    answer = right.copy().T  # by columns, as BLAS needs it to work in place
    for first in range(0, len(lower) if right.size else 0, _PANEL):
        rows = slice(first, first + _PANEL)
        done, panel = answer[:, :first], answer[:, rows]
        if first:
            blas.dgemm(-1.0, done, lower[rows, :first], 1.0, panel, trans_b=True, overwrite_c=True)
        inverse = lapack.dtrtri(lower[rows, rows], lower=True)[0]
        blas.dtrmm(1.0, inverse, panel, side=1, lower=True, trans_a=True, overwrite_b=True)
    return answer.T


def _least_shifted(
    constraint: Interpolated, scalings: Sequence[np.ndarray], shifts: list[float], work: np.ndarray
) -> np.ndarray:
    """The Cholesky factor with the first of the shifts that gives one. Those that fail are taken off the list."""
    while shifts:
        lower = constraint.cholesky(scalings, shifts[0], work)
        if lower is not None:
            return lower
        del shifts[0]  # H only gets worse, so a shift that failed is not tried again
    raise ArithmeticError("the Schur complement is indefinite")


def interpolation_points(rows: np.ndarray) -> np.ndarray:
    """The point (x_{α_1}, x_{α_2}, ...) for each row α, with x a Leja sequence.

    These are unisolvent for any set of exponents that is closed under lowering one, and well conditioned.
    """
    return _leja(int(rows.max()) + 1)[rows]


@cache
def _leja(count: int) -> np.ndarray:
    grid = np.cos(np.linspace(0, np.pi, _LEJA_GRID))
    points = [0.0]
    distance = np.ones_like(grid)
    while len(points) < count:
        distance *= 2 * np.abs(grid - points[-1])
        points.append(grid[distance.argmax()])
    return np.array(points)
