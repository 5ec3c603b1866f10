"""Barrier certificates with a rate of contraction (Prajna and Jadbabaie 2004; Kong and others 2013).

Theorem. Let B <= b at the starts, dB/dt <= -λB in every motion, and let no sample raise B. Let these three fail by at
most δ₀, δ₁ and δ₂. Then for as long as a run stays in the box, B <= b·exp(-λt) + δ₀ + δ₁·L + δ₂·N, where L is 1/λ, or
the horizon if that is shorter, and N is 1 + 1/(λ·period), or the number of samples if that is less. So no run gets to
where B is greater, and an expression that is at most B + γ stays below that plus γ.

Premises: those of `premises.py`, and `Flow.objection`. B may hold no input or signal, and for ever no t.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, Protocol

from sosctrl.algebra.balls import value_of
from sosctrl.algebra.chebyshev import Series
from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Polynomial, composed, enclose, rational, variables_of
from sosctrl.algebra.sets import Relations, domain_of
from sosctrl.proofs.barriers.flow import Flow, Values
from sosctrl.proofs.inequality import Inequality, inequalities_on, residual_bounds
from sosctrl.proofs.positivity import Positivity, series_from_dict, series_to_dict
from sosctrl.relaxation import TIME

_LONGEST_DECAY = 500  # of λ·t; beyond it nothing is left of b in floating point


class AnyBarrier(Protocol):
    """A `Barrier`, or a vector barrier of `vector.py`."""

    @property
    def offset(self) -> float: ...
    def excess(self, goal: "Goal") -> Fraction | None: ...
    def to_dict(self) -> dict[str, Any]: ...


@dataclass(frozen=True, eq=False)
class Barrier:
    """B, its rate of contraction λ per span, the offset γ, the multipliers of each inequality, and b."""

    barrier: Series
    contraction: float
    offset: float
    proofs: tuple[Positivity, ...]
    start: float = 0.0

    def excess(self, goal: "Goal") -> Fraction | None:
        """By how much the goal's inequality can fail along a run, from the exact residuals. None if without limit."""
        flow, rate = goal.flow, Fraction(self.contraction)
        polynomial = self.barrier.polynomial(flow.ring)
        allowed = goal.variables - {*flow.relaxation.inputs, *([TIME] if flow.forever else [])}
        if not variables_of(polynomial) <= allowed or (flow.forever and not rate):
            return None
        clock_degree = 0 if flow.clock is None else int(self.barrier.exponents[:, flow.clock].max())
        shifts = {"start": self.start, "goal": 0.0 if goal.bounded is None else self.offset}
        required = [
            inequality.raised(Fraction(shifts.get(inequality.kind, 0)))
            for inequality in goal.inequalities(self.contraction, clock_degree)
        ]
        worst = residual_bounds(required, polynomial, self.proofs)
        if "start" not in worst:
            return None
        length = min([*([1 / rate] if rate else []), *([] if flow.forever else [Fraction(1)])])
        samples = 1 + length * exact(flow.premises.problem.span) / exact(flow.premises.system.period or 1)
        factors = {"flow": length, "sample": samples}
        left = Fraction(self.start) * goal.decay(self.contraction)
        return sum((bound * factors.get(kind, 1) for kind, bound in worst.items()), left)

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` reads."""
        numbers = {"contraction": self.contraction, "offset": self.offset, "start": self.start}
        return numbers | {
            "barrier": series_to_dict(self.barrier),
            "proofs": [p.to_dict() for p in self.proofs],
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any], width: int) -> "Barrier":
        """Undo `to_dict`."""
        contraction, offset, start = (
            float(data["contraction"]),
            float(data["offset"]),
            float(data.get("start", 0)),
        )
        if not (0 <= contraction < math.inf and math.isfinite(offset) and 0 <= start < math.inf):
            raise ValueError("a barrier's contraction or offset is out of range")
        proofs = tuple(Positivity.from_dict(proof, width) for proof in data["proofs"])
        return cls(series_from_dict(data["barrier"], width), contraction, offset, proofs, start)


@dataclass(frozen=True, eq=False)
class Goal:
    """To keep every run out of the sets `avoided`, or else to bound the polynomial `bounded` from above."""

    flow: Flow
    avoided: tuple[Relations, ...] = ()
    bounded: Polynomial | None = None
    state: int | None = None  # if the set is a face of the box, the state or the kink that it bounds
    after: Fraction = Fraction(0)  # in spans; earlier times do not count
    among: frozenset[int] | None = None  # the `variables`, if they are known

    @cached_property
    def variables(self) -> frozenset[int]:
        """Those that matter to it."""
        if self.among is not None:
            return self.among
        if self.state is not None:
            return self.flow.upstream([self.flow.ring.gens[self.state]])
        held = [g for where in self.avoided for g in where.polynomials]
        return self.flow.upstream(held if self.bounded is None else [self.bounded])

    def inequalities(self, contraction: float, clock_degree: int = 1) -> list[Inequality]:
        """All that B must meet, with b and γ left out. Saved proofs are in this order."""
        return self.along_runs(contraction, clock_degree) + self.at_goal(clock_degree)

    def along_runs(self, contraction: float, clock_degree: int, *, at_ends: bool = True) -> list[Inequality]:
        """At the starts, in each motion and at each sample; `at_ends` of the disturbances, where that is enough."""
        flow, ring, phases = self.flow, self.flow.ring, self._phases(clock_degree)
        lifting = flow.relaxation.lifting_constraints(*(value for _, value in flow.first_memory))
        start, first = self._part(flow.start.relations & flow.due & lifting), self._values(flow.first_memory)
        found = (
            self._jump("start", start, 0, first)
            if first
            else inequalities_on(ring, "start", [start], weight=-1)
        )
        for where, rates in dict.fromkeys(self._motions(at_ends)):
            sets = [where & phase for phase in phases]
            found += inequalities_on(ring, "flow", sets, weight=-rational(Fraction(contraction)), rates=rates)
        for where, values in dict.fromkeys((self._part(j.where), self._values(j.values)) for j in flow.jumps):
            found += self._jump("sample", where, 1, values)
        return found

    def at_goal(self, clock_degree: int) -> list[Inequality]:
        """That B reaches what it must on each set."""
        flow, ring, phases, found = self.flow, self.flow.ring, self._phases(clock_degree), []
        late = Relations(
            (ring.gens[TIME] + 1 - rational(2 * self.after),) if self.after and not flow.forever else ()
        )
        for where, value in self._goals:
            found += inequalities_on(
                ring, "goal", [where & late & phase for phase in phases], offset=-value, weight=1
            )
        return found

    def decay(self, contraction: float) -> Fraction:
        """At least exp(-λt), from the time that the goal counts."""
        return value_of("exp", -min(Fraction(contraction) * self.after, Fraction(_LONGEST_DECAY)))[1]

    def is_avoided(self, barrier: AnyBarrier) -> bool:
        """Whether it is proved that no run meets the sets, on which B >= 1."""
        excess = barrier.excess(self)
        return excess is not None and excess < 1

    def bound(self, barrier: AnyBarrier | None) -> Fraction:
        """A proved upper bound. Without a barrier it is the one that holds throughout the box."""
        ring = self.flow.ring
        domains = ((domain_of(ring, where), value) for where, value in self._goals)
        bounds = [
            max((enclose(value, domain.box)[1] for domain, value in domains if domain), default=Fraction(1))
        ]
        if barrier is not None and (excess := barrier.excess(self)) is not None:
            bounds.append(Fraction(barrier.offset) + excess)
        return min(bounds)

    def _phases(self, clock_degree: int) -> list[Relations]:
        """Where B is at most linear in the clock, so is each left side, and the two ends of a period are enough."""
        if self.flow.clock is None or clock_degree > 1:
            return [Relations()]
        return [Relations((), (self.flow.ring.gens[self.flow.clock] - end,)) for end in (-1, 1)]

    def _motions(self, at_ends: bool) -> Iterator[tuple[Relations, tuple[Polynomial, ...]]]:
        flow = self.flow
        for regime in flow.loop.solid_regimes:
            rates = [rate if i in self.variables else flow.ring.zero for i, rate in enumerate(regime.rates)]
            where = self._part(flow.assuming(regime))
            yield from flow.at_ends(where, rates) if at_ends else [(where, tuple(rates))]

    @cached_property
    def _goals(self) -> Sequence[tuple[Relations, Polynomial]]:
        """Sets, and what B must reach on each: 1, or the bounded polynomial, in each regime if it holds an input."""
        flow, scaled = self.flow, self.flow.relaxation
        if self.bounded is None:
            return [(where, flow.ring.one) for where in dict.fromkeys(map(self._part, self.avoided))]
        if flow.held and not self.after and variables_of(self.bounded) <= set(flow.held):
            # A held input takes only the values that samples give it, though the initial set leaves it free.
            at_samples = ((self._part(j.where), composed(self.bounded, dict(j.values))) for j in flow.jumps)
            return list(dict.fromkeys(at_samples))
        lifting = scaled.lifting_constraints(self.bounded)
        if not variables_of(self.bounded, *lifting.polynomials) & set(scaled.own_inputs):
            return [(self._part(lifting & flow.always), self.bounded)]
        regimes = flow.loop.solid_regimes
        return list(
            dict.fromkeys(
                (self._part(flow.assuming(r, self.bounded)), r.closed(self.bounded)) for r in regimes
            )
        )

    def _jump(self, kind: str, where: Relations, weight: int, values: Values) -> list[Inequality]:
        ring, domain = self.flow.ring, domain_of(self.flow.ring, where)
        return [Inequality(kind, domain, ring.zero, ring(weight), jump=values)] if domain else []

    def _values(self, values: Values) -> Values:
        return tuple((index, value) for index, value in values if index in self.variables)

    def _part(self, relations: Relations) -> Relations:
        """The relations among the variables that matter. To leave the others out only makes an inequality harder."""
        return (relations & self.flow.manifold).without(set(range(self.flow.ring.ngens)) - self.variables)
