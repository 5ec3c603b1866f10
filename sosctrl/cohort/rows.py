"""From a table's rows to starts and parameter values, or to the reason why a row has none."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sosctrl.cohort.mapping import Columns, Faults
from sosctrl.cohort.screen import Screen
from sosctrl.dynamics.starts import start_of
from sosctrl.errors import InvalidInput, SosctrlWarning, option
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.text import to_text


class Case(NamedTuple):
    """All that a row's answer depends on."""

    parameters: tuple[tuple[str, float], ...]
    start: tuple[float, ...]


@dataclass(frozen=True)
class Rows:
    """A whole table's `starts`, one to a row, the `parameters` that it sets, and the `faults` of invalid rows."""

    starts: np.ndarray
    parameters: dict[str, np.ndarray]
    faults: Faults

    def valid(self) -> np.ndarray:
        """Whether each row is free of faults."""
        valid = np.ones(len(self.starts), dtype=bool)
        valid[list(self.faults)] = False
        return valid

    def case(self, row: int) -> Case:
        """The question that one row asks."""
        parameters = tuple((name, float(column[row])) for name, column in self.parameters.items())
        return Case(parameters, tuple(self.starts[row].tolist()))

    def screen(self, problem: Problem) -> Screen:
        """What can be told of all rows at once."""
        return Screen(problem, dict(zip(problem.states, self.starts.T)) | self.parameters)


def rows_of(columns: Columns) -> Rows:
    """Read and check every row. A fault's message names the column."""
    problem, count = columns.problem, len(columns.frame)
    stated = columns.frame.attrs.get("row_errors", {})
    faults, values = {row: str(message) for row, message in stated.items() if row < count}, {}
    for name, text in columns.formulas.items():
        values[name], own = columns.values(name)
        faults = _out_of_bounds(problem, name, text, values[name]) | own | faults
    for name, column in columns.following(values).items():
        values[name], text = column, problem.derived[name]
        undefined = dict.fromkeys(
            np.flatnonzero(~np.isfinite(column)).tolist(), f"{text} is not a finite number."
        )
        faults = _out_of_bounds(problem, name, text, column) | undefined | faults
    starts = [values[x] if x in values else np.full(count, problem.initial[x][0]) for x in problem.states]
    parameters = {name: values[name] for name in sorted(values) if name in problem.parameters}
    rows = Rows(np.column_stack(starts), parameters, faults)
    if problem.constraints:
        source = f" (from {', '.join(columns.formulas.values())})"
        faults |= {row: message + source for row, message in _broken_constraints(problem, rows).items()}
    return rows


def _out_of_bounds(problem: Problem, name: str, text: str, values: np.ndarray) -> Faults:
    low, high = problem.bounds.get(name, (-np.inf, np.inf))
    rows = np.flatnonzero(np.isfinite(values) & ((values < low) | (values > high)))
    limits = f"[{low:g}, {high:g}] {problem.units.get(name, '')}".rstrip()
    if 2 * len(rows) > np.isfinite(values).sum():
        example = option(f"--map '{name}={text}*FACTOR'", f"map={ {name: f'{text}*FACTOR'} }")
        advice = f"Is it in another unit? Convert it, as in {example}."
        warnings.warn(
            f"Most of {text} is outside the bounds of {name}, {limits}. {advice}",
            SosctrlWarning,
            stacklevel=2,
        )
    return {
        row: f"{text} = {value:g} is outside the bounds of {name}, {limits}. Check the unit."
        for row, value in zip(rows.tolist(), values[rows].tolist())
    }


def _broken_constraints(problem: Problem, rows: Rows) -> Faults:
    """All rows are judged at once, but for those that another input or parameter value might yet save."""
    screen, faults = rows.screen(problem), Faults()
    unbroken, doubtful = rows.valid(), np.zeros(len(rows.starts), dtype=bool)
    for relation, holds in zip(problem.constraints, screen.holds(problem.constraints)):
        if {symbol.name for symbol in relation.free_symbols} & {*problem.inputs, *screen.uncertain}:
            doubtful |= ~holds
            continue
        advice = "Move it, or relax the constraint"
        if relation.rel_op == "==":
            advice = "Move it onto the constraint, to nine digits or more"
        message = f"The start breaks the constraint {to_text(relation)}. {advice}."
        faults |= dict.fromkeys(np.flatnonzero(unbroken & ~holds).tolist(), message)
        unbroken &= holds
    for row in np.flatnonzero(unbroken & doubtful).tolist():
        case = rows.case(row)
        try:
            start_of(problem.with_parameters(dict(case.parameters)), case.start)
        except InvalidInput as error:
            faults[row] = str(error)
    return faults
