"""Large sparse linear programs, which are what is left of an SOS program whose multipliers are constants.

Clarabel solves them. On the chains of a vector barrier it takes a twentieth of the time of CVXOPT or HiGHS.
"""

import math
import time

import clarabel
import numpy as np
from scipy import sparse

_GAP = 1e-4
_FEASIBILITY = 1e-7  # the residuals of thousands of inequalities add up


def duals_of(
    cost: np.ndarray,
    equations: sparse.sparray,
    sides: np.ndarray,
    cone: sparse.sparray,
    deadline: float = math.inf,
) -> tuple[np.ndarray, np.ndarray] | None:
    """Minimise cost·y with equations·y = sides and cone·y >= 0. The duals w and μ >= 0 have cost + Eᵀw = Cᵀμ.

    They are the last iterate's, and are not checked. Other threads may run meanwhile.
    """
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = _GAP
    settings.tol_feas, settings.iterative_refinement_enable = _FEASIBILITY, False
    settings.time_limit = max(deadline - time.monotonic(), 0.0)
    answer = clarabel.DefaultSolver(
        sparse.csc_matrix((len(cost), len(cost))),
        cost,
        sparse.csc_matrix(sparse.vstack([equations, -cone])),
        np.concatenate([sides, np.zeros(cone.shape[0])]),
        [clarabel.ZeroConeT(len(sides)), clarabel.NonnegativeConeT(cone.shape[0])],
        settings,
    ).solve()
    duals = np.array(answer.z)
    if not np.isfinite(duals).all() or "Infeasible" in str(answer.status):
        return None
    return duals[: len(sides)], duals[len(sides) :].clip(0)
