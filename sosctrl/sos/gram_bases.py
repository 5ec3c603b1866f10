"""Gram bases that are just large enough for an inequality, so that many states stay within reach."""

from collections.abc import Iterable, Sequence

import numpy as np

from sosctrl.algebra.polynomials import Polynomial, variables_of
from sosctrl.algebra.sets import Domain
from sosctrl.sos.basis import Basis, highest, support
from sosctrl.sos.shape import Shape
from sosctrl.sos.sparsity import holding_exponents


def total_degree(width: int, variables: Iterable[int], degree: int) -> Basis:
    """Every monomial of the variables, up to the degree."""
    return Basis(Shape.of(width, degree, [(variables, degree)]).exponents(), closed=True)


def flow_basis(
    half: Basis, rates: Sequence[Polynomial], lifting_constraints: Sequence[Polynomial] = ()
) -> Basis:
    """A basis whose products hold the derivative, along the rates, of each product of two members of `half`.

    Such a derivative is a sum of m·p·q, with m a monomial of one rate, p a member lowered in that rate's variable,
    and q a member. The larger half of m goes with p, and the rest with q. A lifting constraint, such
    as h·(1 + x²) = 1, gets the same room, so that it can take its auxiliary variable out.
    """
    members, parts = half.exponents(), [half.exponents()]
    others = sorted(set(range(half.width)) - set(half.variables))
    for variable, rate in enumerate(rates):
        lowered, monomials = members[members[:, variable] > 0], [support(rate)]
        lowered[:, variable] -= 1
        for constraint in lifting_constraints:
            if variables_of(constraint) & variables_of(rate) & set(others):
                monomials.append(support(constraint)[support(constraint)[:, others].sum(axis=1) < 2])
        for monomial in highest(np.vstack(monomials)) if rate and len(lowered) else ():
            larger, smaller = _split(monomial, half.variables)
            parts += [lowered + larger, members + smaller]
    return Basis(np.vstack(parts))


def fitted(basis: Basis, domain: Domain, *exponents: np.ndarray) -> Basis:
    """The basis on a domain: without its pinned variables, and with room for its relations and the exponents."""
    basis = basis.without(domain.pins) | Basis.linear(basis.width, variables_of(*domain.cuts))
    needed = np.vstack([*exponents, *map(support, domain.cuts), basis.exponents()])
    needed[:, list(domain.pins)] = 0
    return holding_exponents(basis, needed)


def _split(monomial: np.ndarray, held: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Two factors. The smaller takes only variables that are already `held`, or half of a power."""
    smaller = (monomial // 2).astype(np.int16)
    room = (int(monomial.sum()) - 1) // 2
    for index in np.flatnonzero(smaller)[::-1]:
        if smaller.sum() > room and index in held:
            smaller[index] -= 1
    for index in held:
        if smaller.sum() < room and monomial[index] % 2:
            smaller[index] += 1
    return monomial - smaller, smaller
