"""An expression as arithmetic in Horner form, in the spelling of one language."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import sympy as sp

from sosctrl.errors import InvalidInput

Term = tuple[float, Counter[sp.Expr]]  # a coefficient, and the whole power of each factor


@dataclass(frozen=True)
class Spelling:
    """How a language multiplies, divides and raises, and what it calls each SymPy function.

    `clip` and `switch` are statements, as templates in u, low and high. They leave NaN as it is.
    """

    times: str
    over: str
    power: str
    functions: Mapping[str, str]
    clip: Sequence[str]
    switch: str


@dataclass(frozen=True)
class Arithmetic:
    """Writes expressions. `names` has an identifier for each symbol, and for any sum that is computed first."""

    spelling: Spelling
    names: Mapping[sp.Expr, str]
    writes_ones: bool = True  # as in 1.0 * x

    def text(self, expression: sp.Expr) -> str:
        """Such as `1.0 + x * (2.0 - 3.0 * y)`."""
        return self._sum([_term(addend) for addend in sp.Add.make_args(expression)])

    def _sum(self, terms: Sequence[Term]) -> str:
        """Horner's rule: take one factor out of all the terms that hold it, and go on with the rest."""
        addends = [repr(coefficient) for coefficient, powers in terms if not powers]
        remaining = [term for term in terms if term[1]]
        while remaining:
            factor = min((base for _, powers in remaining for base in powers), key=self._rank)
            holding = [(c, powers - Counter([factor])) for c, powers in remaining if factor in powers]
            remaining = [term for term in remaining if factor not in term[1]]
            addends.append(self._product(factor, holding))
        return " + ".join(addends).replace(" + -", " - ")

    def _product(self, factor: sp.Expr, terms: Sequence[Term]) -> str:
        divides = factor.is_Pow and factor.exp.is_negative
        operator = self.spelling.over if divides else self.spelling.times
        operand = self._operand(factor.base**-factor.exp if divides else factor)
        if terms == [(1.0, Counter())] and not (divides or self.writes_ones):
            return operand
        if len(terms) == 1:
            return f"{self._sum(terms)} {operator} {operand}"
        if divides:
            return f"({self._sum(terms)}) {operator} {operand}"
        return f"{operand} {operator} ({self._sum(terms)})"

    def _rank(self, factor: sp.Expr) -> tuple[int, str]:
        """Named factors come first, in the order of the arguments."""
        return (
            (list(self.names).index(factor), "") if factor in self.names else (len(self.names), str(factor))
        )

    def _operand(self, node: sp.Expr) -> str:
        """Text that binds more tightly than a product."""
        if node in self.names:
            return self.names[node]
        if node.is_Add or node.is_Mul or node.is_number:
            return f"({self.text(node)})"
        if node.is_Pow and node.exp.is_number and float(node.exp) == 0.5:
            return f"{self.spelling.functions['sqrt']}({self.names.get(node.base) or self.text(node.base)})"
        if node.is_Pow:
            return self.spelling.power.format(self._operand(node.base), self._operand(node.exp))
        if isinstance(node, sp.cot):  # SymPy writes tan(pi/2 - x) so
            return f"(1.0 {self.spelling.over} {self.spelling.functions['tan']}({self.text(node.args[0])}))"
        if (function := self.spelling.functions.get(type(node).__name__)) is None:
            raise InvalidInput(f"The law holds {type(node).__name__}, which cannot be exported. Rewrite it.")
        arguments = [self.text(argument) for argument in node.args]
        if len(arguments) == 1:
            return f"{function}({arguments[0]})"
        return reduce(lambda left, right: f"{function}({left}, {right})", arguments)


def _term(product: sp.Expr) -> Term:
    coefficient, powers = 1.0, Counter[sp.Expr]()
    for factor in sp.Mul.make_args(product):
        if factor.is_number:
            coefficient *= float(factor)
        elif factor.is_Pow and factor.exp.is_Integer and factor.exp > 0:
            powers[factor.base] += int(factor.exp)
        else:
            powers[factor] += 1
    return coefficient, powers
