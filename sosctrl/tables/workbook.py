"""Reading workbooks of any kind: choosing the reader, the sheet and the header."""

import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from itertools import islice

import pandas as pd

from sosctrl.errors import InvalidInput, SosctrlWarning, option, quoted, suggestion
from sosctrl.tables import layout
from sosctrl.tables.sheets import Sheet, calamine_sheets

MAX_UNPACKED_BYTES = 200_000_000

_ZIP, _OLD_EXCEL = (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0"
_STRICT = b"purl.oclc.org/ooxml/spreadsheetml"
_OPEN_DOCUMENT = b"application/vnd.oasis.opendocument.spreadsheet"


def is_workbook(data: bytes) -> bool:
    """Whether the file is in one of the containers that workbooks come in."""
    return data.startswith((*_ZIP, _OLD_EXCEL))


def read_workbook(data: bytes, source: str, wanted: Sequence[str], sheet: str | None) -> pd.DataFrame:
    """The cells of one sheet, as numbers, text and dates."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it drops; none of them holds data.
            warnings.filterwarnings("ignore", module="openpyxl")
            rows = _choose_sheet(_sheets(data, source), source, wanted, sheet).all_rows()
    except (InvalidInput, SosctrlWarning, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:
        # Damage surfaces as almost any error, and calamine's panics are no Exception.
        fault = "a damaged workbook"
        if data.startswith(_OLD_EXCEL):
            fault = "a workbook with a password, a damaged old .xls workbook, or another Office file"
        raise InvalidInput(f"{source} is {fault}. Save it again as plain .xlsx or CSV.") from error
    # A sheet cannot tell a blank line from a row of empty cells.
    blank = [None] * max(map(len, rows), default=0)
    rows = [row or blank for row in rows]
    header, kept = layout.split_header(rows, wanted, source)
    return layout.assemble(header, (rows[position] for position in kept), None, source)


def _sheets(data: bytes, source: str) -> Sequence[Sheet]:
    """openpyxl reads ordinary .xlsx, since it shows formats and formulas; calamine reads the rest."""
    if data.startswith(_OLD_EXCEL):
        return calamine_sheets(data, source)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never yields more than an entry declares, so the declared sizes are a true bound.
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InvalidInput(
                f"{source} unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes. Save it as CSV."
            )
        names = archive.namelist()
        index = next(
            (archive.read(name) for name in names if re.fullmatch(r"xl/workbook\d*\.xml", name)), None
        )
        open_document = "mimetype" in names and archive.read("mimetype").startswith(_OPEN_DOCUMENT)
    if index is not None and _STRICT not in index:
        from sosctrl.tables.xlsx import xlsx_sheets  # openpyxl is slow to load

        return xlsx_sheets(data, index, source)
    if index is not None or open_document or "xl/workbook.bin" in names:
        return calamine_sheets(data, source)
    raise InvalidInput(f"{source} is a zip archive but no workbook. Unpack it, or save it as .xlsx or CSV.")


def _choose_sheet(sheets: Sequence[Sheet], source: str, wanted: Sequence[str], name: str | None) -> Sheet:
    """The named sheet, or else the first visible one with most wanted columns."""
    if name is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == name.strip().casefold():
                return sheet
        hint = suggestion(name, [sheet.title for sheet in sheets])
        raise InvalidInput(f"{source} has no sheet {quoted(name)}. {hint}")

    def merit(sheet: Sheet) -> tuple[int, bool]:
        head = list(islice(filter(None, sheet.rows()), layout.HEAD_ROWS))
        found = layout.count_wanted(head[layout.find_header(head, wanted)], wanted) if head else -1
        return found, sheet.visible

    merits = [merit(sheet) for sheet in sheets]
    best, *rivals = (sheet for sheet, own in zip(sheets, merits) if own == max(merits))
    if rivals and max(merits)[0] >= 0:
        others = ", ".join(quoted(sheet.title) for sheet in rivals[:5])
        warnings.warn(
            f"Read the sheet {quoted(best.title)} of {source}, not {others}. Choose with {option('--sheet')}.",
            SosctrlWarning,
            stacklevel=4,
        )
    return best
