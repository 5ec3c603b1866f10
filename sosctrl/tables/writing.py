"""Writing a table so that a spreadsheet shows the same numbers, identifiers and text."""

import csv
import datetime
import math
import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pandas as pd
from openpyxl.cell.cell import WriteOnlyCell

from sosctrl.errors import InvalidInput
from sosctrl.files import PathLike, replacing
from sosctrl.tables.columns import marks_of_table, name_key, spell_numbers
from sosctrl.tables.dates import duration_text
from sosctrl.tables.numerals import are_plain, is_missing, is_number, mostly_numbers

_MISLEADING = re.compile(
    r"\.(xls[bm]?|xlt[xm]?|ods|numbers|xpt|sas7bdat|z?sav|por|dta|rds|rdata|mat|jsonl?|ndjson|xml|html?|toml|ya?ml"
    r"|parquet|pq|feather|arrow|h5|hdf5?|pkl|pickle|np[yz]|db|sqlite3?|pdf|docx?|png|svg|zip|gz|bz2|xz|zst|7z|tar)"
)
# What XML cannot hold, and the underscore of text that a spreadsheet would take for such an escape.
_TO_ESCAPE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_SHEET_ROWS = 1_048_576
_SHEET_COLUMNS = 16_384
_SHEET_DAYS = 2_958_465  # until the end of the year 9999
_CELL_LENGTH = 32_767
_CELL_DIGITS = 15


def require_table_format(path: PathLike) -> None:
    """Refuse a file name that promises a format which is not written."""
    suffix = Path(path).suffix.lower()
    if _MISLEADING.fullmatch(suffix):
        raise InvalidInput(f"Cannot write {path} as {suffix}. End the name with .csv, .tsv or .xlsx.")


def write_table(frame: pd.DataFrame, path: PathLike, *, decimal: str | None = None) -> None:
    """Write .xlsx, .tsv or else CSV, whole or not at all. `decimal` is as given to `read_numbers`.

    An index that has a name, or holds more than row numbers, is written as the first columns.
    """
    require_table_format(path)
    frame = _with_index(frame)
    suffix = Path(path).suffix.lower()
    header = [str(name) for name in frame.columns]
    wanted = set(map(name_key, frame.attrs.get("wanted", ())))
    measured = [name_key(name) in wanted for name in header]
    # Beside numbers with decimal points, "1,2" is a list of codes and "1,234" reads well as it is.
    commas = cache(lambda: decimal == "," if decimal else "." not in marks_of_table(frame))
    columns = [
        _cells(frame, position, measured[position], commas, decimal) for position in range(len(header))
    ]
    with replacing(path) as scratch:
        if suffix == ".xlsx":
            _require_room(header, columns, path)
            _write_workbook([header, *zip(*map(_typed, columns, measured))], scratch)
        else:
            texts = [_texts(column) for column in [header, *columns]]
            _write_text([texts[0], *zip(*texts[1:])], scratch, "\t" if suffix in (".tsv", ".tab") else ",")


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The levels of the index as columns, but for row numbers and what a column holds already."""
    levels = []
    for position, name in enumerate(frame.index.names):
        labels = frame.index.get_level_values(position)
        is_row_numbers = (
            name is None and frame.index.nlevels == 1 and (labels.dtype.kind in "iu" or labels.empty)
        )
        namesakes = (column for header, column in frame.items() if header == name)
        if not is_row_numbers and not any(labels.equals(pd.Index(column)) for column in namesakes):
            levels.append(position)
    return frame.reset_index(levels, allow_duplicates=True) if levels else frame


def _cells(
    frame: pd.DataFrame, position: int, measured: bool, commas: Callable[[], bool], decimal: str | None
) -> list[Any]:
    """A column's cells, with None for missing values and decimal points in its numbers."""
    column = frame.iloc[:, position]
    cells = column.astype(object).where(column.notna(), None).tolist()
    if column.dtype.kind in "fiub" or are_plain(cells, decimal):
        return cells
    # Without a decimal comma or a use as a quantity, 12.345.678 may well be an identifier.
    if not (measured or (_has_decimal_commas(cells) and commas())):
        return cells
    try:
        spelled = spell_numbers(frame, position, decimal)
    except InvalidInput:
        return cells
    return [spelled.get(cell, cell) if isinstance(cell, str) else cell for cell in cells]


