"""The PICOS solver that hands a `PutinarProblem` to CVXOPT with the structured KKT solver.

PICOS's own adapter stacks the cones one at a time, in time and memory that grow with the square of their number.
"""

from collections.abc import Mapping
from typing import Any

import cvxopt
import numpy as np
from picos.constraints import AffineConstraint
from picos.modeling.solution import PS_FEASIBLE, PS_INFEASIBLE, PS_UNBOUNDED, PS_UNKNOWN, SS_UNKNOWN
from picos.solvers import CVXOPTSolver

from sosctrl.sos.solver.cones import stacked_updates
from sosctrl.sos.solver.kkt import StructuredKkt

_STATUSES = {"optimal": PS_FEASIBLE, "primal infeasible": PS_INFEASIBLE, "dual infeasible": PS_UNBOUNDED}
# The Gram matrices start at this multiple of the identity. Only primal infeasibility weakens a checked bound, and
# a small start keeps that below the gap all the way.
_START = 0.2
# A run for a new objective starts this far from that start towards the last optimum, which saves a third of its steps.
_RESUMED = 0.999

Iterate = Mapping[str, Any]  # CVXOPT's x, s, y and z


class StructuredCvxopt(CVXOPTSolver):
    """For one equation and an LMI on each symmetric variable.

    The option `cvxopt_kktsolver` returns the KKT solver, and an optimum under another objective or None.
    """

    def _import_constraint(self, constraint: Any) -> None:
        if isinstance(constraint, AffineConstraint):
            super()._import_constraint(constraint)
            self.equation = constraint

    def _solve(self) -> Any:
        options = self.ext.options
        data = self.int
        cvxopt.solvers.options.clear()
        cvxopt.solvers.options.update(
            show_progress=options.verbosity > 0,
            maxiters=options.max_iterations,
            feastol=options.rel_prim_fsb_tol,
            abstol=options.abs_ipm_opt_tol,
            reltol=options.rel_ipm_opt_tol,
            refinement=0,  # the KKT solver refines its own answers
        )
        with self._stopwatch(), stacked_updates():
            kkt, earlier = options.cvxopt_kktsolver()
            result = _Run(kkt, data["c"], data["A"], data["b"]).result(earlier)
        primals, duals = {}, {}
        if result["x"] is not None:
            point = np.asarray(result["x"])[:, 0]
            primals = {v: point[first : first + v.dim] for v, first in self._cvxoptVarOffset.items()}
        if result["y"] is not None:
            duals = {self.equation: -result["y"]}
        status = _STATUSES.get(result["status"], PS_UNKNOWN)
        return self._make_solution(
            None, primals, duals, SS_UNKNOWN, SS_UNKNOWN, status, {"cvxopt_sol": result}
        )


class _Run:
    """One call of `conelp`, which watches the iterates so that a run that breaks down returns its best one.

    CVXOPT's iterate is (x, y) / τ. It shows x and y to the operator A, and then τ as it forms the residual
    A x - τ b, once in each iteration.
    """

    def __init__(self, kkt: StructuredKkt, costs: Any, matrix: Any, constants: Any) -> None:
        self.kkt = kkt
        self.costs = costs
        self.matrix = matrix
        self.constants = constants
        self.x: Any = None
        self.y: Any = None
        self.best: dict[str, Any] = {}
        self.iterations = 0

    def result(self, earlier: Iterate | None) -> dict[str, Any]:
        """What `conelp` returns."""
        kkt = self.kkt
        sdp, cones = kkt.sdp, kkt.cones
        free, packed = len(sdp.kept), len(cones.lower)
        entries = (-1 / cones.factors, cones.lower, free + np.arange(packed))
        inequalities = cvxopt.spmatrix(*map(cvxopt.matrix, entries), (len(cones.spread), free + packed))
        identity = cvxopt.matrix(sdp.trace[cones.spread])
        start = {
            "x": cvxopt.matrix(np.pad(_START * sdp.trace, (free, 0))),
            "s": _START * identity,
            "y": cvxopt.matrix(0.0, (sdp.rows, 1)),
            "z": identity,
        }
        if earlier is not None:
            start = {name: _RESUMED * earlier[name] + (1 - _RESUMED) * part for name, part in start.items()}
        try:
            result = cvxopt.solvers.conelp(
                self.costs,
                inequalities,
                cvxopt.matrix(0.0, identity.size),
                cones.dims,
                self._multiply,
                self.constants,
                primalstart={"x": start["x"], "s": start["s"]},
                dualstart={"y": start["y"], "z": start["z"]},
                kktsolver=kkt,
                yaxpy=self._add,
            )
        except ArithmeticError:
            return self.best
        return self.best if result["status"] == "unknown" else result

    def _multiply(
        self, vector: Any, total: Any, trans: str = "N", alpha: float = 1.0, beta: float = 0.0
    ) -> None:
        if trans == "N":
            self.x = vector
        else:
            self.y = vector
        cvxopt.base.gemv(self.matrix, vector, total, trans=trans, alpha=alpha, beta=beta)

    def _add(self, vector: Any, total: Any, alpha: float = 1.0) -> None:
        cvxopt.blas.axpy(vector, total, alpha=alpha)
        if vector is self.constants and alpha < 0:
            self._see(-alpha, cvxopt.blas.nrm2(total))

    def _see(self, tau: float, residual: float) -> None:
        self.kkt.infeasibility = max(residual, np.finfo(float).eps)
        if not self.best or residual / tau < self.best["primal infeasibility"]:
            x, y = self.x / tau, self.y / tau
            gap = abs(cvxopt.blas.dot(self.costs, x) + cvxopt.blas.dot(self.constants, y))
            self.best = {
                "status": "unknown",
                "x": x,
                "y": y,
                "gap": gap,
                "primal infeasibility": residual / tau,
            }
        self.best["iterations"] = self.iterations
        self.iterations += 1
