"""What is asked of a regulator: a set point, the weights of its cost, and the states that it may read."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from sosctrl.dynamics.starts import starts_of
from sosctrl.errors import InvalidInput, quoted
from sosctrl.problem import statement
from sosctrl.problem.problem import Problem, require_inputs
from sosctrl.problem.values import Named, name_of, number
from sosctrl.proofs.regulator.specification import Specification

_WEIGHT_LIMITS = (1e-100, 1e100)  # beyond these, a cost overflows a float


def specification_of(problem: Problem, at: Any, weights: Any = None, using: Any = None) -> Specification:
    """Check what the user asks, and fill in the defaults."""
    require_inputs(problem, "A regulator")
    _require_steady(problem)
    point = _set_point(problem, at)
    return Specification(
        problem,
        point,
        _weights(problem, point, weights),
        _sensors(problem, using),
        starts_of(problem),
        Named({}),
    )


def _require_steady(problem: Problem) -> None:
    time = problem.symbols["t"]
    for name, rate in problem.dynamics.items():
        if time in rate.free_symbols:
            raise InvalidInput(
                f"states.{name}.rate uses t, so no set point can be held for ever. "
                "Model what varies as a state that decays, such as a meal in the gut."
            )
    if any(time in relation.free_symbols for relation in problem.constraints):
        raise InvalidInput("A constraint uses t, and a regulator has no end of time. Remove t from it.")
    if any(relation.rel_op == "==" for relation in problem.constraints):
        raise InvalidInput(
            "A regulator cannot keep an equality constraint. State the model in independent states and inputs, "
            "such as an angle in place of its sine and cosine."
        )


def _constant(value: Any, where: str) -> float:
    return number(statement.constant(value, where), where)


def _set_point(problem: Problem, at: Any) -> Named[float]:
    given = statement.mapping({} if at is None else at, "The set point")
    if not given:
        raise InvalidInput(f"Name the set point, as in --at {problem.states[0]}=VALUE.")
    statement.require_known(given, problem.states, "state in the set point")
    point = Named((x, _constant(given[x], f"The set point of {x}")) for x in problem.states if x in given)
    for name, value in point.items():
        statement.initial_range(value, problem.bounds[name], f"The set point {name}")
    return point


def _weights(problem: Problem, at: Mapping[str, float], weights: Any) -> Named[float]:
    boxes = {**problem.bounds, **problem.inputs}
    given = statement.mapping({} if weights is None else weights, "The weights")
    statement.require_known(given, boxes, "state or input in the weights")
    chosen = {}
    for name, (low, high) in boxes.items():
        if name in given:
            chosen[name] = _constant(given[name], f"The weight of {name}")
        elif name in at or name in problem.inputs:
            chosen[name] = (2 / (high - low)) ** 2
    least, most = _WEIGHT_LIMITS
    for name, weight in chosen.items():
        if not (least <= weight <= most or (weight == 0 and name in problem.states)):
            raise InvalidInput(
                f"The weight of {name} is {weight:g}. It must be positive, between {least:g} and {most:g}; "
                "only a state's may be 0."
            )
    return Named(chosen)


def _sensors(problem: Problem, using: Any) -> tuple[str, ...]:
    if using is None:
        return problem.states
    if isinstance(using, str | sp.Symbol):
        using = [using]
    if not hasattr(using, "__iter__") or not (names := [name_of(key) for key in using]):
        raise InvalidInput(f"`using` lists the states that the law may read, not {quoted(using)}.")
    statement.require_known(names, problem.states, "state for the law to read")
    return tuple(x for x in problem.states if x in names)
