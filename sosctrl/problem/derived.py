"""Parameters and initial values that are formulas in other parameters, and follow them when those are set."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import sympy as sp

from sosctrl.algebra.reading import Reader
from sosctrl.errors import InvalidInput, quoted
from sosctrl.problem import statement
from sosctrl.problem.syntax.parser import Scope, parse_expression
from sosctrl.problem.values import Named, number


def derived(
    parameters: Mapping[str, Any], initial: Mapping[str, Any], scope: Scope
) -> tuple[Named[str], dict[str, float]]:
    """The entries that are such formulas, each after those that it uses, and their values."""
    given = {**parameters, **initial}
    places = {p: f"parameters.{p}" for p in parameters} | {x: f"states.{x}.initial" for x in initial}
    formulas = {
        name: formula
        for name, value in given.items()
        if (formula := _formula(value, places[name], parameters, scope)) is not None
    }
    uses = {
        name: sorted(symbol.name for symbol in formula.free_symbols) for name, formula in formulas.items()
    }
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = " uses ".join(error.args[1][::-1])[:200]
        raise InvalidInput(f"The parameters go in a circle: {circle}. Give one of them a number.") from None
    values: dict[str, float] = {}
    for name in order:
        if name in formulas:
            reader = Reader((), {scope[used]: values[used] for used in uses[name]})
            values[name] = number(reader.term(formulas[name], places[name]).value, places[name])
            continue
        parameter = statement.parameter(given[name], places[name], scope)
        if parameter.uncertain:
            user = next(other for other in uses if name in uses[other])
            remedy = "Move it under [definitions]" if user in parameters else "Give it a number or a range"
            raise InvalidInput(
                f"{places[user]} = {quoted(given[user])} has no one value, since {name} is uncertain. {remedy}."
            )
        values[name] = parameter.value
    names = [name for name in order if name in formulas]
    return Named((name, given[name]) for name in names), {name: values[name] for name in names}


def _formula(value: Any, where: str, parameters: Mapping[str, Any], scope: Scope) -> sp.Expr | None:
    """None for anything but text in parameters alone. That is read, or refused, as a constant."""
    if not isinstance(value, str):
        return None
    try:
        formula = parse_expression(value, scope, where)
    except InvalidInput:
        return None
    names = [symbol.name for symbol in formula.free_symbols]
    return formula if names and all(name in parameters for name in names) else None
