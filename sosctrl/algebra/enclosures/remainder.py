"""A rigorous bound on |f - p| over an interval, from Taylor series in ball arithmetic. Nothing is sampled.

On a piece with centre c and radius r, Taylor's theorem gives, for any K above the degree of p,

    |f - p| <= Σ_{k<K} |f_k(c) - p_k(c)|·r^k + max|f_K|·r^K,

where f_k is the k-th derivative over k!. The piece with the largest bound is halved until that is small enough.
"""

import heapq
import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from operator import add, mul
from typing import Any, NamedTuple

from flint import arb, arb_poly, arb_series

from sosctrl.algebra.balls import NoValue, ball, ends_of, working
from sosctrl.algebra.intervals import interval_of
from sosctrl.algebra.polynomials import Range
from sosctrl.algebra.terms import Term, subterms

_LEAST_ORDER = 6
_MAX_HALVINGS = 300
_MAX_WORK = 60_000  # operations on series, in all
_SERIES_PER_HALVING = 4  # for each half, one at its centre and one over all of it
_SLACK = Fraction(103, 100)  # over the largest error that is seen at a centre
_LOOSE = 2  # times that error; a looser bound is tried in plain intervals too
_FEW_PARTS = 40  # for a function of more, that is too slow to do on every piece


class _Piece(NamedTuple):
    """A stretch of s. Its bound is negated, so that a heap has the worst piece first."""

    negated_bound: Fraction | float
    centre: Fraction
    radius: Fraction

    @property
    def bound(self) -> Fraction | float:
        return -self.negated_bound


@lru_cache(maxsize=256)
def greatest_error(
    function: Term, over: Range, powers: tuple[Fraction, ...], claimed: Fraction | None = None
) -> Fraction | float:
    """A bound on |function(x) - Σ powers[k]·s^k| as x crosses `over` and s crosses [-1, 1]. It may be infinite.

    The function is smooth and in variable 0. The search ends as soon as the bound is at most `claimed`.
    """
    order = max(len(powers), _LEAST_ORDER)
    with working(order + 1):
        difference = _Difference(function, over, powers, order)
        pieces = [_Piece(-difference.bound(Fraction(0), Fraction(1)), Fraction(0), Fraction(1))]
        affordable = _MAX_WORK // (_SERIES_PER_HALVING * difference.size)
        for _ in range(min(_MAX_HALVINGS, affordable)):
            small_enough = _SLACK * difference.seen if claimed is None else claimed
            if pieces[0].bound <= small_enough:
                break
            worst = heapq.heappop(pieces)
            radius = worst.radius / 2
            for centre in (worst.centre - radius, worst.centre + radius):
                bound = min(difference.bound(centre, radius), worst.bound)
                heapq.heappush(pieces, _Piece(-bound, centre, radius))
    return pieces[0].bound


class _Difference:
    """f - p as a function of s."""

    def __init__(self, function: Term, over: Range, powers: Sequence[Fraction], order: int) -> None:
        self.function = function
        self.order = order
        self.parts = list(subterms(function))
        self.size = len(self.parts)
        self.middle = (over[0] + over[1]) / 2
        self.half = (over[1] - over[0]) / 2
        self.polynomial = arb_poly([ball(power) for power in powers])
        self.seen = Fraction(0)

    def bound(self, centre: Fraction, radius: Fraction) -> Fraction | float:
        reach = ball(radius)
        shifted = self._padded(self.polynomial(arb_poly([ball(centre), 1])))
        bound = self._by_taylor(centre, reach, shifted)
        if bound > _LOOSE * self.seen and (self.size <= _FEW_PARTS or radius == 1):
            return min(bound, self._by_intervals(centre, radius, shifted))
        return bound

    def _by_taylor(self, centre: Fraction, reach: arb, shifted: list[arb]) -> Fraction | float:
        try:
            near = [f - p for f, p in zip(self._series(ball(centre)), shifted)]
            self.seen = max(self.seen, ends_of(abs(near[0]))[1])
            top = self._series((ball(centre) - reach).union(ball(centre) + reach))[-1]
            return ends_of(sum((abs(d) * reach**k for k, d in enumerate([*near[:-1], top])), arb(0)))[1]
        except (NoValue, ValueError, ZeroDivisionError):  # the piece may reach a point where f has no series
            return math.inf

    def _by_intervals(self, centre: Fraction, radius: Fraction, shifted: list[arb]) -> Fraction | float:
        """Cruder, but it serves at the foot of a root, and where f oscillates."""
        side = (self.middle + self.half * (centre - radius), self.middle + self.half * (centre + radius))
        try:
            ends = interval_of(self.function, {0: side})
            drift = sum(abs(p) * ball(radius) ** k for k, p in enumerate(shifted) if k)
            return max(ends_of(abs(ball(end) - shifted[0]) + drift)[1] for end in ends)
        except NoValue:
            return math.inf

    def _series(self, at: arb) -> list[arb]:
        start = arb_series([ball(self.middle) + ball(self.half) * at, ball(self.half)])
        done: dict[Term, arb_series] = {}
        for part in self.parts:
            done[part] = (
                start if part.op == "variable" else series_step(part, [done[arg] for arg in part.args])
            )
            if not all(coefficient.is_finite() for coefficient in done[part].coeffs()):
                raise NoValue
        if done[self.function].prec <= self.order:
            raise NoValue
        return self._padded(done[self.function])

    def _padded(self, series: Any) -> list[arb]:
        """The coefficients up to `order`, with the zeros at the end that flint leaves out."""
        length = self.order + 1
        return (series.coeffs() + [arb(0)] * length)[:length]


def series_step(term: Term, args: list[arb_series]) -> arb_series:
    """The term's own operation, on series in the place of its arguments."""
    match term.op:
        case "number":
            return arb_series([ball(term.value)])
        case "sum":
            return reduce(add, args)
        case "product":
            return reduce(mul, args)
        case "power" if term.value.denominator == 1:
            return _whole_power(args[0].inv() if term.value < 0 else args[0], abs(term.value.numerator))
        case "power":
            return (args[0].log() * ball(term.value)).exp()
        case "raise":
            return (args[0].log() * args[1]).exp()
        case "tanh":
            return 1 - 2 * ((2 * args[0]).exp() + 1).inv()
        case "sin" | "cos" | "tan" | "exp" | "log":
            return getattr(args[0], term.op)()
    raise NoValue  # a kink has no series


def _whole_power(base: arb_series, exponent: int) -> arb_series:
    """By repeated squaring, from the exponent's second binary digit on."""
    result = base
    for digit in f"{exponent:b}"[1:]:
        result = result * result
        if digit == "1":
            result = result * base
    return result
