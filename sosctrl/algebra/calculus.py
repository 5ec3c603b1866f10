"""Derivatives of terms, substitution into them, and their values as floats."""

from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from sosctrl.algebra import terms
from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.intervals import interval_of
from sosctrl.algebra.terms import ONE, ZERO, Term, applied, number, power, product, subterms, total


@lru_cache(maxsize=20_000)
def derivative(term: Term, index: int) -> Term:
    """The partial derivative. At a kink, its interval holds every slope between those on either side."""
    if index not in term.variables:
        return ZERO
    if term.op == "variable":
        return ONE
    return total(
        outer_slope(term, position) * derivative(arg, index)
        for position, arg in enumerate(term.args)
        if index in arg.variables
    )


def outer_slope(term: Term, position: int = 0) -> Term:
    """The derivative with respect to one of the term's own arguments."""
    arg = term.args[position]
    others = term.args[:position] + term.args[position + 1 :]
    match term.op:
        case "sum":
            return ONE
        case "product":
            return product(others)
        case "power":
            return number(term.value) * power(arg, term.value - 1)
        case "raise":
            if position == 0:  # ∂(a^b)/∂a = a^b·b/a
                return term * (others[0] / arg)
            return term * Term("log", others)  # ∂(a^b)/∂b = a^b·log a
        case "sin":
            return applied("cos", arg)
        case "cos":
            return -applied("sin", arg)
        case "tan":
            return ONE + power(term, 2)
        case "tanh":
            return ONE - power(term, 2)
        case "exp":
            return term
        case "log":
            return power(arg, -1)
        case "abs":
            return number(2) * applied("step", arg) - ONE
    # What is left is a maximum, which follows an argument where that is the greatest.
    return applied("step", arg - terms.greatest(others))


def substituted(term: Term, values: Mapping[Term, Term]) -> Term:
    """The term with some of its parts replaced. Raises NoValue if that leaves an irrational constant."""
    done = dict(values)

    def visit(part: Term) -> Term:
        if part not in done:
            done[part] = rebuilt(part, [visit(arg) for arg in part.args])
        return done[part]

    return visit(term)


def rebuilt(term: Term, args: list[Term]) -> Term:
    """The term's operation on other arguments. Raises NoValue rather than round a constant."""
    if tuple(args) == term.args:
        return term
    if all(arg.is_number for arg in args):
        low, high = interval_of(Term(term.op, tuple(args), term.value), {})
        if low < high:
            raise NoValue
        return number(low)
    match term.op:
        case "sum":
            return total(args)
        case "product":
            return product(args)
        case "max":
            return terms.greatest(args)
        case "power":
            return power(args[0], term.value)
        case "raise":
            return terms.raised(*args)
    return applied(term.op, args[0])


def floats_of(term: Term, values: Any) -> Any:
    """The term's value where variable k has the floats values[k]. It is for guesses: nothing is proved by it."""
    done: list[Any] = []
    with np.errstate(all="ignore"):
        for op, constant, places in _float_steps(term):
            args = [done[place] for place in places]
            done.append(values[int(constant)] if op == "variable" else _float_step(op, constant, args))
    return done[-1]


@lru_cache(maxsize=256)
def _float_steps(term: Term) -> list[tuple[str, float, list[int]]]:
    """Each part's operation, its number, and the places of its arguments in this list."""
    places = {part: place for place, part in enumerate(subterms(term))}
    return [(part.op, _float(part.value), [places[arg] for arg in part.args]) for part in places]


def _float(value: Fraction) -> float:
    try:
        return float(value)
    except OverflowError:
        return np.inf if value > 0 else -np.inf


def _float_step(op: str, constant: float, args: list[Any]) -> Any:
    match op:
        case "number":
            return constant
        case "sum":
            return reduce(np.add, args)
        case "product":
            return reduce(np.multiply, args)
        case "max":
            return reduce(np.maximum, args)
        case "power":
            return np.power(args[0] if constant.is_integer() else np.maximum(args[0], 0), constant)
        case "raise":
            return np.power(np.maximum(args[0], 0), args[1])
        case "step":
            return np.heaviside(args[0], 0.5)
    return getattr(np, op)(args[0])
