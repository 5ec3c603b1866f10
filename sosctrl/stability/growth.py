"""Growing a region of attraction {V <= 1}, by alternating between the multipliers and V.

-dV/dt - s·(1 - V) >= m·|z - c|² is linear in s and in V, though not in both. For a given V, one program finds the s
that leaves most room. For that s, another lowers V along the edge of the region, which is the way its volume grows.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
import sympy as sp

from sosctrl.algebra.polynomials import Polynomial, degree_of, rational
from sosctrl.algebra.sets import Relations, domain_of, normalised
from sosctrl.sos.chebyshev import Series, Terms, vandermonde
from sosctrl.sos.putinar import Putinar
from sosctrl.stability.attraction import Attraction, Surroundings
from sosctrl.stability.bases import total_degree
from sosctrl.stability.cloud import Cloud
from sosctrl.stability.posing import at_most, column, constraint, maximise
from sosctrl.stability.site import Site, attraction_at, clearance_basis, decrease_basis
import os
_POINTS = 2**14
_EDGE = float(os.environ.get("EDGE", 0.1))
_KEPT = float(os.environ.get("KEPT", 0.9))
_CLEAR = 1e-3
MODE = os.environ.get("MODE", "s")


class Family:
    """The polynomials of one degree that vanish twice at the equilibrium, on one window."""

    def __init__(self, site: Site, place: Surroundings, degree: int) -> None:
        self.site, self.place, self.degree, self.ring = site, place, degree, place.ring
        self.exponents = place.rest.above(total_degree(self.ring.ngens, place.states, degree).exponents(), 2)
        self.count, self.terms = len(self.exponents), place.rest.terms(self.exponents)

    def polynomial(self, coefficients: np.ndarray) -> Polynomial:
        return self.place.rest.polynomial(Series(self.exponents, coefficients[: self.count]), self.ring)

    def scaled(self, cloud: Cloud) -> np.ndarray:
        z = np.zeros((len(cloud.weights), self.ring.ngens))
        z[:, self.place.states] = self.place.relaxation.to_unit(cloud.points.T, self.place.states)
        return z

    def means(self, z: np.ndarray, weights: np.ndarray) -> np.ndarray:
        distinct, rows = np.unique(self.terms.exponents, axis=0, return_inverse=True)
        moments = weights @ vandermonde(z, distinct) / weights.sum()
        return np.bincount(self.terms.columns, self.terms.weights * moments[rows.ravel()], self.count)

    @cached_property
    def clearances(self) -> list[Putinar]:
        place, posed = self.place, []
        least = self.ring(rational(1 + Fraction(_CLEAR)))
        for where in place.exits:
            if domain := domain_of(self.ring, where):
                posed.append(constraint(-least, self.terms, self.count, domain, clearance_basis(place, domain, self.degree)))
        members = [self.polynomial(unit) for unit in np.eye(self.count)] if place.charts else []
        for chart in place.charts:
            terms = Terms.total([column(chart.of(member, self.degree), k) for k, member in enumerate(members)])
            offset = -chart.of(self.ring.one, self.degree) - rational(Fraction(_CLEAR))
            posed.append(constraint(offset, terms, self.count, chart.domain, clearance_basis(place, chart.domain, self.degree)))
        return posed


def values(polynomial, z):
    terms = Terms.of(polynomial)
    return vandermonde(z, terms.exponents) @ terms.weights


def step(family, V, z, weights, previous, speed):
    place, ring = family.place, family.ring
    value = place.value_of(V)
    posed, new = list(family.clearances), {}
    centre = place.centre()
    gauge = centre.distance(ring)
    margin = gauge * rational(Fraction(1, 1000))
    inv = rational(Fraction(1 / speed))
    for regime, strict in place.decrease(value, Fraction(1)):
        old = previous.get(id(regime))
        direction = old + gauge/1000 if MODE == "s" and old else gauge
        basis = decrease_basis(place, regime, family.degree)
        c = constraint(strict.polynomial * inv - margin, -Terms.of(direction), 1, strict.domain, basis, centre)
        out = maximise([c, at_most(ring, np.ones(1))], np.ones(1), tolerance=1e-4)
        room = normalised(1 - V)
        s = ring.zero
        for square in out.proofs[0].squares:
            if square.relation is not None and strict.domain.inequalities[square.relation] == room:
                s = centre.multiplier(square, strict.domain) * (room.LC / (1 - V).LC)
        new[id(regime)] = s
        domain = domain_of(ring, regime.where & place.manifold)
        terms = Terms.total([-family.terms.along([r * inv for r in regime.rates]), family.terms.times(Terms.of(s))])
        posed.append(constraint(-s - margin, terms, family.count, domain, basis, centre))
    v = values(V, z)
    if _KEPT:
        domain = domain_of(ring, Relations((rational(Fraction(_KEPT)) - V,)) & place.manifold)
        posed.append(constraint(ring.one, -family.terms, family.count, domain, total_degree(ring.ngens, place.states, family.degree // 2 + int(os.environ.get("MORE", 0)))))
    objective = -family.means(z, weights * np.exp(-(((v - 1) / _EDGE) ** 2)))
    out2 = maximise(posed, objective, tolerance=1e-4)
    return family.polynomial(out2.unknowns), new, (out.unknowns, out.status, out2.status, out2.iterations)
