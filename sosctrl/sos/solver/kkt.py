"""The structured KKT solver that CVXOPT calls in each iteration.

With S_j = r_j r_jᵀ the scaling of block j, CVXOPT asks for w, Q, y and Z with

    Fᵀy = b_w,    A_jᵀy - Z_j = b_j,    Σ A_j(Q_j) + F w = b_y,    -Q_j - S_j Z_j S_j = c_j.

Removing Z and Q leaves H y - F w = ρ and Fᵀy = b_w, where H = Σ A_j (S_j ⊗ S_j) A_jᵀ has one diagonal
block for each constraint.
"""

import time
from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np

from sosctrl.sos.solver.cones import Cones
from sosctrl.sos.solver.schur import SchurSystem
from sosctrl.sos.solver.sdp import Sdp

# A step in the answer, and the change that it makes to the residual.
_Correction = tuple[list[np.ndarray], np.ndarray]

_REFINEMENTS = 24
_PATIENCE = 6  # refinements within which the error must halve
_PRECISE_WORK = 5e9  # floating-point operations that one precise factorisation may take
# Errors of a solve, as shares of the infeasibility that the iterate still has.
_GOAL = 0.02
_TOLERABLE = 0.5
_FREE_FACTORISATIONS = 2  # before the deadline counts, so that a late run still has an iterate to return


class StructuredKkt:
    """CVXOPT's `kktsolver` for variables laid out as (w, svec Q_1, svec Q_2, ...).

    CVXOPT keeps the equations satisfied only as well as these solves do, and after one bad step it drifts
    for good. So if a solve's error nears the infeasibility that is left, the factorisation turns precise.
    Where that is too slow or does not help, ArithmeticError ends the run before the step is taken.
    """

    def __init__(self, sdp: Sdp, deadline: float) -> None:
        self.sdp = sdp
        self.deadline = deadline
        self.system = SchurSystem(sdp.interpolated, sdp.row_slices, sdp.block_slices, sdp.free_matrix)
        self.precise = False
        self.factorisations = 0
        self.infeasibility = 1.0  # of the iterate, which the caller keeps up to date
        self.cones = Cones(sdp.sizes)
        self.matrix = sdp.gram_matrix.tocsr()
        self.adjoint = sdp.gram_matrix.T.tocsr()
        self.free_adjoint = sdp.free_matrix.T.tocsr()

    def __call__(self, scaling: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        self.factorisations += 1
        if self.factorisations > _FREE_FACTORISATIONS and time.monotonic() > self.deadline:
            raise ArithmeticError("out of time")
        self.roots = self.cones.roots(scaling)
        self.transposes = [np.ascontiguousarray(r.transpose(0, 2, 1)) for r in self.roots]
        by_block = dict(zip(self.cones.order, chain.from_iterable(self.roots)))
        self.r = [by_block[block] for block in range(len(by_block))]
        self.system.factorise(self.r, self.precise)
        return self.solve

    def solve(self, x: Any, y: Any, z: Any) -> None:
        """Overwrite the right-hand sides with (w, Q), y and rᵀ Z r."""
        vectors = [np.asarray(side)[:, 0] for side in (x, y, z)]
        answer, error = self._refined(vectors[0], vectors[1], vectors[2], _GOAL * self.infeasibility)
        if not error < _TOLERABLE * self.infeasibility:
            if self.precise or self.system.precise_work() > _PRECISE_WORK:
                raise ArithmeticError("rounding has taken over")
            self.precise = True
            self.system.factorise(self.r, self.precise)
            return self.solve(x, y, z)
        for vector, part in zip(vectors, answer):
            vector[:] = part

    def _refined(
        self, x: np.ndarray, y: np.ndarray, z: np.ndarray, goal: float
    ) -> tuple[tuple[np.ndarray, ...], float]:
        """The solution, refined until the equations hold to `goal` or no longer improve, and their error."""
        free, gram = x[: len(self.sdp.kept)], x[len(self.sdp.kept) :]
        scaled, q = self._response(-gram)
        q -= self.cones.packed(z)
        answer = [np.zeros(len(free)), q, np.zeros(len(y)), scaled]  # w, Q, y and rᵀ Z r
        residual = self.matrix @ q - y
        errors: list[float] = []
        earlier: list[_Correction] = []
        for count in range(_REFINEMENTS):
            dual, w = self.system.solve(residual, free - self.free_adjoint @ answer[2])
            scaled, q = self._response(self.adjoint @ dual)
            step = [w, q, dual, scaled]
            change = self.matrix @ q + self.sdp.free_matrix @ w
            length = 1.0
            if count > 0:
                # The least residual over all corrections so far (GCR), where plain refinement would diverge.
                step, change = _orthogonalised(step, change, earlier)
                if not change @ change > 0:
                    break
                earlier.append((step, change))
                length = -(residual @ change) / (change @ change)
            answer = [part + length * move for part, move in zip(answer, step)]
            residual = residual + length * change
            errors.append(float(np.linalg.norm(residual)))
            has_stalled = count > _PATIENCE and not errors[-1] < errors[-1 - _PATIENCE] / 2
            if errors[-1] < goal or has_stalled:
                break
        w, q, dual, scaled = answer
        return (np.concatenate([w, q]), dual, scaled), errors[-1]

    def _response(self, packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For Z given as svec: rᵀ Z r in full, and -S Z S as svec."""
        # CVXOPT reads one triangle of rᵀ Z r. Were S Z S formed from both, rounding would let Q drift out of its cone.
        scaled = self._congruent(self.cones.unpacked(packed), self.roots, self.transposes)[self.cones.mirror]
        return scaled, -self.cones.packed(self._congruent(scaled, self.transposes, self.roots))

    def _congruent(
        self, whole: np.ndarray, roots: list[np.ndarray], transposes: list[np.ndarray]
    ) -> np.ndarray:
        """rᵀ M r for each matrix M."""
        answer = np.empty_like(whole)
        for (_, _, places), r, transposed in zip(self.cones.stacks, roots, transposes):
            np.matmul(transposed @ whole[places].reshape(r.shape), r, out=answer[places].reshape(r.shape))
        return answer


def _orthogonalised(step: list[np.ndarray], change: np.ndarray, earlier: list[_Correction]) -> _Correction:
    """The correction, less as much of each earlier one as makes their changes orthogonal."""
    for old_step, old_change in earlier:
        share = change @ old_change / (old_change @ old_change)
        step = [new - share * old for new, old in zip(step, old_step)]
        change = change - share * old_change
    return step, change
