"""Small value types, and the checks that turn users' numbers into them."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
import sympy as sp

from sosctrl.errors import InvalidInput, quoted

Value = TypeVar("Value")
Key: TypeAlias = str | sp.Symbol
Interval = tuple[float, float]


class Named(Mapping[str, Value], Generic[Value]):
    """An immutable mapping from names, which also takes SymPy symbols as keys."""

    def __init__(self, items: Mapping[Any, Value] | Iterable[tuple[Any, Value]] = ()) -> None:
        self._items = {name_of(key): value for key, value in dict(items).items()}

    def __getitem__(self, key: Key) -> Value:
        return self._items[key.name if isinstance(key, sp.Symbol) else key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


@dataclass(frozen=True)
class Parameter:
    """A constant of the model: its nominal `value`, and its `bounds` if it is uncertain."""

    value: float
    bounds: Interval | None = None

    @property
    def uncertain(self) -> bool:
        """Whether it can take more than one value."""
        return self.bounds is not None and self.bounds[0] < self.bounds[1]


def name_of(key: object) -> str:
    """The name of a symbol, or the string itself."""
    if isinstance(key, sp.Symbol):
        return key.name
    if isinstance(key, str) and key.strip():
        return key
    raise InvalidInput(f"{quoted(key)} cannot name a variable. Use a SymPy symbol or a non-empty string.")


def number(value: Any, where: str) -> float:
    """A finite float."""
    try:
        if isinstance(value, bool | np.bool_ | str | bytes | complex):
            raise TypeError
        result = float(value)
    except (TypeError, ValueError):
        raise InvalidInput(f"{where} must be a number, not {quoted(value)}.") from None
    except OverflowError:
        result = math.inf
    if math.isnan(result):
        raise InvalidInput(f"{where} is NaN. Give a finite number.")
    if abs(result) > 1e100:
        raise InvalidInput(f"{where} is infinite or too large. Give a finite number below 1e100.")
    return result


def whole_number(value: Any, where: str, least: int = 1) -> int:
    """An integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise InvalidInput(f"{where} must be a whole number, not {quoted(value)}.")
    if value < least:
        raise InvalidInput(f"{where} {value} is too low. Give at least {least}.")
    return int(value)


def positive(value: Any, where: str) -> float:
    """A finite float above zero."""
    result = number(value, where)
    if result < 1e-100:
        raise InvalidInput(f"{where} must be positive, not {result:g}.")
    return result


def interval(value: Any, where: str, *, allow_point: bool = False) -> Interval:
    """A pair of finite numbers in rising order."""
    if (
        not isinstance(value, list | tuple | np.ndarray | sp.Tuple)
        or getattr(value, "ndim", 1) != 1
        or len(value) != 2
    ):
        raise InvalidInput(f"{where} must be a pair [low, high], not {quoted(value)}.")
    low, high = (number(end, f"An end of {where}") for end in value)
    if low > high:
        raise InvalidInput(f"{where} = [{low:g}, {high:g}] is reversed. Write [{high:g}, {low:g}].")
    if high - low < 1e-100 and not allow_point:
        raise InvalidInput(f"{where} = [{low:g}, {high:g}] has no width. Widen it, or use a parameter.")
    return low, high
