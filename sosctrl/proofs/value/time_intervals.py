"""The intervals into which knots cut the horizon. v is one polynomial in each, in a time of the interval's own.

Lemma. If the knots rise strictly within (-1, 1), the intervals cover the horizon, and runs pass them in order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any

from sosctrl.algebra.polynomials import Polynomial, rational
from sosctrl.algebra.sets import Relations
from sosctrl.relaxation import TIME

MAX_INTERVALS = 128  # so that no file can make the check run for ever


@dataclass(frozen=True)
class TimeInterval:
    """An interval of scaled time. Its own time runs from -1 at `opens` to 1 at `closes`."""

    opens: Fraction = Fraction(-1)
    closes: Fraction = Fraction(1)

    @property
    def share(self) -> Fraction:
        """Its length, as a share of the horizon."""
        return (self.closes - self.opens) / 2

    @property
    def middle(self) -> Fraction:
        return (self.opens + self.closes) / 2

    def local(self, polynomial: Polynomial) -> Polynomial:
        """A polynomial in scaled time, rewritten in the interval's own."""
        return _retimed(polynomial, self.middle, self.share)

    def overall(self, polynomial: Polynomial) -> Polynomial:
        """Undo `local`."""
        return _retimed(polynomial, -self.middle / self.share, 1 / self.share)

    def relations(self, relations: Relations) -> Relations:
        """Relations in scaled time, rewritten in the interval's own."""
        return Relations(
            tuple(map(self.local, relations.inequalities)), tuple(map(self.local, relations.equalities))
        )

    def per_interval(self, rate: Polynomial) -> Polynomial:
        """A rate per horizon, as a rate per interval."""
        return self.local(rate) * rational(self.share)

    def own_time(self, times: Any) -> Any:
        """Scaled times, as numbers in the interval's own."""
        return (times - float(self.middle)) / float(self.share)


WHOLE = TimeInterval()


def intervals_of(knots: Sequence[float]) -> list[TimeInterval]:
    """The intervals between the knots. Raises ValueError unless these rise strictly within (-1, 1)."""
    if not knots:
        return [WHOLE]
    ends = [-1.0, *knots, 1.0]
    if len(knots) >= MAX_INTERVALS or not all(a < b for a, b in pairwise(ends)):
        raise ValueError("its knots do not rise within the horizon, or are too many")
    return [TimeInterval(Fraction(a), Fraction(b)) for a, b in pairwise(ends)]


def _retimed(polynomial: Polynomial, shift: Fraction, stretch: Fraction) -> Polynomial:
    time = polynomial.ring.gens[TIME]
    if (shift, stretch) == (0, 1) or polynomial.degree(time) < 1:
        return polynomial
    return polynomial.compose(time, rational(shift) + time * rational(stretch))
