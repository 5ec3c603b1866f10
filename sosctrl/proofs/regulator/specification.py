"""What a regulator's proofs are about: a set point and its equilibrium, a cost, the starts, and what is to be kept."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import sympy as sp

from sosctrl.algebra.numbers import exact
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.values import Interval, Named


@dataclass(frozen=True, eq=False)
class Specification:
    """Bring every start to the equilibrium that holds `at`, at least cost ∫ Σ weight·(y - y*)² dt.

    The equilibrium names every state and input. It is empty until one is found.
    """

    problem: Problem
    at: Named[float]
    weights: Named[float]
    using: tuple[str, ...]
    starts: Starts
    equilibrium: Named[Fraction]

    @cached_property
    def bare(self) -> Problem:
        """The dynamics, bounds and constraints. The problem's own costs and target play no part in a proof."""
        return self.problem.replace(running_cost=0, terminal_cost=0, target=(), final_time="free")

    @cached_property
    def nominal(self) -> Problem:
        """The same at the nominal parameters, for which the equilibrium and the cost are stated."""
        return self.bare.nominal()

    @property
    def region(self) -> Named[Interval]:
        """The range of each state's starts."""
        return self.starts.region or Named((x, (value, value)) for x, value in self.starts.points[0].items())

    @property
    def cost(self) -> sp.Expr:
        """The running cost φ."""
        symbols = self.problem.symbols
        return sp.Add(
            *(
                sp.Rational(exact(weight)) * (symbols[name] - sp.Rational(self.equilibrium[name])) ** 2
                for name, weight in self.weights.items()
            )
        )

    def within(self, domain: Mapping[str, Interval]) -> Problem:
        """The nominal problem with its states held to a box that holds the region."""
        if dict(domain) == dict(self.problem.bounds):
            return self.nominal
        return self.nominal.replace(bounds=dict(domain), initial=self.region)
