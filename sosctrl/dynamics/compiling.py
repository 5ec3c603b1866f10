"""The user's expressions as functions of numbers, of arrays, or of an optimiser's symbols."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.errors import InvalidInput

Function = Callable[..., list[Any]]
Library = Mapping[str, Callable[..., Any]]

SMOOTH = ("sin", "cos", "tan", "exp", "log", "tanh")
# An integrator may step a hair below zero where a root's argument rests on it.
ON_ARRAYS: Library = {
    **{name: getattr(np, name) for name in SMOOTH},
    **{"Abs": np.abs, "Min": np.minimum, "Max": np.maximum},
    "power": lambda base, exponent: np.maximum(base, 0.0) ** exponent,
}
# Several times faster on single numbers, but it raises errors where arrays give NaN.
ON_FLOATS: Library = {
    **{name: getattr(math, name) for name in SMOOTH},
    **{"Abs": abs, "Min": min, "Max": max},
    "power": lambda base, exponent: max(base, 0.0) ** exponent,
}
_LONGEST_LINE = 50  # in operands; Python's compiler recurses over them
_MOST_FACTORS = (
    16  # NumPy takes far longer over a power, above all of a negative number, than over a few products
)


def compiled(
    expressions: Sequence[sp.Expr],
    variables: Sequence[sp.Symbol],
    constants: Mapping[sp.Symbol, float],
    library: Library = ON_ARRAYS,
) -> Function:
    """A function of the variables that lists the expressions' values, each shared part computed once.

    The generated code holds numbers and numbered names only, never the user's text.
    """
    code = _Code(variables, constants)
    results = [_literal(code.value_of(expression)) for expression in expressions]
    arguments = ", ".join(f"z{index}" for index in range(len(variables)))
    source = "\n    ".join([f"def function({arguments}):", *code.lines, f"return [{', '.join(results)}]"])
    names: dict[str, Any] = {**library, "inf": math.inf, "nan": math.nan}
    exec(source, names)
    return names["function"]


def stacked(values: Sequence[Any], like: Any) -> np.ndarray:
    """Values as the rows of one array; a constant expression gives a scalar, which is spread out."""
    result = np.empty((len(values), *np.shape(like)))
    for index, value in enumerate(values):
        result[index] = value
    return result


class _Code:
    """Assignments that compute expressions. A value is a float if it is constant, and else a name."""

    def __init__(self, variables: Sequence[sp.Symbol], constants: Mapping[sp.Symbol, float]) -> None:
        self.known: dict[sp.Expr, float | str] = {symbol: float(x) for symbol, x in constants.items()}
        self.known |= {symbol: f"z{index}" for index, symbol in enumerate(variables)}
        self.lines: list[str] = []
        self._products: dict[tuple[str, int], str] = {}

    def value_of(self, node: sp.Expr) -> float | str:
        if node not in self.known:
            self.known[node] = float(node) if node.is_Atom else self._computed(node)
        return self.known[node]

    def _computed(self, node: sp.Expr) -> float | str:
        parts = [self.value_of(part) for part in node.args]
        if node.is_Add or node.is_Mul:
            return self._chain(parts, "+" if node.is_Add else "*")
        if node.is_Pow:
            return self._power(*parts)
        name = type(node).__name__
        if name not in ON_ARRAYS:
            raise InvalidInput(f"The function {name} cannot be evaluated.")
        if len(parts) == 1:
            return self._call(name, parts[0])
        result = parts[0]
        for part in parts[1:]:
            result = self._call(name, result, part)
        return result

    def _chain(self, parts: list[float | str], sign: str) -> float | str:
        numbers = [part for part in parts if isinstance(part, float)]
        names = [part for part in parts if isinstance(part, str)]
        number = sum(numbers) if sign == "+" else math.prod(numbers)
        if not names:
            return float(number)
        operands = [_literal(float(number)), *names] if numbers else names
        while len(operands) > 1:
            operands[:_LONGEST_LINE] = [self._assign(f" {sign} ".join(operands[:_LONGEST_LINE]))]
        return operands[0]

    def _power(self, base: float | str, exponent: float | str) -> float | str:
        if not (isinstance(exponent, float) and exponent.is_integer()):
            return self._call("power", base, exponent)
        if isinstance(base, float):
            with np.errstate(all="ignore"):
                return float(np.float64(base) ** exponent)
        if 0 < exponent <= _MOST_FACTORS:
            return self._product(base, int(exponent))
        return self._assign(f"1.0 / {base}" if exponent == -1 else f"{base} ** {exponent:.0f}")

    def _product(self, base: str, count: int) -> str:
        if count > 1 and (base, count) not in self._products:
            halves = (self._product(base, count // 2), self._product(base, count - count // 2))
            self._products[base, count] = self._assign(" * ".join(halves))
        return self._products.get((base, count), base)

    def _call(self, name: str, *arguments: float | str) -> float | str:
        if all(isinstance(argument, float) for argument in arguments):
            with np.errstate(all="ignore"):
                return float(ON_ARRAYS[name](*arguments))
        return self._assign(f"{name}({', '.join(map(_literal, arguments))})")

    def _assign(self, formula: str) -> str:
        name = f"v{len(self.lines)}"
        self.lines.append(f"{name} = {formula}")
        return name


def _literal(value: float | str) -> str:
    return value if isinstance(value, str) else f"({value!r})"
