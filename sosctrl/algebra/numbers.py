"""Between floats and exact numbers."""

import math
from fractions import Fraction
from typing import Any

import numpy as np


def exact(value: float) -> Fraction:
    """The decimal that a float prints as, so that 0.1 means one tenth."""
    return Fraction(repr(float(value)))


def round_down(value: Fraction) -> float:
    """A float that, read in binary or as the decimal that it prints as, is at most `value`."""
    result = float(value)
    while max(Fraction(result), exact(result)) > value:
        result = math.nextafter(result, -math.inf)
    return result


def round_up(value: Fraction) -> float:
    """A float that, read either way, is at least `value`."""
    return -round_down(-value) + 0.0


def outward(low: Fraction, high: Fraction) -> tuple[float, float]:
    """Floats whose decimals lie on either side of the interval, and at its ends if those are such decimals."""
    first, last = float(low), float(high)
    return first if exact(first) <= low else round_down(low), last if exact(last) >= high else round_up(high)


def frozen(array: Any) -> np.ndarray:
    """A read-only float copy."""
    result = np.array(array, dtype=float)
    result.flags.writeable = False
    return result
