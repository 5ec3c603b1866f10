"""Finding a column by name, and reading it as numbers."""

import math
import unicodedata
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sosctrl.errors import InvalidInput, option, quoted
from sosctrl.tables.numerals import MARKS, are_plain, is_missing, marks_shown, mostly_numbers, readings


def name_key(name: object) -> str:
    """What is left of a name without its case, spaces and invisible characters."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return "".join(letter for letter in text if letter.isprintable() and not letter.isspace())


def find_column(frame: pd.DataFrame, name: str) -> int | None:
    """The position of the column with this name, exactly or else ignoring case and spaces."""
    headers = [str(header) for header in frame.columns]
    for key in (str, name_key):
        found = [position for position, header in enumerate(headers) if key(header) == key(name)]
        if len(found) > 1:
            listed = ", ".join(f"{quoted(headers[column])} (column {column + 1})" for column in found[:5])
            raise InvalidInput(
                f"{quoted(name)} matches more than one column: {listed}. Keep that name for one."
            )
        if found:
            return found[0]
    return None


def read_numbers(
    frame: pd.DataFrame, position: int, *, decimal: str | None = None
) -> tuple[NDArray[np.float64], dict[int, str]]:
    """A column as floats, NaN where unusable, and the cause for each such row position."""
    name = str(frame.columns[position]).strip() or f"Column {position + 1}"
    cells = frame.iloc[:, position].tolist()
    if are_plain(cells, decimal):
        numbers = [float(cell or "nan") for cell in cells]
    else:
        spelled = spell_numbers(frame, position, decimal)
        numbers = [
            float(spelled.get(cell, "nan")) if isinstance(cell, str) else _as_float(cell) for cell in cells
        ]
    values, errors = np.array(numbers, dtype=float), {}
    for row in np.flatnonzero(~np.isfinite(values)).tolist():
        cell, values[row] = cells[row], np.nan
        if is_missing(cell):
            errors[row] = f"{name} is missing."
        elif isinstance(cell, str) and cell.startswith("="):
            errors[row] = (
                f"{name} is the formula {quoted(cell)}, and the file holds no result for it. "
                "Open the file in a spreadsheet, recalculate and save it."
            )
        else:
            other_mark = (
                decimal and isinstance(cell, str) and readings(cell) and decimal not in readings(cell)
            )
            reason = f" with {decimal!r} as the decimal mark" if other_mark else ""
            errors[row] = f"{name} = {quoted(str(cell))} is not a number{reason}."
    return values, errors


def spell_numbers(frame: pd.DataFrame, position: int, decimal: str | None) -> dict[str, str]:
    """Python's spelling of each text cell in a column that is a number."""
    if decimal not in (None, *MARKS):
        raise InvalidInput(f"The decimal mark must be '.' or ',', not {quoted(decimal)}.")
    texts = {cell: readings(cell) for cell in frame.iloc[:, position].tolist() if isinstance(cell, str)}
    if decimal:
        return {text: found[decimal] for text, found in texts.items() if decimal in found}
    doubtful = [text for text, found in texts.items() if len(found) > 1 and found["."] != found[","]]
    mark = _decimal_mark(frame, position, doubtful) if doubtful else "."
    return {text: found.get(mark) or min(found.values()) for text, found in texts.items() if found}


def _decimal_mark(frame: pd.DataFrame, position: int, doubtful: list[str]) -> str:
    """Settle values such as 1,234 by the rest of their column, or else by the rest of the table."""
    own = marks_shown(frame.iloc[:, position].tolist())
    if len(own) == 1:
        return own.pop()
    shown = own or marks_of_table(frame)
    if frame.attrs.get("separator", ",") == "," and all("." in text for text in doubtful):
        # Points are the rule here, so a column of codes such as "1,2" must not turn 1.234 into 1234.
        if shown != {","}:
            return "."
    elif len(shown) == 1:
        return shown.pop()
    text = next((numeral for numeral in doubtful if "," in numeral), doubtful[0])
    found = readings(text)
    raise InvalidInput(
        f"{frame.columns[position]} = {quoted(text)} could be {found['.']} or {found[',']}. "
        + option(
            "Give --decimal . for the first or --decimal , for the second.",
            "Give decimal='.' for the first or decimal=',' for the second.",
        )
    )


def marks_of_table(frame: pd.DataFrame) -> set[str]:
    """The decimal marks that the table's columns of numbers show."""
    shown: set[str] = set()
    for position in range(frame.shape[1]):
        column = frame.iloc[:, position]
        cells = [] if column.dtype.kind in "fiub" else column.tolist()
        if (marks := marks_shown(cells)) - shown and mostly_numbers(cells):
            shown |= marks
    return shown


def _as_float(cell: object) -> float:
    if isinstance(cell, bool) or not isinstance(cell, Real | Decimal):
        return math.nan
    try:
        return float(cell)
    except (OverflowError, TypeError, ValueError):
        return math.nan
