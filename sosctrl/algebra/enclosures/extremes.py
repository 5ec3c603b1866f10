"""The least value of a term on a box, by branch and bound in interval arithmetic."""

import heapq
import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.calculus import derivative
from sosctrl.algebra.intervals import interval_of
from sosctrl.algebra.polynomials import Range, Sides
from sosctrl.algebra.terms import SMOOTH, Term, subterms

Point = dict[int, Fraction]

WORK = 20_000  # operations on intervals in one search: a few tenths of a second
_FUNCTION_WORK = 5  # such operations for a sine or the like
_POINTS = 3  # at which each box is tried
_SLACK = Fraction(1, 300)  # of the spread of a term's values; a sharper range gains nothing


@dataclass(frozen=True)
class Least:
    """The term is at least `floor` everywhere, and at most `attained` at `point`. Either may be infinite."""

    floor: Fraction | float
    attained: Fraction | float
    point: Point
    work: int


def least(term: Term, box: Sides, *, sign_only: bool = False, work: int = WORK) -> Least:
    """Close in on the least value, or with `sign_only` stop once it is known how that compares with zero."""
    return _least(term, tuple((index, box[index]) for index in sorted(term.variables)), sign_only, work)


@lru_cache(maxsize=2048)
def _least(term: Term, sides: tuple[tuple[int, Range], ...], sign_only: bool, work: int) -> Least:
    box = dict(sides)
    step = (_POINTS + 1 + len(box)) * _work_of(term)
    if step <= work:  # the derivatives of a nest are far larger than it is
        step = max(step, _work_of(*(derivative(term, index) for index in box)))
    if step > work:
        return Least(plain_floor(term, box), math.inf, {}, 0)
    search = _Search(term, box)
    spent = step
    while spent < work and not search.is_settled(sign_only):
        if not search.split():
            break
        spent += 2 * step
    return Least(search.floor, search.attained, search.point, spent)


def _work_of(*terms: Term) -> int:
    """The operations on intervals that one evaluation of the terms takes."""
    work = 1
    for part in subterms(*terms):
        work += len(part.args)
        if part.op in SMOOTH:
            work += _FUNCTION_WORK
    return work


def range_of(term: Term, box: Sides, work: int = WORK) -> Range:
    """Nearly sharp bounds on the term. Raises NoValue if no finite ones are found."""
    low = least(term, box, work=work).floor
    high = -least(-term, box, work=work).floor
    if not (isinstance(low, Fraction) and isinstance(high, Fraction)):
        raise NoValue
    return low, high


def value_at(term: Term, point: Point) -> Range:
    """Numbers on either side of the term's value at a point."""
    return interval_of(term, {index: (value, value) for index, value in point.items()})


def plain_floor(term: Term, box: Sides) -> Fraction | float:
    """The floor that interval arithmetic gives on the whole box."""
    try:
        return interval_of(term, box)[0]
    except NoValue:
        return -math.inf


class _Search:
    """Boxes that between them hold a point where the term is least, kept in the order of their floors."""

    def __init__(self, term: Term, box: Sides) -> None:
        self.term = term
        self.whole = box
        self.attained: Fraction | float = math.inf
        self.highest: Fraction | float = -math.inf
        self.point: Point = {}
        self._boxes: list[tuple[Fraction | float, int, Sides]] = []
        self._order = itertools.count()
        self._try(_centre_of(box))
        self._add(box)

    @property
    def floor(self) -> Fraction | float:
        return self._boxes[0][0]

    def is_settled(self, sign_only: bool) -> bool:
        if sign_only:
            return self.floor > 0 or self.attained < 0 or self.floor == self.attained
        if isinstance(self.floor, float) or isinstance(self.attained, float):
            return False
        return self.attained - self.floor <= _SLACK * (self.highest - self.attained)

    def split(self) -> bool:
        """Halve the box with the lowest floor across its widest side, unless it is a point."""
        box = self._boxes[0][2]
        shares = {
            index: (high - low) / (self.whole[index][1] - self.whole[index][0])
            for index, (low, high) in box.items()
            if low < high
        }
        if not shares:
            return False
        heapq.heappop(self._boxes)
        index = max(shares, key=shares.__getitem__)
        low, high = box[index]
        middle = Fraction(0) if low < 0 < high else (low + high) / 2  # kinks and squares turn at zero
        self._add({**box, index: (low, middle)})
        self._add({**box, index: (middle, high)})
        return True

    def _add(self, box: Sides) -> None:
        box, slopes = self._downhill(box)
        for point in _telling_points(box):
            self._try(point)
        floor = plain_floor(self.term, box)
        if len(slopes) == len(box):  # the mean value theorem
            with suppress(NoValue):
                centre = _centre_of(box)
                fall = sum(max(map(abs, slopes[index])) * (box[index][1] - centre[index]) for index in box)
                floor = max(floor, value_at(self.term, centre)[0] - fall)
        heapq.heappush(self._boxes, (floor, next(self._order), box))

    def _downhill(self, box: Sides) -> tuple[Sides, dict[int, Range]]:
        """The face on which the term is least, where it is monotone; and the slopes that have bounds."""
        face = dict(box)
        slopes: dict[int, Range] = {}
        known: dict[Term, Range] = {}
        with suppress(NoValue):
            interval_of(self.term, box, known)  # slopes say nothing across a pole
            for index, (low, high) in box.items():
                with suppress(NoValue):
                    slopes[index] = interval_of(derivative(self.term, index), box, known)
                    least_slope, greatest_slope = slopes[index]
                    if least_slope >= 0:
                        face[index] = (low, low)
                    elif greatest_slope <= 0:
                        face[index] = (high, high)
        return face, slopes

    def _try(self, point: Point) -> None:
        with suppress(NoValue):
            value = value_at(self.term, point)[1]
            self.highest = max(self.highest, value)
            if value < self.attained:
                self.attained = value
                self.point = point


def _centre_of(box: Sides) -> Point:
    return {index: (low + high) / 2 for index, (low, high) in box.items()}


def _telling_points(box: Sides) -> Iterator[Point]:
    """The point nearest to the origin, the centre, and the far corner."""
    yield {index: min(max(low, Fraction(0)), high) for index, (low, high) in box.items()}
    yield _centre_of(box)
    yield {index: max(low, high, key=abs) for index, (low, high) in box.items()}
