"""A smooth function of one quantity as p + ε·e: its Chebyshev approximation, and an auxiliary variable e in [-1, 1]."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from fractions import Fraction

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.calculus import derivative
from sosctrl.algebra.enclosures.extremes import plain_floor, value_at
from sosctrl.algebra.expansion import product_of
from sosctrl.algebra.polynomials import Polynomial, Range, degree_of, rational, variables_of
from sosctrl.algebra.terms import Term
from sosctrl.relaxation.auxiliaries import Auxiliaries
from sosctrl.relaxation.enclosures import Enclosure, Enclosures

# With an error above this share of a term's variation, the polynomial is only a side condition.
_COARSE = Fraction(1, 8)
_HEIGHTS = (Fraction(1, 100), Fraction(1, 2), Fraction(99, 100))  # of a switch, at which its steps are taken
_BISECTIONS = 24  # any place gives a valid step, so it need not be exact
_SPLIT = Fraction(1, 16)  # η in (a + b)² <= (1 + η)·a² + (1 + 1/η)·b²; small, since b is only rounding


class Encloser:
    """Makes the variables and constraints of enclosures. Their errors vanish at the `centre`, if there is one."""

    def __init__(self, extras: Auxiliaries, enclosures: Enclosures, centre: Mapping[int, Fraction]) -> None:
        self.extras = extras
        self.enclosures = enclosures
        self._centre = dict(centre)
        self._named: dict[Term, Polynomial] = {}

    def enclosure(self, term: Term, function: Term, core: Term, *, insist: bool) -> Enclosure | None:
        """The numbers for a term that is `function` of `core`."""
        anchor = None
        if core.variables <= self._centre.keys():
            with suppress(NoValue):
                anchor = value_at(core, self._centre)[0]
        return self.enclosures.enclosure(term, function, core, anchor, insist=insist)

    def polynomial(
        self, term: Term, function: Term, core: Term, inner: Polynomial, enclosure: Enclosure, where: str
    ) -> Polynomial:
        """What stands for the term, given the polynomial `inner` that stands for its core."""
        ring = self.extras.ring
        s = self._argument(core, inner, enclosure)
        approximation = ring.zero
        for coefficient in reversed(enclosure.powers):
            approximation = product_of(ring, [approximation, s], where) + rational(coefficient)
        if self._is_coarse(term, enclosure):
            w = self._coarse(term, function, s, enclosure)
            error = rational(enclosure.error)
            if enclosure.error < enclosure.variation / 2:
                self.extras.constrain(
                    term, nonnegative=(approximation + error - w, w - approximation + error)
                )
        else:
            w = self.extras.add(term, "error", approximation, enclosure.error)
        if enclosure.anchor is not None:
            sector = (s - rational(enclosure.anchor)) ** 2 * rational(enclosure.slope**2)
            if enclosure.anchor_error:
                sector = sector * rational(1 + _SPLIT) + rational(
                    (1 + 1 / _SPLIT) * enclosure.anchor_error**2
                )
            self.extras.constrain(term, nonnegative=(sector - (w - approximation) ** 2,))
        return w

    def _is_coarse(self, term: Term, enclosure: Enclosure) -> bool:
        if enclosure.error <= _COARSE * enclosure.variation:
            return False
        low, high = self.enclosures.range(term)
        return enclosure.error > _COARSE * (high - low) / 2

    def _coarse(self, term: Term, function: Term, s: Polynomial, enclosure: Enclosure) -> Polynomial:
        """A variable over the function's range. If that is a switch, it is on the right side of each of a few steps."""
        w = self.extras.ranging(term, "error", self.enclosures.range(term))
        low, high = enclosure.over
        for rising, place, (least, most) in _steps(function, enclosure.over):
            beyond = (s - rational(2 * (place - low) / (high - low) - 1)) * rising
            # Beyond the place, w >= least. Short of it, w <= most and beyond >= -2.
            step = (w - rational(least)) * beyond + rational(2 * (most - least))
            self.extras.constrain(term, nonnegative=(step,))
        return w

    def _argument(self, core: Term, inner: Polynomial, enclosure: Enclosure) -> Polynomial:
        """The core, scaled to [-1, 1]. Unless it is linear in one or two variables, it gets one of its own."""
        if degree_of(inner) > 1 or len(variables_of(inner)) > 2:
            if core not in self._named:
                self._named[core] = self.extras.ranging(core, "auxiliary", enclosure.over)
                self.extras.constrain(core, zero=(self._named[core] - inner,))
            inner = self._named[core]
        low, high = enclosure.over
        return (inner - rational((low + high) / 2)) * rational(2 / (high - low))


def _steps(function: Term, over: Range) -> Iterator[tuple[int, Fraction, Range]]:
    """For a monotone function: 1 if it rises or else -1, places along its way, and its value at each."""
    slope = derivative(function, 0)
    if plain_floor(slope, {0: over}) >= 0:
        rising = 1
    elif plain_floor(-slope, {0: over}) >= 0:
        rising = -1
    else:
        return
    with suppress(NoValue):
        first, last = (value_at(function, {0: end})[0] for end in over)
        for height in _HEIGHTS:
            place = _crossing(function, over, first + height * (last - first), rising)
            yield rising, place, value_at(function, {0: place})


def _crossing(function: Term, over: Range, level: Fraction, rising: int) -> Fraction:
    """About where a monotone function reaches the level."""
    low, high = over
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if (value_at(function, {0: middle})[0] - level) * rising < 0:
            low = middle
        else:
            high = middle
    return high
