"""Every equilibrium within the bounds, by bisection and Krawczyk's test (Moore and Jones's search)."""

from contextlib import suppress
from fractions import Fraction

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.calculus import derivative
from sosctrl.algebra.enclosures.zeros import krawczyk
from sosctrl.algebra.intervals import interval_of
from sosctrl.algebra.numbers import round_down, round_up
from sosctrl.algebra.polynomials import Range
from sosctrl.algebra.terms import subterms
from sosctrl.dynamics.equilibria.field import VectorField
from sosctrl.dynamics.equilibria.linearisation import gains_at
from sosctrl.proofs.attraction.certificates import halves

Box = dict[int, Range]

_OVERLAP = Fraction(1, 16)  # of a side; the test needs a zero in the interior, and it may lie on a face
# Of the bounds; a box this small that is undecided holds a multiple zero or a kink.
_FINEST = Fraction(1, 2**36)
# A zero is enclosed to within a few floats: this share of its size, and near 0 this share of the bounds.
_OF_SIZE, _OF_WIDTH = Fraction(1, 2**50), Fraction(1, 2**60)
_NARROWINGS = 12  # they converge quadratically; a box that needs more is halved first


class Isolation:
    """Each box is shown to hold no zero of the nominal rates, or exactly one, or it is halved.

    `zeros` are tiny boxes without common points. Each holds one zero, which may lie just beyond a bound or an equality.
    """

    def __init__(self, field: VectorField) -> None:
        self.rates = field.exact
        self.zeros: list[Box] = []
        self._whole = field.box_at({}, field.nominal)
        self._widths = {i: self._whole[i][1] - self._whole[i][0] for i in self.rates.states}
        self._pending, self._isolated, self._undecided = [self._whole], list[tuple[Box, Box]](), False
        try:
            self._square = self.rates.stabilised(gains_at(field, self._whole))
        except (NoValue, OverflowError):
            self._square = self.rates.stabilised([1.0] * len(self.rates.equalities))
        slopes = (derivative(term, i) for term in self._square for i in self.rates.states)
        self._work_per_box = len(list(subterms(*self._square, *slopes))) + len(self._square) ** 3

    @property
    def is_complete(self) -> bool:
        """Whether `zeros` holds them all."""
        return not self._pending and not self._undecided

    def run(self, work: int) -> None:
        """Go on for about this many operations on intervals."""
        for _ in range(work // self._work_per_box):
            if self._pending and not self._is_excluded(box := self._pending.pop()):
                self._pending += self._parts(box)

    def _is_excluded(self, box: Box) -> bool:
        known: dict = {}
        for term in (*self.rates.equalities, *self.rates.rates):
            with suppress(NoValue):
                low, high = interval_of(term, box, known)
                if low > 0 or high < 0:
                    return True
        return False

    def _parts(self, box: Box) -> list[Box]:
        """What is left to search of the box."""
        room = {i: _OVERLAP * (box[i][1] - box[i][0] + _FINEST * width) for i, width in self._widths.items()}
        wider = box | {i: (box[i][0] - extra, box[i][1] + extra) for i, extra in room.items()}
        size = max(self._shares(box).values())
        if (image := krawczyk(self._square, self.rates.states, wider)) is not None:
            if any(high < box[i][0] or low > box[i][1] for i, (low, high) in image.items()):
                return []
            if all(
                wider[i][0] < low and high < wider[i][1] for i, (low, high) in image.items()
            ) and self._located(wider):
                return []
            box = box | {i: _cut(box[i], side) for i, side in image.items()}
        if size < _FINEST:
            self._undecided = True
            return []
        shares = self._shares(box)
        widest = max(shares, key=shares.__getitem__)
        return [box] if 2 * shares[widest] < size else halves(box, widest)

    def _shares(self, box: Box) -> dict[int, Fraction]:
        return {i: (box[i][1] - box[i][0]) / width for i, width in self._widths.items()}

    def _located(self, box: Box) -> bool:
        """Enclose the one zero of the box, and note it unless an earlier box held it too."""
        if (zero := self._narrowed(box)) is None:
            return False
        if not self._meet(zero, self._whole):
            return True
        for other_box, other in self._isolated:
            if self._meet(zero, other):
                return self._lies_in(zero, other_box) or self._lies_in(other, box)
        self._isolated.append((box, zero))
        if not self._is_excluded(zero):
            self.zeros.append(zero)
        return True

    def _narrowed(self, box: Box) -> Box | None:
        """Newton's method in floats would not do: where terms cancel, it stops beside the zero."""
        for _ in range(_NARROWINGS):
            # About a point within the bounds, since a root of a state has no value beyond 0.
            centred = box | {i: _centred_within(box[i], self._whole[i]) for i in self._widths}
            if (image := krawczyk(self._square, self.rates.states, centred)) is None:
                return None
            box = box | {i: _cut(box[i], side) for i, side in image.items()}
            if not self._meet(box, self._whole) or all(
                box[i][1] - box[i][0] <= _OF_SIZE * abs(box[i][0]) + _OF_WIDTH * width
                for i, width in self._widths.items()
            ):
                return box
        return None

    def _meet(self, one: Box, other: Box) -> bool:
        return all(one[i][0] <= other[i][1] and other[i][0] <= one[i][1] for i in self._widths)

    def _lies_in(self, inner: Box, outer: Box) -> bool:
        return all(outer[i][0] <= inner[i][0] and inner[i][1] <= outer[i][1] for i in self._widths)


def _centred_within(side: Range, bounds: Range) -> Range:
    """The side, widened if need be until its middle is within the bounds."""
    low, high = side
    return min(low, 2 * bounds[1] - high), max(high, 2 * bounds[0] - low)


def _cut(side: Range, image: Range) -> Range:
    """Their common part, with ends that are floats, which keeps the numbers short."""
    low, high = max(side[0], image[0]), min(side[1], image[1])
    return max(side[0], Fraction(round_down(low))), min(side[1], Fraction(round_up(high)))
