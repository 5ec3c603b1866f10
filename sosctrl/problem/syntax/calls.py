"""The functions and constants that expression text may use."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from sosctrl.algebra.limits import MAX_EXPONENT
from sosctrl.algebra.reading import FUNCTIONS
from sosctrl.errors import quoted
from sosctrl.problem.syntax.hints import DELAY

CONSTANTS = {"pi": sp.pi, "e": sp.E}
CALLABLE = ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "abs", "min", "max")

_MAX_ARGUMENTS = 200
_JUMP = "A jump is not supported: write a steep tanh(50*x), or use min and max"
_INSTEAD = {
    "ln": "Write log, which is the natural logarithm",
    "log10": "Write log(x)/log(10)",
    "log2": "Write log(x)/log(2)",
    "pow": "Write x^y",
    "power": "Write x^y",
    "fabs": "Write abs",
    "sinh": "Write (exp(x) - exp(-x))/2",
    "cosh": "Write (exp(x) + exp(-x))/2",
    "delay": DELAY,
    "clip": "Write min(max(x, low), high)",
    **dict.fromkeys(("sign", "heaviside", "step", "if", "ifelse", "piecewise", "floor", "ceil"), _JUMP),
}


class ExpressionSize(NamedTuple):
    """The size of an expression as a tree, in which a shared part counts each time that it occurs."""

    nodes: int
    depth: int
    bits: int  # of its longest number


@lru_cache(maxsize=50_000)
def measure(node: sp.Basic) -> ExpressionSize:
    """The size of an expression."""
    if node.is_Rational:
        return ExpressionSize(1, 1, max(node.p.bit_length(), node.q.bit_length()))
    nodes, depths, bits = zip(ExpressionSize(0, 0, 1), *map(measure, node.args))
    return ExpressionSize(1 + sum(nodes), 1 + max(depths), max(bits))


def unknown_function(name: str) -> str:
    """Why a name cannot stand before a bracket, and what to write instead."""
    instead = f"Write {name.lower()}" if name.lower() in CALLABLE else _INSTEAD.get(name.lower())
    return f"unknown function {quoted(name)}. {instead or 'The functions are ' + ', '.join(CALLABLE)}"


def objection(name: str, arguments: Sequence[sp.Expr]) -> str | None:
    """Why the function cannot take these arguments, if it cannot."""
    if name in ("min", "max"):
        fits = 2 <= len(arguments) <= _MAX_ARGUMENTS
        return None if fits else f"{name} takes from 2 to {_MAX_ARGUMENTS} arguments, as in {name}(x, 0)"
    if len(arguments) != 1:
        hint = "For another base, write log(x)/log(base)" if name == "log" else "Decimals take a point"
        return f"{name} takes one argument, not {len(arguments)}. {hint}"
    if name == "exp" and _hides_a_large_power(arguments[0]):
        return f"exp(n*log(x)) is a power, and its exponent is above the limit of {MAX_EXPONENT}"
    return None


def _hides_a_large_power(argument: sp.Expr) -> bool:
    """SymPy would compute exp(1e9*log(2)) exactly."""
    for product in argument.atoms(sp.Mul):
        coefficient, factors = product.as_coeff_mul()
        varying = [factor for factor in factors if not isinstance(factor, sp.log) and factor.free_symbols]
        if abs(coefficient) > MAX_EXPONENT and product.has(sp.log) and not varying:
            return True
    return False


def call(name: str, arguments: Sequence[sp.Expr]) -> sp.Expr:
    """The function as written. SymPy would take symbols to be complex, and is slow to compare nests."""
    if name == "exp" or (name in ("abs", "min", "max") and all(arg.is_Rational for arg in arguments)):
        return FUNCTIONS[name](*arguments)  # any product evaluates its exponentials anyway
    return FUNCTIONS[name](*arguments, evaluate=False)
