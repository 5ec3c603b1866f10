"""The inequalities that bound a regulator's cost. The programs impose them, and the certificate checks them.

Let c be the equilibrium, ε > 0 a margin, and let v and w vanish at c.

Lower bound.    ∇v·f + φ >= ε|z - c|²  for every input.
    A run that stays within the bounds and converges then costs at least v(start) - v(c) = v(start).
    Generous bounds spoil the program, so this may be asked only in a window, with v <= 0 on each face of it that
    is not a bound. A run then costs at least v(start) by the time that it leaves.
Upper bound.   -∇w·f - φ >= ε|z - c|²  in each saturation regime of the law, and  w >= ε|z - c|².
    A run that stays in the box then converges, and costs at most w(start).

There is no horizon to multiply a residual by. It is charged to the margin instead.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Polynomial, fraction, rational, variables_of
from sosctrl.algebra.sets import Domain, Relations, domain_of
from sosctrl.problem.law import StatedLaw
from sosctrl.proofs.at_equilibrium import Centre
from sosctrl.proofs.closed_loop import closing
from sosctrl.proofs.regulator.specification import Specification
from sosctrl.relaxation import Relaxation

_POINT_LIKE = Fraction(1, 10**20)  # a helper that the equilibrium fixes this well is centred too


@dataclass(frozen=True)
class Condition:
    """∇V·rates + cost >= ε|z - c|² on the domain. Without rates, sign·V >= ε|z - c|²."""

    domain: Domain
    centre: Centre
    rates: Mapping[int, Polynomial]
    cost: Polynomial
    sign: int = 1

    def constant(self, margin: float) -> Polynomial:
        """The part of the left side, less the margin, that does not depend on V."""
        return self.cost - self.centre.distance(self.domain.ring) * rational(exact(margin))

    def polynomial(self, value: Polynomial, margin: float) -> Polynomial:
        """What must be nonnegative."""
        if not self.rates:
            return self.sign * value + self.constant(margin)
        slopes = (value.diff(value.ring.gens[index]) * rate for index, rate in self.rates.items())
        return sum(slopes, self.constant(margin))


class CostInequalities:
    """The conditions on v, or with a law on w, in units that make their coefficients about 1.

    Time is in units of `time_scale`, and φ in units of `cost_rate`, so that V is in units of their product.
    """

    def __init__(
        self, task: Specification, relaxation: Relaxation, law: StatedLaw | None, time_scale: float
    ) -> None:
        if relaxation.curved or not time_scale > 0:
            raise ValueError("its relaxation or its time scale does not fit a regulator")
        self.task, self.relaxation, self.time_scale = task, relaxation, time_scale
        self._rate_scale = rational(exact(time_scale) / exact(relaxation.problem.span))
        ranges = relaxation.ranges_at(task.equilibrium)
        self._point = {i: (low + high) / 2 for i, (low, high) in ranges.items() if high - low < _POINT_LIKE}
        self.centre = Centre({index: self._point[index] for index in relaxation.states})
        cost = relaxation.polynomial(task.cost)
        self.cost_rate = sum((abs(fraction(c)) for c in cost.values()), Fraction(0))
        self.unit = self.cost_rate * exact(time_scale)
        cost /= rational(self.cost_rate)
        self.all = self._from_below(cost) if law is None else self._from_above(cost, law)

    def _from_below(self, cost: Polynomial) -> list[Condition]:
        relaxation, ring = self.relaxation, self.relaxation.ring
        found = self._stated(relaxation.constraints, relaxation.rates, cost)
        for index, (name, domain) in zip(relaxation.states, relaxation.problem.bounds.items()):
            for side, end, bound in zip((-1, 1), domain, self.task.problem.bounds[name]):
                if end != bound:
                    face = self._stated(Relations((), (ring.gens[index] - side,)), (), ring.zero)
                    found += [replace(condition, sign=-1) for condition in face]
        return found

    def _from_above(self, cost: Polynomial, law: StatedLaw) -> list[Condition]:
        relaxation = self.relaxation
        kept = relaxation.relations(relaxation.problem.constraints, "constraints").inequalities
        found = self._stated(relaxation.state_constraints(), (), relaxation.ring.zero)
        for regime in closing(relaxation, law).solid_regimes:
            where = regime.holding(*kept) & Relations(tuple(map(regime.closed, kept)))
            found += self._stated(where, [-rate for rate in regime.rates], -regime.closed(cost))
        return found

    def _stated(self, where: Relations, rates: Sequence[Polynomial], cost: Polynomial) -> list[Condition]:
        """The condition, or none if its set is plainly empty."""
        domain = domain_of(self.relaxation.ring, where)
        if domain is None:
            return []
        scaled_rates = (
            {index: rates[index] * self._rate_scale for index in self.relaxation.states} if rates else {}
        )
        present = {*self.relaxation.states, *variables_of(cost, *scaled_rates.values(), *domain.cuts)}
        centre = Centre({index: value for index, value in self._point.items() if index in present})
        return [Condition(domain, centre, scaled_rates, cost)]
