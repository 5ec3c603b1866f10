"""A problem's expressions as terms in numbered variables: time, states, uncertain parameters, inputs, disturbances."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

import sympy as sp

from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Polynomial, Range, Sides
from sosctrl.algebra.reading import Reader
from sosctrl.algebra.sets import Relations, normalised
from sosctrl.algebra.terms import Term
from sosctrl.algebra.unit_box import on_unit_box
from sosctrl.errors import InvalidInput
from sosctrl.problem.limits import MAX_VARIABLES
from sosctrl.problem.signals import Disturbance, Sensor
from sosctrl.problem.values import Interval, Named


class Stated(Protocol):
    """The parts of a Problem that are read here, and which it has before it is checked."""

    dynamics: Named[sp.Expr]
    running_cost: sp.Expr
    terminal_cost: sp.Expr
    target: tuple[sp.Rel, ...]
    constraints: tuple[sp.Rel, ...]
    initial_set: tuple[sp.Rel, ...]
    assumptions: tuple[sp.Rel, ...]
    inputs: Named[Interval]
    initial: Named[Interval]
    disturbances: Named[Disturbance]
    sensors: Named[Sensor]
    symbols: Named[sp.Symbol]
    final_time: str

    @property
    def variables(self) -> Named[Interval]: ...

    @property
    def constants(self) -> Named[float]: ...


@dataclass(frozen=True)
class Comparison:
    """The term is zero, or else at least zero."""

    term: Term
    is_equality: bool


def polynomial_relations(comparisons: Sequence[Comparison], box: Sides) -> tuple[list[int], Relations]:
    """Some variables, and on their unit box those of the comparisons that are polynomials of modest size."""
    used, kept = {0}, []
    for comparison in comparisons:
        if comparison.term.is_polynomial and len(used | comparison.term.variables) <= MAX_VARIABLES + 1:
            used |= comparison.term.variables
            kept.append(comparison)
    inequalities, equalities = list[Polynomial](), list[Polynomial]()
    for comparison in kept:
        with suppress(InvalidInput):  # too large to multiply out
            side = normalised(on_unit_box(comparison.term, box, sorted(used), "A relation"))
            (equalities if comparison.is_equality else inequalities).append(side)
    return sorted(used), Relations(tuple(inequalities), tuple(equalities))


class Equations:
    """The terms of a problem and the box of its variables, which `bounds` may narrow."""

    def __init__(self, problem: Stated, bounds: Mapping[str, Interval] | None = None) -> None:
        disturbed = {name: disturbance.bounds for name, disturbance in problem.disturbances.items()}
        ends = {**problem.variables, **disturbed, **(bounds or {})}
        self.names = tuple(ends)
        self.symbols = tuple(problem.symbols[name] for name in ends)
        self.box: dict[int, Range] = {
            i: (exact(low), exact(high)) for i, (low, high) in enumerate(ends.values())
        }
        self.states = range(1, 1 + len(problem.dynamics))
        self.disturbances = range(len(ends) - len(disturbed), len(ends))
        self.inputs = range(self.disturbances.start - len(problem.inputs), self.disturbances.start)
        self.parameters = range(self.states.stop, self.inputs.start)
        self.reader = Reader(
            self.symbols, {problem.symbols[p]: value for p, value in problem.constants.items()}
        )
        self.rates = {
            index: self.reader.term(rate, f"states.{name}.rate")
            for index, (name, rate) in zip(self.states, problem.dynamics.items())
        }
        self.running_cost = self.reader.term(problem.running_cost, "running_cost")
        self.terminal_cost = self.reader.term(problem.terminal_cost, "terminal_cost")
        self.target = self.comparisons(problem.target, "target")
        self.constraints = self.comparisons(problem.constraints, "constraints")

    def comparisons(self, relations: Sequence[Any], where: str) -> tuple[Comparison, ...]:
        """Relations in the problem's symbols, as terms."""
        return tuple(
            Comparison(self.reader.difference(relation, where), relation.rel_op == "==")
            for relation in relations
        )

    @property
    def terms(self) -> tuple[Term, ...]:
        """All of them."""
        compared = (comparison.term for comparison in self.target + self.constraints)
        return (*self.rates.values(), self.running_cost, self.terminal_cost, *compared)

    @property
    def settings(self) -> dict[str, str]:
        """For each variable, the setting of a problem file that bounds it."""
        sections = {
            "states": self.states,
            "parameters": self.parameters,
            "inputs": self.inputs,
            "disturbances": self.disturbances,
        }
        return {"t": "horizon"} | {
            self.names[index]: f"{section}.{self.names[index]}.bounds"
            for section, indices in sections.items()
            for index in indices
        }
