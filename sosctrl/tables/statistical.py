"""Reading the data files of SAS, SPSS and Stata, through pyreadstat."""

import io
import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sosctrl.errors import InvalidInput, option, quoted
from sosctrl.files import decode
from sosctrl.tables.dates import SAS, SPSS, STATA, Calendar, dated
from sosctrl.tables.layout import require_cells


class Format(NamedTuple):
    name: str
    signature: bytes
    reader: str
    calendar: Calendar


_TRANSPORT = Format("SAS transport", rb"HEADER RECORD\*{7}LIB(RARY|V8)", "read_xport", SAS)
_FORMATS = (
    _TRANSPORT,
    Format("SAS", rb"\x00{12}\xc2\xea\x81\x60", "read_sas7bdat", SAS),
    Format("SPSS", rb"\$FL[23]@\(#\)", "read_sav", SPSS),
    Format("SPSS portable", rb"(?s).{0,200}ASCII SPSS PORT FILE", "read_por", SPSS),
    # Before Stata 13 a file began with its release, its byte order and a 1.
    Format("Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "read_dta", STATA),
)
_CARD = 80  # a transport file is made of records of this length
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD")
_OBSERVATIONS = re.compile(rb"HEADER RECORD\*{7}OBS(?:  |V8)   HEADER RECORD")
_EXACT_INTEGERS = 2**53


def statistical_format(data: bytes) -> Format | None:
    """The format that the file's first bytes announce."""
    return next((form for form in _FORMATS if re.match(form.signature, data)), None)


def read_statistical(data: bytes, form: Format, source: str, encoding: str | None) -> pd.DataFrame:
    """The file's one data set: codes rather than their labels, and declared missing values as missing."""
    if form is _TRANSPORT and len(_MEMBER.findall(data)) > 1:
        raise InvalidInput(f"{source} holds several data sets. Export the one you need by itself.")
    try:
        columns = (
            _transport(data, source, encoding)
            if form is _TRANSPORT
            else _marked(data, form, source, encoding)
        )
    except (InvalidInput, Warning):
        raise
    except Exception as error:  # Damage surfaces as almost any error of the reader.
        raise InvalidInput(
            f"{source} is a damaged or incomplete {form.name} file: the reader says {quoted(str(error), 100)}. "
            "Download or export it again."
        ) from error
    return pd.DataFrame({name: _column(cells) for name, cells in columns.items()})


def _read(data: bytes, form: Format, source: str, **options: Any) -> tuple[dict[str, list[Any]], Any]:
    import pyreadstat

    reader = getattr(pyreadstat, form.reader)
    # The reader makes room for as many rows as the file declares.
    _, declared = reader(io.BytesIO(data), output_format="dict", metadataonly=True, **options)
    require_cells((declared.number_rows or 0) * declared.number_columns, source)
    columns, details = reader(
        io.BytesIO(data), output_format="dict", disable_datetime_conversion=True, **options
    )
    require_cells(sum(map(len, columns.values())), source)
    return columns, details


def _marked(data: bytes, form: Format, source: str, encoding: str | None) -> dict[str, list[Any]]:
    """These formats state their encoding, so one is passed on only to overrule it."""
    options = {"encoding": encoding} if encoding and form.reader != "read_por" else {}
    try:
        columns, details = _read(data, form, source, **options)
    except UnicodeError:
        raise InvalidInput(
            f"The text in {source} is not in the encoding that it states. "
            f"Name one, as in {option('--encoding cp1252', 'encoding=' + repr('cp1252'))}."
        ) from None
    # Stata's usual numbers have single precision, in which the 5.1 that was typed is 5.099999904632568.
    for name, kind in details.readstat_variable_types.items():
        if kind == "float":
            columns[name] = [_as_typed(cell) for cell in columns[name]]
        columns[name] = dated(columns[name], details.original_variable_types.get(name) or "", form.calendar)
    return columns


def _as_typed(cell: object) -> object:
    return float(str(np.float32(cell))) if isinstance(cell, float) and not cell.is_integer() else cell


def _transport(data: bytes, source: str, encoding: str | None) -> dict[str, list[Any]]:
    """The format states no encoding, so its bytes are decoded as those of any text file are."""
    columns, details = _read(data, _TRANSPORT, source, encoding="ISO-8859-1")
    # Nor does it state its length, and the reader drops a row that is cut short in silence.
    header = _OBSERVATIONS.search(data)
    records = data[header.start() + _CARD :] if header else b""
    surplus = len(records) % sum(details.variable_storage_width.values())
    if not header or len(data) % _CARD or records[len(records) - surplus :].strip(b" \0"):
        raise ValueError("the last row is cut short")

    def decoded(cell: Any) -> Any:
        if isinstance(cell, str) and not cell.isascii():
            return decode(cell.encode("latin-1"), source, encoding)
        return cell

    with warnings.catch_warnings(record=True) as held:
        warnings.simplefilter("always")
        texts = {decoded(name): list(map(decoded, cells)) for name, cells in columns.items()}
    if held:  # one warning for the file, not one for each cell
        warnings.warn(held[0].message, stacklevel=4)
    return texts


def _column(cells: list[Any]) -> pd.Series:
    """Whole numbers as integers, since these programs keep identifiers as floats."""
    if not all(cell is None or isinstance(cell, int | float) for cell in cells):
        return pd.Series(cells, dtype=object)
    column = pd.Series(cells, dtype=float)
    present = column.dropna()
    whole = (present % 1 == 0) & (present.abs() < _EXACT_INTEGERS)
    return column.astype("Int64") if whole.all() else column
