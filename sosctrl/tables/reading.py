"""Telling a table's format from its content."""

import re
import warnings
from collections.abc import Sequence

import pandas as pd

from sosctrl.errors import InvalidInput, SosctrlWarning, option, quoted
from sosctrl.files import PathLike, decode, read_bytes, without_fence
from sosctrl.tables.delimited import read_delimited
from sosctrl.tables.statistical import read_statistical, statistical_format
from sosctrl.tables.workbook import is_workbook, read_workbook

MAX_BYTES = 100_000_000

_SAVE = "Save it as CSV or .xlsx."
_UNREADABLE = {
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd": "compressed. Unpack it first.",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file. Export it with the XPORT engine, or as CSV.",
    rb"RD[AX][23]\n|X\n\x00\x00\x00[\x02\x03]": f"an R data file. {_SAVE}",
    rb"MATLAB \d\.\d MAT-file": f"a MATLAB file. {_SAVE}",
    rb"PAR1\x15": f"a Parquet file. {_SAVE}",
    rb"%PDF-": f"a PDF, not a table. {_SAVE}",
}
_MARKUP = re.compile(r'\s*(<(!doctype|html|table|\?xml)|(\[\s*)?\{\s*")', re.IGNORECASE)
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|median):?", re.IGNORECASE)
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")
# Fixed-width exports fill the rest of a cell with NULs.
_PADDING = re.compile(r'(?<=[^\x00-\x1f])\x00++(?=[,;|\t"\r\n]|\Z)')


def read_table(
    path: PathLike, *, wanted: Sequence[str] = (), encoding: str | None = None, sheet: str | None = None
) -> pd.DataFrame:
    """Every row and column of a text table, a workbook, or a SAS, SPSS or Stata file, in order and unconverted.

    `wanted` names the columns that the caller will look for, which helps to find the sheet, the
    separator and the header. `attrs["row_errors"]` maps the position of each row whose cells do not
    line up with the header to a message. The other `attrs` guide `read_numbers` and `write_table`.
    """
    data, source = read_bytes(path, MAX_BYTES), str(path)
    for signature, description in _UNREADABLE.items():
        if re.match(signature, data):
            raise InvalidInput(f"{source} is {description}")
    if is_workbook(data):
        frame = read_workbook(data, source, wanted, sheet)
    elif sheet is not None:
        raise InvalidInput(f"{source} is not a workbook, so it has no sheets. Leave out {option('--sheet')}.")
    elif form := statistical_format(data):
        frame = read_statistical(data, form, source, encoding)
    else:
        frame = read_delimited(_text(data, source, encoding), source, wanted)
    frame.attrs = {"row_errors": {}, "separator": None, "wanted": tuple(wanted)} | frame.attrs
    _warn_of_summary_rows(frame, source)
    return frame


def _warn_of_summary_rows(frame: pd.DataFrame, source: str) -> None:
    """A closing row of totals or means would otherwise pass for one more case."""
    for label in frame.iloc[-3:, :1].to_numpy().flat:
        if isinstance(label, str) and _SUMMARY.fullmatch(label.strip()):
            warnings.warn(
                f"The row {quoted(label)} of {source} is read as a case. If it is a summary, delete it.",
                SosctrlWarning,
                stacklevel=3,
            )


def _text(data: bytes, source: str, encoding: str | None) -> str:
    # A warning about the code page is held back until the file has proved to be text.
    with warnings.catch_warnings(record=True) as held:
        warnings.simplefilter("always")
        text = without_fence(decode(data, source, encoding))
    if "\0" in text:
        text = _PADDING.sub("", text)
    head = text[:4096]
    if "\0" in text or len(_CONTROL.findall(head)) > 2 + len(head) // 50:
        raise InvalidInput(f"{source} is binary, and no workbook or SAS, SPSS or Stata file. {_SAVE}")
    if _MARKUP.match(head):
        raise InvalidInput(
            f"{source} is a web page, XML or JSON, not a table. Check the download, or save it as CSV."
        )
    for warning in held:
        warnings.warn(warning.message, stacklevel=3)
    return text
