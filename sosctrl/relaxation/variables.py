"""The variables z of a relaxation, and the ways between them and the user's units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.algebra.calculus import floats_of
from sosctrl.algebra.intervals import interval_of
from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import (
    Polynomial,
    Range,
    constant_of,
    enclose,
    fraction,
    norm_of,
    rational,
    ring_of,
)
from sosctrl.algebra.reading import expression_of
from sosctrl.algebra.sets import UNIT, Relations
from sosctrl.algebra.structure import name_of
from sosctrl.problem.values import Interval, Named
from sosctrl.relaxation.auxiliaries import Auxiliary
from sosctrl.relaxation.coordinates import Coordinates, bent

TIME = 0
Box = dict[int, Range]

_MAX_CANCELLATION = 10**5  # five of a float's sixteen digits


class Variables:
    """z = (time, own states, added states, uncertain parameters, own inputs, disturbances, auxiliaries) in [-1, 1].

    `states` spans the user's own and the added ones, and `inputs` all that may vary freely in time.
    A `curved` variable is one that is not
    affine in one of the user's: an added state, a logarithm or a root.
    The auxiliary variables in `errors` carry the errors of enclosures.
    """

    def __init__(self, coordinates: Coordinates, extras: Sequence[Auxiliary]) -> None:
        equations = coordinates.equations
        own = len(equations.names)
        added = [k for k, extra in enumerate(extras) if extra.role == "state"]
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
        self.disturbances = range(self.own_inputs.stop, self.own_inputs.stop + len(equations.disturbances))
        self.auxiliaries = range(self.disturbances.stop, self.ring.ngens)
        self.inputs = range(self.own_inputs.start, self.ring.ngens)

        self._coordinates = coordinates
        self._own = [self._sources.index(source) for source in range(own)]
        self._extras: dict[int, Auxiliary] = {}
        for k, extra in enumerate(extras):
            moved = replace(
                extra,
                offset=self._moved(extra.offset),
                argument=None if extra.argument is None else self._moved(extra.argument),
                lifting_constraints=self._all_moved(extra.lifting_constraints),
            )
            self._extras[self._sources.index(own + k)] = moved
        self.curved = (*(self._own[source] for source in coordinates.orders), *self.added_states)
        self.errors = tuple(index for index, extra in self._extras.items() if extra.role == "error")
        self.fixed_auxiliaries = tuple(  # like 1/p, these are as good as parameters
            index
            for index in self.auxiliaries
            if self._extras[index].term.variables.issubset(equations.parameters)
            and self._extras[index].term.variables
        )
        self.names = tuple(self._name_of(index) for index in range(self.ring.ngens))
        sides = [self._side(index) for index in range(self.ring.ngens)]
        self._centres = [(low + high) / 2 for low, high in sides]
        self._radii = [(high - low) / 2 for low, high in sides]
        self._low, self._high = np.array(sides, dtype=float).T

    def _name_of(self, index: int) -> str:
        if index not in self._extras:
            return self._coordinates.equations.names[self._sources[index]]
        extra = self._extras[index]
        name = name_of(extra.term, self._coordinates.names)
        return f"error in {name}" if extra.role == "error" else name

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

    @cached_property
    def ramps(self) -> dict[int, tuple[Polynomial, Polynomial]]:
        """By variable, each max(d, 0) of a polyhedral relaxation and its d, in the user's units."""
        return {
            index: (extra.offset + self.ring.gens[index] * rational(extra.radius), extra.argument)
            for index, extra in self._extras.items()
            if extra.argument is not None
        }

    def exactly(self, index: int, value: float) -> Fraction:
        """The scaled value of one variable that is not curved."""
        if index in self.curved:
            raise ValueError(f"{self.names[index]} has no exact scaled value in this relaxation")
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
            index = self._own[source]
            centre, radius = self._centres[index], self._radii[index]
            box[index] = (low - centre) / radius, (high - centre) / radius
        for index, extra in self._extras.items():
            if extra.term.variables <= given.keys():
                box[index] = self._range_of_extra(extra, given, box)
        return box

    def _range_of_extra(self, extra: Auxiliary, given: Box, box: Box) -> Range:
        """Bounds on z = (term - offset) / radius, from ranges of the coordinates and of the other z."""
        try:
            low, high = interval_of(extra.term, given)
        except ArithmeticError:
            return UNIT
        least, most = enclose(extra.offset, [box.get(k, UNIT) for k in range(self.ring.ngens)])
        return max((low - most) / extra.radius, UNIT[0]), min((high - least) / extra.radius, UNIT[1])

    def boxes(self, starts: Any) -> list[Box]:
        """Each point of some Starts, or their region, as exact scaled ranges of time and the states."""
        if not starts.points:
            return [self._box_of(starts.region)]
        return [self._box_of({x: (value, value) for x, value in point.items()}) for point in starts.points]

    def _box_of(self, stated: Mapping[str, Interval]) -> Box:
        if not self.curved:
            box = {TIME: (Fraction(-1), Fraction(-1))}
            for index in self.own_states:
                low, high = stated[self.names[index]]
                box[index] = self.exactly(index, low), self.exactly(index, high)
            return box
        ranges = {"t": (Fraction(0), Fraction(0))}
        for index in self.own_states:
            low, high = stated[self.names[index]]
            ranges[self.names[index]] = exact(low), exact(high)
        box = self._ranges_over(ranges)
        return {index: box[index] for index in range(self.states.stop)}

    def least_mean(self, polynomial: Polynomial, box: Box) -> Fraction:
        """A lower bound on the mean over the starts of one of `boxes`, and over the uncertain parameters.

        It is the exact mean with each curved variable at the middle of its range, less the most that moving
        them from there can change: on the unit box, a k-th power has a slope of at most k.
        """
        if not polynomial:
            return Fraction(0)
        tables = []  # for each variable, the mean of each of its powers
        drifts = {}  # for each curved one, how far it can be from the middle
        for index, degree in enumerate(polynomial.degrees()):
            low, high = map(rational, box.get(index, UNIT))
            if index in self.curved:
                drifts[index] = (high - low) / 2
                low = high = (low + high) / 2
            tables.append([_mean_power(low, high, k) for k in range(degree + 1)])
        total = self.ring.domain(0)
        for powers, coefficient in polynomial.items():
            total += math.prod((table[k] for table, k in zip(tables, powers) if k), start=coefficient)
            for index, drift in drifts.items():
                total -= abs(coefficient) * powers[index] * drift
        return fraction(total)

    def lift(self, points: Any) -> np.ndarray:
        """z at points whose last axis runs over `problem.variables`. If left out, inputs and auxiliaries are 0."""
        points = np.asarray(points, dtype=float)
        given = self._own[: points.shape[-1]]
        z = np.zeros((*points.shape[:-1], self.ring.ngens))
        z[..., given] = self.to_unit(points, given)
        extras = self._extras if len(given) == len(self._own) else self.added_states
        if not extras:
            return z
        values = self._low + (z + 1) / 2 * (self._high - self._low)
        own = [values[..., index] for index in self._own]
        for index in extras:
            extra = self._extras[index]
            value = floats_of(extra.term, own)
            if extra.role == "error":
                value = value - _floats_at(extra.offset, z)
            low, high = self._low[index], self._high[index]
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
            order = self._coordinates.orders.get(self._sources[index])
            if order is not None:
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
        if polynomial.is_ground:
            return sp.Float(float(constant_of(polynomial)))
        gens = self.ring.gens
        centred = polynomial.compose([(z, z / rational(radius)) for z, radius in zip(gens, self._radii)])
        expanded = centred
        for z, centre in zip(gens, self._centres):
            if centre != 0:
                expanded = expanded.compose(z, z - rational(centre))
        reach = [abs(centre) + radius for centre, radius in zip(self._centres, self._radii)]
        largest = sum(abs(fraction(c)) * math.prod(map(pow, reach, k)) for k, c in expanded.items())
        if largest > _MAX_CANCELLATION * norm_of(polynomial):
            return _in_floats(centred, [x - sp.Rational(c) for x, c in zip(self._meanings, self._centres)])
        return _in_floats(expanded, self._meanings)


def _mean_power(low: Any, high: Any, power: int) -> Any:
    """The mean of z^power over [low, high], exactly."""
    if low == high:
        return low**power
    return (high ** (power + 1) - low ** (power + 1)) / ((power + 1) * (high - low))


def _floats_at(polynomial: Polynomial, z: np.ndarray) -> Any:
    """Its values at points whose last axis runs over z."""
    return sum(float(c) * np.prod(z ** np.array(powers), axis=-1) for powers, c in polynomial.items())


def _in_floats(polynomial: Polynomial, variables: Sequence[sp.Expr]) -> sp.Expr:
    """The polynomial in these expressions, with its coefficients rounded."""
    terms = (sp.Float(float(c)) * sp.Mul(*map(pow, variables, powers)) for powers, c in polynomial.items())
    return sp.Add(*terms)
