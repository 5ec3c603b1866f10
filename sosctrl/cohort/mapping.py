"""Which columns give each state or parameter, and their values."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from sosctrl.dynamics.compiling import ON_ARRAYS, compiled
from sosctrl.errors import InvalidInput, SosctrlWarning, option, quoted, suggestion
from sosctrl.problem import statement
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.calls import CONSTANTS
from sosctrl.problem.syntax.parser import names_in, parse_expression
from sosctrl.tables import find_column, read_numbers
from sosctrl.tables.codes import MissingCodes, suspected_code

Faults = dict[int, str]  # by row position

# The root of a negative cell is a fault of the row, and must not be rounded to 0.
_ARITHMETIC: dict[str, Any] = {**ON_ARRAYS, "power": np.power}


def wanted_columns(problem: Problem, formulas: Mapping[str, str]) -> list[str]:
    """The names that may be looked for among the headers."""
    mapped = [name for text in formulas.values() for name in (text, *names_in(text))]
    return list(dict.fromkeys([*mapped, *(x for x in problem.states if x not in formulas)]))


class Columns:
    """The table's columns as the problem's quantities. `formulas` maps each to a header or to arithmetic."""

    def __init__(
        self, problem: Problem, frame: pd.DataFrame, mapping: Any, decimal: str | None, missing: Any
    ) -> None:
        self.problem = problem
        self.frame = frame
        self.decimal = decimal
        self.codes = MissingCodes(missing)
        self.formulas = {name: str(text) for name, text in statement.mapping(mapping or {}, "map").items()}
        statement.require_known(
            self.formulas, [*problem.states, *problem.parameters], "state or parameter in the map"
        )
        for state in problem.states:
            if state not in self.formulas:
                self._match(state)
        for name in self.codes.names:
            if name not in self.formulas and find_column(frame, name) is None:
                raise self._no_column(name, "its missing codes")

    def values(self, name: str) -> tuple[np.ndarray, Faults]:
        """A column, or arithmetic on columns, and why some rows have no value."""
        text = self.formulas[name]
        if (position := find_column(self.frame, text)) is not None:
            return self._numbers(position, name)
        columns, faults = {}, Faults()
        for header in names_in(text):
            position = find_column(self.frame, header)
            if position is None and header in CONSTANTS:
                continue
            if position is None:
                raise self._no_column(header, name)
            columns[header], own = self._numbers(position, name)
            faults = own | faults
        symbols = {header: sp.Symbol(header) for header in columns}
        formula = parse_expression(text, symbols, f"The map of {name}")
        with np.errstate(all="ignore"):
            (result,) = compiled([formula], list(symbols.values()), {}, _ARITHMETIC)(*columns.values())
        values = np.full(len(self.frame), result, dtype=float)
        undefined = np.flatnonzero(~np.isfinite(values)).tolist()
        return values, dict.fromkeys(undefined, f"{text} is not a finite number.") | faults

    def following(self, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Row by row, the starts and parameters that the problem derives from those that the table gives."""
        problem, known = self.problem, dict(values)
        for name, text in problem.derived.items():
            formula = parse_expression(text, problem.scope, name)
            varying = [symbol for symbol in formula.free_symbols if symbol.name in known]
            if name not in known and varying:
                fixed = {
                    problem.symbols[p]: value for p, value in problem.constants.items() if p not in known
                }
                with np.errstate(all="ignore"):
                    function = compiled([formula], varying, fixed, _ARITHMETIC)
                    (known[name],) = function(*(known[symbol.name] for symbol in varying))
        return {name: column for name, column in known.items() if name not in values}

    def _match(self, state: str) -> None:
        """Take the column with the state's name, or else the state's one initial value."""
        problem, position = self.problem, find_column(self.frame, state)
        header = None if position is None else str(self.frame.columns[position])
        low, high = problem.initial.get(state, problem.bounds[state])
        # A column x is not the state X if another state is called x.
        if position is not None and header is not None and (header == state or header not in problem.states):
            self._require_no_row_numbers(state, position)
            self.formulas[state] = header
        elif low < high:
            headers = suggestion(state, map(str, self.frame.columns))
            raise InvalidInput(
                f"No column gives the state {state}. Name one with {_mapped(state, 'COLUMN')}. {headers}"
            )

    def _require_no_row_numbers(self, state: str, position: int) -> None:
        """R's write.csv puts the row numbers first, under no name, and its read.csv calls that column X."""
        if self.frame.columns[position] != "X" or self.frame.shape[1] == 1 or len(self.frame) < 2:
            return
        values, _ = read_numbers(self.frame, position, decimal=self.decimal)
        before = [str(header).strip() for header in self.frame.columns[:position]]
        leading = all(not header or header.startswith(("X.", "Unnamed: ", "...")) for header in before)
        counting = (values >= 1).all() and (values % 1 == 0).all() and len(np.unique(values)) == len(values)
        if not (leading and counting):
            return
        low, high = self.problem.bounds[state]
        first, last = self.problem.initial.get(state, (low, high))
        message = (
            f"The column X looks like the row numbers that R adds, but its name makes it the state {state}. "
            f"Delete the column, or give {_mapped(state, f'{first:g}' if first == last else 'COLUMN')}. "
            f"If it is the state, give {_mapped(state, 'X')}."
        )
        if 2 * np.count_nonzero((values < low) | (values > high)) > len(values):
            raise InvalidInput(message)
        if before or (values == np.arange(1, len(values) + 1)).all():
            warnings.warn(message, SosctrlWarning, stacklevel=2)

    def _numbers(self, position: int, name: str) -> tuple[np.ndarray, Faults]:
        header = str(self.frame.columns[position]).strip()
        values, faults = read_numbers(self.frame, position, decimal=self.decimal)
        for code in self.codes.of(header, name):
            coded = np.flatnonzero(values == code)
            faults |= dict.fromkeys(coded.tolist(), f"{header} is missing (code {code:g}).")
            values[coded] = np.nan
        suspect = None if self.codes.stated else suspected_code(values)
        # Rows that hold the state's usual start are no surprise.
        if suspect and self.problem.initial.get(name) != (suspect[0], suspect[0]):
            remedy = option(f"--missing {header}={suspect[0]:g}", f"missing={{{header!r}: {suspect[0]:g}}}")
            warnings.warn(
                f"{suspect[1]:,} of {len(values):,} values of {header} are {suspect[0]:g}. If that means "
                f'"not measured", give {remedy}.',
                SosctrlWarning,
                stacklevel=2,
            )
        return values, faults

    def _no_column(self, header: str, purpose: str) -> InvalidInput:
        hint = suggestion(header, map(str, self.frame.columns))
        return InvalidInput(f"The table has no column {quoted(header)} for {purpose}. {hint}")


def _mapped(state: str, formula: str) -> str:
    return option(f"--map {state}={formula}", f"map={ {state: formula} }")
