"""The windows into which knots cut the horizon. v is one polynomial in each, in a time of the window's own."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from sosctrl.algebra.polynomials import Polynomial, rational
from sosctrl.algebra.sets import Relations
from sosctrl.relaxation import TIME

MAX_INTERVALS = 128
# The range of the shortest layer within a window, as shares of that window.
_SHORTEST = 1e-4
_LONGEST = 1 / 16
_KNOT_GRID = 2**24  # knots with few bits keep the exact arithmetic short


@dataclass(frozen=True)
class TimeInterval:
    """An interval of scaled time. Its own time runs from -1 at `opens` to 1 at `closes`."""

    opens: Fraction = Fraction(-1)
    closes: Fraction = Fraction(1)

    @property
    def share(self) -> Fraction:
        """Its length, as a share of the horizon."""
        return (self.closes - self.opens) / 2

    @property
    def middle(self) -> Fraction:
        return (self.opens + self.closes) / 2

    def local(self, polynomial: Polynomial) -> Polynomial:
        """A polynomial in scaled time, rewritten in the window's own."""
        return _retimed(polynomial, self.middle, self.share)

    def overall(self, polynomial: Polynomial) -> Polynomial:
        """Undo `local`."""
        return _retimed(polynomial, -self.middle / self.share, 1 / self.share)

    def relations(self, relations: Relations) -> Relations:
        """Relations in scaled time, rewritten in the window's own."""
        return Relations(
            tuple(map(self.local, relations.inequalities)), tuple(map(self.local, relations.equalities))
        )

    def per_interval(self, rate: Polynomial) -> Polynomial:
        """A rate per horizon, as a rate per window."""
        return self.local(rate) * rational(self.share)

    def own_time(self, times: Any) -> Any:
        """Scaled times, as numbers in the window's own."""
        return (times - float(self.middle)) / float(self.share)


WHOLE = TimeInterval()


def intervals_of(knots: Sequence[float]) -> list[TimeInterval]:
    """The windows between the knots. Raises ValueError unless these rise strictly within (-1, 1)."""
    if not knots:
        return [WHOLE]
    ends = [-1.0, *knots, 1.0]
    if len(knots) >= MAX_INTERVALS or not all(a < b for a, b in pairwise(ends)):
        raise ValueError("its knots do not rise within the horizon, or are too many")
    return [TimeInterval(Fraction(a), Fraction(b)) for a, b in pairwise(ends)]


def spaced_knots(count: int, activity: np.ndarray, layers: int, shortest: float) -> tuple[float, ...]:
    """Knots for `count` windows that hold equal parts of the `activity`, which is given at evenly spaced times.

    The first and the last window are cut `layers` more times, geometrically down to the share `shortest`.
    """
    so_far = np.concatenate([[0], np.cumsum(np.trim_zeros(activity, "b"))])
    times = np.arange(len(so_far)) / len(activity)
    # The time after the last activity gets a window of its own, unless it is short.
    busy = count - 1 if count > 1 and times[-1] < 1 - 1 / count else count
    shares = np.interp(np.arange(1, count) / busy * so_far[-1], so_far, times)
    first_length = shares[0] if count > 1 else 0.5
    last_length = 1 - shares[-1] if count > 1 else 0.5
    early = _layer_ends(first_length, layers, shortest)
    late = 1 - _layer_ends(last_length, layers, shortest)
    knots = 2 * np.concatenate([early, shares, late]) - 1
    knots = np.unique(np.round(knots * _KNOT_GRID)) / _KNOT_GRID
    return tuple(knots[np.abs(knots) < 1].tolist())


def _layer_ends(length: float, layers: int, shortest: float) -> np.ndarray:
    """Where a window of this length is cut, counted from its end at the edge of the horizon."""
    innermost = np.clip(shortest, _SHORTEST * length, _LONGEST * length)
    return np.geomspace(innermost, length, layers + 2)[1:-1]


def _retimed(polynomial: Polynomial, shift: Fraction, stretch: Fraction) -> Polynomial:
    time = polynomial.ring.gens[TIME]
    if (shift, stretch) == (0, 1) or polynomial.degree(time) < 1:
        return polynomial
    return polynomial.compose(time, rational(shift) + time * rational(stretch))
