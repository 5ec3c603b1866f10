"""A first Lyapunov function: a quadratic one of the linearisation, for every sampled value of the parameters."""

import warnings
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import sympy as sp
from scipy import linalg

from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import lie_derivative, rational, ring_of
from sosctrl.algebra.sets import Relations, domain_of
from sosctrl.proofs.at_equilibrium import Centre
from sosctrl.sos.basis import Basis
from sosctrl.sos.posing import at_most, column, constraint, maximise
from sosctrl.sos.terms import Terms
from sosctrl.stability.attraction.neighbourhood import Site

_LOPSIDED = 100.0  # a state that moves the others this much more than itself is taken to have generous bounds
_STIFF = 30.0  # a ratio of response times


def quadratic_seeds(site: Site, jacobians: Sequence[np.ndarray]) -> list[sp.Expr]:
    """From Jacobians in units of each state's half-range, the nominal first. Each serves them all."""
    units = linalg.matrix_balance(jacobians[0], permute=False, separate=True)[1][0]
    own = [
        _lyapunov_matrix(jacobians[0] * units / units[:, None], np.diag(row)) for row in np.eye(len(units))
    ]
    responses = np.array([matrix[i, i] for i, matrix in enumerate(own)])
    if not (responses > 0).all():
        return []
    # Bounds that are generous in one state only must not shape V.
    units = units / np.sqrt(np.maximum(np.sum(own, axis=0).diagonal() / responses / _LOPSIDED, 1))
    balanced = [jacobian * units / units[:, None] for jacobian in jacobians]
    weightings = [np.ones(len(units))]
    if responses.max() > _STIFF * responses.min():  # even weights then make V thin in the slow states
        weightings += [1 / np.sqrt(responses), 1 / responses]
    matrices = [_lyapunov_matrix(balanced[0], np.diag(weights)) for weights in weightings]
    matrices = [P for P in matrices if all(np.linalg.eigvalsh(P @ A + A.T @ P)[-1] < 0 for A in balanced)]
    if not matrices and (common := _common_matrix(balanced)) is not None:
        matrices = [common]
    sizes = units / units.max() * (site.field.high - site.field.low) / 2
    return [
        _quadratic(site, matrix / matrix.diagonal().max() / np.outer(sizes, sizes)) for matrix in matrices
    ]


def _quadratic(site: Site, matrix: np.ndarray) -> sp.Expr:
    w = [x - sp.Rational(c) for x, c in zip(site.field.states, site.equilibrium.values())]
    pairs = zip(*np.triu_indices(len(w)))
    return sp.Add(*(sp.Mul(sp.Rational(exact(matrix[i, j] * (2 - (i == j)))), w[i], w[j]) for i, j in pairs))


def _lyapunov_matrix(jacobian: np.ndarray, weights: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):  # a poor answer is noticed by whoever uses it
        return linalg.solve_continuous_lyapunov(jacobian.T, -weights)


def _common_matrix(jacobians: Sequence[np.ndarray]) -> np.ndarray | None:
    """The P of trace 1 with AᵀP + PA <= -γI for each A, and the greatest γ."""
    order, speed = len(jacobians[0]), np.abs(jacobians).max()
    ring, pairs = ring_of(order), list(zip(*np.triu_indices(order)))
    z, centre = ring.gens, Centre(dict.fromkeys(range(order), Fraction(0)))
    anywhere, posed = domain_of(ring, Relations()), []
    assert anywhere is not None
    for jacobian in jacobians:
        rates = [sum(x * rational(Fraction(a / speed)) for a, x in zip(row, z)) for row in jacobian]
        parts = [*(-lie_derivative(z[i] * z[j], rates) for i, j in pairs), -centre.distance(ring)]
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
