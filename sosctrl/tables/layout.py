"""Where the header is in a grid of cells, and which rows below it are data."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from sosctrl.errors import InvalidInput
from sosctrl.tables.columns import name_key
from sosctrl.tables.numerals import is_number

Row = list[Any]

MAX_CELLS = 10_000_000
# The header is looked for in this many rows that are not blank.
HEAD_ROWS = 200


def require_cells(count: int, source: str) -> None:
    """Refuse a table that would not fit in memory."""
    if count > MAX_CELLS:
        raise InvalidInput(f"{source} has more than the limit of {MAX_CELLS:,} cells. Split it into parts.")


def _is_empty(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def extent(row: Row) -> int:
    """The length of a row without its trailing empty cells; 0 for a blank row."""
    end = len(row)
    while end and _is_empty(row[end - 1]):
        end -= 1
    return end


def count_wanted(row: Row, wanted: Sequence[str]) -> int:
    """How many of the wanted names a row holds."""
    return len({name_key(cell) for cell in row if cell is not None} & set(map(name_key, wanted)))


def find_header(rows: Sequence[Row], wanted: Sequence[str]) -> int:
    """The position, among rows that are not blank, of the one with most wanted names or a header's shape."""
    shaped = _header_by_shape(rows)

    def merit(position: int) -> tuple[int, bool]:
        row = rows[position]
        found = count_wanted(row, wanted)
        # A stage "I" among the data does not make its row the header.
        if position > shaped and found < 2 and any(map(is_number, row)):
            found = 0
        return found, position == shaped

    return max(range(len(rows)), key=merit)


def _header_by_shape(rows: Sequence[Row]) -> int:
    """The first row as wide as the data, or the names just above it if that row is data already."""
    extents = [extent(row) for row in rows]
    counts = Counter(extents)
    usual = max(counts, key=lambda width: (counts[width], width))
    first = next(position for position, width in enumerate(extents) if width >= usual)
    for position in range(first, len(rows)):
        if any(map(is_number, rows[position])):
            break
        # A title with a comma in it is as wide as a narrow table, but is followed by more names.
        if extents[position] == usual != extents[first]:
            return position
    if first and any(map(is_number, rows[first])) and extents[first - 1] > 1:
        return first - 1
    return first


def split_header(rows: list[Row], wanted: Sequence[str], source: str) -> tuple[Row, list[int]]:
    """The header, and the positions of the data rows below it."""
    filled = [position for position, row in enumerate(rows) if extent(row)]
    if not filled:
        raise InvalidInput(f"{source} is empty. It needs a header row and a row for each case.")
    start = find_header([rows[position] for position in filled[:HEAD_ROWS]], wanted)
    header, width = rows[filled[start]], extent(rows[filled[start]])
    if width > max(1, count_wanted(header, wanted)):
        return header, filled[start + 1 :]
    # With no column to identify a case, its position does, so a row of empty cells holds its place.
    below = range(filled[start] + 1, filled[-1] + 1)
    return header, [row for row in below if width == 1 or len(rows[row]) >= width or extent(rows[row])]


def assemble(header: Row, rows: Iterable[Row], empty: str | None, source: str) -> pd.DataFrame:
    """A frame of the cells as they are, with unnamed columns for any that lie beyond the header."""
    body = list(rows)
    width = max([len(header), *map(extent, body)])
    require_cells(width * len(body), source)
    names = ["" if cell is None else str(cell) for cell in header] + [""] * (width - len(header))
    padded = [row if len(row) == width else row[:width] + [empty] * (width - len(row)) for row in body]
    return pd.DataFrame(padded, columns=names, dtype=object)
