"""A first Lyapunov function: a quadratic one of the linearisation, or one from a program where that is neutral."""

import itertools
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp
from scipy import linalg

from sosctrl.algebra.polynomials import Polynomial, lie_derivative, norm_of, rational, ring_of
from sosctrl.algebra.sets import Relations, domain_of
from sosctrl.dynamics.equilibria.linearisation import Linearisation, lyapunov_matrix
from sosctrl.proofs.at_equilibrium import Centre
from sosctrl.proofs.attraction.certificates import Attraction
from sosctrl.proofs.attraction.local_loop import LocalLoop, Positive
from sosctrl.proofs.attraction.weighted import WeightedCentre
from sosctrl.sos.basis import Basis
from sosctrl.sos.gram_bases import total_degree
from sosctrl.sos.posing import at_most, column, constraint, maximise
from sosctrl.sos.putinar import Putinar
from sosctrl.sos.terms import Terms
from sosctrl.stability.attraction.certifying import MAX_ROWS, decrease_basis, proved
from sosctrl.stability.attraction.functions.flat import centres_of, combination, members_of
from sosctrl.stability.attraction.levels import ROUGH, Levels
from sosctrl.stability.attraction.search import DIGITS, RegionSearch, shortened

# Of the bounds, on which a first V must fall; on the last only its lowest terms count.
_SHARES = (1.0, 0.2, 0.02)
_MAX_START_DEGREE = 6  # enough for y⁶ + x², where each higher degree would cost seconds for every refusal
# On the multipliers' traces, so a margin of 1 is reached if the function need not be 1e5 times it.
_PENALTY = 1e-5
_LOPSIDED = 100.0  # a state that moves the others this much more than itself is taken to have generous bounds
_STIFF = 30.0  # a ratio of response times, beyond which other weightings are worth their programs


def quadratic_seeds(
    search: RegionSearch, jacobians: Sequence[np.ndarray], digits: int = DIGITS
) -> list[sp.Expr]:
    """From Jacobians in units of each state's half-range, the nominal first. Each serves them all."""
    units = linalg.matrix_balance(jacobians[0], permute=False, separate=True)[1][0]
    own = [lyapunov_matrix(jacobians[0] * units / units[:, None], np.diag(row)) for row in np.eye(len(units))]
    responses = np.array([matrix[i, i] for i, matrix in enumerate(own)])
    if not (responses > 0).all():
        return []
    # Bounds that are generous in one state only must not shape V.
    units = units / np.sqrt(np.maximum(np.sum(own, axis=0).diagonal() / responses / _LOPSIDED, 1))
    balanced = [jacobian * units / units[:, None] for jacobian in jacobians]
    weightings = [np.ones(len(units))]
    if responses.max() > _STIFF * responses.min():  # even weights then make V thin in the slow states
        weightings += [1 / np.sqrt(responses), 1 / responses]
    matrices = [lyapunov_matrix(balanced[0], np.diag(weights)) for weights in weightings]
    matrices = [P for P in matrices if all(np.linalg.eigvalsh(P @ A + A.T @ P)[-1] < 0 for A in balanced)]
    if not matrices and (common := _common_matrix(balanced)) is not None:
        matrices = [common]
    sizes = units / units.max() * (search.vector_field.high - search.vector_field.low) / 2
    return [_quadratic(search, matrix / np.outer(sizes, sizes), digits) for matrix in matrices]


def forced_seed(search: RegionSearch, nominal: Linearisation) -> Iterator[sp.Expr]:
    """The quadratic whose level sets have about the shape of all that disturbances reach: the inverse of a Gramian."""
    field, identity = search.vector_field, np.eye(len(nominal.jacobian))
    radii, rates = (field.high - field.low) / 2, field.function(field.rates)
    pushes = np.array([rates(search.centre, case) / radii for case in field.cases])
    if nominal.verdict == "stable" and len(radii) > 1:
        forcing = pushes.T @ pushes
        slowed = nominal.jacobian - identity * nominal.eigenvalue.real / 2
        gramian = lyapunov_matrix(slowed.T, forcing + 1e-3 * np.trace(forcing) * identity)
        yield _quadratic(search, np.linalg.pinv(gramian) / np.outer(radii, radii), DIGITS)


