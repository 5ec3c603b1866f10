"""The sheets of an ordinary .xlsx workbook, with cells as a spreadsheet would show them."""

import datetime
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from openpyxl.cell.text import Text
from openpyxl.reader.excel import ExcelReader
from openpyxl.utils.escape import unescape
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS
from openpyxl.xml.functions import iterparse

from sosctrl.errors import SosctrlWarning
from sosctrl.tables.layout import Row
from sosctrl.tables.sheets import Sheet

# Number formats that spell identifiers: 000, 000-00-0000, "P"000.
_PADDED = re.compile(r'(?P<prefix>(?:"[^"]*"|\\.)*)(?P<digits>0(?:0|\\?-)*0)')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
# Programs that write formulas but cannot compute them store 0, and ask for this.
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")


class _WorkbookReader(ExcelReader):
    def read_strings(self) -> None:
        """openpyxl half undoes the escapes of shared text, after which _x000D_ could mean two things."""
        if (part := self.package.find(SHARED_STRINGS)) is None:
            return
        with self.archive.open(part.PartName[1:]) as file:
            for _, node in iterparse(file):
                if node.tag == f"{{{SHEET_MAIN_NS}}}si":
                    self.shared_strings.append(Text.from_tree(node).content)
                    node.clear()


@dataclass
class _XlsxSheet(Sheet):
    reader: _WorkbookReader
    data: bytes
    awaits_calculation: bool

    def cells(self) -> Iterator[Row]:
        for cells in _cells_of(self.reader, self.title):
            yield [_value(cell) for cell in cells]

    def all_rows(self) -> list[Row]:
        """A formula without a result is kept as its text, so that it cannot pass for a number."""
        rows, archive = super().all_rows(), self.reader.archive
        parts = (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/"))
        uncomputed = self._uncomputed(rows) if any(map(_FORMULA.search, parts)) else {}
        for (row, column), formula in uncomputed.items():
            rows[row] += [None] * (column + 1 - len(rows[row]))
            rows[row][column] = formula
        if uncomputed:
            warnings.warn(
                f"{self.source} has formulas without results, such as {next(iter(uncomputed.values()))[:60]}. "
                "Open it in a spreadsheet, recalculate and save it.",
                SosctrlWarning,
                stacklevel=4,
            )
        return rows

    def _uncomputed(self, rows: list[Row]) -> dict[tuple[int, int], str]:
        formulas = {
            (row, column): str(getattr(cell.value, "text", cell.value))
            for row, cells in enumerate(_cells_of(_opened(self.data, results=False), self.title))
            for column, cell in enumerate(cells)
            if cell.data_type == "f"
        }
        results = {(row, column): rows[row][column] for row, column in formulas if column < len(rows[row])}
        absent = {place for place in formulas if results.get(place) is None}
        if absent:  # unless the result is the empty text, as that of =IF(A1>0, A1, "") may be
            for row, cells in enumerate(_cells_of(self.reader, self.title)):
                absent -= {
                    (row, column) for column, cell in enumerate(cells) if cell.data_type in ("s", "str")
                }
        if self.awaits_calculation:
            computed_columns = {column for (_, column), result in results.items() if result}
            absent |= {
                place for place, result in results.items() if result == 0 and place[1] not in computed_columns
            }
        return {place: formula for place, formula in formulas.items() if place in absent}


def xlsx_sheets(data: bytes, index: bytes, source: str) -> list[Sheet]:
    """The sheets that hold cells. `index` is the workbook's own XML part."""
    reader, awaits_calculation = _opened(data, results=True), bool(_RECALCULATE.search(index))
    return [
        _XlsxSheet(sheet.title, sheet.sheet_state == "visible", source, reader, data, awaits_calculation)
        for sheet in reader.wb.worksheets
    ]


def _opened(data: bytes, *, results: bool) -> _WorkbookReader:
    reader = _WorkbookReader(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)
    reader.read()
    return reader


def _cells_of(reader: _WorkbookReader, title: str) -> Iterator[tuple[Any, ...]]:
    sheet = reader.wb[title]
    # Some programs declare a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    return sheet.iter_rows()


def _value(cell: Any) -> object:
    value = cell.value
    if isinstance(value, str) and "_x" in value:
        # An emoji is escaped as two halves.
        return unescape(value).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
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
