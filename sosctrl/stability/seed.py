"""A first Lyapunov function: a quadratic one of the linearisation, for every sampled value of the parameters."""

import warnings
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import sympy as sp
from scipy import linalg

from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import rational, ring_of
from sosctrl.algebra.sets import Relations, domain_of
from sosctrl.sos.basis import Basis
from sosctrl.sos.centre import Centre
from sosctrl.sos.chebyshev import Terms
from sosctrl.stability.posing import at_most, column, constraint, maximise
from sosctrl.stability.regimes import along
from sosctrl.stability.site import Site

_BALANCINGS = 3


def quadratic_seed(site: Site, jacobians: Sequence[np.ndarray]) -> sp.Expr | None:
    """From Jacobians in units of each state's half-range, the nominal first. None if no quadratic serves them all."""
    units = linalg.matrix_balance(jacobians[0], permute=False, separate=True)[1][0]
    for _ in range(_BALANCINGS):  # bounds that are generous in one state only must not shape V
        diagonal = _lyapunov_matrix(jacobians[0] * units / units[:, None]).diagonal()
        if not (diagonal > 0).all():
            return None
        units = units / np.sqrt(diagonal / diagonal.min())
    balanced = [jacobian * units / units[:, None] for jacobian in jacobians]
    matrix: np.ndarray | None = _lyapunov_matrix(balanced[0])
    if any(np.linalg.eigvalsh(matrix @ jacobian + jacobian.T @ matrix)[-1] > -0.1 for jacobian in balanced):
        matrix = _common_matrix(balanced)
    if matrix is None:
        return None
    sizes = units * (site.field.high - site.field.low) / 2
    matrix = matrix / matrix.diagonal().max() / np.outer(sizes, sizes)
    w = [x - sp.Rational(c) for x, c in zip(site.field.states, site.equilibrium.values())]
    pairs = zip(*np.triu_indices(len(w)))
    return sp.Add(*(sp.Mul(sp.Rational(exact(matrix[i, j] * (2 - (i == j)))), w[i], w[j]) for i, j in pairs))


def _lyapunov_matrix(jacobian: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):  # a poor answer is noticed by whoever uses it
        return linalg.solve_continuous_lyapunov(jacobian.T, -np.eye(len(jacobian)))


def _common_matrix(jacobians: Sequence[np.ndarray]) -> np.ndarray | None:
    """The P of trace 1 with AᵀP + PA <= -γI for each A, and the greatest γ."""
    order, speed = len(jacobians[0]), np.abs(jacobians).max()
    ring, pairs = ring_of(order), list(zip(*np.triu_indices(order)))
    z, centre = ring.gens, Centre(dict.fromkeys(range(order), Fraction(0)))
    anywhere, posed = domain_of(ring, Relations()), []
    assert anywhere is not None
    for jacobian in jacobians:
        rates = [sum(x * rational(Fraction(a / speed)) for a, x in zip(row, z)) for row in jacobian]
        parts = [*(-along(z[i] * z[j], rates) for i, j in pairs), -centre.distance(ring)]
        terms = Terms.total([column(part, k) for k, part in enumerate(parts)])
        posed.append(
            constraint(ring.zero, terms, len(parts), anywhere, Basis.linear(order, range(order)), centre)
        )
    trace = np.array([*(i == j for i, j in pairs), 0], dtype=float)
    found = maximise([*posed, at_most(ring, trace)], np.eye(len(trace))[-1]).unknowns
    if found is None or found[-1] < 1e-7:
        return None
    upper = np.zeros((order, order))
    upper[np.triu_indices(order)] = found[:-1]
    return (upper + upper.T) / 2
