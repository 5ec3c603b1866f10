"""Positivity on the bounds outside a local domain, however wide they are.

Where |z_i| is the largest of the states and at least 1, put z_i = ±1/τ and z_j = y_j/τ. These are the charts of
projective space, and each lies in the unit box again. A polynomial of degree d in the states is positive there
exactly if τ^d times it is, and that is a polynomial in τ and y.
"""

from dataclasses import dataclass
from fractions import Fraction

from sosctrl.algebra.polynomials import Polynomial, rational
from sosctrl.algebra.sets import Domain, Relations, domain_of, within
from sosctrl.relaxation import Relaxation


@dataclass(frozen=True)
class Chart:
    """The part of the bounds beyond one face of the local domain, where |z_index| is the largest state."""

    index: int
    side: int
    states: range
    domain: Domain

    def of(self, polynomial: Polynomial, degree: int) -> Polynomial:
        """τ^degree times the polynomial, with τ in the place of z_index and y in that of the others."""
        terms = {}
        for powers, coefficient in polynomial.items():
            key = list(powers)
            key[self.index] = degree - sum(powers[i] for i in self.states)
            terms[tuple(key)] = coefficient * self.side ** powers[self.index]
        return polynomial.ring.from_dict(terms)


def charts_of(scaled: Relaxation) -> list[Chart]:
    """Charts that cover the problem's bounds outside the box of its relaxation."""
    ring, z, charts = scaled.ring, scaled.ring.gens, []
    reaches = {
        (index, side): abs(scaled.exactly(index, end))
        for index in scaled.states
        for side, end in zip((-1, 1), scaled.problem.bounds[scaled.names[index]])
    }
    for (index, side), reach in reaches.items():
        # A bound that lies further out than this face's own cuts next to nothing.
        cuts = [
            rational(far) * z[index] - sign * z[i]
            for (i, sign), far in reaches.items()
            if i != index and far < reach
        ]
        domain = domain_of(ring, within(ring, {index: (1 / reach, Fraction(1))}) & Relations(tuple(cuts)))
        if reach > 1 and domain:
            charts.append(Chart(index, side, scaled.states, domain))
    return charts
