"""Inequalities as SOS constraints, and programs of them."""

import math
from collections.abc import Sequence

import numpy as np
from sympy.polys.rings import PolyRing

from sosctrl.algebra.polynomials import Polynomial
from sosctrl.algebra.sets import Domain, Relations, domain_of, normalised
from sosctrl.proofs.at_equilibrium import Centre
from sosctrl.proofs.inequality import Inequality, StrictPositivity
from sosctrl.sos.basis import Basis, support
from sosctrl.sos.centred import centred
from sosctrl.sos.gram_bases import fitted
from sosctrl.sos.program import Outcome, PutinarProblem
from sosctrl.sos.putinar import Putinar
from sosctrl.sos.terms import Terms

_PENALTY = 1e-8  # on the traces, which keeps the optimal set bounded


def constraint(
    constant: Polynomial,
    linear: Terms,
    unknowns: int,
    domain: Domain,
    basis: Basis,
    centre: Centre | None = None,
) -> Putinar:
    """constant + Σ w_k linear_k >= 0 on the domain, in the basis once that has room for every term."""
    basis = fitted(basis, domain, support(constant), linear.exponents)
    if centre is None:
        return Putinar(constant, linear, unknowns, domain, basis)
    return centred(constant, linear, unknowns, domain, basis, centre)


def linear_part(inequality: Inequality, *unknowns: Terms) -> Terms:
    """The part of its left side that is linear in B, given the columns of B in each interval of time."""
    unknown = unknowns[inequality.interval]
    parts = [unknown.times(Terms.of(inequality.weight))]
    if inequality.rates:
        parts.append(-unknown.along(inequality.rates))
    if inequality.jump:
        parts.append(-unknowns[inequality.next_interval].composed(dict(inequality.jump)))
    return Terms.total(parts)


def column(polynomial: Polynomial, position: int) -> Terms:
    """The polynomial as what the unknown at this position multiplies."""
    terms = Terms.of(polynomial)
    return Terms(terms.exponents, terms.weights, terms.columns + position)


def at_most(ring: PolyRing, weights: np.ndarray, limit: float = 1.0) -> Putinar:
    """weights · unknowns <= limit."""
    anywhere = domain_of(ring, Relations())
    assert anywhere is not None
    terms = Terms(
        np.zeros((len(weights), ring.ngens), np.int16), -weights / (limit or 1.0), np.arange(len(weights))
    )
    return Putinar(
        ring.one if limit else ring.zero, terms, len(weights), anywhere, Basis.linear(ring.ngens, ())
    )


def maximise(
    constraints: Sequence[Putinar],
    objective: np.ndarray,
    *,
    tolerance: float = 1e-6,
    penalty: float = _PENALTY,
    deadline: float = math.inf,
) -> Outcome:
    """Solve the program."""
    return PutinarProblem(constraints).maximise(
        objective, penalty=penalty, tolerance=tolerance, deadline=deadline
    )


def witness_of(
    inequality: Inequality,
    basis: Basis,
    deadline: float = math.inf,
    tolerance: float = 1e-7,
    gauge: Polynomial | None = None,
) -> StrictPositivity | None:
    """The multipliers with the widest margin, perhaps by another `gauge`. It may be negative, and is not checked."""
    polynomial, ring = normalised(inequality.offset), inequality.domain.ring
    posed = constraint(
        polynomial, -Terms.of(gauge or inequality.gauge), 1, inequality.domain, basis, inequality.centre
    )
    # On a domain that is empty, any margin would do.
    outcome = maximise(
        [posed, at_most(ring, np.ones(1))], np.ones(1), tolerance=tolerance, penalty=1e-9, deadline=deadline
    )
    return (
        None if outcome.unknowns is None else StrictPositivity(float(outcome.unknowns[0]), outcome.proofs[0])
    )
