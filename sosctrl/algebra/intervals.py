"""Interval arithmetic on terms. Sums and products are exact, so a root that just reaches zero is seen to."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce

from sosctrl.algebra.balls import NoValue, half_turns, power_of, shortened, value_of
from sosctrl.algebra.polynomials import Range, Sides, range_product
from sosctrl.algebra.terms import Term

_ZERO, _ONE = Fraction(0), Fraction(1)


def interval_of(term: Term, box: Sides, known: dict[Term, Range] | None = None) -> Range:
    """Bounds on every value that the term takes on the box. Raises NoValue if none are found.

    `known` collects the bounds of subterms, for other terms on the same box.
    """
    known = {} if known is None else known
    if term.op == "number":
        return term.value, term.value
    if term.op == "variable":
        return box[int(term.value)]
    if term not in known:
        known[term] = shortened(*_combined(term, [interval_of(arg, box, known) for arg in term.args]))
    return known[term]


def _combined(term: Term, args: Sequence[Range]) -> Range:
    """Bounds on the term's own operation, given those on its arguments."""
    low, high = args[0]
    lows, highs = zip(*args)
    match term.op:
        case "sum":
            return sum(lows, _ZERO), sum(highs, _ZERO)
        case "product":
            return reduce(lambda left, right: shortened(*range_product(left, right)), args)
        case "max":
            return max(lows), max(highs)
        case "abs":
            return max(low, -high, _ZERO), max(-low, high)
        case "step":
            return Fraction(low > 0), Fraction(high >= 0)
        case "power":
            return _power(low, high, term.value)
        case "raise":
            return _raised(args[0], args[1])
        case "sin" | "cos":
            return _sine_or_cosine(term.op, low, high)
        case "tan":
            least_cosine, greatest_cosine = _sine_or_cosine("cos", low, high)
            if least_cosine <= 0 <= greatest_cosine:
                raise NoValue
        case "tanh":
            return max(value_of("tanh", low)[0], -_ONE), min(value_of("tanh", high)[1], _ONE)
    # What is left rises throughout: exp, log, and tan between two poles.
    return value_of(term.op, low)[0], value_of(term.op, high)[1]


def _hull(*ranges: Range) -> Range:
    return min(low for low, _ in ranges), max(high for _, high in ranges)


def _power(low: Fraction, high: Fraction, exponent: Fraction) -> Range:
    if exponent.denominator != 1:
        low = max(low, _ZERO)  # a root has no values further down
    through_zero = [power_of(_ZERO, exponent)] if low < 0 < high else []
    return _hull(power_of(low, exponent), power_of(high, exponent), *through_zero)


def _raised(bases: Range, exponents: Range) -> Range:
    """a^b is monotone in each of a and b, so it is least and greatest at corners."""
    if bases[0] <= 0 and exponents[0] <= 0:
        raise NoValue
    corners = [power_of(max(base, _ZERO), exponent) for base in bases for exponent in exponents]
    return _hull(*corners)


def _sine_or_cosine(function: str, low: Fraction, high: Fraction) -> Range:
    """The cosine is (-1)^k at k half turns, and the sine a quarter turn later. Between those, both are monotone."""
    delay = Fraction(1, 2) if function == "sin" else _ZERO
    first_peak = math.ceil(half_turns(low)[0] - delay)
    last_peak = math.floor(half_turns(high)[1] - delay)
    if last_peak > first_peak:
        return -_ONE, _ONE
    values = [value_of(function, low), value_of(function, high)]
    if first_peak == last_peak:
        peak = _ONE if first_peak % 2 == 0 else -_ONE
        values.append((peak, peak))
    least, most = _hull(*values)
    return max(least, -_ONE), min(most, _ONE)
