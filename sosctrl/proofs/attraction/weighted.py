"""Positivity that vanishes at a point to a higher order in some directions, and its exact check.

Take coordinates y about the point, give y_i the weight 1/k_i, and let G = Σ y_i^(2k_i). If |y_i| <= ρ_i with
ρ_i >= 1, then each monomial y^α of weighted degree 2 or more is at most ρ^α·G in size. So a residual without
lower terms is bounded by a multiple of G, as a residual of second order is by one of |z - c|². Each multiplier is
stripped of its low terms, exactly. If one is left all the same, the check fails.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from sympy.polys.rings import PolyRing

from sosctrl.algebra.polynomials import Polynomial, composed, fraction, rational
from sosctrl.algebra.sets import Domain
from sosctrl.proofs.at_equilibrium import Centre, Order, ResidualBound
from sosctrl.proofs.positivity import Positivity, Square, sum_of_squares

MAX_ORDER = 4  # a higher power of a coordinate is below the solver's tolerance on much of the domain
_UNBOUNDED = ResidualBound(Fraction(0), Fraction(2) ** 1024)  # beyond every float, and so every margin


@dataclass(frozen=True, eq=False)
class WeightedCentre(Centre):
    """y_i = (z_i - c_i) + Σ_j shear[i][j]·(z_j - c_j), with k_i = orders[i]. One of order 0 is not in G."""

    orders: Mapping[int, int]
    shear: Mapping[int, Mapping[int, Fraction]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        added = {j for row in self.shear.values() for j in row}
        if not added.isdisjoint(self.shear) or not {*added, *self.shear} <= self.orders.keys():
            raise ValueError("its coordinates about the equilibrium are not triangular")
        if not all(type(k) is int and 0 <= k <= MAX_ORDER for k in self.orders.values()):
            raise ValueError("a coordinate about the equilibrium has no known order")

    # By identity, so that what is built from one can be kept.
    __hash__, __eq__ = (object.__hash__, object.__eq__)

    def is_definite(self, states: Sequence[int]) -> bool:
        """Whether G vanishes only where all of the states are at the centre."""
        return all(self.orders.values()) and set(states) <= self.orders.keys()

    def gauge(self, ring: PolyRing) -> Polynomial:
        """G."""
        return sum((y ** (2 * k) for i, y in self._in_z(ring).items() if (k := self.orders[i])), ring.zero)

    def degree(self, powers: Sequence[int]) -> Fraction:
        """The weighted degree of a monomial of y."""
        return sum((Fraction(powers[i], k) for i, k in self.orders.items() if k and powers[i]), Fraction(0))

    def above(self, exponents: np.ndarray, order: Order) -> np.ndarray:
        """The rows whose weighted degree is at least `order`."""
        return exponents[np.array([self.degree(row) >= order for row in exponents.tolist()], dtype=bool)]

    def on(self, domain: Domain) -> "WeightedCentre":
        """Itself, since the bound on a monomial holds whether or not its variables are pinned."""
        return self

    def lacking(self, weight: Polynomial) -> Order:
        """The weighted degree that a multiplier of the weight needs, for their product to have 2."""
        return max(2 - min(map(self.degree, self.in_y(weight)), default=Fraction(2)), Fraction(0))

    def root_order(self, weight: Polynomial) -> Order:
        """Half of what is `lacking`."""
        return Fraction(self.lacking(weight), 2)

    def low_terms(self, polynomial: Polynomial, order: Order) -> Polynomial:
        """Its terms in y of weighted degree below `order`, as a polynomial in z."""
        low = {powers: c for powers, c in self.in_y(polynomial).items() if self.degree(powers) < order}
        return composed(polynomial.ring.from_dict(low), self._in_z(polynomial.ring))

    def in_y(self, polynomial: Polynomial) -> Polynomial:
        """The polynomial with y_i in the place of z_i."""
        y = polynomial.ring.gens
        return composed(
            polynomial, {i: y[i] + rational(c) - self._added(i, y) for i, c in self.point.items()}
        )

    def residual_bound(self, proof: Positivity, polynomial: Polynomial, domain: Domain) -> ResidualBound:
        """The polynomial is at least -quadratic·G. Away from the centre, an inequality needs no G and has none."""
        return _UNBOUNDED if self.clearance(domain) else super().residual_bound(proof, polynomial, domain)

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` reads."""
        shear = [[i, j, m.numerator, m.denominator] for i, row in self.shear.items() for j, m in row.items()]
        return {"orders": list(self.orders.items()), "shear": shear}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], point: Mapping[int, Fraction]) -> "WeightedCentre":
        """Undo `to_dict`, about the equilibrium in z."""
        orders, shear = dict(data["orders"]), defaultdict[int, dict[int, Fraction]](dict)
        for i, j, numerator, denominator in data["shear"]:
            shear[i][j] = Fraction(numerator, denominator)
        return cls({i: point[i] for i in orders}, orders, dict(shear))

    def _added(self, index: int, deviations: Any) -> Any:
        return sum(deviations[j] * rational(m) for j, m in self.shear.get(index, {}).items())

    def _in_z(self, ring: PolyRing) -> dict[int, Polynomial]:
        deviations = {i: ring.gens[i] - rational(c) for i, c in self.point.items()}
        return {i: deviation + self._added(i, deviations) for i, deviation in deviations.items()}

    def _bound_on(self, residual: Polynomial) -> ResidualBound:
        reaches = {
            i: max(fraction(sum(map(abs, y.values()))), 1) for i, y in self._in_z(residual.ring).items()
        }
        total = Fraction(0)
        for powers, coefficient in self.in_y(residual).items():
            if self.degree(powers) < 2:
                return _UNBOUNDED
            total += abs(fraction(coefficient)) * math.prod(rho ** powers[i] for i, rho in reaches.items())
        return ResidualBound(Fraction(0), total)

    def _square(self, square: Square, ring: PolyRing, order: Order) -> Polynomial:
        """‖Fᵀ b‖², exactly, where each member of b has lost its terms below the order."""
        rows, shift = square.integer_rows()
        monomials = {powers: ring.from_dict({powers: 1}) for powers in rows}
        stripped = {powers: whole - self.low_terms(whole, order) for powers, whole in monomials.items()}
        scale = math.lcm(*(int(c.denominator) for member in stripped.values() for c in member.values()))
        moved: dict[tuple[int, ...], Any] = defaultdict(int)
        for powers, member in stripped.items():
            for key, coefficient in member.items():
                moved[key] = moved[key] + rows[powers] * int(fraction(coefficient) * scale)
        return sum_of_squares(ring, moved) * ring.domain(4) ** -shift * ring.domain(1, scale**2)
