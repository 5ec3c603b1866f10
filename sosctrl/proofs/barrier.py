"""A function B that no run can raise: B <= 0 at the starts, and dB/dt <= -λB. The exact check of it.

With residuals δ₀ and δ₁ in these two, B stays below δ₀ + δ₁ until the horizon, and below δ₀ + δ₁/λ for ever. So no
run gets to where B >= 1, and an expression that is at most B + γ stays below γ and those charges. All of it holds
for as long as the run stays in the box of the relaxation.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from sosctrl.algebra.chebyshev import Series
from sosctrl.algebra.polynomials import Polynomial, enclose, rational, variables_of
from sosctrl.algebra.sets import UNIT, Relations
from sosctrl.problem.starts import Starts
from sosctrl.proofs import invariance
from sosctrl.proofs.closed_loop import ClosedLoop
from sosctrl.proofs.inequality import Inequality, inequalities_on, residual_bounds
from sosctrl.proofs.positivity import Positivity, series_from_dict, series_to_dict
from sosctrl.relaxation import TIME


@dataclass(frozen=True, eq=False)
class Barrier:
    """B, its rate of contraction λ per span, the offset γ, and the multipliers of each demand."""

    barrier: Series
    contraction: float
    offset: float
    proofs: tuple[Positivity, ...]

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` reads."""
        numbers = {"contraction": self.contraction, "offset": self.offset}
        return numbers | {
            "barrier": series_to_dict(self.barrier),
            "proofs": [p.to_dict() for p in self.proofs],
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any], width: int) -> "Barrier":
        """Undo `to_dict`."""
        contraction, offset = float(data["contraction"]), float(data["offset"])
        if not (0 <= contraction < math.inf and math.isfinite(offset)):
            raise ValueError("a barrier's contraction or offset is out of range")
        proofs = tuple(Positivity.from_dict(proof, width) for proof in data["proofs"])
        return cls(series_from_dict(data["barrier"], width), contraction, offset, proofs)


class Flow:
    """The runs of a closed loop from a region of starts, until the horizon or for ever."""

    def __init__(self, loop: ClosedLoop, starts: Starts, *, forever: bool) -> None:
        self.loop, self.ring, self.forever = loop, loop.ring, forever
        self.box = box = loop.relaxation.boxes(Starts(region=starts.region) if starts.region else starts)[0]
        if any(abs(end) > 1 for ends in box.values() for end in ends):
            raise ValueError("the starts are not within the window of the proof")
        self.start, self.equalities = invariance.starting_set(loop, box), invariance.state_equalities(loop)

    @property
    def manifold(self) -> Relations:
        """The equalities that every run is proved to keep."""
        return Relations((), self.equalities if self.keeps_equalities else ())

    @cached_property
    def keeps_equalities(self) -> bool:
        """Whether it is proved that runs keep the equality constraints on the states, if there are any."""
        if variables_of(*self.equalities) & set(self.loop.relaxation.parameters):
            return False  # no start meets it for every value of the parameter
        return invariance.are_kept(self.loop, self.equalities)

    def upstream(self, polynomials: Iterable[Polynomial]) -> frozenset[int]:
        """The variables in the polynomials, and all that these depend on. A barrier needs no others."""
        scaled, found = self.loop.relaxation, variables_of(*polynomials)
        sources = dict(zip(scaled.states, scaled.rates[1:])) | dict(zip(scaled.own_inputs, self.loop.law))
        while True:
            held = [sources[i] for i in found if i in sources]
            held += scaled.lifting_constraints(*(self.ring.gens[i] for i in found)).polynomials
            held += [h for h in self.manifold.equalities if variables_of(h) & found]
            if (more := variables_of(*held)) <= found:
                return frozenset(found | {TIME})
            found |= more


