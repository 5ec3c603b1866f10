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
    return -round_down(-value) + 0.0  # the sum turns -0.0 into 0.0


def outward(low: Fraction, high: Fraction) -> tuple[float, float]:
    """Floats whose decimals lie on either side of the interval, and at its ends if those are such decimals."""
    first, last = float(low), float(high)
    if exact(first) > low:
        first = round_down(low)
    if exact(last) < high:
        last = round_up(high)
    return first, last


def bits_of(value: Fraction) -> int:
    """The length of its numerator or its denominator, whichever is longer."""
    return max(value.numerator.bit_length(), value.denominator.bit_length())


def frozen(array: Any) -> np.ndarray:
    """A read-only float copy."""
    result = np.array(array, dtype=float)
    result.flags.writeable = False
    return result
