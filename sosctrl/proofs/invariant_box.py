"""The proof that every run from a region stays in a window within the bounds."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from sosctrl.algebra.sets import Relations
from sosctrl.problem.law import StatedLaw
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.values import Interval
from sosctrl.proofs import invariance
from sosctrl.proofs.barrier import Barrier, Flow, Goal
from sosctrl.proofs.closed_loop import formulas_of, saved_closed_loop, unsupported
from sosctrl.proofs.local_domain import saved_local_domain


@dataclass(frozen=True, eq=False)
class InvariantBox:
    """A barrier for each way out of the window. If `constrained`, also for each way to break a constraint.

    Each barrier holds until a run first leaves the window, and shows that it does not leave by that way. So none does.
    States that are `spared` are no part of the claim; no other may depend on them.
    """

    flow: Flow
    law: StatedLaw | None
    window: Mapping[str, Interval]
    constrained: bool
    ceilings: tuple[Barrier, ...]
    spared: tuple[str, ...] = ()

    def objections(self, *bounded: sp.Expr) -> list[str]:
        """From an exact check; none if the claim holds, and covers all that the `bounded` expressions depend on."""
        flow, scaled = self.flow, self.flow.loop.relaxation
        if reason := unsupported(scaled.problem, self.law, forever=flow.forever):
            return [reason]
        if self.constrained and not flow.keeps_equalities:
            return [invariance.DRIFTS]
        spared = {index for index in scaled.states if scaled.names[index] in self.spared}
        kept = [scaled.problem.symbols[x] for x in scaled.problem.states if x not in self.spared]
        needed = states_behind(scaled.problem, self.law, [*bounded, *kept]).intersection(self.spared)
        goals = [goal for goal in ways_out(flow, constrained=self.constrained) if goal.state not in spared]
        complete = len(goals) == len(self.ceilings) and not (needed or (spared and self.constrained))
        if not complete or not all(map(Goal.is_avoided, goals, self.ceilings)):
            return ["The certificate does not prove that runs stay within the bounds."]
        return []

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` reads."""
        return {
            "window": {name: list(ends) for name, ends in self.window.items()},
            "stand_in": self.flow.loop.relaxation.to_dict(),
            "spared": list(self.spared),
            "barriers": [ceiling.to_dict() for ceiling in self.ceilings],
        }

    @classmethod
    def from_dict(
        cls,
        problem: Problem,
        law: StatedLaw | None,
        data: dict[str, Any],
        *,
        starts: Starts,
        forever: bool = True,
        constrained: bool = True,
        covering: Sequence[sp.Expr] = (),
    ) -> "InvariantBox":
        """Undo `to_dict`. The other arguments are the claim, and default to that of `prove_invariance`."""
        window = saved_local_domain(problem, data["window"])
        loop = saved_closed_loop(problem, law, data["stand_in"], covering=covering, bounds=window)
        flow = Flow(loop, starts, forever=forever)
        ceilings = tuple(Barrier.from_dict(entry, loop.ring.ngens) for entry in data["barriers"])
        spared = tuple(name for name in problem.states if name in data.get("spared", ()))
        return cls(flow, law, window, constrained, ceilings, spared)


def states_behind(problem: Problem, law: StatedLaw | None, expressions: Sequence[sp.Expr]) -> set[str]:
    """The states that the expressions depend on, through the rates, the law and the equality constraints.

    It reads the user's own expressions. A relaxation would not do: within its window, max(x - 1, 0) may be just 0.
    """

    def names_in(*parts: sp.Basic) -> set[str]:
        return {symbol.name for part in parts for symbol in part.free_symbols}

    sources = {**problem.dynamics, **dict(zip(problem.inputs, formulas_of(law)))}
    tied = names_in(*(relation for relation in problem.constraints if relation.rel_op == "=="))
    found = names_in(*expressions)
    while True:
        more = names_in(*(sources[name] for name in found if name in sources)) | (
            tied if tied & found else set()
        )
        if more <= found:
            return found & set(problem.states)
        found |= more


def ways_out(flow: Flow, *, constrained: bool) -> list[Goal]:
    """One goal for each face that runs might cross, and each breach. Saved barriers are in this order."""
    faces: dict[tuple[int, int], list[Relations]] = defaultdict(list)
    for face, where in invariance.escapes(flow.loop, flow.manifold.equalities):
        faces[face].append(where)
    goals = [Goal(flow, tuple(sets), state=state) for (state, _), sets in faces.items()]
    breaches = invariance.breaches(flow.loop, flow.start.inequalities) if constrained else []
    return goals + [Goal(flow, (where,)) for where in breaches]
