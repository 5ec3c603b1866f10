"""Elementary functions of exact numbers, in Arb's ball arithmetic, which rounds outward."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import lru_cache

from flint import arb, arb_mat, ctx, fmpq, fmpz

from sosctrl.algebra.limits import MAX_BITS
from sosctrl.algebra.numbers import bits_of, exact

Ends = tuple[Fraction, Fraction]

PRECISION = 128  # bits
_MAX_MAGNITUDE = 4_096  # as a power of two: far beyond floats, and still quick to compute with
_MAX_EXACT_ROOT = 64
_LONG_END = 4 * PRECISION  # bits, beyond which the end of an interval is rounded
_SHARP = 2**60  # a ball this many times narrower than its value names a float, which has 53 bits


class NoValue(ArithmeticError):
    """A function may be undefined, or too large to compute with, somewhere on its argument."""


@contextmanager
def working(series_length: int | None = None) -> Iterator[None]:
    """Set flint's precision, and the length of its series, and give the caller's own back afterwards."""
    before = ctx.prec, ctx.cap
    ctx.prec = PRECISION
    if series_length is not None:
        ctx.cap = series_length
    try:
        yield
    finally:
        ctx.prec, ctx.cap = before


def ball(value: Fraction) -> arb:
    """A ball that holds the number."""
    return arb(fmpq(value.numerator, value.denominator))


def ends_of(value: arb) -> Ends:
    """Exact numbers on either side of the ball."""
    if not value.is_finite():
        raise NoValue
    return _outward(value.lower(), -1), _outward(value.upper(), 1)


def _outward(point: arb, side: int) -> Fraction:
    mantissa, exponent = map(int, point.man_exp())
    magnitude = mantissa.bit_length() + exponent
    if magnitude > _MAX_MAGNITUDE:
        raise NoValue
    if magnitude < -_MAX_MAGNITUDE:
        return Fraction(side, 2**_MAX_MAGNITUDE) if mantissa * side > 0 else Fraction(0)
    return mantissa * Fraction(2) ** exponent


def shortened(low: Fraction, high: Fraction) -> Ends:
    """The interval, widened if its ends have grown long."""
    if max(bits_of(low), bits_of(high)) <= _LONG_END:
        return low, high
    with working():
        return ends_of(ball(low))[0], ends_of(ball(high))[1]


@lru_cache(maxsize=4096)
def value_of(function: str, argument: Fraction) -> Ends:
    """Numbers on either side of sin, cos, tan, exp, log or tanh."""
    if function == "exp" and argument < -_MAX_MAGNITUDE:
        return Fraction(0), Fraction(1, 2**_MAX_MAGNITUDE)
    with working():
        return ends_of(getattr(ball(argument), function)())


@lru_cache(maxsize=4096)
def power_of(base: Fraction, exponent: Fraction) -> Ends:
    """Numbers on either side of a power. They are equal if it is a rational of modest size."""
    if (base == 0 and exponent < 0) or (base < 0 and exponent.denominator != 1):
        raise NoValue
    if base in (0, 1):
        value = Fraction(1) if exponent == 0 else base
        return value, value
    root = _exact_root(base, exponent.denominator)
    if root is not None and bits_of(root) * abs(exponent.numerator) <= MAX_BITS:
        value = root**exponent.numerator
        return value, value
    with working():
        low, high = ends_of((ball(abs(base)).log() * ball(exponent)).exp())
    if base < 0 and exponent.numerator % 2 == 1:
        return -high, -low
    return low, high


def _exact_root(value: Fraction, order: int) -> Fraction | None:
    if order == 1:
        return value
    if order > _MAX_EXACT_ROOT:
        return None
    root = Fraction(*(int(fmpz(part).root(order)) for part in value.as_integer_ratio()))
    return root if root**order == value else None


def half_turns(value: Fraction) -> Ends:
    """Numbers on either side of value/π."""
    with working():
        return ends_of(ball(value) / arb.pi())


def nearest_value(function: str, argument: Fraction) -> Fraction:
    """The decimal of the float nearest to a function's value. An irrational constant stands for that."""
    return _nearest(value_of(function, argument))


def nearest_power(base: Fraction, exponent: Fraction) -> Fraction:
    """A whole power exactly, and any other as the decimal of a float."""
    low, high = power_of(base, exponent)
    if exponent.denominator == 1:
        return low if low == high else _nearest((low, high))
    try:
        return exact(math.pow(base, exponent))  # the proofs in saved files depend on this very float
    except (ValueError, OverflowError):
        raise NoValue from None


def _nearest(ends: Ends) -> Fraction:
    low, high = ends
    try:
        if high - low > max(abs(high), Fraction(1)) / _SHARP:  # the sine of a huge number
            raise NoValue
        return exact(float((low + high) / 2))
    except OverflowError:
        raise NoValue from None


def exponential_integral(matrix: Sequence[Sequence[Fraction]], duration: Fraction) -> list[list[Fraction]]:
    """∫ exp(A·s) ds from 0 to the duration, as the decimals of the nearest floats. They are the same on any machine."""
    size = len(matrix)
    with working():
        block = arb_mat(2 * size, 2 * size)
        for i, row in enumerate(matrix):
            block[i, size + i] = ball(duration)
            for j, entry in enumerate(row):
                block[i, j] = ball(entry * duration)
        whole = block.exp()
        entries = [[whole[i, size + j] for j in range(size)] for i in range(size)]
        if not all(math.isfinite(float(entry.mid())) for row in entries for entry in row):
            raise NoValue
        return [
            [Fraction(0) if 0 in entry else exact(float(entry.mid())) for entry in row] for row in entries
        ]
