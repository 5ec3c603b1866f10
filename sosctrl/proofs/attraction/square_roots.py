"""Square roots of states as coordinates. They spread out the small values, where a population's runs turn sharply.

Theorem. Let x have the bounds [0, h] and the rate g·x, with g continuous within the bounds. Along a run x is then
always zero or never, so r = √(x/h) has the bounds [0, 1] and the rate g·r/2. Every run within the bounds is thus a
run of the system in r, and what is proved of the sublevel sets of V(r) holds for those of V(√(x/h)).
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction

import sympy as sp

from sosctrl.algebra.numbers import exact
from sosctrl.problem.checks.definedness import require_defined
from sosctrl.problem.equations import Equations
from sosctrl.problem.feedback.law import StatedLaw
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.text import replaced, to_text
from sosctrl.problem.values import Named


class SquareRoots:
    """`problem` and `feedback` are the system in the roots of some states, each under the name of its state."""

    def __init__(self, original: Problem, law: StatedLaw | None, names: Sequence[str]) -> None:
        """Raises ValueError unless the theorem holds for each name."""
        if not set(names) <= set(states_with_roots(original)):
            raise ValueError("it takes the root of a state whose runs may cross zero")
        equations, self._symbols = Equations(original), original.symbols
        require_defined(equations.reader.needs, equations.box, equations.settings)  # so g is continuous
        self.scales = Named((x, exact(original.bounds[x][1])) for x in names)
        # New symbols, since SymPy would simplify by what the user's assume, which the bounds may not bear out.
        new = {symbol: sp.Dummy(x, nonnegative=x in names or None) for x, symbol in self._symbols.items()}
        new |= {self._symbols[x]: h * new[self._symbols[x]] ** 2 for x, h in self.scales.items()}

        def text(formula: sp.Expr) -> str:
            return to_text(replaced(formula, new))

        rates = {x: text(rate) for x, rate in original.dynamics.items()}
        for x in names:
            rates[x] = f"({text(_growth(original.dynamics[x], self._symbols[x]))})*{to_text(sp.Symbol(x))}/2"
        self.feedback = {u: text(formula) for u, formula in law.exact.items()} if law else {}
        self.problem = Problem(
            rates,
            {**original.bounds, **dict.fromkeys(names, (0.0, 1.0))},
            original.inputs,
            horizon=original.horizon,
            constraints=[f"{text(each.lhs)} {each.rel_op} {text(each.rhs)}" for each in original.constraints],
            parameters=original.parameters,
            disturbances=original.disturbances,
        )

    def function(self, formula: sp.Expr) -> sp.Expr:
        """A function of the roots, in the user's states."""
        roots = {x: sp.sqrt(self._symbols[x] / h) for x, h in self.scales.items()}
        return replaced(formula, {sp.Symbol(x): roots.get(x, own) for x, own in self._symbols.items()})

    def point(self, roots: Mapping[str, Fraction]) -> Named[Fraction]:
        """Likewise for a point."""
        return Named((x, self.scales[x] * r**2 if x in self.scales else r) for x, r in roots.items())


def states_with_roots(problem: Problem) -> list[str]:
    """Those with the bounds [0, h] and a rate g·x, where g is made of parts of the rate."""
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
