"""Starts as users give them, checked against the bounds and constraints."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.dynamics.model import Model, model_of
from sosctrl.dynamics.projecting import on_starts
from sosctrl.dynamics.sampling import admissible_starts
from sosctrl.errors import InvalidInput, option, quoted
from sosctrl.problem import statement
from sosctrl.problem.exactness import around_initial_set, fails_throughout, holds_throughout
from sosctrl.problem.problem import Problem, require_problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.syntax.text import point_text, to_text
from sosctrl.problem.values import Interval, Named, number

_SAMPLES = 200


def start_of(problem: Problem, given: Any = None) -> Named[float]:
    """A full, checked start. States with a single `initial` value may be left out."""
    require_problem(problem)
    if isinstance(given, list | tuple | np.ndarray):
        if getattr(given, "ndim", 1) != 1 or len(given) != len(problem.states):
            raise InvalidInput(f"A start needs one value for each of {', '.join(problem.states)}.")
        given = dict(zip(problem.states, given))
    values = statement.mapping({} if given is None else given, "The start")
    statement.require_known(values, problem.states, "state")
    start = {}
    for name, (low, high) in problem.bounds.items():
        usual = problem.initial.get(name, (low, high))
        if name not in values and usual[0] < usual[1]:
            raise InvalidInput(
                f"The start has no value for {name}. Give one, as in "
                f"{option(f'--from {name}={usual[1]:g}', str({name: usual[1]}))}."
            )
        start[name] = value = number(values.get(name, usual[0]), name)
        if not low <= value <= high:
            unit = f" {problem.units[name]}" if problem.units.get(name) else ""
            raise InvalidInput(
                f"{name} = {value:.12g} is outside its bounds [{low:.12g}, {high:.12g}]{unit}. "
                f"Check the unit, or widen states.{name}.bounds."
            )
    _require_constraints(problem, start)
    return Named(start)


def run_start(problem: Problem, start: Any, parameters: Mapping[Any, float] | None) -> np.ndarray:
    """A checked start, followed by the uncertain parameters' values, which are nominal unless given."""
    given = statement.mapping(parameters or {}, "parameters")
    statement.require_known(given, problem.uncertain, "uncertain parameter")
    values = [number(given.get(name, problem.parameters[name].value), name) for name in problem.uncertain]
    return np.array([*start_of(problem, start).values(), *values])


def _require_constraints(problem: Problem, start: Mapping[str, float]) -> None:
    if not problem.constraints:
        return
    model = model_of(problem)
    holding = model.constraints.holds_at(model.at_start(list(start.values())))
    open_ended = model.constraints.holding(slice(model.states.stop, None))
    there = {"t": (0.0, 0.0)} | {name: (value, value) for name, value in start.items()}
    for relation, holds, may_vary in zip(problem.constraints, holding, open_ended):
        # Another input or parameter value may meet what the usual one does not.
        if not holds and (not may_vary or fails_throughout(problem, relation, there)):
            raise broken_start(problem, start, relation)


def broken_start(
    problem: Problem, start: Mapping[str, float], relation: sp.Rel, when: str = ""
) -> InvalidInput:
    """The refusal of a start that breaks a constraint."""
    exact = relation.rel_op == "=="
    advice = (
        "Move it onto the constraint, to nine digits or more."
        if exact
        else "Move it, or relax the constraint."
    )
    return InvalidInput(
        f"The start {point_text(start, problem.units)} breaks the constraint {to_text(relation)}{when}. {advice}"
    )


def in_target(problem: Problem, start: Mapping[str, float]) -> bool:
    """Whether the start lies in the target, which must then hold no uncertain parameter."""
    return bool(lie_in_target(model_of(problem), np.array([[start[name] for name in problem.states]]))[0])


def lie_in_target(model: Model, starts: np.ndarray) -> np.ndarray:
    """`in_target` for each row of states. Only rounding is forgiven."""
    z, target = model.at_start(starts.T), model.target
    met = (target.violations(z) <= 4e-16 * target.terms(z)).all(axis=0)
    return np.asarray(met & ~target.holding(model.parameters).any())


def starts_of(problem: Problem, given: Any = None) -> Starts:
    """One start, a list or table of starts, a mapping with ranges, or by default the initial region."""
    require_problem(problem)
    if isinstance(given, Starts):
        return given
    if hasattr(given, "columns"):
        given = given[[name for name in given.columns if name in problem.states]].to_dict("records")
    if given is None or hasattr(given, "items"):
        return _of_mapping(problem, given)
    if not isinstance(given, Iterable) or isinstance(given, str) or not (rows := list(given)):
        raise InvalidInput(f"Starts must be a mapping of states or a list of them, not {quoted(given)}.")
    single = not hasattr(rows[0], "__len__")
    return Starts(tuple(start_of(problem, row) for row in ([rows] if single else rows)))


