"""Each peer solver on each form that it takes. A function prepares the data, and returns the call to time."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from benchmarks.forms import Point, Standard

Call = Callable[[], Point]


def qics_moments(sdp: Standard, tolerance: float) -> Call:
    """The moments y are the variables: gram_cost - gramᵀ y ⪰ 0 and freeᵀ y = free_cost."""
    import qics

    spread = sdp.spread
    data = {
        "c": -sdp.constant[:, None],
        "A": sparse.csr_matrix(sdp.free.T),
        "b": sdp.free_cost[:, None],
        "G": sparse.csr_matrix(spread @ sdp.gram.T),
        "h": (spread @ sdp.gram_cost)[:, None],
    }

    def call() -> Point:
        model = qics.Model(**data, cones=[qics.cones.PosSemidefinite(size) for size in sdp.sizes])
        info = qics.Solver(model, tol_gap=tolerance, tol_feas=tolerance, verbose=0).solve()
        return sdp.point(info["y_opt"], info["z_opt"].vec)

    return call


def qics_split(sdp: Standard, tolerance: float) -> Call:
    """The Gram matrices are the variables, with w = w⁺ - w⁻."""
    import qics

    cost, matrix = _split(sdp)

    def call() -> Point:
        cones = [
            qics.cones.NonNegOrthant(2 * len(sdp.free_cost)),
            *map(qics.cones.PosSemidefinite, sdp.sizes),
        ]
        model = qics.Model(c=cost, A=matrix.tocsr(), b=sdp.constant[:, None], cones=cones)
        info = qics.Solver(model, tol_gap=tolerance, tol_feas=tolerance, verbose=0).solve()
        return _joined(sdp, info["x_opt"])

    return call


def sdpa_split(sdp: Standard, tolerance: float) -> Call:
    """SDPA's own form, through the low-level call that leaves its Python conversions out."""
    import sdpap
    from sdpap.sdpacall import solve_sdpa

    cost, matrix = _split(sdp)
    data = (matrix, sparse.csc_matrix(sdp.constant[:, None]), sparse.csc_matrix(cost))
    cone = sdpap.SymCone(l=2 * len(sdp.free_cost), s=tuple(sdp.sizes))
    chosen = {"epsilonStar": tolerance, "epsilonDash": tolerance, "numThreads": 1, "print": "no"}
    chosen["lambdaStar"] = 1.0  # the data are scaled; from the default start of 100, SDPA often breaks down

    def call() -> Point:
        x, *_ = solve_sdpa(*data, cone, sdpap.param(dict(chosen)))
        return _joined(sdp, x.toarray())

    return call


def clarabel_moments(sdp: Standard, tolerance: float) -> Call:
    """The moments are the variables."""
    count = len(sdp.free_cost)
    run = _clarabel(
        sdp, tolerance, -sdp.constant, sparse.vstack([sdp.free.T, sdp.gram.T]), [sdp.free_cost, sdp.gram_cost]
    )

    def call() -> Point:
        _, z = run()
        return sdp.point(z[:count], sdp.spread @ z[count:])

    return call


def clarabel_grams(sdp: Standard, tolerance: float) -> Call:
    """w and the Gram matrices are the variables."""
    count, entries = len(sdp.free_cost), len(sdp.gram_cost)
    matrix = sparse.bmat([[sdp.free, sdp.gram], [None, -sparse.eye(entries)]])
    cost = np.concatenate([sdp.free_cost, sdp.gram_cost])
    run = _clarabel(sdp, tolerance, cost, matrix, [sdp.constant, np.zeros(entries)])

    def call() -> Point:
        x, _ = run()
        return sdp.point(x[:count], sdp.spread @ x[count:])

    return call


def _clarabel(
    sdp: Standard, tolerance: float, cost: np.ndarray, matrix: sparse.sparray, sides: list[np.ndarray]
) -> Callable[[], tuple[np.ndarray, np.ndarray]]:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "faer"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    cones = [clarabel.ZeroConeT(len(sides[0])), *map(clarabel.PSDTriangleConeT, sdp.sizes)]
    data = (sparse.csc_matrix((len(cost),) * 2), cost, sparse.csc_matrix(matrix), np.concatenate(sides))

    def run() -> tuple[np.ndarray, np.ndarray]:
        answer = clarabel.DefaultSolver(*data, cones, settings).solve()
        return np.array(answer.x), np.array(answer.z)

    return run


def _split(sdp: Standard) -> tuple[np.ndarray, sparse.csc_matrix]:
    cost = np.concatenate([sdp.free_cost, -sdp.free_cost, sdp.spread @ sdp.gram_cost])
    return cost[:, None], sparse.csc_matrix(sparse.hstack([sdp.free, -sdp.free, sdp.gram @ sdp.spread.T]))


def _joined(sdp: Standard, x: np.ndarray) -> Point:
    plus, minus, whole = np.split(x.ravel(), [len(sdp.free_cost), 2 * len(sdp.free_cost)])
    return sdp.point(plus - minus, whole)


PEERS = {
    "QICS": {"moments": qics_moments, "split": qics_split},
    "SDPA": {"split": sdpa_split},
    "Clarabel": {"moments": clarabel_moments, "Grams": clarabel_grams},
}
