"""Square roots of states as coordinates. They spread out the small values, where a population's runs turn sharply.

Theorem. Let x have the bounds [0, h] and the rate g·x, with g continuous within the bounds. Along a run x is then
always zero or never, so r = √(x/h) has the bounds [0, 1] and the rate g·r/2. Every run within the bounds is thus a
run of the system in r, and what is proved of the sublevel sets of V(r) holds for those of V(√(x/h)).
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction

import sympy as sp

from sosctrl.algebra.numbers import exact
from sosctrl.problem.feedback.law import StatedLaw
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.text import replaced
from sosctrl.problem.values import Named


class SquareRoots:
    """`problem` and `feedback` are the system in the roots of some states, each under the name of its state."""

    def __init__(self, original: Problem, law: StatedLaw | None, names: Sequence[str]) -> None:
        """Raises ValueError unless the theorem holds for each name."""
        if not set(names) <= set(states_with_roots(original)):
            raise ValueError("it takes the root of a state whose runs may cross zero")
        symbols = original.symbols
        self.scales = Named((x, exact(original.bounds[x][1])) for x in names)
        squares = {symbols[x]: sp.Rational(h) * symbols[x] ** 2 for x, h in self.scales.items()}
        stated = {**original.dynamics, **(law.exact if law else {})}
        if sp.Tuple(*stated.values(), *original.constraints).has(sp.Float):
            raise ValueError("its numbers would be rounded by taking roots")
        rates = {x: replaced(rate, squares) for x, rate in original.dynamics.items()}
        for x in names:
            rates[x] = replaced(_growth(original.dynamics[x], symbols[x]), squares) * symbols[x] / 2
        self.feedback = {u: replaced(stated[u], squares) for u in (law.exact if law else ())}
        self.problem = Problem(
            {symbols[x]: rate for x, rate in rates.items()},
            {**original.bounds, **dict.fromkeys(names, (0.0, 1.0))},
            {symbols[u]: ends for u, ends in original.inputs.items()},
            horizon=original.horizon,
            constraints=[replaced(relation, squares) for relation in original.constraints],
            parameters={symbols[p]: value for p, value in original.parameters.items()},
            disturbances={symbols[w]: value for w, value in original.disturbances.items()},
        )

    def function(self, formula: sp.Expr) -> sp.Expr:
        """A function of the roots, in the user's states."""
        roots = {self.problem.symbols[x]: sp.Rational(h) for x, h in self.scales.items()}
        return replaced(formula, {x: sp.sqrt(x / h) for x, h in roots.items()})

    def point(self, roots: Mapping[str, Fraction]) -> Named[Fraction]:
        """Likewise for a point."""
        return Named((x, self.scales[x] * r**2 if x in self.scales else r) for x, r in roots.items())


def states_with_roots(problem: Problem) -> list[str]:
    """Those for which the premises hold. g is made of parts of the rate, which a problem has shown to be defined."""
    return [
        x
        for x, rate in problem.dynamics.items()
        if problem.bounds[x][0] == 0 and _growth(rate, problem.symbols[x]) is not None
    ]


def _growth(rate: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """g, if the rate is written as g·x."""
    base, exponent = rate.as_base_exp()
    if base == x and exponent.is_Rational and exponent >= 1:
        return x ** (exponent - 1)
    parts = [_growth(part, x) for part in rate.args] if rate.is_Add or rate.is_Mul else []
    if rate.is_Add:
        return None if None in parts else sp.Add(*parts)
    for k, part in enumerate(parts):
        if part is not None:
            return sp.Mul(*rate.args[:k], part, *rate.args[k + 1 :])
    return None
