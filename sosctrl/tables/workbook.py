"""Reading Excel workbooks: choosing the sheet, and keeping what its cells show."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice
from typing import Any

import openpyxl
import pandas as pd

from sosctrl.errors import InvalidInput, SosctrlWarning, quoted, suggestion
from sosctrl.tables import layout
from sosctrl.tables.layout import Row

MAX_UNPACKED_BYTES = 200_000_000

# Number formats that spell identifiers: 000, 000-00-0000, "P"000.
_PADDED = re.compile(r'(?P<prefix>(?:"[^"]*"|\\.)*)(?P<digits>0(?:0|\\?-)*0)')
_UNCOMPUTED = re.compile(rb'<c (?![^<>]*t="str")[^<>]*><f[^<>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def read_workbook(data: bytes, source: str, wanted: Sequence[str], sheet: str | None) -> pd.DataFrame:
    """The cells of one sheet, as numbers, text and dates."""
    try:
        _inspect_archive(data, source)
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it drops; none of them holds data.
            warnings.filterwarnings("ignore", module="openpyxl")
            with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book:
                rows = list(_rows(_choose_sheet(book.worksheets, source, wanted, sheet), source))
    except (InvalidInput, SosctrlWarning):
        raise
    except Exception as error:  # Damage surfaces as almost any error of zipfile, XML or openpyxl.
        raise InvalidInput(f"{source} is a damaged workbook. Save it again as .xlsx or CSV.") from error
    # A sheet cannot tell a blank line from a row of empty cells.
    blank = [None] * max(map(len, rows), default=0)
    rows = [row or blank for row in rows]
    header, kept = layout.split_header(rows, wanted, source)
    return layout.assemble(header, (rows[each] for each in kept), None, source)


def _inspect_archive(data: bytes, source: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never yields more than an entry declares, so the declared sizes are a true bound.
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InvalidInput(
                f"{source} unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes. Save it as CSV."
            )
        names = archive.namelist()
        if not any(re.fullmatch(r"xl/workbook\d*\.xml", name) for name in names):
            raise InvalidInput(
                f"{source} is a zip archive but no .xlsx workbook. Unpack it, or save it as .xlsx or CSV."
            )
        if any(_UNCOMPUTED.search(archive.read(name)) for name in names if name.startswith("xl/worksheets/")):
            _warn(
                f"{source} has formulas without results, read as empty. Open it in a spreadsheet and save it."
            )


def _choose_sheet(sheets: list[Any], source: str, wanted: Sequence[str], name: str | None) -> Any:
    """The named sheet, or else the first visible one with most wanted columns."""
    if name is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == name.strip().casefold():
                return sheet
        hint = suggestion(name, [sheet.title for sheet in sheets])
        raise InvalidInput(f"{source} has no sheet {quoted(name)}. {hint}")

    def merit(sheet: Any) -> tuple[int, bool]:
        head = list(islice(filter(None, _rows(sheet, source)), layout.HEAD_ROWS))
        found = layout.count_wanted(head[layout.find_header(head, wanted)], wanted) if head else -1
        return found, sheet.sheet_state == "visible"

    merits = [merit(sheet) for sheet in sheets]
    best, *rivals = (sheet for sheet, each in zip(sheets, merits) if each == max(merits))
    if rivals and max(merits)[0] >= 0:
        others = ", ".join(quoted(sheet.title) for sheet in rivals[:5])
        _warn(f"Read the sheet {quoted(best.title)} of {source}, not {others}. Choose with --sheet.")
    return best


def _rows(sheet: Any, source: str) -> Iterator[Row]:
    # Some programs declare a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    count = 0
    for cells in sheet.iter_rows():
        count += len(cells) or 1
        layout.require_cells(count, source)
        row = [_value(cell) for cell in cells]
        yield row[: layout.extent(row)]


def _value(cell: Any) -> object:
    value = cell.value
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value if "h" in cell.number_format.lower() else value.date()
    is_count = type(value) in (int, float) and value >= 0 and value % 1 == 0
    if is_count and (padded := _PADDED.fullmatch(cell.number_format)):
        pattern = padded["digits"].replace("\\", "")
        digits = str(int(value)).zfill(pattern.count("0"))
        surplus = len(digits) - pattern.count("0")
        prefix = re.sub(r'["\\]', "", padded["prefix"])
        return prefix + digits[:surplus] + pattern.replace("0", "{}").format(*digits[surplus:])
    return value


def _warn(message: str) -> None:
    warnings.warn(message, SosctrlWarning, stacklevel=5)
