"""Expressions as text in the problem-file syntax, and quantities as text for people."""

import re
from collections.abc import Mapping
from decimal import Context
from fractions import Fraction

import sympy as sp
from sympy.printing.str import StrPrinter

from sosctrl.problem.parser import NAME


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
        base, exponent = (
            self._print(part)
            if part.is_Symbol or (part.is_Integer and part >= 0)
            else f"({self._print(part)})"
            for part in power.args
        )
        return f"{base}^{exponent}"

    def _print_Relational(self, relation: sp.Rel) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"


def to_text(expression: sp.Basic) -> str:
    """The expression or relation at full precision."""
    return str(_Printer().doprint(expression))


def rounded(expression: sp.Expr, digits: int) -> sp.Expr:
    """The expression with fewer digits in its floats."""
    return expression.xreplace(
        {x: sp.Float(float(f"{float(x):.{digits}g}")) for x in expression.atoms(sp.Float)}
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