def flat_start(search: RegionSearch, degree: int) -> Attraction | None:
    """A first region where the linearisation is neutral: that of a positive V which falls on a whole box."""
    field, centre = search.vector_field, search.centre
    loops = [
        search.local_loop(search.box(s * (centre - field.low), s * (field.high - centre))) for s in _SHARES
    ]
    for order, own_degree in sorted(
        itertools.product((2, 3, 4), range(2, min(degree, _MAX_START_DEGREE) + 1, 2)), key=sum
    ):
        for local in loops:
            if search.clock.late or (weighted := next(centres_of(search, local, [order]), None)) is None:
                return None
            if (formula := _falling_on(search, local, weighted, own_degree)) is None:
                continue
            levels = Levels(search, formula)

            def attempt(share: float, levels: Levels = levels, order: int = order) -> Attraction | None:
                inner, formula, level = levels.at(share)
                return proved(Attraction(inner, formula, level, (), next(centres_of(search, inner, [order]))))

            if proof := levels.highest(attempt, ROUGH):
                return proof
    return None


def falling_weights(
    local: LocalLoop,
    falls: Sequence[Positive],
    bases: Sequence[Basis],
    members: Sequence[Polynomial],
    *,
    own: Any = 0,
    others: Sequence[Putinar] = (),
) -> np.ndarray | None:
    """Weights of the members, and then of `own` times the function in `falls`, whose sum falls as those must."""
    count, posed = len(members) + 2, list(others)
    speed = rational(max(norm_of(rate) for regime in local.loop.regimes for rate in regime.rates[1:]))
    for (inequality, regime), basis in zip(falls, bases):
        assert regime is not None
        rates = [*(-regime.along(member) for member in members), inequality.offset * own]
        parts = [*(rate / speed for rate in rates), -inequality.gauge]
        terms = Terms.total([column(part, k) for k, part in enumerate(parts)])
        posed.append(constraint(local.ring.zero, terms, count, inequality.domain, basis, inequality.centre))
    if any(len(part.rows) > MAX_ROWS for part in posed):
        return None
    margin = np.eye(count)[-1]
    found = maximise([*posed, at_most(local.ring, margin)], margin, tolerance=1e-7, penalty=_PENALTY).unknowns
    return None if found is None or found[-1] < 0.5 else found[:-1]


def _falling_on(
    search: RegionSearch, local: LocalLoop, weighted: WeightedCentre, degree: int
) -> sp.Expr | None:
    ring, anywhere = local.ring, domain_of(local.ring, Relations())
    if anywhere is None or not (members := members_of(local, degree, weighted)):
        return None
    floor = sum((ring.gens[i] - rational(c)) ** degree for i, c in local.rest.point.items())
    terms = Terms.total([column(part, k) for k, part in enumerate([*members, ring.zero, -floor / 100])])
    half = total_degree(ring.ngens, local.states, degree // 2)
    positive = constraint(ring.zero, terms, len(members) + 2, anywhere, half, local.rest)
    falls = local.decrease(local.function_of(ring.zero), (), weighted)
    bases = [decrease_basis(local, regime, degree) for _, regime in falls if regime]
    weights = falling_weights(local, falls, bases, members, others=[positive])
    if weights is None:
        return None
    return search.formula(
        local, combination(members, weights[:-1] / np.abs(weights[:-1]).max()), exactly=True
    )


def _quadratic(search: RegionSearch, matrix: np.ndarray, digits: int) -> sp.Expr:
    """With 1 for the coefficient that counts most on the bounds, and so many digits of the others."""
    w, field = search.deviations, search.vector_field
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    matrix = np.where(np.abs(matrix) < 0.1**digits * np.outer(sizes, sizes), 0, matrix)
    matrix = matrix / matrix.diagonal()[(sizes * (field.high - field.low)).argmax()]
    pairs = zip(*np.triu_indices(len(w)))
    return sp.Add(
        *(sp.Mul(sp.Rational(shortened(matrix[i, j] * (2 - (i == j)), digits)), w[i], w[j]) for i, j in pairs)
    )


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
