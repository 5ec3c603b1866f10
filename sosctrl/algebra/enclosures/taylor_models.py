"""Taylor models (Berz and Makino 1998): a polynomial on [-1, 1]^n, and a bound on how far a function is from it.

Every number is an integer, in units of 2^-BITS. Each operation adds what it rounds or drops to that bound.
"""

import heapq
import itertools
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property, lru_cache, reduce
from operator import add, mul

import numpy as np
from flint import arb, arb_series

from sosctrl.algebra.balls import NoValue, ball, working
from sosctrl.algebra.enclosures.remainder import series_step
from sosctrl.algebra.intervals import interval_of
from sosctrl.algebra.polynomials import Range
from sosctrl.algebra.terms import Term, subterms, variable

BITS = 96
ONE = 1 << BITS
_LARGEST = ONE << 400  # beyond this a model has run away, and its integers would only grow longer
_BISECTIONS = 120  # in the search for a greatest value


def product_count(size: int, order: int) -> int:
    """The multiplications in one product of models, with `size` variables beside the first."""
    return sum(
        math.comb(max(2 * size + k - 1, 0), k) * math.comb(order - 2 * k + 2, 2)
        for k in range(order // 2 + 1)
    )


class Monomials:
    """Those up to an order, by rising order. Variable 0 is time, and a power of any other counts twice."""

    def __init__(self, size: int, order: int) -> None:
        self.size, self.order = size, order
        self.powers = [
            (degree - 2 * count, *map(factors.count, range(size)))
            for degree in range(order + 1)
            for count in range(degree // 2 + 1)
            for factors in itertools.combinations_with_replacement(range(size), count)
        ]
        self.places = {powers: place for place, powers in enumerate(self.powers)}
        self.exponents = np.array(self.powers)
        degrees = 2 * self.exponents.sum(axis=1) - self.exponents[:, 0]
        self.firsts = np.searchsorted(degrees, range(order + 1))
        left, right = np.nonzero(degrees[:, None] + degrees <= order)
        places = np.array(
            [self.places[tuple(p)] for p in (self.exponents[left] + self.exponents[right]).tolist()]
        )
        by_place = np.argsort(places, kind="stable")
        self.left, self.right = left[by_place], right[by_place]
        self.groups = np.searchsorted(places[by_place], range(len(degrees)))
        self.timeless = np.array([self.places[0, *powers[1:]] for powers in self.powers])
        self.later = np.array([self.places.get((powers[0] + 1, *powers[1:]), -1) for powers in self.powers])

    def zeros(self) -> np.ndarray:
        """A coefficient for each."""
        return np.zeros(len(self.powers), dtype=object)

    def between(self, low: Fraction, high: Fraction, index: int | None = None) -> "TaylorModel":
        """Any function with values in the interval; or the one that crosses it as a variable crosses [-1, 1]."""
        first, last = ((end.numerator << BITS) // end.denominator for end in (low, high))
        coefficients, radius = self.zeros(), (last - first) // 2
        coefficients[0] = first + radius
        if index is None:
            return TaylorModel(self, coefficients, radius + 2)
        coefficients[self.places[tuple(int(i == index) for i in range(self.size + 1))]] = radius
        return TaylorModel(self, coefficients, 2)

    def around(self, value: arb) -> "TaylorModel":
        """Any function with values in the ball."""
        if not abs(scaled := value * ONE) < _LARGEST:
            raise NoValue
        first, last = _floor(scaled.lower()), _floor(scaled.upper())
        coefficients = self.zeros()
        coefficients[0] = (first + last) // 2
        return TaylorModel(self, coefficients, (last - first) // 2 + 2)


def _floor(point: arb) -> int:
    mantissa, exponent = map(int, point.man_exp())
    return mantissa << exponent if exponent >= 0 else mantissa >> min(-exponent, mantissa.bit_length() + 1)


monomials = lru_cache(maxsize=32)(Monomials)


class TaylorModel:
    """Stands for every function that is within `remainder` of the polynomial throughout [-1, 1]^n."""

    def __init__(self, basis: Monomials, coefficients: np.ndarray, remainder: int = 0) -> None:
        self.basis, self.coefficients, self.remainder = basis, coefficients, remainder

    @cached_property
    def _norms(self) -> list[int]:
        """The sum of the sizes of its coefficients of each order."""
        norms = np.add.reduceat(np.abs(self.coefficients), self.basis.firsts).tolist()
        if max(*norms, self.remainder) > _LARGEST:
            raise NoValue
        return list(norms)

    @property
    def centre(self) -> int:
        return int(self.coefficients[0])

    @property
    def radius(self) -> int:
        """No value is further from the `centre`."""
        return sum(self._norms[1:]) + self.remainder

    @property
    def range(self) -> Range:
        return Fraction(self.centre - self.radius, ONE), Fraction(self.centre + self.radius, ONE)

    def within(self, remainder: int) -> "TaylorModel":
        """The same polynomial with another remainder."""
        return TaylorModel(self.basis, self.coefficients, remainder)

    def truncated(self, order: int) -> "TaylorModel":
        """The same functions in a model of a lower order."""
        basis = monomials(self.basis.size, order)
        dropped = sum(self._norms[order + 1 :])
        return TaylorModel(basis, self.coefficients[: len(basis.powers)], self.remainder + dropped)

    def __add__(self, other: "TaylorModel") -> "TaylorModel":
        return TaylorModel(
            self.basis, self.coefficients + other.coefficients, self.remainder + other.remainder
        )

    def __neg__(self) -> "TaylorModel":
        return TaylorModel(self.basis, -self.coefficients, self.remainder)

    def times(self, factor: Fraction) -> "TaylorModel":
        """A multiple."""
        top, bottom = factor.as_integer_ratio()
        remainder = self.remainder * abs(top) // bottom + 1 + len(self.coefficients)
        return TaylorModel(self.basis, self.coefficients * top // bottom, remainder)

    def __mul__(self, other: "TaylorModel") -> "TaylorModel":
        basis, mine, theirs = self.basis, self._norms, other._norms
        kept = np.add.reduceat(self.coefficients[basis.left] * other.coefficients[basis.right], basis.groups)
        dropped = sum(map(mul, mine[1:], itertools.accumulate(reversed(theirs))))
        dropped += self.remainder * (sum(theirs) + other.remainder) + other.remainder * sum(mine)
        return TaylorModel(basis, kept >> BITS, (dropped >> BITS) + 1 + len(kept))

    def integral(self) -> tuple["TaylorModel", "TaylorModel"]:
        """That of its polynomial alone over time from -1: up to each time, and up to 1."""
        basis, in_time = self.basis, self.basis.exponents[:, 0]
        raised, fits = self.coefficients // (in_time + 1).astype(object), basis.later >= 0
        running, whole, rounding = basis.zeros(), basis.zeros(), 2 * len(raised)
        running[basis.later[fits]] = raised[fits]
        np.add.at(running, basis.timeless, np.where(in_time % 2, -raised, raised))
        np.add.at(whole, basis.timeless, np.where(in_time % 2, 0, 2 * raised))
        dropped = np.abs(raised[~fits]).sum()
        return TaylorModel(basis, running, dropped + rounding), TaylorModel(basis, whole, rounding)

    def restricted(self, index: int, low: Fraction, high: Fraction) -> "TaylorModel":
        """The same on a part of one variable's side, which is stretched to [-1, 1]."""
        sources, places, weights, scale = _stretching(self.basis, index, low, high)
        coefficients = self.basis.zeros()
        np.add.at(coefficients, places, self.coefficients[sources] * weights)
        return TaylorModel(self.basis, coefficients // scale, self.remainder + len(coefficients))


@lru_cache(maxsize=256)
def _stretching(
    basis: Monomials, index: int, low: Fraction, high: Fraction
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """The binomial expansion of each monomial, with whole weights over one scale."""
    middle, half = (low + high) / 2, (high - low) / 2
    scale = math.lcm(middle.denominator, half.denominator) ** basis.order
    entries = [
        (
            source,
            basis.places[*powers[:index], k, *powers[index + 1 :]],
            int(scale * math.comb(powers[index], k) * middle ** (powers[index] - k) * half**k),
        )
        for source, powers in enumerate(basis.powers)
        for k in range(powers[index] + 1)
    ]
    sources, places, weights = zip(*entries)
    return np.array(sources), np.array(places), np.array(weights, dtype=object), scale


def greatest(models: Sequence[TaylorModel]) -> Fraction:
    """An upper bound on all of them. The highest is bisected in the variable that its curvature owes most to."""
    order = itertools.count()
    heap = sorted((-model.centre - model.radius, next(order), model) for model in models)
    bound = -heap[0][0]
    for _ in range(_BISECTIONS):
        model = heapq.heappop(heap)[2]
        exponents = model.basis.exponents
        curved = np.abs(model.coefficients) * (exponents.sum(axis=1) > 1)
        index = int(np.argmax(curved @ exponents.astype(object)))
        for end in (-1, 0):
            half = model.restricted(index, Fraction(end), Fraction(end + 1))
            heapq.heappush(heap, (-half.centre - half.radius, next(order), half))
        bound = min(bound, -heap[0][0])
    return Fraction(bound, ONE)


def models_of(terms: tuple[Term, ...], variables: Mapping[int, TaylorModel]) -> list[TaylorModel]:
    """Of the terms, given those of their variables. Raises NoValue unless they are shown to be defined throughout."""
    basis, done = variables[0].basis, dict[Term, TaylorModel]()

    def model(term: Term) -> TaylorModel:
        return basis.between(term.value, term.value) if term.is_number else done[term]

    for part in _parts(terms):
        if part.op == "variable":
            done[part] = variables[int(part.value)]
        elif part.op == "product" and part.args[0].is_number:
            done[part] = reduce(mul, map(model, part.args[1:])).times(part.args[0].value)
        else:
            done[part] = _combined(part, list(map(model, part.args)))
    return list(map(model, terms))


@lru_cache(maxsize=32)
def _parts(terms: tuple[Term, ...]) -> list[Term]:
    return [part for part in subterms(*terms) if not part.is_number]


def _combined(term: Term, args: list[TaylorModel]) -> TaylorModel:
    match term.op:
        case "sum":
            return reduce(add, args)
        case "product":
            return reduce(mul, args)
        case "power" if term.value.denominator == 1 and 0 < term.value <= args[0].basis.order:
            return reduce(mul, args * int(term.value))
        case "raise":
            return _applied("exp", args[1] * _applied("log", args[0]))
        case "max":
            return reduce(lambda a, b: (a + b + _absolute(a + -b)).times(Fraction(1, 2)), args[1:], args[0])
        case "abs":
            return _absolute(args[0])
    return _applied(term.op, args[0], term.value)


def _absolute(model: TaylorModel) -> TaylorModel:
    """Across a kink, |u| lies between its chord and the parallel through zero."""
    low, high = model.range
    if low >= 0 or high <= 0:
        return model if low >= 0 else -model
    slope = (high + low) / (high - low)
    return model.times(slope) + model.basis.between(Fraction(0), high * (1 - slope))


def _applied(op: str, model: TaylorModel, exponent: Fraction = Fraction(0)) -> TaylorModel:
    """By Taylor's series with Lagrange's remainder, or by the function's range if that is closer."""
    function, basis, (low, high) = Term(op, (variable(0),), exponent), model.basis, model.range
    if exponent.denominator != 1 and low < 0:
        raise NoValue
    plain = basis.between(*interval_of(function, {0: (low, high)}))
    with working(basis.order + 2), suppress(NoValue, ValueError, ZeroDivisionError):
        # In the argument less its centre, over its radius, so that no coefficient is too small to be held.
        middle, radius = (low + high) / 2, (high - low) / 2
        near, over = (
            series_step(function, [arb_series([at, ball(radius)])])
            for at in (ball(middle), ball(low).union(ball(high)))
        )
        if min(near.prec, over.prec) < basis.order + 2:
            return plain
        scaled = (model + basis.between(-middle, -middle)).times(1 / radius)
        series = basis.around(near[basis.order])
        for power in reversed(range(basis.order)):
            series = series * scaled + basis.around(near[power])
        last = over[basis.order + 1]
        return min(plain, series + basis.around(last.union(-last)), key=lambda each: each.remainder)
    return plain
