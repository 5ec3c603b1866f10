"""Where to cut the horizon into intervals."""

import math
from fractions import Fraction

import numpy as np

# The range of the shortest layer within an interval, as shares of that interval.
_SHORTEST = 1e-4
_LONGEST = 1 / 16
_KNOT_GRID = 2**24  # knots with few bits keep the exact arithmetic short


def spaced_knots(count: int, activity: np.ndarray, layers: int, shortest: float) -> tuple[float, ...]:
    """Knots for `count` intervals that hold equal parts of the `activity`, which is given at evenly spaced times.

    The first and the last interval are cut `layers` more times, geometrically down to the share `shortest`.
    """
    so_far = np.concatenate([[0], np.cumsum(np.trim_zeros(activity, "b"))])
    times = np.arange(len(so_far)) / len(activity)
    # The time after the last activity gets an interval of its own, unless it is short.
    busy = count - 1 if count > 1 and times[-1] < 1 - 1 / count else count
    shares = np.interp(np.arange(1, count) / busy * so_far[-1], so_far, times)
    first_length = shares[0] if count > 1 else 0.5
    last_length = 1 - shares[-1] if count > 1 else 0.5
    early = _layer_ends(first_length, layers, shortest)
    late = 1 - _layer_ends(last_length, layers, shortest)
    knots = 2 * np.concatenate([early, shares, late]) - 1
    knots = np.unique(np.round(knots * _KNOT_GRID)) / _KNOT_GRID
    return tuple(knots[np.abs(knots) < 1].tolist())


def with_knot(knots: tuple[float, ...], time: Fraction) -> tuple[float, ...]:
    """The knots and one more, at that time or a hair later, which takes the place of any very near it."""
    added = math.ceil(time * _KNOT_GRID) / _KNOT_GRID
    apart = [knot for knot in knots if abs(knot - added) > _LONGEST / (len(knots) + 1)]
    return tuple(sorted([*apart, added])) if added < 1 else knots


def _layer_ends(length: float, layers: int, shortest: float) -> np.ndarray:
    """Where an interval of this length is cut, counted from its end at the edge of the horizon."""
    innermost = np.clip(shortest, _SHORTEST * length, _LONGEST * length)
    return np.geomspace(innermost, length, layers + 2)[1:-1]
