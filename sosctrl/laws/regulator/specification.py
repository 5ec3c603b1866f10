"""What the user asks of a regulator, checked: the set point, the weights, the states to read and what to keep."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from sosctrl.dynamics.starts import starts_of
from sosctrl.errors import InvalidInput, option, quoted
from sosctrl.problem import statement
from sosctrl.problem.problem import Problem, require_inputs
from sosctrl.problem.syntax.parser import closed_text
from sosctrl.problem.values import Named, name_of, number
from sosctrl.proofs.regulator.premises import is_autonomous
from sosctrl.proofs.regulator.specification import Specification

_WEIGHT_LIMITS = (1e-100, 1e100)  # beyond these, a cost overflows a float


def specification_of(
    problem: Problem, at: Any, weights: Any = None, using: Any = None, keep: Any = ()
) -> Specification:
    """It has no equilibrium yet, and only the weights that are given. `set_point.at_equilibrium` adds the rest."""
    require_inputs(problem, "A regulator")
    point = set_point_of(problem, at)
    texts = statement.relation_texts(keep, problem.scope, "What is kept")
    kept = tuple(dict.fromkeys(closed_text(text.strip()) for text in texts))  # only that much is proved
    task = Specification(
        problem,
        point,
        _weights(problem, point, weights),
        _read_states(problem, using),
        starts_of(problem),
        kept,
    )
    _ = task.relations  # so that a fault in one is not blamed on the problem's constraints
    for objection in is_autonomous(task):
        raise InvalidInput(objection)
    return task


def set_point_of(problem: Problem, at: Any) -> Named[float]:
    """The value of each state and definition that is to be held."""
    given = statement.mapping({} if at is None else at, "The set point")
    if not given:
        x = problem.states[0]
        raise InvalidInput(f"Name the set point, as in {option(f'--at {x}=VALUE', f'at={{{x!r}: VALUE}}')}.")
    names = [*problem.states, *problem.definitions]
    statement.require_known(given, names, "state or definition in the set point")
    point = Named((x, _constant(given[x], f"The set point of {x}")) for x in names if x in given)
    for name, value in point.items():
        used = {symbol.name for symbol in problem.scope[name].free_symbols}
        if name in problem.states:
            statement.initial_range(value, problem.bounds[name], f"The set point {name}")
        elif used.isdisjoint(problem.states) or not used <= {*problem.states, *problem.parameters}:
            raise InvalidInput(
                f"{name} can be a set point only if it depends on states, and not on t or an input."
            )
    return point


def _constant(value: Any, where: str) -> float:
    return number(statement.constant(value, where), where)


def _weights(problem: Problem, at: Mapping[str, float], weights: Any) -> Named[float]:
    given = statement.mapping({} if weights is None else weights, "The weights")
    names = list(dict.fromkeys([*problem.states, *at, *problem.inputs]))
    statement.require_known(given, names, "state or input in the weights")
    chosen = Named((name, _constant(given[name], f"The weight of {name}")) for name in names if name in given)
    least, most = _WEIGHT_LIMITS
    for name, weight in chosen.items():
        if not (least <= weight <= most or (weight == 0 and name not in problem.inputs)):
            raise InvalidInput(
                f"The weight of {name} is {weight:g}. It must be positive, between {least:g} and {most:g}; "
                "only a state's may be 0."
            )
    return chosen


def _read_states(problem: Problem, using: Any) -> tuple[str, ...]:
    if using is None:
        return problem.states
    if isinstance(using, str | sp.Symbol):
        using = [using]
    if not hasattr(using, "__iter__") or not (names := [name_of(key) for key in using]):
        raise InvalidInput(
            f"{option('--using', 'using')} lists the states that the law may read, not {quoted(using)}."
        )
    statement.require_known(names, problem.states, "state for the law to read")
    return tuple(x for x in problem.states if x in names)
