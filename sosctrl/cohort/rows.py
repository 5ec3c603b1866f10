"""From a table's rows to starts and parameter values, or to the reason why a row has none."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sympy as sp

from sosctrl.dynamics.starts import start_of
from sosctrl.errors import InvalidInput, SosctrlWarning, quoted, suggestion
from sosctrl.problem import statement
from sosctrl.problem.parser import names_in, parse_expression
from sosctrl.problem.problem import Problem
from sosctrl.tables import find_column, read_numbers


class Case(NamedTuple):
    """All that a row's answer depends on."""

    parameters: tuple[tuple[str, float], ...]
    start: tuple[float, ...]


def wanted_columns(problem: Problem, formulas: Mapping[str, str]) -> list[str]:
    """The names that may be looked for among the headers."""
    mapped = [name for text in formulas.values() for name in (text, *names_in(text))]
    return list(dict.fromkeys([*mapped, *(x for x in problem.states if x not in formulas)]))


def cases_of(problem: Problem, frame: pd.DataFrame, mapping: Any, decimal: str | None) -> list[Case | str]:
    """For each row, its case or a message that names the column at fault."""
    formulas = {name: str(text) for name, text in statement.mapping(mapping or {}, "map").items()}
    statement.require_known(formulas, [*problem.states, *problem.parameters], "state or parameter in the map")
    for name in problem.states:
        low, high = problem.initial.get(name, problem.bounds[name])
        # A column x is not the state X if another state is called x.
        position = None if name in formulas else find_column(frame, name)
        header = None if position is None else str(frame.columns[position])
        if header is not None and (header == name or header not in problem.states):
            formulas[name] = header
        elif name not in formulas and low < high:
            headers = suggestion(name, map(str, frame.columns))
            raise InvalidInput(
                f"No column gives the state {name}. Name one with --map {name}=COLUMN. {headers}"
            )
    errors, columns = dict(frame.attrs.get("row_errors", {})), {}
    for name, text in formulas.items():
        columns[name], faults = _values(frame, name, text, decimal)
        errors = faults | _out_of_bounds(problem, name, text, columns[name]) | errors

    def case(row: int) -> Case | str:
        if row in errors:
            return str(errors[row])
        values = {name: float(column[row]) for name, column in columns.items()}
        parameters = tuple(sorted((name, x) for name, x in values.items() if name in problem.parameters))
        given = {name: x for name, x in values.items() if name in problem.states}
        try:
            own = problem.with_parameters(dict(parameters)) if problem.constraints else problem
            return Case(parameters, tuple(start_of(own, given).values()))
        except InvalidInput as error:
            return f"{error} (from {', '.join(formulas.values())})"

    return [case(row) for row in range(len(frame))]


def _values(
    frame: pd.DataFrame, name: str, text: str, decimal: str | None
) -> tuple[np.ndarray, dict[int, str]]:
    """A column, or arithmetic on columns."""
    if (position := find_column(frame, text)) is not None:
        return read_numbers(frame, position, decimal=decimal)
    columns, errors = {}, dict[int, str]()
    for each in names_in(text):
        if (position := find_column(frame, each)) is None:
            raise InvalidInput(
                f"The table has no column {quoted(each)} for {name}. {suggestion(each, map(str, frame.columns))}"
            )
        columns[each], faults = read_numbers(frame, position, decimal=decimal)
        errors = faults | errors

    def evaluate(node: sp.Expr) -> np.ndarray:
        if node.is_Atom:
            return columns[node.name] if node.is_Symbol else np.full(len(frame), float(node))
        return (np.add if node.is_Add else np.multiply if node.is_Mul else np.power).reduce(
            [evaluate(part) for part in node.args]
        )

    with np.errstate(all="ignore"):
        values = evaluate(
            parse_expression(text, {each: sp.Symbol(each) for each in columns}, f"The map of {name}")
        )
    return values, {
        int(row): f"{text} is not a finite number." for row in np.flatnonzero(~np.isfinite(values))
    } | errors


def _out_of_bounds(problem: Problem, name: str, text: str, values: np.ndarray) -> dict[int, str]:
    low, high = problem.bounds.get(name, (-np.inf, np.inf))
    rows = np.flatnonzero(np.isfinite(values) & ((values < low) | (values > high)))
    limits = f"[{low:g}, {high:g}] {problem.units.get(name, '')}".rstrip()
    if 2 * len(rows) > np.isfinite(values).sum():
        advice = f"Is it in another unit? Convert it, as in --map '{name}={text}*FACTOR'."
        warnings.warn(
            f"Most of {text} is outside the bounds of {name}, {limits}. {advice}",
            SosctrlWarning,
            stacklevel=2,
        )
    return {
        int(row): f"{text} = {values[row]:g} is outside the bounds of {name}, {limits}. Check the unit."
        for row in rows
    }
