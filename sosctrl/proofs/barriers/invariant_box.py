"""The proof that every run from a region stays in a box, and perhaps that it keeps the constraints.

Theorem. Let there be a barrier for each way out of the box. Each holds until a run first leaves the box, and shows
that it does not leave by that way. So none does. States that are `spared` are no part of the claim, and the premise
is that nothing claimed depends on them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from sosctrl.problem.values import Interval, interval
from sosctrl.proofs import invariance
from sosctrl.proofs.barriers.barrier import AnyBarrier, Barrier, Goal
from sosctrl.proofs.barriers.flow import Flow
from sosctrl.proofs.barriers.premises import Premises, names_in
from sosctrl.proofs.local_domain import saved_local_domain


@dataclass(frozen=True, eq=False)
class InvariantBox:
    """A barrier for each of the `ways_out` of the flow's box, but for those of the `spared` states."""

    flow: Flow
    constrained: bool
    barriers: tuple[AnyBarrier, ...]
    spared: tuple[str, ...] = ()

    @property
    def box(self) -> Mapping[str, Interval]:
        """The range of each state and of the memory."""
        return self.flow.relaxation.bounds

    @property
    def confined(self) -> tuple[str, ...]:
        """The plant's states that it keeps within their bounds; none if that is assumed."""
        premises = self.flow.premises
        return tuple(x for x in premises.problem.states if not (premises.within_bounds or x in self.spared))

    def objections(self, *claimed: sp.Expr) -> list[str]:
        """From an exact check; none if runs stay, in all the states that the `claimed` expressions depend on."""
        flow, premises = self.flow, self.flow.premises
        if reason := premises.objection(*claimed) or flow.objection():
            return [reason]
        if self.constrained and not flow.keeps_equalities:
            return [invariance.DRIFTS]
        if (
            self.constrained
            and flow.held
            and names_in(*premises.problem.constraints) & set(premises.problem.inputs)
        ):
            return ["No proof covers a constraint on an input that is held between samples."]
        spared = {flow.relaxation.names.index(name) for name in self.spared}
        kept = [premises.system.symbol(name) for name in self.box if name not in self.spared]
        needed = states_behind(premises, [*claimed, *kept]).intersection(self.spared)
        goals = [goal for goal in ways_out(flow, constrained=self.constrained) if goal.state not in spared]
        complete = len(goals) == len(self.barriers) and not (needed or (spared and self.constrained))
        if not complete or not all(map(Goal.is_avoided, goals, self.barriers)):
            return ["The certificate does not prove that runs stay within the bounds."]
        return []

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` reads."""
        return {
            "window": {name: list(ends) for name, ends in self.box.items()},
            "stand_in": self.flow.relaxation.to_dict(),
            "spared": list(self.spared),
            "nearby": self.flow.start.is_moved,
            "barriers": [barrier.to_dict() for barrier in self.barriers],
        } | ({"kinks": {u: list(ends) for u, ends in self.flow.kinks.items()}} if self.flow.kinks else {})

    @classmethod
    def from_dict(
        cls, premises: Premises, data: dict[str, Any], claimed: Sequence[sp.Expr] = ()
    ) -> "InvariantBox":
        """Undo `to_dict`. Without `claimed` expressions, the claim is on the bounds and the constraints."""
        box = saved_local_domain(premises.problem, data["window"], premises.system.memory)
        kinks = {
            name: interval(ends, f"The range within {name}")
            for name, ends in dict(data.get("kinks", {})).items()
        }
        flow = Flow.saved(
            premises, box, data["stand_in"], claimed, kinks, nearby=bool(data.get("nearby", True))
        )
        barriers = tuple(saved_barrier(entry, flow) for entry in data["barriers"])
        return cls(flow, not claimed, barriers, tuple(name for name in box if name in data.get("spared", ())))


def saved_barrier(data: dict[str, Any], flow: Flow) -> AnyBarrier:
    """Undo the `to_dict` of either kind."""
    if "components" not in data:
        return Barrier.from_dict(data, flow.ring.ngens)
    from sosctrl.proofs.barriers.vector import VectorBarrier

    return VectorBarrier.from_dict(data)


def states_behind(premises: Premises, expressions: Sequence[sp.Expr]) -> set[str]:
    """The states that the expressions and the assumptions depend on, through the rates, the law and the equalities.

    It reads the user's own expressions. A relaxation would not do: within its box, max(x - 1, 0) may be just 0.
    """
    problem, system = premises.problem, premises.system
    sources = [
        *system.rates.items(),
        *system.formulas.items(),
        *system.updates.items(),
        *system.initial.items(),
    ]
    linked = names_in(*(relation for relation in problem.constraints if relation.rel_op == "=="))
    found = names_in(*expressions, *problem.assumptions)
    while True:
        more = names_in(*(source for name, source in sources if name in found)) | (
            linked if linked & found else set()
        )
        if more <= found:
            return found & set(system.rates)
        found |= more


def ways_out(flow: Flow, *, constrained: bool) -> list[Goal]:
    """One goal for each face that runs might cross, and each breach. Saved barriers are in this order."""
    goals = [Goal(flow, tuple(sets), state=state) for (state, _), sets in flow.exits().items()]
    start = flow.start
    breaches = (
        invariance.breaches(flow.loop, start.relations.inequalities, start.unsure) if constrained else []
    )
    return goals + [Goal(flow, (where,)) for where in breaches]
