"""Which runs a claim is about. All of it comes from the problem and the question, and none from a certificate.

A run starts in `starts`, where it meets the initial set and those constraints that cut them. Its uncertain parameters
are constant, its disturbances and sensor errors are any measurable signals within their bounds, and it counts for as
long as it keeps the assumptions. Every solution counts where there are several.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from sosctrl.problem.feedback.interconnection import Interconnection
from sosctrl.problem.feedback.law import StatedLaw
from sosctrl.problem.limits import MAX_VARIABLES
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.values import Interval, Named
from sosctrl.proofs.closed_loop import MAX_INPUTS


@dataclass(frozen=True, eq=False)
class Premises:
    """The claim holds from the time `after` until the horizon or `forever`; if `within_bounds`, only within them."""

    problem: Problem
    law: StatedLaw | None
    starts: Starts
    forever: bool = True
    within_bounds: bool = False
    after: float = 0.0

    @cached_property
    def system(self) -> Interconnection:
        """The plant with its sensors and its law."""
        return Interconnection(self.problem, self.law)

    @property
    def region(self) -> Named[Interval]:
        """The range of each state's starts."""
        return self.starts.region or Named((x, (value, value)) for x, value in self.starts.points[0].items())

    @property
    def cuts(self) -> list[sp.Rel]:
        """The relations that cut the region: those of the states alone, some of which have a range of starts."""
        problem, ranging = self.problem, {x for x, (low, high) in self.region.items() if low < high}
        others = {*problem.inputs, *problem.disturbances, *problem.uncertain}
        relations = (*problem.constraints, *problem.initial_set)
        return [r for r in relations if names_in(r) & ranging and not names_in(r) & others]

    def objection(self, *claimed: sp.Basic) -> str:
        """Why no barrier can prove a claim on these expressions, if none can."""
        problem, system = self.problem, self.system
        if len(system.rates) + len(problem.inputs) + len(problem.uncertain) > MAX_VARIABLES:
            return f"Proofs cover at most {MAX_VARIABLES} states, inputs and uncertain parameters together."
        if self.law is not None and self.law.switching:
            return "Proofs do not cover switching laws."
        if sum(bool(formula.free_symbols) for formula in system.formulas.values()) > MAX_INPUTS:
            return f"Proofs cover at most {MAX_INPUTS} inputs that are not constant."
        if len(self.starts.points) > 1 and not self.starts.region:
            return "Proofs do not cover lists of starts."
        moving = (
            *system.rates.values(),
            *system.formulas.values(),
            *problem.constraints,
            *problem.assumptions,
        )
        if self.forever and "t" in names_in(*moving, *claimed):
            return "The rates, the law or the constraints depend on t, so nothing can be proved for all time."
        if not self.forever and not 0 <= self.after <= (problem.horizon or -1):
            return "Its claim needs a horizon, and must begin by then."
        return "" if self.after >= 0 else "Its claim begins before t = 0."

    def ambiguity(self, claimed: sp.Expr) -> str:
        """Why an expression has no one value between samples, if so: the memory is known only at the samples."""
        system, names = self.system, names_in(claimed) - set(self.problem.parameters)
        memory = sorted(names.intersection(system.memory))
        if system.period and memory and (self.after or len(memory) < len(names)):
            return (
                f"The memory {memory[0]} has values only at the samples. So a claim on it may use only the memory "
                "and parameters, and must begin at t = 0."
            )
        return ""

    def lifted(
        self, box: Mapping[str, Interval], claimed: Sequence[sp.Expr], *, polyhedral: bool = False
    ) -> tuple[Problem, tuple[sp.Expr, ...]]:
        """For a relaxation on a box of the states and the memory: its problem, and all else that it must cover."""
        system = self.system
        problem = system.as_problem(box, costless=polyhedral)  # each square in a cost would take a variable
        sides = (side_of(relation) for relation in (*problem.assumptions, *problem.initial_set))
        steps = (*system.initial.values(), *system.updates.values())
        return problem, (*system.formulas.values(), *map(system.between_samples, claimed), *sides, *steps)


def names_in(*parts: sp.Basic) -> set[str]:
    """Those of their symbols."""
    return {symbol.name for part in parts for symbol in part.free_symbols}


def side_of(relation: sp.Rel) -> sp.Expr:
    """What is at least 0 where an inequality holds, and 0 where an equality does."""
    return relation.rhs - relation.lhs if relation.rel_op == "<=" else relation.lhs - relation.rhs
