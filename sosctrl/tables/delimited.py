"""Text tables: finding the separator, splitting the rows, and marking those that do not line up."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import pandas as pd

from sosctrl.errors import InvalidInput, SosctrlWarning
from sosctrl.tables import layout
from sosctrl.tables.layout import Row, extent
from sosctrl.tables.numerals import is_number

# A tie goes to the earlier one, because commas are common inside cells and tabs are not.
_SEPARATORS = "\t;,|"
_DECLARATION = re.compile(r'"?sep=([^"\r\n])"?[,;\t ]*[\r\n]*', re.IGNORECASE)


def read_delimited(text: str, source: str, wanted: Sequence[str]) -> pd.DataFrame:
    """The cells of a text table, as the exact strings."""
    # A CRLF file written in Windows' text mode has its carriage returns doubled.
    lines = io.StringIO(text.replace("\r\r\n", "\r\n").rstrip("\x1a"), newline="").readlines()
    if not text.strip(_SEPARATORS + ' "\r\n'):
        lines = []
    separators = _SEPARATORS
    if lines and (declared := _DECLARATION.fullmatch(lines[0])):
        separators, lines[0] = declared[1], "\n"
    dialects = [
        {"delimiter": separator, "skipinitialspace": skip}
        for skip in (False, True)
        for separator in separators
    ]
    dialect = max(dialects, key=lambda candidate: _fit(lines, candidate, wanted))
    separator = str(dialect["delimiter"])

    rows, starts = _split(lines, dialect, source)
    header, kept = layout.split_header(rows, wanted, source)
    body, starts = [rows[row] for row in kept], [starts[row] for row in kept]
    _warn_of_swallowed_rows(body, starts, separator, source)
    frame = layout.assemble(header, body, "", source)
    frame.attrs["row_errors"] = _ragged_rows(header, body, starts, separator)
    frame.attrs["separator"] = separator if len(header) > 1 else ","
    return frame


def _fit(lines: list[str], dialect: dict[str, Any], wanted: Sequence[str]) -> tuple[int, ...]:
    """How much the head of the file looks like a table in this dialect; larger is better."""
    rows: list[Row] = []
    with suppress(csv.Error):
        rows.extend(islice(filter(extent, csv.reader(lines, **dialect)), layout.HEAD_ROWS))
    if not rows:
        return ()
    header, *body = rows[layout.find_header(rows, wanted) :]
    return (
        layout.count_wanted(header, wanted),
        not all(map(is_number, header)),
        len(header) > 1,
        sum(len(row) == len(header) for row in body),
        -sum(cell.startswith(' "') for row in rows for cell in row),
    )


def _split(lines: list[str], dialect: dict[str, Any], source: str) -> tuple[list[Row], list[int]]:
    """The rows, and the line on which each starts."""
    # A lenient reader lets a stray quote swallow the rows up to the next one.
    reader = csv.reader(lines, strict=True, **dialect)
    rows, starts, cells = [], [], 0
    while (start := reader.line_num + 1) <= len(lines):
        try:
            row = next(reader)
        except csv.Error:
            row = _split_leniently(lines[start - 1], dialect) if reader.line_num == start else []
            if not row:
                raise InvalidInput(
                    f"Line {start} of {source} has a quote that is not closed, or a cell of more than "
                    f"{csv.field_size_limit():,} characters. Close the quote, or double it inside a cell."
                ) from None
        rows.append(row)
        starts.append(start)
        cells += len(row) or 1
        layout.require_cells(cells, source)
    return rows, starts


def _split_leniently(line: str, dialect: dict[str, Any]) -> Row:
    """One line with text after a closing quote, or nothing if it leaves a quote open."""
    try:
        row = next(csv.reader([line.rstrip("\r\n") + "\n"], **dialect))
    except csv.Error:
        return []
    return [] if row[-1].endswith("\n") else row


def _ragged_rows(header: Row, body: list[Row], starts: list[int], separator: str) -> dict[int, str]:
    """A message for each row whose cells may lie under the wrong names."""
    lengths = Counter(map(len, body))
    named, errors = extent(header), {}
    for position, row in enumerate(body):
        if len(row) > len(header):
            # An empty cell too many is also what a split 5,5 leaves when the last column is empty.
            habitual = separator != "," or lengths[len(row)] >= 0.9 * len(body)
            if habitual and extent(row) <= len(header):
                continue
            fix = f"Put quotes around cells that contain {separator!r}"
            fix += ", such as numbers with decimal commas." if separator == "," else "."
        elif len(row) < named and extent(row):
            fix = f"Keep the {separator!r} of each empty cell."
        else:
            continue
        count = f"{len(row)} cell{'s' if len(row) > 1 else ''}"
        errors[position] = f"Line {starts[position]} has {count}, but the header has {len(header)}. {fix}"
    return errors


def _warn_of_swallowed_rows(body: list[Row], starts: list[int], separator: str, source: str) -> None:
    """Two stray quotes, such as ditto marks, make one valid cell of the rows between them."""
    for row, start in zip(body, starts):
        inner = (line.split(separator) for cell in row if "\n" in cell for line in cell.split("\n")[1:])
        if any(len(cells) == len(row) > 1 and any(map(is_number, cells)) for cells in inner):
            warnings.warn(
                f"A quoted cell from line {start} of {source} holds what looks like another row. "
                "If it is one, remove the stray quotes.",
                SosctrlWarning,
                stacklevel=4,
            )
            return
