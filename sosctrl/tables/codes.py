"""Numbers that stand for "not measured", such as 0 or -99."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sosctrl.errors import InvalidInput, quoted
from sosctrl.tables.columns import name_key
from sosctrl.tables.numerals import is_missing

_USUAL_CODES = (0, -1, -7, -8, -9, -88, -99, -999, -9999, 99, 777, 888, 999, 7777, 8888, 9999, 99999)
# A code shows as a spike at one end of a column: several rows, and far more than its neighbours have.
_LEAST_COUNT, _SPIKE, _NEIGHBOURS = 2, 2, 3


class MissingCodes:
    """The codes that the user names: a number or a list for every column, or a mapping from columns to those.

    In a mapping, the name "" stands for every column.
    """

    def __init__(self, stated: Any) -> None:
        self.stated = stated is not None
        by_name = stated if isinstance(stated, Mapping) else {"": () if stated is None else stated}
        self.names = [str(name) for name in by_name if name != ""]
        self._codes = [(name_key(name), code) for name, codes in by_name.items() for code in _numbers(codes)]

    def of(self, *names: str) -> list[float]:
        """The codes of a column that goes by these names."""
        keys = {"", *map(name_key, names)}
        return [code for key, code in self._codes if key in keys]


def _numbers(codes: Any) -> list[float]:
    numbers = []
    for code in codes if isinstance(codes, list | tuple | set | range | np.ndarray) else [codes]:
        try:
            numbers.append(float(code))
        except (TypeError, ValueError, OverflowError):
            numbers.append(math.nan)
        if not math.isfinite(numbers[-1]) and not is_missing(code):
            raise InvalidInput(
                f"The missing code {quoted(code)} is not a number. Give one such as 0 or -99; "
                "a cell that is no number is never solved anyway."
            )
    return numbers


def suspected_code(values: NDArray[np.float64]) -> tuple[float, int] | None:
    """A usual code that piles up at one end of the values, and how often it occurs."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(distinct) <= _NEIGHBOURS:
        return None
    for inward in (slice(None), slice(None, None, -1)):
        code, (count, *neighbours) = distinct[inward][0], counts[inward][: 1 + _NEIGHBOURS]
        if code in _USUAL_CODES and count >= max(_LEAST_COUNT, _SPIKE * max(neighbours)):
            return float(code) + 0.0, int(count)
    return None
