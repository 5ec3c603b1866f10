"""Which terms v may have, and the Gram basis of each condition."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sosctrl.algebra.polynomials import Polynomial, degree_of, pinned, variables_of
from sosctrl.hjb.roles import Roles, roles_of
from sosctrl.proofs.inequality import Inequality
from sosctrl.relaxation import TIME, Relaxation
from sosctrl.sos.basis import Basis, support
from sosctrl.sos.shape import Shape
from sosctrl.sos.sparsity import gram_basis, holding, holding_exponents, unknown_basis


@dataclass(frozen=True)
class TotalDegree:
    """Every term up to one degree in time and the states together. The stationary form has a single term in time."""

    degree: int
    parameter_degree: int = 1

    def value_degree(self, scaled: Relaxation, stationary: bool) -> int:
        """The total degree of v."""
        return self.degree

    def value(self, scaled: Relaxation, stationary: bool) -> np.ndarray:
        """The exponents of v."""
        moving = list(scaled.states) if stationary else [TIME, *scaled.states]
        caps = [(moving, self.degree), (scaled.parameters, self.parameter_degree)]
        exponents = Shape.of(scaled.ring.ngens, self.degree, caps).exponents()
        clock = np.eye(1, exponents.shape[1], TIME, dtype=exponents.dtype)
        return np.vstack([exponents, clock]) if stationary else exponents

    def gram(self, scaled: Relaxation, stationary: bool, condition: Inequality) -> Shape:
        """The smallest basis whose squares hold the condition and leave room for each relation of its domain."""
        data = _data(condition)
        rates = condition.rates[1:]
        used = variables_of(*data, *rates)
        if condition.kind != "clock":
            used |= {*scaled.states, *scaled.parameters}
        if not (stationary and condition.rates):
            used.add(TIME)
        used -= set(condition.domain.pins)

        def needed(group: Sequence[int] | None, in_value: int) -> int:
            """Half the condition's degree in a group of variables, or in all, given that of v."""
            in_slope = in_value - 1 if group is None else in_value
            through = [in_slope + degree_of(rate, group) for rate in rates]
            top = max(in_value, *through, *(degree_of(polynomial, group) for polynomial in data))
            return max(1, (top + 1) // 2)

        degree = needed(None, self.degree)
        in_parameters = min(self.parameter_degree, self.degree)
        groups = [
            (sorted(used & {TIME, *scaled.states}), degree),
            (sorted(used & set(scaled.parameters)), needed(scaled.parameters, in_parameters)),
            (sorted(used & set(scaled.inputs)), needed(scaled.inputs, 0)),
        ]
        return Shape.of(scaled.ring.ngens, degree, groups)


@dataclass(frozen=True)
class Product:
    """The Gram basis {T_0(t), ..., T_order(t)} ⊗ B, and every term of v that it can hold.

    At level 0, B is 1, each variable and each monomial of the rates. Each odd level adds all monomials of the
    next degree in the states, and each even one multiplies the B of two levels before by the states.
    Level -1 has only the halves of those monomials, which is enough for a v that is linear in the states.
    A `lean` layout leaves the tallies and the idle states out of B.
    """

    order: int
    level: int = 0
    lean: bool = True
    parameter_degree: int | None = None

    def value_degree(self, scaled: Relaxation, stationary: bool) -> int:
        """The total degree of v."""
        return int(self.value(scaled, stationary).sum(axis=1).max())

    def value(self, scaled: Relaxation, stationary: bool) -> np.ndarray:
        """The exponents of v."""
        return _product_bases(self, scaled, stationary)[1].exponents()

    def gram(self, scaled: Relaxation, stationary: bool, condition: Inequality) -> Basis:
        """The flow's basis, or the part of it that a condition on v itself needs."""
        flow, value = _product_bases(self, scaled, stationary)
        width = scaled.ring.ngens
        pins = condition.domain.pins
        if condition.kind == "clock":
            return Basis.linear(width, [])
        if condition.kind == "flow":
            return holding(flow.without(pins), _data(condition))
        value = value.without(pins)
        basis = _needed_part(flow.without([*scaled.inputs, *pins]), value)
        basis |= Basis.linear(width, variables_of(*_data(condition)))
        return holding(holding_exponents(basis, value.exponents()), _data(condition))


Layout = TotalDegree | Product


def _data(condition: Inequality) -> list[Polynomial]:
    return [pinned(condition.offset, condition.domain.pins), *condition.domain.cuts]


@lru_cache(maxsize=64)
def _product_bases(layout: Product, scaled: Relaxation, stationary: bool) -> tuple[Basis, Basis]:
    """The Gram basis of the flow, and the basis of v."""
    width = scaled.ring.ngens
    roles = roles_of(scaled) if layout.lean else Roles(tuple(scaled.states))
    rates = {index: scaled.rates[index] for index in roles.active}
    held = [scaled.running_cost, *(scaled.rates[index] for index in roles.tallies)]
    in_states = _state_basis(scaled, rates, held, layout.level)
    # Data that vary with time use up part of the degree in time, which is given back here.
    in_data = max(degree_of(p, [TIME]) for p in (*rates.values(), *held, *scaled.constraints.polynomials))
    order = 0 if stationary else layout.order
    flow = in_states * Basis.powers(width, TIME, order + (in_data + 1) // 2)
    moving = rates if stationary else {TIME: scaled.rates[TIME], **rates}
    terms = unknown_basis(flow, moving, scaled.parameters).exponents()
    if layout.parameter_degree is not None:
        terms = terms[terms[:, scaled.parameters].sum(axis=1) <= layout.parameter_degree]
    return flow, Basis(terms, closed=True) | Basis.linear(width, [TIME, *roles.tallies])


def _state_basis(
    scaled: Relaxation, rates: dict[int, Polynomial], held: list[Polynomial], level: int
) -> Basis:
    """B. It has no time."""
    width = scaled.ring.ngens
    relations = scaled.constraints.polynomials
    carried = Basis.linear(width, [*rates, *scaled.parameters])
    basis = carried | Basis.linear(width, variables_of(*rates.values(), *held, *relations) - {TIME})
    if level < 0:
        return _holding_timeless(basis, [*rates.values(), *relations, *held])
    basis = _holding_timeless(basis | gram_basis(rates).without([TIME]), relations)
    complete = carried
    for _ in range(level // 2):
        basis = basis * carried
        complete = complete * carried
    if level % 2 == 1:
        basis = basis | (complete * carried)
    return _holding_timeless(basis, held)


def _holding_timeless(basis: Basis, polynomials: Sequence[Polynomial]) -> Basis:
    for polynomial in polynomials:
        exponents = support(polynomial)
        exponents[:, TIME] = 0
        basis = holding_exponents(basis, exponents)
    return basis


def _needed_part(basis: Basis, value: Basis) -> Basis:
    """The basis without the members of a degree that v does not call for."""
    members, terms = basis.exponents(), value.exponents()
    states = np.arange(basis.width) != TIME
    top = (int(terms[:, states].sum(axis=1).max()) + 1) // 2
    return Basis(members[members[:, states].sum(axis=1) <= top], closed=True)
