"""The variables z of a stand-in, and the ways between them and the user's units."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.algebra.calculus import floats_of
from sosctrl.algebra.intervals import interval_of
from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Polynomial, Range, constant_of, enclose, fraction, rational, ring_of
from sosctrl.algebra.reading import expression_of
from sosctrl.algebra.sets import UNIT, Relations
from sosctrl.algebra.structure import name_of
from sosctrl.problem.values import Interval, Named
from sosctrl.relaxation.coordinates import Coordinates, bent
from sosctrl.relaxation.extras import Extra

TIME = 0
Box = dict[int, Range]


class Frame:
    """z = (time, own states, added states, uncertain parameters, own inputs, helpers), each in [-1, 1].

    `states` and `inputs` span the user's own and the added ones. A `curved` variable is one that is not
    affine in one of the user's: an added state, a logarithm or a root.
    The helpers in `errors` carry the errors of enclosures.
    """

    def __init__(self, coordinates: Coordinates, extras: Sequence[Extra]) -> None:
        equations = coordinates.equations
        own, added = len(equations.names), [k for k, extra in enumerate(extras) if extra.role == "state"]
        # For each z, its place among the user's variables followed by the extras.
        self._sources = [
            *range(equations.states.stop),
            *(own + k for k in added),
            *range(equations.states.stop, own),
            *(own + k for k in range(len(extras)) if k not in added),
        ]
        self.ring = ring_of(len(self._sources))
        self.own_states = equations.states
        self.added_states = range(self.own_states.stop, self.own_states.stop + len(added))
        self.states = range(1, self.added_states.stop)
        self.parameters = range(self.states.stop, self.states.stop + len(equations.parameters))
        self.own_inputs = range(self.parameters.stop, self.parameters.stop + len(equations.inputs))
        self.helpers = range(self.own_inputs.stop, self.ring.ngens)
        self.inputs = range(self.own_inputs.start, self.ring.ngens)

        self._coordinates = coordinates
        self._own = [self._sources.index(source) for source in range(own)]
        self._extras = {
            self._sources.index(own + k): Extra(
                e.term, e.role, self._moved(e.offset), e.radius, self._all_moved(e.ties)
            )
            for k, e in enumerate(extras)
        }
        self.curved = (
            *(self._own[source] for source in coordinates.orders),
            *self.added_states,
        )
        self.errors = tuple(index for index, extra in self._extras.items() if extra.role == "error")
        self.names = tuple(
            self._name_of(self._extras[index]) if index in self._extras else equations.names[source]
            for index, source in enumerate(self._sources)
        )
        sides = [self._side(index) for index in range(self.ring.ngens)]
        self._centres = [(low + high) / 2 for low, high in sides]
        self._radii = [(high - low) / 2 for low, high in sides]
        self._low, self._high = np.array(sides, dtype=float).T

    def _name_of(self, extra: Extra) -> str:
        return "error in " * (extra.role == "error") + name_of(extra.term, self._coordinates.names)

    def _side(self, index: int) -> Range:
        if index not in self._extras:
            return self._coordinates.box[self._sources[index]]
        extra = self._extras[index]
        centre = Fraction(0) if extra.role == "error" else constant_of(extra.offset)
        return centre - extra.radius, centre + extra.radius

    def _moved(self, polynomial: Polynomial) -> Polynomial:
        """A polynomial of the lifter, in z."""
        if polynomial.ring is self.ring and not self.added_states:
            return polynomial
        return self.ring.from_dict(
            {tuple(powers[k] for k in self._sources): c for powers, c in polynomial.items()}
        )

    def _all_moved(self, relations: Relations) -> Relations:
        return Relations(
            tuple(map(self._moved, relations.inequalities)), tuple(map(self._moved, relations.equalities))
        )

    def exactly(self, index: int, value: float) -> Fraction:
        """The scaled value of one variable that is not curved."""
        if index in self.curved:
            raise ValueError(f"{self.names[index]} has no exact scaled value in this stand-in")
        return (exact(value) - self._centres[index]) / self._radii[index]

    def ranges_at(self, point: Mapping[str, Fraction]) -> Box:
        """Exact ranges of the variables that the named values determine. A rational value has no width."""
        return self._ranges_over({name: (value, value) for name, value in point.items()})

    def _ranges_over(self, ranges: Mapping[str, Range]) -> Box:
        coordinates = self._coordinates
        given = {
            source: coordinates.range_of(source, ranges[name])
            for source, name in enumerate(coordinates.equations.names)
            if name in ranges
        }
        box = {}
        for source, (low, high) in given.items():
            centre, radius = self._centres[self._own[source]], self._radii[self._own[source]]
            box[self._own[source]] = (low - centre) / radius, (high - centre) / radius
        for index, extra in self._extras.items():
            if extra.term.variables <= given.keys():
                try:
                    low, high = interval_of(extra.term, given)
                except ArithmeticError:
                    box[index] = UNIT
                    continue
                least, most = enclose(extra.offset, [box.get(k, UNIT) for k in range(self.ring.ngens)])
                box[index] = (
                    max((low - most) / extra.radius, UNIT[0]),
                    min((high - least) / extra.radius, UNIT[1]),
                )
        return box

    def boxes(self, starts: Any) -> list[Box]:
        """Each point of some Starts, or their region, as exact scaled ranges of time and the states."""
        ranges = [{x: (value, value) for x, value in point.items()} for point in starts.points]
        return [self._box_of(stated) for stated in ranges or [starts.region]]

    def _box_of(self, stated: Mapping[str, Interval]) -> Box:
        ranges = {self.names[index]: stated[self.names[index]] for index in self.own_states}
        if not self.curved:
            sides = {
                i: (self.exactly(i, low), self.exactly(i, high))
                for i, (low, high) in enumerate(ranges.values(), 1)
            }
            return {TIME: (Fraction(-1), Fraction(-1)), **sides}
        box = self._ranges_over(
            {x: (exact(low), exact(high)) for x, (low, high) in {"t": (0, 0), **ranges}.items()}
        )
        return {index: box[index] for index in range(self.states.stop)}

    def least_mean(self, polynomial: Polynomial, box: Box) -> Fraction:
        """A lower bound on the mean over the starts of one of `boxes`, and over the uncertain parameters.

        It is the exact mean with each curved variable at the middle of its range, less the most that moving
        them from there can change: on the unit box, a k-th power has a slope of at most k.
        """
        tables, drifts = [], {}
        for index, top in enumerate(polynomial.degrees() if polynomial else ()):
            low, high = map(rational, box.get(index, UNIT))
            if index in self.curved:
                drifts[index], low, high = (high - low) / 2, (low + high) / 2, (low + high) / 2
            tables.append(
                [
                    low**k if low == high else (high ** (k + 1) - low ** (k + 1)) / ((k + 1) * (high - low))
                    for k in range(top + 1)
                ]
            )
        total = self.ring.domain(0)
        for powers, coefficient in polynomial.items():
            total += math.prod((table[k] for table, k in zip(tables, powers) if k), start=coefficient)
            for index, drift in drifts.items():
                total -= abs(coefficient) * powers[index] * drift
        return fraction(total)

    def lift(self, points: Any) -> np.ndarray:
        """z at points whose last axis runs over `problem.variables`. Without the inputs, they and the helpers are 0."""
        points = np.asarray(points, dtype=float)
        z, given = np.zeros((*points.shape[:-1], self.ring.ngens)), self._own[: points.shape[-1]]
        z[..., given] = self.to_unit(points, given)
        extras = self._extras if len(given) == len(self._own) else self.added_states
        if not extras:
            return z
        values = self._low + (z + 1) / 2 * (self._high - self._low)
        own = [values[..., index] for index in self._own]
        for index in extras:
            extra, (low, high) = self._extras[index], (self._low[index], self._high[index])
            value = floats_of(extra.term, own)
            if extra.role == "error":
                value = value - sum(
                    float(c) * np.prod(z ** np.array(k), axis=-1) for k, c in extra.offset.items()
                )
            z[..., index] = 2 * (value - low) / (high - low) - 1
        return z

    def to_unit(self, values: Any, indices: Sequence[int]) -> np.ndarray:
        """Scale values whose last axis runs over the given variables."""
        low, high = self._low[list(indices)], self._high[list(indices)]
        return 2 * (self._bent(values, indices, inverse=False) - low) / (high - low) - 1

    def to_user(self, values: Any, indices: Sequence[int]) -> np.ndarray:
        """Undo `to_unit`. The ends of the box map to the bounds exactly, unless the variable is curved."""
        share = (np.asarray(values, dtype=float) + 1) / 2
        scaled = self._low[list(indices)] * (1 - share) + self._high[list(indices)] * share
        return self._bent(scaled, indices, inverse=True)

    def _bent(self, values: Any, indices: Sequence[int], *, inverse: bool) -> np.ndarray:
        values = np.array(values, dtype=float)
        for position, index in enumerate(indices):
            if (order := self._coordinates.orders.get(self._sources[index])) is not None:
                values[..., position] = bent(values[..., position], order, inverse=inverse)
        return values

    def named(self, values: Any, indices: Sequence[int]) -> Named[float]:
        """One scaled point, by name and in the user's units."""
        return Named(zip((self.names[i] for i in indices), self.to_user(values, indices).tolist()))

    @cached_property
    def _meanings(self) -> list[sp.Expr]:
        """What each variable is before it is scaled, in the user's symbols."""
        symbols = self._coordinates.equations.symbols
        own = [expression_of(self._coordinates.forward(source), symbols) for source in range(len(symbols))]
        meanings = {index: own[source] for source, index in enumerate(self._own)}
        for index, extra in self._extras.items():
            meanings[index] = expression_of(extra.term, own)
            if extra.role == "error":
                z = [
                    (meanings.get(k, 0) - sp.Rational(c)) / sp.Rational(r)
                    for k, (c, r) in enumerate(zip(self._centres, self._radii))
                ]
                meanings[index] -= extra.offset.as_expr(*z)
        return [meanings[index] for index in range(self.ring.ngens)]

    def expression(self, polynomial: Polynomial) -> sp.Expr:
        """A polynomial in z, in the user's symbols with float coefficients. An added state appears as its term.

        It is multiplied out unless cancellation would then cost more than five digits; in that case it stays
        in powers of (x - centre).
        """
        symbols = self._meanings
        z, centres, radii = self.ring.gens, self._centres, self._radii
        centred = polynomial.compose([(each, each / rational(r)) for each, r in zip(z, radii)])
        expanded = centred
        for each, centre in zip(z, centres):
            expanded = expanded.compose(each, each - rational(centre)) if centre else expanded
        reach = [abs(c) + r for c, r in zip(centres, radii)]
        largest = sum(abs(fraction(c)) * math.prod(map(pow, reach, k)) for k, c in expanded.items())
        if largest > 10**5 * sum(abs(fraction(c)) for c in polynomial.values()):
            expanded, symbols = centred, [x - sp.Rational(c) for x, c in zip(symbols, centres)]
        terms = (sp.Float(float(c)) * sp.Mul(*map(pow, symbols, powers)) for powers, c in expanded.items())
        return sp.Add(*terms) if not polynomial.is_ground else sp.Float(float(constant_of(polynomial)))
