"""Chebyshev approximations of a function of variable 0, from samples. Their errors are bounded in `remainder`."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.polynomial import chebyshev

from sosctrl.algebra.calculus import derivative, floats_of
from sosctrl.algebra.polynomials import Range
from sosctrl.algebra.terms import Term

_SAMPLES = 512
# Of the spread: a function that is flat but for one end need not be followed more closely.
_LEAST_SCALE = 0.05
_WORTHWHILE = 1.2  # by which a higher degree must lower the error, where none reaches the tolerance
_DIGITS = 12  # of a coefficient; few enough to keep the exact arithmetic short
_LARGEST = 1e200  # of a value, so that sums of them stay finite
_TINY = 1e-300  # keeps the wanted error positive for a function that is zero
_NEGLIGIBLE = 1000  # a coefficient this many times below the wanted error is dropped
_SLOPE_TOLERANCE = 3  # times that of a value, since integrating a slope averages its error


@dataclass(frozen=True)
class Fit:
    """Chebyshev coefficients, and their sampled error as a multiple of the one that was asked for."""

    coefficients: tuple[float, ...]
    excess: float


def fitted(function: Term, over: Range, tolerance: float, max_degree: int, size: float = 0.0) -> Fit | None:
    """The series of least degree whose error is within `tolerance` of `size`, or of the typical variation."""
    low, high = map(float, over)
    nodes = chebyshev.chebpts1(_SAMPLES)
    values = floats_of(function, {0: np.interp(nodes, [-1, 1], [low, high])})
    even = floats_of(function, {0: np.linspace(low, high, _SAMPLES)[1:-1]})
    if not (np.abs(values) < _LARGEST).all():
        return None
    basis = chebyshev.chebvander(nodes, max_degree)
    series = values @ basis * np.where(np.arange(max_degree + 1), 2, 1) / _SAMPLES
    errors = np.abs(np.cumsum(basis * series, axis=1) - values[:, None]).max(axis=0)
    typical = max(np.median(np.abs(even - np.median(even))), _LEAST_SCALE * np.ptp(values) / 2, size)
    wanted = max(tolerance * typical, 10.0 ** (1 - _DIGITS) * np.abs(values).max(), _TINY)
    degree = int(np.argmax(errors <= max(wanted, _WORTHWHILE * errors.min())))
    kept = np.where(np.abs(series) > wanted / _NEGLIGIBLE, series, 0.0)[: degree + 1]
    return Fit(_rounded(kept), float(errors[degree] / wanted))


def fitted_by_slope(
    function: Term, over: Range, tolerance: float, max_degree: int, size: float = 0.0
) -> Fit | None:
    """A series whose derivative follows the function's. Its constant term is left for the caller to choose."""
    half = float(over[1] - over[0]) / 2
    slope = fitted(derivative(function, 0), over, _SLOPE_TOLERANCE * tolerance, max_degree - 1, size / half)
    if slope is None:
        return None
    integral = chebyshev.chebint(slope.coefficients, scl=half)
    return Fit(_rounded(integral), slope.excess)


def magnitude(function: Term, over: Range) -> float:
    """The function's greatest size at some samples."""
    low, high = map(float, over)
    return float(np.abs(floats_of(function, {0: np.linspace(low, high, _SAMPLES)[1:-1]})).max())


def _rounded(series: np.ndarray) -> tuple[float, ...]:
    return tuple(float(f"{coefficient:.{_DIGITS}g}") for coefficient in series)


def in_powers(series: Sequence[Fraction]) -> list[Fraction]:
    """The coefficients of 1, s, s², ... of a Chebyshev series, exactly."""
    powers = [Fraction(0)] * len(series)
    before, member = [0, 1], [1]  # T(-1) = T(1)
    for coefficient in series:
        for k, weight in enumerate(member):
            powers[k] += coefficient * weight
        # T(n+1) = 2s·T(n) - T(n-1)
        following = [2 * a - b for a, b in zip([0, *member], [*before, 0, 0])]
        before, member = member, following
    return powers
