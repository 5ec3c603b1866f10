"""The inequalities that bound a regulator's cost. The programs impose them, and the certificate checks them.

Theorem. Let the uncertain parameters be at their nominal values, and let the premises of `premises.py` hold. Let c be
the equilibrium, φ >= 0 the running cost, ε > 0 a margin, D a box that holds c and the starts, and v(c) = w(c) = 0.

Lower bound.    ∇v·f + φ >= ε|z - c|²  on D for every input, and v <= 0 on each face of D that is not a bound.
    A run that keeps to the bounds and constraints and converges then costs at least v(start), whether or not it
    leaves D on the way.
Upper bound.   -∇w·f - φ >= ε|z - c|²  on D in each saturation regime of the law, and  w >= ε|z - c|².
    A run that stays in D then converges, and costs at most w(start). Of a run that leaves D, w says nothing.

These are the two Bellman inequalities; see Jiang and Jiang, "Global adaptive dynamic programming for continuous-time
nonlinear systems", IEEE Transactions on Automatic Control, 2015. There is no horizon to multiply a residual by, so it
is taken out of the margin.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Polynomial, norm_of, rational, variables_of
from sosctrl.algebra.sets import Relations, domain_of
from sosctrl.problem.feedback.law import StatedLaw
from sosctrl.proofs.at_equilibrium import Centre
from sosctrl.proofs.closed_loop import closing
from sosctrl.proofs.inequality import Inequality
from sosctrl.proofs.regulator.specification import Specification
from sosctrl.relaxation import Relaxation

_POINT_LIKE = Fraction(1, 10**20)  # an auxiliary variable that the equilibrium fixes this well is centred too


class CostInequalities:
    """Those on v, or with a law those on w, without the margin and in units that make their coefficients about 1.

    Time is in units of `time_scale`, and φ in units of `cost_rate`, so that V is in units of their product.
    `is_free` says that there is a law, and that φ is identically zero under it.
    """

    def __init__(
        self, task: Specification, relaxation: Relaxation, law: StatedLaw | None, time_scale: float
    ) -> None:
        if relaxation.curved or relaxation.added_states or not time_scale > 0:
            raise ValueError("its relaxation or its time scale does not fit a regulator")
        self.task, self.relaxation, self.time_scale = task, relaxation, time_scale
        self._rate_scale = rational(exact(time_scale) / exact(relaxation.problem.span))
        ranges = relaxation.ranges_at(task.equilibrium)
        self._point = {i: (low + high) / 2 for i, (low, high) in ranges.items() if high - low < _POINT_LIKE}
        self.centre = Centre({index: self._point[index] for index in relaxation.states})
        cost = relaxation.polynomial(task.cost)
        self.cost_rate = norm_of(cost)
        self.unit = self.cost_rate * exact(time_scale)
        cost /= rational(self.cost_rate)
        self.all = self._from_below(cost) if law is None else self._from_above(cost, law)
        self.is_free = law is not None and not any(inequality.offset for inequality in self.all)

    def with_margin(self, margin: float) -> list[Inequality]:
        """Each of them with ε|z - c|² taken from its left side."""
        ring, epsilon = self.relaxation.ring, rational(exact(margin))
        return [replace(one, offset=one.offset - centre_of(one).distance(ring) * epsilon) for one in self.all]

    def _from_below(self, cost: Polynomial) -> list[Inequality]:
        relaxation, ring = self.relaxation, self.relaxation.ring
        found = self._stated("flow", relaxation.constraints, cost, rates=[-rate for rate in relaxation.rates])
        for index, (name, ends) in zip(relaxation.states, relaxation.problem.bounds.items()):
            for side, end, bound in zip((-1, 1), ends, self.task.problem.bounds[name]):
                if end != bound:
                    found += self._stated("face", Relations((), (ring.gens[index] - side,)), ring.zero, -1)
        return found

    def _from_above(self, cost: Polynomial, law: StatedLaw) -> list[Inequality]:
        relaxation = self.relaxation
        kept = relaxation.relations(relaxation.problem.constraints, "constraints").inequalities
        found = self._stated("positive", relaxation.state_constraints(), relaxation.ring.zero, 1)
        for regime in closing(relaxation, law).solid_regimes:
            where = regime.holding(*kept, cost) & Relations(tuple(map(regime.closed, kept)))
            found += self._stated("flow", where, -regime.closed(cost), rates=regime.rates)
        return found

    def _stated(
        self,
        kind: str,
        where: Relations,
        offset: Polynomial,
        weight: int = 0,
        rates: Sequence[Polynomial] = (),
    ) -> list[Inequality]:
        """offset + weight·V - ∇V·rates >= 0, or nothing if its set is plainly empty."""
        ring, states = self.relaxation.ring, self.relaxation.states
        if (domain := domain_of(ring, where)) is None:
            return []
        scaled = tuple(rate * self._rate_scale if i in states else ring.zero for i, rate in enumerate(rates))
        present = {*states, *variables_of(offset, *scaled, *domain.cuts)}
        centre = Centre({index: value for index, value in self._point.items() if index in present})
        return [Inequality(kind, domain, offset, ring(weight), scaled, centre=centre)]


def centre_of(inequality: Inequality) -> Centre:
    """Each inequality here has one."""
    assert inequality.centre is not None
    return inequality.centre
