"""Expressions as text in the problem-file syntax, and quantities as text for people."""

import re
from collections.abc import Mapping, Sequence
from decimal import Context
from fractions import Fraction
from typing import Any

import sympy as sp
from sympy.core.function import Application
from sympy.printing.str import StrPrinter

from sosctrl.problem.syntax.parser import NAME


class _Printer(StrPrinter):
    """Prints what the parser reads back as the same expression."""

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        return symbol.name if re.fullmatch(NAME, symbol.name) else f"`{symbol.name.replace('`', '``')}`"

    _print_Dummy = _print_Symbol

    def _print_Float(self, value: sp.Float) -> str:
        return repr(float(value))

    def _print_Rational(self, value: sp.Rational) -> str:
        decimal = Context(prec=20).divide(value.p, value.q)
        return f"{decimal:g}" if Fraction(decimal) == Fraction(value.p, value.q) else f"{value.p}/{value.q}"

    def _print_Mul(self, product: sp.Mul) -> str:
        coefficient, rest = product.as_coeff_Mul()
        if coefficient.is_Rational and coefficient.q != 1:
            return f"{self._print(coefficient)}*{self.parenthesize(rest, 50, strict=True)}"
        return str(super()._print_Mul(product))

    def _print_Pow(self, power: sp.Pow, rational: bool = False) -> str:
        if power.exp is sp.S.Half:
            return f"sqrt({self._print(power.base)})"
        base, exponent = (
            self._print(part)
            if part.is_Symbol or isinstance(part, Application) or (part.is_Integer and part >= 0)
            else f"({self._print(part)})"
            for part in power.args
        )
        return f"1/{base}" if power.exp is sp.S.NegativeOne else f"{base}^{exponent}"

    def _print_Exp1(self, constant: sp.Expr) -> str:
        return "exp(1)"  # the name e may be taken

    def _print_Abs(self, call: sp.Expr) -> str:
        return f"{call.func.__name__.lower()}({', '.join(map(self._print, call.args))})"

    _print_Min = _print_Max = _print_Abs

    def _print_Relational(self, relation: sp.Rel) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"


def to_text(expression: sp.Basic) -> str:
    """The expression or relation at full precision."""
    return str(_Printer().doprint(expression))


def excerpt(expression: sp.Basic, limit: int = 80) -> str:
    """The start of the expression, for a message."""
    text = to_text(expression)
    return text if len(text) <= limit else text[: limit - 3] + "..."


def rebuilt(node: sp.Expr, args: Sequence[sp.Expr]) -> sp.Expr:
    """The same operation on other arguments. SymPy alone would turn abs(exp(x)) into exp(re(x))."""
    if isinstance(node, sp.Abs | sp.Min | sp.Max) and not all(arg.is_Number for arg in args):
        return node.func(*args, evaluate=False)
    return node.func(*args)


def replaced(expression: sp.Expr, values: Mapping[sp.Expr, Any]) -> sp.Expr:
    """SymPy's `xreplace`, for expressions that may hold abs, min and max."""
    done = {key: sp.sympify(value, strict=True) for key, value in values.items()}

    def visit(node: sp.Expr) -> sp.Expr:
        if node not in done:
            args = tuple(map(visit, node.args))
            done[node] = node if args == node.args else rebuilt(node, args)
        return done[node]

    return visit(expression)


def rounded(expression: sp.Expr, digits: int) -> sp.Expr:
    """The expression with fewer digits in its floats."""
    return replaced(
        expression, {x: sp.Float(float(f"{float(x):.{digits}g}")) for x in expression.atoms(sp.Float)}
    )


def number_text(value: float, digits: int = 6) -> str:
    """A number to read, with thousands separated."""
    return f"{value:,.0f}" if 10 ** min(digits, 5) <= abs(value) < 1e9 else f"{value + 0.0:.{digits}g}"


def with_unit(value: float, unit: str, digits: int = 6) -> str:
    """Such as `126 mg/dL`."""
    return f"{number_text(value, digits)} {unit}".rstrip()


def point_text(point: Mapping[str, float], units: Mapping[str, str], digits: int = 5) -> str:
    """Such as `G = 126 mg/dL, I = 16 µU/mL`."""
    return ", ".join(f"{name} = {with_unit(x, units.get(name, ''), digits)}" for name, x in point.items())


def in_full(value: float, unit: str = "") -> str:
    """A number with all its digits."""
    return f"{repr(float(value) + 0.0).removesuffix('.0')} {unit}".rstrip()
