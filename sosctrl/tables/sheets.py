"""A sheet as rows of cells, and the sheets of .xls, .xlsb, strict .xlsx and OpenDocument files."""

import io
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sosctrl.tables import layout
from sosctrl.tables.layout import Row

_SHEET_DIGITS = 15


@dataclass
class Sheet(ABC):
    """One sheet of the workbook `source`."""

    title: str
    visible: bool
    source: str

    @abstractmethod
    def cells(self) -> Iterator[Row]:
        """The cells, row by row, with None for an empty one."""

    def rows(self) -> Iterator[Row]:
        """The rows without their trailing empty cells, up to the limit on a table's size."""
        count = 0
        for row in self.cells():
            count += len(row) or 1
            layout.require_cells(count, self.source)
            yield row[: layout.extent(row)]

    def all_rows(self) -> list[Row]:
        """The rows of the sheet that was chosen."""
        return list(self.rows())


@dataclass
class _CalamineSheet(Sheet):
    book: Any

    def cells(self) -> Iterator[Row]:
        sheet = self.book.get_sheet_by_name(self.title)
        layout.require_cells(sheet.height * sheet.width, self.source)
        for row in sheet.to_python():
            yield [_value(cell) for cell in row]


def calamine_sheets(data: bytes, source: str) -> list[Sheet]:
    """The sheets that hold cells."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    return [
        _CalamineSheet(sheet.name, sheet.visible == SheetVisibleEnum.Visible, source, book)
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    ]


def _value(cell: object) -> object:
    """The identifier 7 must not come back as 7.0."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 10**_SHEET_DIGITS:
        return int(cell)
    return None if cell == "" else cell