@dataclass(frozen=True, eq=False)
class Goal:
    """To keep every run out of the set `avoided`, or else to bound the polynomial `bounded` from above."""

    flow: Flow
    avoided: tuple[Relations, ...] = ()
    bounded: Polynomial | None = None
    state: int | None = None  # if the set is a face of the box, the state that it bounds

    @cached_property
    def variables(self) -> frozenset[int]:
        """Those that matter to it."""
        if self.state is not None:
            return self.flow.upstream([self.flow.ring.gens[self.state]])
        held = [g for where in self.avoided for g in where.polynomials]
        return self.flow.upstream(held if self.bounded is None else [self.bounded])

    def demands(self, contraction: float, offset: float = 0.0) -> list[Inequality]:
        """All that B must meet. Saved proofs are in this order."""
        flow, ring = self.flow, self.flow.ring
        found = inequalities_on(ring, "start", [self._part(flow.start)], weight=-1)
        fields = (
            (
                self._part(regime.where),
                tuple(rate if i in self.variables else ring.zero for i, rate in enumerate(regime.rates)),
            )
            for regime in flow.loop.solid_regimes
        )
        for where, rates in dict.fromkeys(fields):
            found += inequalities_on(
                ring, "flow", [where], weight=-rational(Fraction(contraction)), rates=rates
            )
        if self.bounded is None:
            return found + inequalities_on(
                ring, "goal", dict.fromkeys(map(self._part, self.avoided)), offset=-1, weight=1
            )
        for where, value in self._values:
            found += inequalities_on(
                ring, "goal", [where], offset=rational(Fraction(offset)) - value, weight=1
            )
        return found

    def excess(self, ceiling: Barrier) -> Fraction | None:
        """By how much the goal's inequality can fail along a run, from the exact residuals. None if without limit."""
        scaled, barrier = self.flow.loop.relaxation, ceiling.barrier.polynomial(self.flow.ring)
        allowed = self.variables - {*scaled.inputs, *([TIME] if self.flow.forever else [])}
        if not variables_of(barrier) <= allowed or (self.flow.forever and not ceiling.contraction):
            return None
        worst = residual_bounds(self.demands(ceiling.contraction, ceiling.offset), barrier, ceiling.proofs)
        if "start" not in worst:
            return None
        lasting = 1 / Fraction(ceiling.contraction) if ceiling.contraction else Fraction(1)
        worst["flow"] *= lasting if self.flow.forever else min(lasting, Fraction(1))
        return sum(worst.values(), Fraction(0))

    def is_avoided(self, ceiling: Barrier) -> bool:
        """Whether it is proved that no run meets the set."""
        excess = self.excess(ceiling)
        return excess is not None and excess < 1

    def bound(self, ceiling: Barrier | None) -> Fraction:
        """A proved upper bound. Without a barrier it is the one that holds throughout the box."""
        bounds = [max(enclose(value, [UNIT] * self.flow.ring.ngens)[1] for _, value in self._values)]
        if ceiling is not None and (excess := self.excess(ceiling)) is not None:
            bounds.append(Fraction(ceiling.offset) + excess)
        return min(bounds)

    @cached_property
    def _values(self) -> Sequence[tuple[Relations, Polynomial]]:
        """The bounded polynomial in each regime, or once for all if it holds no input."""
        assert self.bounded is not None
        scaled = self.flow.loop.relaxation
        lifting_constraints = scaled.lifting_constraints(self.bounded)
        if not variables_of(self.bounded, *lifting_constraints.polynomials) & set(scaled.own_inputs):
            return [(self._part(lifting_constraints), self.bounded)]
        pairs = (
            (self._part(r.holding(self.bounded)), r.closed(self.bounded))
            for r in self.flow.loop.solid_regimes
        )
        return list(dict.fromkeys(pairs))

    def _part(self, relations: Relations) -> Relations:
        """The relations among the variables that matter. To leave the others out only makes a demand harder."""
        return (relations & self.flow.manifold).without(set(range(self.flow.ring.ngens)) - self.variables)
