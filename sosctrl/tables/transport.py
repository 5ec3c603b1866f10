"""Reading SAS transport files (.xpt, version 5), in which the CDC ships NHANES."""

import io
import struct

import pandas as pd

from sosctrl.errors import InvalidInput
from sosctrl.files import decode
from sosctrl.tables.layout import require_cells

_CARD = 80
_MEMBER = b"HEADER RECORD*******MEMBER  HEADER RECORD"
# pandas converts the IBM zero as if it had a leading bit, which gives 5.4e-79.
_FALSE_ZERO = 16.0**-65


def read_transport(data: bytes, source: str, encoding: str | None) -> pd.DataFrame:
    """The file's one data set, with whole-number columns as integers."""
    if data.count(_MEMBER) > 1:
        raise InvalidInput(f"{source} holds several data sets. Export the one you need by itself.")
    damaged = InvalidInput(f"{source} is a damaged or incomplete SAS transport file. Download it again.")
    if len(data) % _CARD:
        raise damaged
    try:
        with pd.read_sas(io.BytesIO(data), format="xport", encoding="latin-1", iterator=True) as reader:
            reader.nobs = _count_rows(data[reader.record_start :], reader.record_length)
            frame = reader.read() if reader.nobs else pd.DataFrame(columns=reader.columns)
    except (ValueError, TypeError, LookupError, ArithmeticError, struct.error) as error:
        raise damaged from error
    require_cells(frame.size, source)
    for name in frame.columns:
        column = frame[name]
        frame[name] = _numbers(column) if column.dtype.kind == "f" else _texts(column, source, encoding)
    return frame


def _count_rows(records: bytes, length: int) -> int:
    """pandas takes any eight blanks in the last card for padding, and so can lose the last rows."""
    count = len(records) // length
    if records[count * length :].strip(b" \0"):
        raise ValueError("The last record is cut short.")
    filled = max(len(records.rstrip(b" ")), len(records) - _CARD + 1)
    return min(count, -(-filled // length))


def _numbers(column: pd.Series) -> pd.Series:
    column = column.mask(column.abs() == _FALSE_ZERO, 0.0)
    present = column.dropna()
    return column.astype("Int64") if ((present % 1 == 0) & (present.abs() < 2**53)).all() else column


def _texts(column: pd.Series, source: str, encoding: str | None) -> pd.Series:
    # The format records no encoding, so the bytes are decoded as those of any text file are.
    cells = [cell if cell.isascii() else decode(cell.encode("latin-1"), source, encoding) for cell in column]
    return pd.Series(cells, dtype=object)
