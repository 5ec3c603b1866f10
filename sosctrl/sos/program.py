"""A SumOfSquares problem with vectorised Putinar constraints, and the one place that calls a solver."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import cvxopt
import numpy as np
import picos
from picos.expressions import AffineExpression
from scipy import sparse
from SumOfSquares import SOSProblem

from sosctrl.algebra.chebyshev import Series
from sosctrl.errors import InvalidInput, quoted, suggestion
from sosctrl.proofs.positivity import Positivity, Square
from sosctrl.sos.putinar import Putinar, triangle
from sosctrl.sos.solver.conelp import Iterate, StructuredCvxopt
from sosctrl.sos.solver.kkt import StructuredKkt
from sosctrl.sos.solver.sdp import Sdp, slices
from sosctrl.sos.solver.threads import blas_threads

MAX_ITERATIONS = 80
# CVXOPT starts from identity matrices. With the solution well inside them it needs a tenth fewer iterations.
_SHRINK = 0.3  # of the constants
_STRETCH = 10.0  # of the costs
_ROUNDING = 1e-7  # of the null space's entries; a smaller gain along it is no ray
_NEARLY_CONVERGED = 1e-5  # the gap and the infeasibility at which a run that stalls is still of use
_DIVERGED = 1e100  # a number this large counts as not finite
_SEMIDEFINITE_SOLVERS = ("cvxopt", "mosek", "mskfsn", "qics", "smcp")
_STATUSES = {"feasible": "optimal", "unbounded": "unbounded", "infeasible": "infeasible"}  # by PICOS's word


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a solver returned. None of it is trusted until `Positivity.residual_bound` has checked it.

    The status is "optimal", "near_optimal", "stalled", "unbounded" (the point is then a direction of improvement),
    "infeasible" or "failed". `duals` holds, for each constraint, the moments ∫ T_α dμ over its rows.
    """

    status: str
    iterations: int = 0
    unknowns: np.ndarray | None = None
    proofs: tuple[Positivity, ...] = ()
    duals: tuple[np.ndarray, ...] = ()
    detail: str = ""


def require_solver(name: str) -> None:
    """Refuse a solver that PICOS does not know, that is not installed, or that cannot solve an SDP."""
    if name == "cvxopt":
        return
    if name not in picos.solvers.all_solvers():
        raise InvalidInput(f"Unknown solver {quoted(name)}. {suggestion(str(name), _SEMIDEFINITE_SOLVERS)}")
    if name not in _SEMIDEFINITE_SOLVERS:
        raise InvalidInput(
            f"The solver {name} cannot solve semidefinite programs. Use cvxopt, qics or mosek."
        )
    if name not in picos.available_solvers():
        raise InvalidInput(f"The solver {name} is not installed. Install it, or use the default, cvxopt.")


