"""Kinks rounded off, for an optimiser that needs second derivatives. Runs are always judged with the kinks in."""

from collections.abc import Sequence

import sympy as sp


class Smoothed:
    """Expressions in which |a| is √(a² + w²), with a symbol w in `widths` for each of the `arguments` a.

    Minima and maxima are written through |a|, and so is the base of a root, whose slope at zero is infinite.
    """

    def __init__(self) -> None:
        self.arguments: list[sp.Expr] = []
        self.widths: list[sp.Symbol] = []
        self.is_root: list[bool] = []
        self._known: dict[sp.Expr, sp.Expr] = {}

    def all_of(self, expressions: Sequence[sp.Expr]) -> list[sp.Expr]:
        return [self.of(expression) for expression in expressions]

    def of(self, node: sp.Expr) -> sp.Expr:
        if node not in self._known:
            self._known[node] = self._rounded(node) if node.args else node
        return self._known[node]

    def _rounded(self, node: sp.Expr) -> sp.Expr:
        parts = self.all_of(node.args)
        if isinstance(node, sp.Abs):
            return self._magnitude(parts[0])
        if isinstance(node, sp.Min | sp.Max):
            result, sign = parts[0], 1 if isinstance(node, sp.Max) else -1
            for part in parts[1:]:
                result = (result + part + sign * self._magnitude(result - part)) / 2
            return result
        if node.is_Pow and node.exp.is_Number and not node.exp.is_Integer and 0 < node.exp < 2:
            parts[0] = self._magnitude(parts[0], is_root=True)
        return node if tuple(parts) == node.args else node.func(*parts, evaluate=False)

    def _magnitude(self, argument: sp.Expr, is_root: bool = False) -> sp.Expr:
        width = sp.Dummy()
        self.arguments.append(argument)
        self.widths.append(width)
        self.is_root.append(is_root)
        return sp.Pow(sp.Pow(argument, 2, evaluate=False) + width**2, sp.S.Half, evaluate=False)
