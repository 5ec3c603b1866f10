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


def frozen(array: Any) -> np.ndarray:
    """A read-only float copy."""
    result = np.array(array, dtype=float)
    result.flags.writeable = False
    return result
