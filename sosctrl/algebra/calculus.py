"""Derivatives of terms, substitution into them, and their values as floats."""

from collections.abc import Mapping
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
    arg, others = term.args[position], term.args[:position] + term.args[position + 1 :]
    match term.op:
        case "sum":
            return ONE
        case "product":
            return product(others)
        case "power":
            return number(term.value) * power(arg, term.value - 1)
        case "raise":
            return term * (Term("log", others) if position else others[0] / arg)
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
    return terms.raised(*args) if term.op == "raise" else applied(term.op, args[0])


def floats_of(term: Term, values: Mapping[int, Any]) -> Any:
    """The term's value for arrays of floats. It is for guesses: nothing is proved by it."""
    done: dict[Term, Any] = {}
    with np.errstate(all="ignore"):
        for part in subterms(term):
            done[part] = _float_step(part, [done[arg] for arg in part.args], values)
    return done[term]


def _float_step(term: Term, args: list[Any], values: Mapping[int, Any]) -> Any:
    match term.op:
        case "number":
            return np.float64(term.value)
        case "variable":
            return np.asarray(values[int(term.value)], dtype=float)
        case "sum" | "product" | "max":
            return reduce({"sum": np.add, "product": np.multiply, "max": np.maximum}[term.op], args)
        case "power":
            return np.power(
                args[0] if term.value.denominator == 1 else np.maximum(args[0], 0), float(term.value)
            )
        case "raise":
            return np.power(np.maximum(args[0], 0), args[1])
    return getattr(np, term.op)(args[0])