class PutinarProblem(SOSProblem):
    """An SOSProblem whose Putinar constraints are one sparse equation and one LMI for each Gram matrix."""

    def __init__(self, constraints: Sequence[Putinar] | None = None, **options: Any) -> None:
        super().__init__(**options)
        if constraints is not None:  # PICOS copies a problem by calling its class without arguments
            self.add_putinar_constraints(constraints)

    def add_putinar_constraints(self, constraints: Sequence[Putinar]) -> None:
        """Add constraints that share one vector of unknowns."""
        sdp = self.sdp = Sdp(constraints)
        self._last_objective: np.ndarray | None = None
        self._last_optimum: Iterate | None = None
        # PICOS lays variables out by name, and StructuredKkt expects the free ones first.
        self.free = picos.RealVariable("free", len(sdp.kept))
        cones = [_gram(position, size) for position, size in enumerate(sdp.sizes)]
        self.grams = [gram for gram, _ in cones]
        matrix = sparse.hstack([sdp.free_matrix, sdp.gram_matrix], format="csc").tocoo()
        entries = (matrix.data, matrix.row.astype(int), matrix.col.astype(int))
        left = self._linear("coefficients", cvxopt.spmatrix(*map(cvxopt.matrix, entries), matrix.shape))
        self.matching = self.add_constraint(left == cvxopt.matrix(_SHRINK * sdp.constant))
        for _, semidefinite in cones:
            self.add_constraint(semidefinite)

    def _linear(self, name: str, matrix: Any) -> AffineExpression:
        """The matrix times all the variables."""
        variables = [self.free, *self.grams]
        columns = slices([variable.dim for variable in variables])
        coefficients = {variable: matrix[:, own] for variable, own in zip(variables, columns)}
        return AffineExpression(name, (matrix.size[0], 1), coefficients)

    def maximise(
        self,
        objective: np.ndarray,
        *,
        penalty: float,
        tolerance: float = 1e-6,
        size: float = 1.0,
        solver: str = "cvxopt",
        deadline: float = math.inf,
        structured: bool = True,
    ) -> Outcome:
        """Maximise objective · unknowns - penalty · Σ tr Q_j. A solver's failure is a status, never an error.

        The tolerance is relative to `size`, the expected size of the optimum. A new objective starts from the
        last optimum, and the same one again starts afresh.
        """
        sdp = self.sdp
        free_gain = sdp.padded(objective) @ sdp.null_space
        if np.abs(free_gain).max(initial=0) > _ROUNDING * np.abs(sdp.null_space).max(initial=0):
            # The objective rises along a direction that no equation sees.
            ray = sdp.null_space @ free_gain / (free_gain @ free_gain)
            return self._outcome("unbounded", 0, ray, np.zeros(len(sdp.trace)), None)
        costs = np.concatenate(sdp.costs(_STRETCH * objective, _STRETCH * penalty))
        self.set_objective("min", self._linear("objective", cvxopt.matrix(costs[None])))
        options: dict[str, Any] = {
            "rel_ipm_opt_tol": tolerance,
            "abs_ipm_opt_tol": tolerance * size / 100,
            "rel_prim_fsb_tol": tolerance * size / 10,
            "rel_dual_fsb_tol": tolerance * size / 10,
        }
        if solver == "cvxopt" and structured:
            options["ad_hoc_solver"] = StructuredCvxopt
            is_repeated = self._last_objective is not None and np.array_equal(objective, self._last_objective)
            earlier = None if is_repeated else self._last_optimum
            options["cvxopt_kktsolver"] = lambda: (StructuredKkt(sdp, deadline), earlier)
        self._last_objective = objective
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"), blas_threads(sdp.rows):
                warnings.simplefilter("ignore")
                solution = self.solve(
                    solver=solver,
                    max_iterations=MAX_ITERATIONS,
                    primals=None,
                    duals=None,
                    apply_solution=False,
                    verbosity=0,
                    **options,
                )
                outcome = self._read(solution)
                if solver == "cvxopt" and structured and outcome.status == "optimal":
                    self._last_optimum = solution.info["cvxopt_sol"]
                return outcome
        except Exception as error:  # solvers signal trouble with many unrelated exception types
            return Outcome("failed", detail=f"{type(error).__name__}: {error}")

    def _read(self, solution: Any) -> Outcome:
        status = _STATUSES.get(solution.problemStatus, "stalled")
        info = solution.info or {}
        iterations = _iterations(info)
        if status == "stalled" and _nearly_converged(info.get("cvxopt_sol", {})):
            status = "near_optimal"
        values = [solution.primals.get(variable) for variable in (self.free, *self.grams)]
        if any(value is None for value in values):
            return Outcome("infeasible" if status == "infeasible" else "failed", iterations)
        point = np.concatenate([np.array(value, dtype=float).ravel() for value in values]) / _SHRINK
        if not np.abs(point).max() < _DIVERGED:
            return Outcome("failed", iterations, detail="the solver returned numbers that are not finite")
        free = np.zeros(self.sdp.free_count)
        free[self.sdp.kept] = point[: self.free.dim]
        dual = solution.duals.get(self.matching)
        moments = None if dual is None else -np.array(cvxopt.matrix(dual), dtype=float).ravel() / _STRETCH
        return self._outcome(status, iterations, free, point[self.free.dim :], moments)

    def _outcome(
        self, status: str, iterations: int, free: np.ndarray, packed: np.ndarray, moments: np.ndarray | None
    ) -> Outcome:
        sdp = self.sdp
        grams = (_unpacked(packed[part], size) for part, size in zip(sdp.gram_slices, sdp.sizes))
        multiplier_lengths = [
            len(block.basis) for constraint in sdp.constraints for block in constraint.multiples
        ]
        vectors = (free[part] for part in slices([sdp.unknowns, *multiplier_lengths]))
        unknowns = next(vectors)
        proofs = tuple(_proof_of(constraint, grams, vectors) for constraint in sdp.constraints)
        if moments is None or not np.abs(moments).max() < _DIVERGED:
            return Outcome(status, iterations, unknowns, proofs)
        return Outcome(status, iterations, unknowns, proofs, tuple(moments[rows] for rows in sdp.row_slices))


@lru_cache(maxsize=1024)
def _gram(position: int, size: int) -> tuple[picos.SymmetricVariable, Any]:
    """A Gram matrix and its LMI. PICOS is slow to make them and they never hold a value, so programs share them."""
    gram = picos.SymmetricVariable(f"gram{position:05}", size)
    return gram, gram >> 0


def _proof_of(constraint: Putinar, grams: Iterator[np.ndarray], vectors: Iterator[np.ndarray]) -> Positivity:
    """Its multipliers, which are the next of the solver's Gram matrices and free vectors."""
    squares = [Square.of_gram(block.relation, block.basis, next(grams)) for block in constraint.squares]
    multiples = []
    for block in constraint.multiples:
        assert block.relation is not None
        multiples.append((block.relation, Series(block.basis, next(vectors))))
    return Positivity(tuple(squares), tuple(multiples))


def _iterations(info: dict[str, Any]) -> int:
    """Each solver reports them in a place of its own, if at all."""
    by_cvxopt = info.get("cvxopt_sol", {}).get("iterations")
    if by_cvxopt:
        return by_cvxopt
    return info.get("qics_info", {}).get("num_iter", 0)


def _nearly_converged(report: dict[str, Any]) -> bool:
    errors = (report.get("gap"), report.get("primal infeasibility"))
    return all(error is not None and error <= _NEARLY_CONVERGED for error in errors)


def _unpacked(packed: np.ndarray, size: int) -> np.ndarray:
    row, column, factor = triangle(size)
    matrix = np.empty((size, size))
    matrix[row, column] = matrix[column, row] = packed / factor
    return matrix
