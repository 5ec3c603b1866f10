"""Ranges and errors against mpmath at 60 digits, on seeded random intervals and at their ends."""

import random
from fractions import Fraction

import mpmath
import pytest
import sympy as sp

from sosctrl.algebra.enclosures.approximation import fitted, in_powers
from sosctrl.algebra.enclosures.extremes import range_of
from sosctrl.algebra.enclosures.remainder import greatest_error
from sosctrl.algebra.intervals import interval_of
from sosctrl.algebra.reading import Reader

x = sp.Symbol("x")
# Each function, with the interval from which its intervals are drawn.
FUNCTIONS = [
    (sp.sin(x), -20, 20),
    (sp.cos(x**2), -3, 3),
    (sp.tan(x), -1.5, 1.5),
    (sp.tanh(9 * x), -2, 2),
    (sp.exp(25 * x / (x + 2)), -0.5, 1),
    (x * sp.exp(-x / 47), 0, 400),
    (sp.log(x), 0.001, 50),
    (sp.sqrt(x), 0, 3),
    (sp.sqrt(1 - x**2), -1, 1),
    (x ** sp.Rational(-37, 100), 0.01, 9),
    (x**4 / (1 + x**4), -5, 5),
    (x**x, 0.1, 3),
    (x**-3, -4, -0.2),
]


def precisely(value):
    return mpmath.mpf(value.numerator) / value.denominator


@pytest.mark.parametrize(("function", "first", "last"), FUNCTIONS, ids=str)
def test_ranges_and_errors_hold_and_are_nearly_sharp(function, first, last):
    generator = random.Random(str(function))
    term, truth = Reader([x], {}).term(function, "The function"), sp.lambdify(x, function, "mpmath")
    first, last = Fraction(str(first)), Fraction(str(last))
    inner = sorted(first + (last - first) * Fraction(n, 1000) for n in generator.sample(range(1, 1000), 2))
    for low, high in [(first, last), (first, inner[0]), tuple(inner)]:
        series = fitted(term, (low, high), 10.0 ** -generator.randint(2, 6), 14).coefficients
        error = greatest_error(term, (low, high), tuple(in_powers([Fraction(c) for c in series])))
        with mpmath.workdps(60):
            angles = [mpmath.mpf(k) / 100 for k in range(101)]
            shares = [(1 + mpmath.cospi(angle)) / 2 for angle in angles]
            values = [truth(precisely(low) * (1 - share) + precisely(high) * share) for share in shares]
            fits = [sum(c * mpmath.cospi(k * angle) for k, c in enumerate(series)) for angle in angles]
            worst = max(abs(value - fit) for value, fit in zip(values, fits))
            assert worst <= precisely(error) <= 1.5 * worst
            for least, most in (interval_of(term, {0: (low, high)}), range_of(term, {0: (low, high)})):
                assert precisely(least) - 1e-55 <= min(values)
                assert max(values) <= precisely(most) + 1e-55
            assert precisely(most - least) <= 1.05 * (max(values) - min(values)) + 1e-30


def test_a_spike_between_all_samples_is_not_missed():
    spike = Reader([x], {}).term(sp.exp(-(10**12) * (x - sp.Rational(2, 7)) ** 2), "The spike")
    over = (Fraction(0), Fraction(1))
    assert fitted(spike, over, 1e-3, 8).coefficients == (0,)
    assert greatest_error(spike, over, (Fraction(0),), Fraction(99, 100)) >= 1
    assert range_of(spike, {0: over})[1] >= 1
