"""The numbers that a relaxation rests on: the range of each auxiliary variable, and the error of each approximation.

A new relaxation finds them and writes them down. A saved one reads them back, and proves each again before use.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.calculus import derivative
from sosctrl.algebra.enclosures.approximation import Fit, fitted, fitted_by_slope, in_powers, magnitude
from sosctrl.algebra.enclosures.extremes import WORK, range_of, value_at
from sosctrl.algebra.enclosures.remainder import greatest_error
from sosctrl.algebra.limits import MAX_DEGREE
from sosctrl.algebra.numbers import exact, outward
from sosctrl.algebra.polynomials import Range, Sides
from sosctrl.algebra.structure import name_of
from sosctrl.algebra.terms import Term, number
from sosctrl.errors import InvalidInput

MAX_LEVEL = 5
# At these the tolerance is a share of a function's size, so that a factor that barely varies becomes a constant.
ROUGH_LEVELS = (-1, -2)
_TOLERANCE = 3e-3  # at level 0, of a function's typical variation; each level takes a tenth
_DEGREE, _DEGREE_PER_LEVEL = 8, 4
_TIME_DEGREE = 6  # more for a function of time, whose powers cost a program little
_POOR = 10  # times the tolerance; an exact relation, if there is one, is then better
_MARGIN = Fraction(1001, 1000)  # so that another version of Arb proves the same error
_MAX_COEFFICIENTS = MAX_DEGREE + 1  # a longer series could not be multiplied out
_LARGEST_ERROR = 1e200  # it must be saved as a float
_RANGE_WORK = WORK // 3  # a relaxation needs many ranges, and none has to be sharp
_HALF_GRID = 8  # points on each side of 0, at which a polynomial's variation is sampled


@dataclass(frozen=True)
class Enclosure:
    """As x crosses `over` and s crosses [-1, 1], the function of x is within `error` of Σ powers[k]·s^k.

    With an `anchor`, it is also within slope·|s - anchor| + anchor_error of it.
    """

    over: Range
    powers: list[Fraction]
    error: Fraction
    anchor: Fraction | None = None
    slope: Fraction = Fraction(0)
    anchor_error: Fraction = Fraction(0)

    @property
    def variation(self) -> Fraction:
        """About half the range of the polynomial."""
        grid = (Fraction(step, _HALF_GRID) for step in range(-_HALF_GRID, _HALF_GRID + 1))
        values = [_value_of(self.powers, s) for s in grid]
        return Fraction(max(values) - min(values), 2)


class Enclosures:
    """Finds the numbers at an accuracy `level`, or takes them from a `saved` relaxation."""

    def __init__(
        self, box: Sides, names: Sequence[str], level: int = 0, saved: Mapping[str, Any] | None = None
    ) -> None:
        self.box = box
        self.names = names
        self.level = level
        self.saved = saved
        self.entries: dict[str, dict[str, Any]] = {"ranges": {}, "enclosures": {}}
        self.is_coarse = False  # whether some function is too much for the degrees of this level

    def name(self, term: Term) -> str:
        return name_of(term, self.names)

    def range(self, term: Term) -> Range:
        """Bounds on the term over the box."""
        if term.op == "variable":
            return self.box[int(term.value)]
        name = self.name(term)
        low, high = self._range(term)
        if self.saved is not None:
            if name not in self.saved["ranges"]:
                raise ValueError(f"its relaxation has no range for {name}")
            stated = saved_decimals(self.saved["ranges"][name])
            if len(stated) != 2 or not (stated[0] <= low and high <= stated[1]):
                raise ValueError(f"its relaxation states a range for {name} that does not hold")
            low, high = stated
        self.entries["ranges"][name] = [float(low), float(high)]
        return low, high

    def is_constant(self, term: Term) -> bool:
        """Whether the term takes a single value, as max(x, 2) does below 2."""
        low, high = self._range(term)
        return low == high

    def _range(self, term: Term) -> Range:
        """What interval arithmetic proves, whatever a saved relaxation states."""
        if term.op == "variable":
            return self.box[int(term.value)]
        try:
            low, high = outward(*range_of(term, self.box, _RANGE_WORK))
        except (NoValue, OverflowError):
            raise self._unbounded(term) from None
        return exact(low), exact(high)

    def _unbounded(self, term: Term) -> InvalidInput:
        return InvalidInput(
            f"No usable bounds on {self.name(term)} were found, so nothing can be proved. "
            "Narrow the bounds of its variables."
        )

    def has_enclosure(self, term: Term, core: Term) -> bool:
        """Whether there is a saved relaxation, and it encloses the term."""
        return self.saved is not None and self._key(term, core) in self.saved["enclosures"]

    def _key(self, term: Term, core: Term) -> str:
        return f"{self.name(term)} by {self.name(core)}"

    def enclosure(
        self, term: Term, function: Term, core: Term, anchor: Fraction | None, *, insist: bool
    ) -> Enclosure | None:
        """For term = function(core), as exp(x·y) is exp of x·y. Unless insisted on, a poor fit is None.

        The `anchor` is the core's value at an equilibrium, where the error should vanish.
        """
        name = self._key(term, core)
        if self.saved is not None:
            return self._proved_again(name, self.saved["enclosures"], function, core, anchor)
        found = self._found(name, function, core, anchor, insist=insist)
        if found is None and insist:
            raise self._unbounded(term)
        return found

    def _proved_again(
        self, name: str, entries: Mapping[str, Any], function: Term, core: Term, anchor: Fraction | None
    ) -> Enclosure:
        if name not in entries:
            raise ValueError(f"its relaxation has no enclosure of {name}")
        enclosure = _established(function, self.range(core), entries[name], anchor)
        if enclosure is None:
            raise ValueError(f"its relaxation states an error for {name} that does not hold")
        self._write(name, entries[name]["chebyshev"], enclosure)
        return enclosure

    def _found(
        self, name: str, function: Term, core: Term, anchor: Fraction | None, *, insist: bool
    ) -> Enclosure | None:
        """A new enclosure: one without error at the anchor if that can be proved, and otherwise a plain one."""
        attempts = (False,) if anchor is None else (True, False)
        for anchored in attempts:
            fit = self._fit(function, core, anchored)
            if fit is None or not (insist or fit.excess <= _POOR):
                continue
            entry: dict[str, Any] = {"chebyshev": list(fit.coefficients), "error": None}
            if anchored:
                entry["slope"] = None
            enclosure = _established(function, self.range(core), entry, anchor, finding=True)
            if enclosure is not None:
                self.is_coarse |= fit.excess > _POOR
                self._write(name, fit.coefficients, enclosure)
                return enclosure
        return None

    def _write(self, name: str, chebyshev: Sequence[float], enclosure: Enclosure) -> None:
        entry = {"chebyshev": list(chebyshev), "error": float(enclosure.error)}
        if enclosure.anchor is not None:
            entry["slope"] = float(enclosure.slope)
        self.entries["enclosures"][name] = entry

    def _fit(self, function: Term, core: Term, anchored: bool) -> Fit | None:
        degree = _DEGREE + _DEGREE_PER_LEVEL * max(self.level, 0)
        if core.variables == {0}:
            degree += _TIME_DEGREE
        fit = fitted_by_slope if anchored else fitted
        over = self._range(core)
        if self.level >= 0:
            return fit(function, over, _TOLERANCE / 10**self.level, degree)
        return fit(function, over, _TOLERANCE / 10 ** (self.level + 1), degree, magnitude(function, over))


def _value_of(powers: Sequence[Fraction], s: Fraction) -> Fraction:
    """Σ powers[k]·s^k."""
    return sum((power * s**k for k, power in enumerate(powers)), Fraction(0))


def saved_decimals(values: Any) -> list[Fraction]:
    """Raises ValueError unless they are finite numbers."""
    if not all(isinstance(value, int | float) and math.isfinite(value) for value in values):
        raise ValueError("its relaxation holds something other than a finite number")
    return [exact(value) for value in values]


def _established(
    function: Term, over: Range, entry: Mapping[str, Any], centre: Fraction | None, *, finding: bool = False
) -> Enclosure | None:
    """The enclosure that an entry states, if it is proved. When `finding`, the errors are whatever is proved."""

    def proved(key: str, of: Term, series: list[Fraction]) -> Fraction | None:
        if finding:
            bound = greatest_error(of, over, tuple(series))
            if not isinstance(bound, Fraction) or bound >= _LARGEST_ERROR:
                return None
            return exact(outward(bound, bound * _MARGIN)[1])
        (claimed,) = saved_decimals([entry[key]])
        return claimed if greatest_error(of, over, tuple(series), claimed) <= claimed else None

    if not 0 < len(entry["chebyshev"]) <= _MAX_COEFFICIENTS or over[0] >= over[1]:
        return None
    powers = in_powers(saved_decimals(entry["chebyshev"]))
    if "slope" not in entry:
        error = proved("error", function, powers)
        return None if error is None else Enclosure(over, powers, error)
    if centre is None or not over[0] <= centre <= over[1]:
        return None
    try:
        low, high = value_at(function, {0: centre})
    except NoValue:
        return None
    # The polynomial is moved to meet the function at the centre, and the mean value theorem does the rest.
    half = (over[1] - over[0]) / 2
    anchor = (centre - over[0]) / half - 1
    powers[0] += low - _value_of(powers, anchor)
    slopes = [k * power for k, power in enumerate(powers) if k]
    error = proved("error", function, powers)
    slope = proved("slope", number(half) * derivative(function, 0), slopes)
    if error is None or slope is None:
        return None
    return Enclosure(over, powers, error, anchor, slope, anchor_error=high - low)
