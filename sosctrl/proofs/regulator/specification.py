"""What a regulator's proofs are about: a set point and its equilibrium, a cost, the starts, and what is to be kept."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy as sp

from sosctrl.algebra.numbers import exact
from sosctrl.problem import statement
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.values import Interval, Named


@dataclass(frozen=True, eq=False)
class Specification:
    """Bring every start to the equilibrium that holds `at`, at least cost ∫ Σ weight·(y - y*)² dt.

    `at` names states and definitions. The `starts` are the problem's own, which no relation in `keep` may cut.
    The equilibrium names every state and input. It is empty until one is found.
    """

    problem: Problem
    at: Named[float]
    weights: Named[float]
    using: tuple[str, ...]
    starts: Starts
    keep: tuple[str, ...] = ()
    equilibrium: Named[Fraction] = field(default_factory=Named)

    @cached_property
    def relations(self) -> Named[tuple[sp.Rel, ...]]:
        """What each text in `keep` says."""
        return Named(
            (text, statement.relations(text, self.problem.scope, "What is kept")) for text in self.keep
        )

    @cached_property
    def bare(self) -> Problem:
        """The dynamics, the bounds, and the constraints with `keep`. The problem's costs and target play no part."""
        problem, changes = (
            self.problem,
            dict[str, Any](running_cost=0, terminal_cost=0, target=(), final_time="free"),
        )
        if self.keep:
            changes["constraints"] = [*problem.texts()["constraints"], *self.keep]
        if not (problem.disturbances or problem.sensors):
            changes["assumptions"] = ()  # convergence is claimed for ever, and not only while they last
        return problem.replace(**changes)

    @cached_property
    def nominal(self) -> Problem:
        """The same at the nominal parameters, for which the equilibrium and the cost are stated."""
        return self.bare.nominal()

    @property
    def region(self) -> Named[Interval]:
        """The range of each state's starts."""
        return self.starts.region or Named((x, (value, value)) for x, value in self.starts.points[0].items())

    def rest(self, name: str) -> Fraction:
        """y* for a state, an input, or a definition in the set point."""
        return exact(self.at[name]) if name in self.at else self.equilibrium[name]

    def deviation(self, name: str) -> sp.Expr:
        """y - y*."""
        return self.problem.scope[name] - sp.Rational(self.rest(name))

    @property
    def cost(self) -> sp.Expr:
        """The running cost φ."""
        return sp.Add(
            *(sp.Rational(exact(w)) * self.deviation(name) ** 2 for name, w in self.weights.items())
        )

    @property
    def covering(self) -> tuple[sp.Expr, ...]:
        """The definitions in the cost, which a relaxation must cover."""
        definitions = self.problem.definitions
        return tuple(definitions[name] for name, w in self.weights.items() if w and name in definitions)

    def within(self, domain: Mapping[str, Interval]) -> Problem:
        """The nominal problem with its states held to a box. It is refused unless the box holds the region."""
        if dict(domain) == dict(self.problem.bounds):
            return self.nominal
        return self.nominal.replace(bounds=dict(domain), initial=self.region)
