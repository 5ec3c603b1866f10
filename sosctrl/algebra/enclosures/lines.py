"""Straight lines below a function of variable 0."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from sosctrl.algebra.calculus import floats_of
from sosctrl.algebra.enclosures.extremes import least
from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Range
from sosctrl.algebra.terms import Term, number, variable

_TANGENTS = 7  # at most; they then miss a parabola by 2% of its range
_SAMPLES = 32 * (_TANGENTS - 1) + 1
_ROOM = 1e-4  # of the function's range, so that bisection soon proves a line to be below it


def is_below(function: Term, over: Range, slope: Fraction, intercept: Fraction) -> bool:
    """Whether it is proved that the line is nowhere above the function."""
    gap = function - number(slope) * variable(0) - number(intercept)
    return least(gap, {0: over}, sign_only=True).floor >= 0


def lines_below(functions: Sequence[Term], over: Range) -> Iterator[tuple[Fraction, ...]]:
    """Slopes of tangents to their convex envelopes, each with intercepts at which it `is_below` every function."""
    # These crowd at the ends, where the extremes of a run lie.
    x = float(over[0]) + float(over[1] - over[0]) * (1 - np.cos(np.linspace(0, np.pi, _SAMPLES))) / 2
    values = [floats_of(function, [x]) + 0 * x for function in functions]
    size = max(map(np.ptp, values))
    if not (np.isfinite(values).all() and (np.diff(x) > 0).all()):
        return
    for slope in dict.fromkeys(slope for y in values for slope in _envelope_slopes(x, y)):
        for room in (_ROOM, 100 * _ROOM):
            intercepts = [exact((y - slope * x).min() - room * size) for y in values]
            if all(is_below(f, over, exact(slope), intercept) for f, intercept in zip(functions, intercepts)):
                yield exact(slope), *intercepts
                break


def _envelope_slopes(x: np.ndarray, y: np.ndarray) -> Iterator[float]:
    """Just before sample i, that is the greatest, over earlier samples, of their least secant to i or beyond."""
    for i in np.linspace(1, len(x) - 1, _TANGENTS).astype(int):
        secants = (y[i:] - y[:i, None]) / (x[i:] - x[:i, None])
        yield float(f"{secants.min(axis=1).max():.6g}")
