"""Relations that every run keeps, and sets that no run meets (Prajna and Jadbabaie 2004).

Theorem. Let runs stay in a box, as `invariant_box.py` shows. A relation g >= 0 is kept if `ranges.py` bounds g from
below by 0, and the set g >= 0 is avoided if it bounds g from above by less than 0. A set of several relations is
avoided if a barrier of `barrier.py` is at least 1 on it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy as sp

from sosctrl.algebra.polynomials import variables_of
from sosctrl.algebra.sets import Relations, normalised
from sosctrl.errors import InvalidInput, option, quoted
from sosctrl.problem import statement
from sosctrl.problem.syntax.parser import Scope
from sosctrl.problem.syntax.text import to_text
from sosctrl.proofs.barriers.barrier import AnyBarrier, Goal
from sosctrl.proofs.barriers.flow import Flow
from sosctrl.proofs.barriers.premises import side_of
from sosctrl.proofs.barriers.ranges import UpperBound


@dataclass(frozen=True)
class Requirement:
    """At all times one of the `sides` is at least 0; or if `strict`, above it."""

    text: str
    sides: tuple[sp.Expr, ...]
    strict: bool

    @property
    def margin(self) -> sp.Expr:
        """The greatest of the sides."""
        return sp.Max(*self.sides, evaluate=False) if len(self.sides) > 1 else self.sides[0]

    def is_met_by(self, margin: Fraction | None) -> bool:
        """Whether a `proved_margin` is enough."""
        return margin is not None and (
            margin > 0 or (margin == 0 and (not self.strict or len(self.sides) > 1))
        )

    def margin_above(self, floor: Fraction) -> Fraction | None:
        """The `proved_margin` that follows from a lower bound on the `margin`."""
        if len(self.sides) == 1:
            return floor
        return Fraction(0) if floor > 0 else None

    def goal(self, flow: Flow) -> Goal:
        """To bound its one side from below, or else to avoid where no side is positive."""
        if len(self.sides) == 1:
            return UpperBound(flow, self.sides[0], -1).goal
        unsafe = [normalised(-flow.polynomial(side)) for side in self.sides]
        lifting = flow.relaxation.lifting_constraints(*unsafe)
        if not variables_of(*unsafe, *lifting.polynomials) & set(flow.relaxation.own_inputs):
            return Goal(flow, (Relations(tuple(unsafe)) & lifting & flow.always,), after=flow.after)
        sets = (
            flow.assuming(r, *unsafe) & Relations(tuple(map(r.closed, unsafe)))
            for r in flow.loop.solid_regimes
        )
        return Goal(flow, tuple(sets), after=flow.after)

    def proved_margin(self, flow: Flow, barrier: AnyBarrier | None) -> Fraction | None:
        """A lower bound on the margin of every run in the box. With several sides it is 0, and strict, or None."""
        if len(self.sides) == 1:
            bound = UpperBound(flow, self.sides[0], -1)
            return -bound.exactly(bound.goal.bound(barrier))
        return Fraction(0) if barrier is not None and self.goal(flow).is_avoided(barrier) else None


def requirements_of(scope: Scope, keep: Sequence[str], avoid: Sequence[str]) -> list[Requirement]:
    """From the texts of relations. A chain such as 70 <= G <= 180 holds two."""
    if bool(keep) == bool(avoid):
        raise InvalidInput(
            f"Say what is safe in one way: with {option('--keep')} relations that always hold, "
            f"or with {option('--avoid')} relations that never all hold at once."
        )
    where, named = option("--keep", "keep") if keep else option("--avoid", "avoid"), dict[str, Any]()
    for text in keep or avoid:
        relations = statement.relations(text, scope, where)
        if any(relation.rel_op == "==" for relation in relations):
            raise InvalidInput(
                f"{where} takes inequalities, not {quoted(text)}. Give a band, as in -0.01 <= x <= 0.01."
            )
        # A definition keeps its name, and a strict relation is shown as the closed one that it is read as.
        shown = statement.relations(text, {name: sp.Symbol(name) for name in scope}, where)
        named |= {
            to_text(name): side_of(r)
            for name, r in zip(shown if len(shown) == len(relations) else relations, relations)
        }
    if not named:
        raise InvalidInput(f"{where} holds no relation on the states.")
    if keep:
        return [Requirement(text, (side,), False) for text, side in named.items()]
    return [Requirement(" and ".join(named), tuple(-side for side in named.values()), True)]
