"""Bounds as text. They are rounded outward, so that what is printed is true as well."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from sosctrl.problem.syntax.text import number_text


def _rounded(value: float, digits: int, rounding: str) -> str:
    if not math.isfinite(value):
        return number_text(value)
    written = Decimal(repr(float(value)))
    # Long numbers are printed in full, down to their units.
    kept = written.adjusted() + 1 if 10 ** min(digits, 5) <= abs(value) < 1e9 else digits
    return number_text(float(Context(prec=kept, rounding=rounding).plus(written)), digits)


def lower_text(value: float, digits: int = 6) -> str:
    """`number_text`, rounded down."""
    return _rounded(value, digits, ROUND_FLOOR)


def upper_text(value: float, digits: int = 6) -> str:
    """`number_text`, rounded up."""
    return _rounded(value, digits, ROUND_CEILING)