def _has_decimal_commas(cells: list[Any]) -> bool:
    texts = [cell for cell in cells if isinstance(cell, str)]
    padded = (re.match(r"0\d", text) for text in texts)
    return any("," in text for text in texts) and not any(padded) and mostly_numbers(cells)


def _write_text(rows: Iterable[Sequence[str]], path: Path, separator: str) -> None:
    with open(path, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        plain = csv.writer(file, delimiter=separator, lineterminator="\n")
        # Before Python 3.13, a lone carriage return is quoted only on request.
        quoting = csv.writer(file, delimiter=separator, lineterminator="\n", quoting=csv.QUOTE_ALL)
        for row in rows:
            (quoting if "\r" in "".join(row) else plain).writerow(row)


def _texts(cells: list[Any]) -> list[str]:
    texts = list(map(_text, cells))
    # A column of numbers is spared the look at each cell.
    if set(map(type, cells)) <= {float, int, type(None)} or are_plain(texts, "."):
        return texts
    return ["'" + text if _runs_as_formula(text) else text for text in texts]


def _text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        return duration_text(cell)
    return "" if cell is None else str(cell)


def _runs_as_formula(text: str) -> bool:
    return text.lstrip().startswith(("=", "+", "-", "@")) and not (is_number(text) or is_missing(text))


def _typed(cells: list[Any], measured: bool) -> list[Any]:
    """Text as numbers in a column of quantities, or where every number reads back as it was spelled."""
    numbers: dict[str, float] = {}
    for text in {cell for cell in cells if isinstance(cell, str) and not is_missing(cell)}:
        number = float(text) if re.fullmatch(r"[+-]?\d+(\.\d+)?([eE][+-]?\d+)?", text) else math.nan
        exact = abs(number) < 10**_CELL_DIGITS and text in (repr(number), repr(number).removesuffix(".0"))
        if exact or (measured and math.isfinite(number)):
            numbers[text] = number
        elif not measured:
            return cells
    return [numbers.get(cell, cell) if isinstance(cell, str) else cell for cell in cells]


def _require_room(header: list[str], columns: list[list[Any]], path: PathLike) -> None:
    too_long = any(
        len(cell) > _CELL_LENGTH for column in [header, *columns] for cell in column if isinstance(cell, str)
    )
    if too_long or len(header) > _SHEET_COLUMNS or any(len(column) >= _SHEET_ROWS for column in columns):
        raise InvalidInput(
            f"Cannot write {path}: a sheet holds {_SHEET_ROWS:,} rows, {_SHEET_COLUMNS:,} columns "
            f"and {_CELL_LENGTH:,} characters in a cell. Write a .csv instead."
        )


def _write_workbook(rows: Iterable[Sequence[Any]], path: Path) -> None:
    with open(path, "wb") as file:
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet("results")
        for row in rows:
            sheet.append([_sheet_cell(sheet, value) for value in row])
        book.save(file)


def _is_sheet_time(value: object) -> bool:
    """A spreadsheet has no time zones, no dates before 1900 and no negative durations."""
    if isinstance(value, datetime.timedelta):
        return 0 <= value.days < _SHEET_DAYS
    if getattr(value, "tzinfo", None) is not None:
        return False
    return isinstance(value, datetime.time) or (isinstance(value, datetime.date) and value.year >= 1900)


def _sheet_cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if value is None or isinstance(value, bool):
        return value
    if _is_sheet_time(value):
        return value
    text = _TO_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", _text(value))
    if (
        isinstance(value, float)
        and math.isfinite(value)
        or isinstance(value, int)
        and abs(value) < 10**_CELL_DIGITS
    ):
        # Given the number itself, openpyxl rounds it to 16 digits.
        cell = WriteOnlyCell(sheet, text.removesuffix(".0"))
        cell.data_type = "n"
        return cell
    cell = WriteOnlyCell(sheet, text or None)
    cell.data_type = "s"
    if _runs_as_formula(text):
        # This keeps it text even after someone edits the cell.
        cell.quotePrefix = True
    return cell
