"""Functions that fall near an equilibrium whose linearisation does not decide, and the gauge by which they do."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction

import numpy as np
import sympy as sp
from sympy.polys.matrices import DomainMatrix

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.chebyshev import Series
from sosctrl.algebra.polynomials import Polynomial, constant_of, norm_of, pinned, rational, variables_of
from sosctrl.dynamics.equilibria.linearisation import gains_at
from sosctrl.proofs.at_equilibrium import Centre
from sosctrl.proofs.attraction.linearised import vanish
from sosctrl.proofs.attraction.local_loop import LocalLoop
from sosctrl.proofs.attraction.weighted import MAX_ORDER, WeightedCentre
from sosctrl.sos.gram_bases import total_degree
from sosctrl.stability.attraction.search import RegionSearch, shortened

Rows = list[dict[int, Fraction]]  # linear forms in z - c


def centres_of(
    search: RegionSearch, local: LocalLoop, orders: Sequence[int] = range(2, MAX_ORDER + 1)
) -> Iterator[WeightedCentre]:
    """One for each order, which goes to the coordinates along the centre subspace. They need an exact equilibrium."""
    field, rates = search.vector_field, search.vector_field.exact
    point = field.box_at(search.equilibrium, field.nominal)
    with suppress(NoValue):
        ends = rates.jacobian(rates.stabilised(gains_at(field, point)), point)
        if not vanish(rates.rates, point) or (ends[..., 0] != ends[..., 1]).any():
            return
        jacobian = sp.Matrix(ends[..., 0] * local.radii / np.array(local.radii)[:, None])
        # The eigenvalues on the axis are those whose negatives are eigenvalues too, since none lies to the right.
        characteristic = jacobian.charpoly()
        on_axis = sp.gcd(characteristic, (-jacobian).charpoly())
        if on_axis.degree() == 0:
            return
        decaying = sum((c * jacobian**k for (k,), c in on_axis.terms()), sp.zeros(jacobian.rows))
        rows = [dict(zip(local.states, (Fraction(x.p, x.q) for x in row))) for row in decaying.tolist()]
        centre = local.centre()
        shear = _eliminated([*rows, *_auxiliary_rows(local, centre.point)], local)
        for order in orders:
            yield WeightedCentre(centre.point, {i: 1 if i in shear else order for i in centre.point}, shear)


def centre_for(local: LocalLoop, polynomial: Polynomial, *, definite: bool = False) -> WeightedCentre:
    """A guess at the gauge below a polynomial that vanishes at the equilibrium, from its lowest terms."""
    relaxation, z = local.relaxation, local.ring.gens
    held = variables_of(polynomial, *relaxation.lifting_constraints(polynomial).polynomials)
    held |= set(local.states) if definite else set()
    fixed = {*relaxation.parameters, *relaxation.fixed_auxiliaries}
    point = {i: c for i, c in local.point.items() if i in held - fixed}
    if not point.keys() <= set(local.states) or (definite and local.manifold.equalities):
        return WeightedCentre(point, dict.fromkeys(point, 1))
    others = {i: local.point.get(i, Fraction(1, 3)) for i in held - point.keys()}  # at no special value
    polynomial = pinned(polynomial, others)
    shear = _eliminated([_gradient(polynomial.diff(z[i]), point) for i in point], local)
    flat = WeightedCentre(point, dict.fromkeys(point, 1), shear).in_y(polynomial)
    lowest = {i: min((k[i] for k in flat if k[i] == sum(k) > 0), default=0) for i in point}
    return WeightedCentre(point, {i: min(power // 2, MAX_ORDER) for i, power in lowest.items()}, shear)


def members_of(local: LocalLoop, degree: int, centre: Centre) -> list[Polynomial]:
    """A basis of the polynomials that vanish twice at the equilibrium, and whose rate vanishes as the gauge does."""
    ring = local.ring
    exponents = local.rest.above(total_degree(ring.ngens, local.states, degree).exponents(), 2)
    members = [local.rest.polynomial(Series(row[None], np.ones(1)), ring) for row in exponents]
    if not isinstance(centre, WeightedCentre):
        return members
    equations: dict[object, dict[int, object]] = {}
    for k, member in enumerate(members):
        for inequality, regime in local.decrease(local.function_of(member), (), centre):
            for powers, coefficient in (
                centre.low_terms(inequality.offset, 2).items() if inequality.centre else ()
            ):
                equations.setdefault((regime, powers), {})[k] = coefficient
    matrix = DomainMatrix(dict(enumerate(equations.values())), (len(equations), len(members)), sp.QQ)
    combined = (
        sum((member * c for member, c in zip(members, row)), ring.zero)
        for row in matrix.nullspace(divide_last=True).to_list()
    )
    return (
        [member * rational(shortened(1 / norm_of(member), 1)) for member in combined]
        if equations
        else members
    )


def combination(members: Sequence[Polynomial], weights: np.ndarray) -> Polynomial:
    """With the weights as decimals. Those that are the solver's rounding are left out."""
    places = 9 - int(np.log10(np.abs(weights).max() or 1.0))
    decimals = (rational(shortened(round(weight, places), 15)) for weight in weights.tolist())
    return sum((member * weight for member, weight in zip(members, decimals)), members[0].ring.zero)


def _gradient(polynomial: Polynomial, point: Mapping[int, Fraction]) -> dict[int, Fraction]:
    return {i: constant_of(pinned(polynomial.diff(polynomial.ring.gens[i]), point)) for i in point}


def _auxiliary_rows(local: LocalLoop, point: Mapping[int, Fraction]) -> Rows:
    """To first order an auxiliary variable follows its lifting constraint, and the error of an enclosure is 0."""
    auxiliaries = [local.ring.gens[i] for i in point if i not in local.states]
    others = {i: c for i, c in local.point.items() if i not in point}
    equalities = local.relaxation.lifting_constraints(*auxiliaries).equalities
    errors = [{i: Fraction(1)} for i in point if i in local.relaxation.errors]
    return [*(_gradient(pinned(h, others), point) for h in equalities), *errors]


def _eliminated(rows: Rows, local: LocalLoop) -> dict[int, dict[int, Fraction]]:
    """The reduced echelon form: for each pivot, the rest of its row. Auxiliary variables are pivots first."""
    reduced: dict[int, dict[int, Fraction]] = {}

    def without(row: dict[int, Fraction], pivot: int) -> dict[int, Fraction]:
        factor, rest = row.get(pivot, 0), reduced[pivot]
        left = {j: row.get(j, 0) - factor * rest.get(j, Fraction(0)) for j in sorted({*row, *rest} - {pivot})}
        return {j: m for j, m in left.items() if m}

    for row in rows:
        for pivot in reduced:
            row = without(row, pivot)
        if any(row.values()):
            pivot = max((j for j in row if row[j]), key=lambda j: (j not in local.states, abs(row[j])))
            reduced[pivot] = {j: m / row[pivot] for j, m in row.items() if m and j != pivot}
            reduced |= {other: without(rest, pivot) for other, rest in reduced.items() if other != pivot}
    return reduced
