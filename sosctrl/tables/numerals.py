"""How numbers and missing values are spelled in a cell."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

MARKS = (".", ",")

_MISSING = {"", ".", "..", "-", "--", "—", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "\\n"}
_MISSING |= {"nan", "nat", "null", "none", "missing"}
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2010\u2011\uff0d", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f", " ")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
    | {"\u2019": "'", "\uff0e": ".", "\uff0c": ","}
)
_NUMBER = {
    mark: re.compile(
        rf"(?P<sign>[+-]?)(?=[{mark}]?\d)"
        rf"(?P<whole>\d*|(?!0)\d{{1,3}}(?P<group>[{other} '])\d{{3}}(?:(?P=group)\d{{3}})*)"
        rf"(?P<fraction>[{mark}]\d*)?(?P<exponent>[eE][+-]?\d+)?"
    )
    for mark, other in (MARKS, MARKS[::-1])
}
# Most cells are spelled as Python spells them, and those need no taking apart. 1.234 is not among them.
_WHOLE = re.compile(r"-?[0-9]+")
_POINTED = re.compile(r"-?[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,})")
_PLAIN_LINES = re.compile(r"(?:(?:-?[0-9]++(?:\.[0-9]++)?)?\n)*+")


def _tidy(text: str) -> str:
    return (text if text.isascii() else text.translate(_LOOKALIKES)).strip()


def is_missing(cell: object) -> bool:
    """Whether a cell is empty or spells a missing value."""
    return _tidy(cell).casefold() in _MISSING if isinstance(cell, str) else pd.isna(cell) is True


def readings(text: str) -> dict[str, str]:
    """The number in Python's spelling, under each decimal mark that makes the text a number."""
    if _POINTED.fullmatch(text):
        return {".": text}
    if _WHOLE.fullmatch(text):
        return dict.fromkeys(MARKS, text)
    text, found = _tidy(text), {}
    for mark, pattern in _NUMBER.items():
        match = pattern.fullmatch(text)
        if match and not (match["group"] and match["exponent"]):
            whole = match["whole"].replace(match["group"] or " ", "")
            fraction = (match["fraction"] or "").replace(",", ".")
            found[mark] = match["sign"] + whole + fraction + (match["exponent"] or "")
    return found


def are_plain(cells: Sequence[Any], decimal: str | None) -> bool:
    """Whether a whole column is text that is empty or that `float` reads rightly, which saves a look at each cell."""
    if decimal not in (None, ".") or set(map(type, cells)) != {str}:
        return False
    lines = "\n".join(cells) + "\n"
    if lines.count("\n") != len(cells) or not _PLAIN_LINES.fullmatch(lines):
        return False
    return decimal == "." or "." not in lines or any(map(_POINTED.fullmatch, cells))


def is_number(cell: object) -> bool:
    """Whether a cell holds a number, or spells one under either decimal mark."""
    return bool(readings(cell)) if isinstance(cell, str) else isinstance(cell, int | float)


def mostly_numbers(cells: Iterable[object]) -> bool:
    """Whether a column is one of numbers, give or take a few remarks."""
    present = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_number, present)) >= len(present) > 0


def marks_shown(cells: Iterable[object]) -> set[str]:
    """The decimal marks of those cells that can be read in only one way, such as 5,5 or 1,234.5."""
    texts = [_tidy(cell) for cell in cells if isinstance(cell, str)]
    return {mark for mark in MARKS if any(mark in text and _shows(text, mark) for text in texts)}


def _shows(text: str, mark: str) -> bool:
    found = readings(text)
    # 192.168.100.200 has a single reading too, but shows no decimal mark.
    return len(found) == 1 and "." in found.get(mark, "")
