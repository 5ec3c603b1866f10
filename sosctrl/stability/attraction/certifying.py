"""From a claim about a region to its witnesses: the Gram bases, and one program for each inequality."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from sosctrl.algebra.polynomials import degree_of, variables_of
from sosctrl.algebra.sets import Domain
from sosctrl.proofs.attraction.certificates import Attraction, LaSalle
from sosctrl.proofs.attraction.local_loop import LocalLoop, Positive
from sosctrl.proofs.closed_loop import Regime
from sosctrl.sos.basis import Basis, support
from sosctrl.sos.gram_bases import fitted, flow_basis, total_degree
from sosctrl.sos.posing import witness_of
from sosctrl.sos.sparsity import holding

Claim = TypeVar("Claim", bound=Attraction)

MAX_ROWS = 2_500  # of one inequality; it then takes some seconds
# A V that is large in the corners of its domain leaves a tiny margin, which needs a second and finer solution.
_TOLERANCES = (1e-7, 1e-10)
_SAFE = 1_000  # a margin of this many tolerances outweighs the residual
_LIFTED_ROWS = 700  # up to here a round takes about two seconds
_ROOMY_ROWS = 130  # up to here a basis of one more degree costs next to nothing


def certified(claim: Claim) -> Claim | None:
    """The claim with witnesses that pass the exact check of its inequalities, or None."""
    witnesses = []
    for positive in claim.inequalities:
        inequality, basis = positive.inequality, _basis(claim, positive)
        if fitted(basis, inequality.domain, support(inequality.offset)).doubled().count() > 2 * MAX_ROWS:
            return None
        for tolerance in _TOLERANCES:
            if (witness := witness_of(inequality, basis, tolerance=tolerance)) is None or witness.margin <= 0:
                return None
            if witness.margin > _SAFE * tolerance or witness.squared_radius(inequality) is not None:
                break
        assert witness is not None
        witnesses.append(witness)
    proof = replace(claim, witnesses=tuple(witnesses))
    vars(proof).update(function=claim.function, inequalities=claim.inequalities)
    return None if proof.radius is None else proof


def proved(claim: Claim) -> Claim | None:
    """The same, if its conclusion then follows."""
    proof = certified(claim)
    return proof if proof and proof.conclusion else None


def decrease_basis(
    local: LocalLoop, regime: Regime, degree: int, parameters: frozenset[int] = frozenset()
) -> Basis:
    """For dV/dt + s·(level - V), with V in the states and these parameters. s takes two more degrees."""
    width, half, relaxation = local.ring.ngens, (degree + 1) // 2, local.relaxation
    held = [*local.states, *sorted(parameters)]
    outside = {*relaxation.parameters, *relaxation.disturbances, *relaxation.fixed_auxiliaries}
    linear = Basis.linear(width, variables_of(*regime.rates) & outside)
    flow = flow_basis(total_degree(width, held, half), regime.rates, regime.where.equalities)
    # The multiplier of a lifting constraint vanishes at the equilibrium too, so it is at least linear.
    for equality in regime.where.equalities:
        flow = holding(flow, (equality * local.ring.gens[index] for index in variables_of(equality)))
    options = [total_degree(width, held, half + more) for more in (2, 1)]
    options = [flow | option | total_degree(width, held, half) * linear for option in options]
    limits = [_ROOMY_ROWS, MAX_ROWS]
    # Only an s that holds 1/(1 + x) can tell from V <= level that x is large, and so that the fraction is small.
    if exact := variables_of(*regime.where.equalities) & set(relaxation.auxiliaries) - outside:
        options.insert(0, options[1] | total_degree(width, held, half + 1) * Basis.linear(width, exact))
        limits.insert(0, _LIFTED_ROWS)
    for option, limit in zip(options, limits):
        if _has_at_most(option, limit):
            return option
    return flow


def has_multiplier(basis: Basis, local: LocalLoop, degree: int) -> bool:
    """Whether a `decrease_basis` has room for s. Without it, V must fall on the whole local domain."""
    return bool(basis.holds(total_degree(basis.width, local.states, (degree + 3) // 2).exponents()).all())


def clearance_basis(
    local: LocalLoop, domain: Domain, degree: int, parameters: frozenset[int] = frozenset()
) -> Basis:
    """For V - level."""
    held = [*local.states, *sorted(parameters)]
    half = total_degree(local.ring.ngens, held, (degree + 1) // 2)
    roomy = fitted(half * Basis.linear(half.width, held), domain)
    return roomy if _has_at_most(roomy, _ROOMY_ROWS) else half


def lifted_basis(claim: Attraction, regime: Regime, domain: Domain, degree: int = 2) -> Basis:
    """For a V that is not polynomial. dV/dt is a sum of products of slopes and rates, and degrees say little."""
    local, held = claim.local, (*claim.function.slopes, *regime.rates, *domain.equalities)
    factors = Basis(np.vstack([support(factor) for factor in held]))
    halves = fitted(Basis.linear(factors.width, ()), domain) * Basis.linear(factors.width, local.states)
    return decrease_basis(local, regime, degree) | factors | halves


def _basis(claim: Attraction, positive: Positive) -> Basis:
    local, value, (inequality, regime) = claim.local, claim.function.polynomial, positive
    is_lifted = not variables_of(value).isdisjoint(local.relaxation.auxiliaries)
    parameters = frozenset(variables_of(value) & set(local.relaxation.parameters))
    degree = 2 if is_lifted else max(degree_of(value, [*local.states, *parameters]), 2)
    if regime is None:
        return clearance_basis(local, inequality.domain, degree, parameters)
    if isinstance(claim, LaSalle):
        degree = max(degree, degree_of(local.function(claim.second).polynomial))
    if is_lifted:
        return lifted_basis(claim, regime, inequality.domain, degree)
    return decrease_basis(local, regime, degree, parameters)


def _has_at_most(basis: Basis, rows: int) -> bool:
    # The first test is the cheap one.
    return basis.count() ** 2 < 100 * rows and basis.doubled().count() <= rows
