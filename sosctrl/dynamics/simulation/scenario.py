"""A scenario: the course of each disturbance, from a table."""

import os
import warnings
from typing import Any

import numpy as np

from sosctrl.dynamics.simulation.under_signals import Course
from sosctrl.errors import InvalidInput, SosctrlWarning, quoted, suggestion
from sosctrl.problem.problem import Problem


def read_scenario(problem: Problem, table: Any) -> list[Course]:
    """From a file, a DataFrame or a mapping of columns: t, and one for each disturbance. It is linear between rows."""
    import pandas as pd

    from sosctrl.tables import read_table

    if not problem.disturbances:
        raise InvalidInput("A scenario gives the disturbances, and the problem has none. Add [disturbances].")
    names = ["t", *problem.disturbances]
    if isinstance(table, str | os.PathLike):
        table = read_table(table, wanted=names)
    elif not isinstance(table, pd.DataFrame):
        try:
            table = pd.DataFrame({str(name): np.asarray(column) for name, column in table.items()})
        except (AttributeError, TypeError, ValueError):
            raise InvalidInput(
                f"A scenario is a file, a DataFrame or a mapping of equally long columns, not {quoted(table)}."
            ) from None
    if "t" not in table.columns and table.index.name == "t":
        table = table.reset_index()
    time, *columns = (_column(table, name) for name in names)
    if not len(time):
        raise InvalidInput("The scenario has no rows.")
    for row in np.flatnonzero(np.diff(time) < 0)[:1] + 1:
        raise InvalidInput(
            f"The scenario's times are out of order: row {row + 1} has t = {time[row]:g}, after {time[row - 1]:g}. "
            "Sort the rows by t."
        )
    for (name, disturbance), values in zip(problem.disturbances.items(), columns):
        (low, high), least, greatest = disturbance.bounds, values.min(), values.max()
        if least < low or greatest > high:
            warnings.warn(
                f"In the scenario {name} reaches {least if least < low else greatest:g}, outside its bounds "
                f"[{low:g}, {high:g}]. It is used as it is, but no proof covers it.",
                SosctrlWarning,
                stacklevel=3,
            )
    return [Course(time, values, linear=True) for values in columns]


def _column(table: Any, name: str) -> np.ndarray:
    from sosctrl.tables import find_column, read_numbers

    if (position := find_column(table, name)) is None:
        raise InvalidInput(
            f"The scenario has no column {quoted(name)}. It needs t, and one for each disturbance. "
            f"{suggestion(name, map(str, table.columns))}"
        )
    values, errors = read_numbers(table, position)
    for row, error in sorted((errors | table.attrs.get("row_errors", {})).items())[:1]:
        raise InvalidInput(f"Row {row + 1} of the scenario: {error}")
    return values
