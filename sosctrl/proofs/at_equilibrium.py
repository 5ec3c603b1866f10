"""Positivity that vanishes at a point c, and its exact check.

Let p = Σ σ_j·g_j + Σ q_k·h_k + r, with sums of squares σ_j, as in Putinar's Positivstellensatz (1993). Then p >= r
where g >= 0 and h = 0. A solver's residual r is never zero, so near a zero c of p it would outweigh p. Here each
multiplier is first made to vanish at c, exactly. Taylor's theorem then gives r >= -constant - quadratic·|z - c|² on
the unit box, with Markov's inequality for the second derivatives. The constant is 0 unless c is rounded.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from sympy.polys.rings import PolyRing

from sosctrl.algebra.chebyshev import Series, to_chebyshev
from sosctrl.algebra.polynomials import Polynomial, enclose, fraction, pinned, rational
from sosctrl.algebra.sets import UNIT, Domain, Relations
from sosctrl.proofs.positivity import Positivity, Square, sum_of_squares

Order = int | Fraction  # to which a polynomial vanishes at c

_ROUNDING = Fraction(1, 10**11)  # a relation this small at a rounded centre is taken to vanish there
_SLOPE_PRICE = Fraction(1, 10**11)  # η in |a·w| <= η|w|² + |a|²/4η: far below any margin, far above |a|


@dataclass(frozen=True)
class ResidualBound:
    """A polynomial is at least -constant - quadratic·|z - c|² on a domain."""

    constant: Fraction
    quadratic: Fraction = Fraction(0)


@dataclass(frozen=True)
class Centre:
    """A point c of the unit box in some of the variables. The others, such as parameters, stay free."""

    point: Mapping[int, Fraction]

    def __post_init__(self) -> None:
        if any(abs(value) > 1 for value in self.point.values()):
            raise ValueError("the equilibrium lies outside the bounds")

    def __hash__(self) -> int:
        return hash(frozenset(self.point.items()))

    def distance(self, ring: PolyRing) -> Polynomial:
        """|z - c|²."""
        return sum(((ring.gens[i] - rational(c)) ** 2 for i, c in self.point.items()), ring.zero)

    def gauge(self, ring: PolyRing) -> Polynomial:
        """What a margin and the bound on a residual multiply."""
        return self.distance(ring)

    def above(self, exponents: np.ndarray, order: Order) -> np.ndarray:
        """The rows whose degree in the centred variables is at least `order`."""
        return exponents[exponents[:, list(self.point)].sum(axis=1) >= order]

    def polynomial(self, series: Series, ring: PolyRing, order: Order = 2) -> Polynomial:
        """The series as an exact polynomial, less its Taylor terms at c of degree below `order`."""
        whole = series.polynomial(ring)
        return whole - self.low_terms(whole, order)

    def on(self, domain: Domain) -> "Centre":
        """The centre in the variables that the domain leaves free."""
        return Centre({i: c for i, c in self.point.items() if i not in domain.pins})

    def lacking(self, weight: Polynomial) -> Order:
        """The order to which a multiplier of the weight must vanish for their product to vanish twice."""
        if _size(pinned(weight, self.point)) > _ROUNDING:
            return 2
        if any(_size(slope) > _ROUNDING for slope in self._slopes(weight)):
            return 1
        return 0

    def root_order(self, weight: Polynomial) -> Order:
        """The same for what is squared in such a multiplier. The square of what vanishes once vanishes twice."""
        return min(self.lacking(weight), 1)

    def clearance(self, domain: Domain) -> Fraction:
        """A lower bound on |z - c|² over the domain; 0 unless one relation plainly excludes c."""
        beside = [max(domain.box[i][0] - c, c - domain.box[i][1], Fraction(0)) for i, c in self.point.items()]
        bounds = [sum((gap**2 for gap in beside), Fraction(0))]
        for g in Relations(domain.inequalities, domain.equalities).faces:
            depth = -enclose(pinned(g, self.point), domain.box)[1]
            if depth > 0 and (steepness := sum(_size(g.diff(g.ring.gens[i])) ** 2 for i in self.point)):
                bounds.append(depth**2 / steepness)
        return max(bounds) if max(bounds) > _ROUNDING else Fraction(0)

    def residual_bound(self, proof: Positivity, polynomial: Polynomial, domain: Domain) -> ResidualBound:
        """By how much the polynomial can fall below zero on the domain, whatever the multipliers are."""
        clearance = self.clearance(domain)
        if clearance > 0:
            return ResidualBound(Fraction(0), proof.residual_bound(polynomial, domain) / clearance)
        centre = self.on(domain)
        residual = pinned(polynomial, domain.pins)
        for square in proof.squares:
            residual -= square.weight(domain) * self.multiplier(square, domain)
        for relation, multiplier in proof.multiples:
            weight = domain.equalities[relation]
            residual -= weight * centre.polynomial(multiplier, domain.ring, centre.lacking(weight))
        return centre._bound_on(residual)

    def multiplier(self, square: Square, domain: Domain) -> Polynomial:
        """The exact sum of squares that `residual_bound` takes the square for."""
        centre = self.on(domain)
        if self.clearance(domain) > 0 or not (order := centre.root_order(square.weight(domain))):
            return square.polynomial(domain.ring)
        return centre._square(square, domain.ring, order)

    def _bound_on(self, residual: Polynomial) -> ResidualBound:
        """Taylor's theorem, with Markov's bounds on the derivatives: |T_k'| <= k², |T_k''| <= k²(k² - 1)/3."""
        curvature: dict[int, Any] = defaultdict(int)  # row sums of a bound on the Hessian
        for powers, coefficient in to_chebyshev(residual).items():
            steepness = sum(powers[i] ** 2 for i in self.point)
            for i in self.point:
                own = powers[i] ** 2
                curvature[i] += abs(coefficient) * (own * (own - 1) // 3 + own * (steepness - own))
        quadratic = fraction(max(curvature.values(), default=0)) / 2
        constant = -min(_range(pinned(residual, self.point))[0], Fraction(0))
        squared_slope = sum(_size(slope) ** 2 for slope in self._slopes(residual))
        if squared_slope > 0:
            constant += squared_slope / (4 * _SLOPE_PRICE)
            quadratic += _SLOPE_PRICE
        return ResidualBound(constant, quadratic)

    def _square(self, square: Square, ring: PolyRing, order: Order) -> Polynomial:
        """‖Fᵀ (b(z) - b(c))‖², exactly."""
        rows, shift = square.integer_rows()
        values = {
            powers: math.prod((c ** powers[i] for i, c in self.point.items()), start=Fraction(1))
            for powers in rows
        }
        scale = math.lcm(*(value.denominator for value in values.values()))
        moved: dict[tuple[int, ...], Any] = defaultdict(int)
        for powers, row in rows.items():
            rest = tuple(0 if i in self.point else power for i, power in enumerate(powers))
            moved[powers] = moved[powers] + row * scale
            moved[rest] = moved[rest] - row * int(values[powers] * scale)
        return sum_of_squares(ring, moved) * ring.domain(4) ** -shift * ring.domain(1, scale**2)

    def _slopes(self, polynomial: Polynomial) -> list[Polynomial]:
        return [pinned(polynomial.diff(polynomial.ring.gens[i]), self.point) for i in self.point]

    def low_terms(self, polynomial: Polynomial, order: Order) -> Polynomial:
        """Its Taylor terms at c of degree below `order`."""
        total = pinned(polynomial, self.point) if order else polynomial.ring.zero
        if order == 2:
            for (index, value), slope in zip(self.point.items(), self._slopes(polynomial)):
                total += slope * (polynomial.ring.gens[index] - rational(value))
        return total


def _range(polynomial: Polynomial) -> tuple[Fraction, Fraction]:
    return enclose(polynomial, [UNIT] * polynomial.ring.ngens)


def _size(polynomial: Polynomial) -> Fraction:
    """A bound on its absolute value over the unit box."""
    return max(map(abs, _range(polynomial)))