def starts_or_region(starts: Any, region: Any) -> Any:
    """Whichever of these two arguments was given."""
    if starts is not None and region is not None:
        raise InvalidInput("Give the starts or region=, not both.")
    return region if starts is None else starts


def _of_mapping(problem: Problem, given: Any) -> Starts:
    values = statement.mapping({} if given is None else given, "The start")
    if values and not any(isinstance(value, tuple | list) for value in values.values()):
        return Starts((start_of(problem, values),))
    statement.require_known(values, problem.states, "state")
    region = Named(
        (
            x,
            statement.initial_range(values.get(x, problem.initial.get(x, ends)), ends, f"The range of {x}"),
        )
        for x, ends in problem.bounds.items()
    )
    if all(low == high for low, high in region.values()):
        return Starts((start_of(problem, {x: low for x, (low, _) in region.items()}),))
    return _admissible(problem, region)


def _admissible(problem: Problem, region: Named[Interval]) -> Starts:
    if not (problem.constraints or problem.initial_set):
        return Starts(region=region)
    region = around_initial_set(problem, region)
    model = model_of(problem)
    relations, narrowed = on_starts(model).stated, _narrowed(problem, region)
    if all(holds_throughout(problem, relation, {"t": (0.0, 0.0), **narrowed}) for relation in relations):
        return Starts(region=narrowed)
    return _sampled(problem, region)


def _sampled(problem: Problem, region: Named[Interval]) -> Starts:
    model = model_of(problem)
    low, high = np.array([*region.values(), *problem.uncertain.values()]).T
    rows = np.random.default_rng(0).uniform(low, high, (40 * _SAMPLES, len(low)))
    rows = admissible_starts(model, rows, low, high)[:_SAMPLES, : model.order]
    if not len(rows):
        stated = ", ".join(map(to_text, on_starts(model).stated))[:200]
        raise InvalidInput(f"No sampled start of the region meets the constraints {stated}. Move the region.")
    return Starts(tuple(model.named(row, model.states) for row in rows), region)


def stand_for_region(problem: Problem, given: Starts) -> bool:
    """False if there are both points and a region, and the points are not the sample that the region gives."""
    if given.region is None or not given.points:
        return True
    if on_starts(model_of(problem)).is_equality.any():
        return True  # where a point lands on an equality is not part of the file format
    own, fresh = (
        [list(p.values()) for p in starts.points] for starts in (given, _sampled(problem, given.region))
    )
    widths = [high - low for low, high in problem.bounds.values()]
    return len(own) == len(fresh) and bool(
        (np.abs(np.subtract(own, fresh)) <= 1e-12 * np.array(widths)).all()
    )


def saved_starts(problem: Problem, data: Mapping[str, Any]) -> Starts:
    """`Starts.from_dict`, checked against the constraints as a user's starts are."""
    stated = Starts.from_dict(problem, data)
    if not stated.points:
        return starts_of(problem, stated.region)
    return Starts(starts_of(problem, stated.points).points, stated.region)


def _narrowed(problem: Problem, region: Named[Interval]) -> Named[Interval]:
    """The region within those constraints that compare one state with a number, unless nothing would be left."""
    sides = {name: list(ends) for name, ends in region.items()}
    for relation in problem.constraints:
        larger, smaller = relation.args[::-1] if relation.rel_op == "<=" else relation.args
        for state, other, side, tighter in ((larger, smaller, 0, max), (smaller, larger, 1, min)):
            is_state = state.is_Symbol and state.name in sides and relation.rel_op != "=="
            if is_state and {symbol.name for symbol in other.free_symbols} <= set(problem.constants):
                sides[state.name][side] = tighter(
                    sides[state.name][side], model_of(problem).compile([other])(*model_of(problem).low)[0]
                )
    if any(low > high for low, high in sides.values()):
        return region
    return Named((name, (low, high)) for name, (low, high) in sides.items())


def region_of(problem: Problem, starts: Any) -> Starts:
    """One start or a box of them. A list of starts is replaced by the box around it."""
    given = starts_of(problem, starts)
    if given.region is not None or len(given.points) == 1:
        return given
    values = {x: [point[x] for point in given.points] for x in problem.states}
    return starts_of(problem, {x: (min(column), max(column)) for x, column in values.items()})
