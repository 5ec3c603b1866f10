"""Positivity that vanishes at a point: the program finds known constants, and the check never flatters."""

from fractions import Fraction

import numpy as np
import pytest

from sosctrl.algebra.chebyshev import Series
from sosctrl.algebra.polynomials import fraction, rational, ring_of
from sosctrl.algebra.sets import Relations, domain_of
from sosctrl.proofs.at_equilibrium import Centre
from sosctrl.proofs.positivity import Positivity, Square
from sosctrl.sos.centred import centred
from sosctrl.sos.program import PutinarProblem
from sosctrl.sos.shape import Shape
from sosctrl.sos.terms import Terms

RING = ring_of(3)
CENTRE = Centre({0: Fraction(1, 3), 1: Fraction(-5, 7)})
X, Y = (RING.gens[i] - rational(c) for i, c in CENTRE.point.items())
FREE = RING.gens[2]


def best_margin(polynomial, relations, centre=CENTRE):
    """The largest m with polynomial >= m|z - c|², and the deficit of its proof."""
    domain, distance = domain_of(RING, relations), centre.distance(RING)
    shape = Shape.of(3, 3, [(range(3), 3)])
    program = PutinarProblem([centred(polynomial, -Terms.of(distance), 1, domain, shape, centre)])
    outcome = program.maximise(np.ones(1), penalty=1e-8)
    margin = Fraction(outcome.unknowns[0])
    return margin, centre.residual_bound(outcome.proofs[0], polynomial - rational(margin) * distance, domain)


@pytest.mark.parametrize(
    ("polynomial", "relations", "known"),
    [
        ((2 + X) * (X**2 + Y**2), Relations(), 2 / 3),
        ((3 + FREE) * (X**2 + Y**2), Relations(), 2),
        (X**2 - Y**2, Relations((), (X - 2 * Y,)), 3 / 5),
        (X**2 - Y**2, Relations((X**2 - 4 * Y**2,)), 3 / 5),
        (X * (X**2 + Y**2), Relations((2 * X - 1,)), 1 / 2),
    ],
    ids=["box", "parameter", "equality", "sector", "centre excluded"],
)
def test_the_margin_is_the_known_one_and_nothing_is_lost_at_the_centre(polynomial, relations, known):
    margin, residual_bound = best_margin(polynomial, relations)
    assert residual_bound.constant == 0
    assert known - 1e-4 < margin - residual_bound.quadratic <= known


def test_a_rounded_centre_costs_a_tiny_constant():
    rounded = Centre({i: Fraction(float(c)) for i, c in CENTRE.point.items()})
    margin, residual_bound = best_margin(X**2 + Y**2, Relations(), rounded)
    assert 0 < residual_bound.constant < 1e-18
    assert margin - residual_bound.quadratic > 0.9999


@pytest.mark.parametrize("seed", range(6))
def test_the_deficit_bounds_any_polynomial_under_any_multipliers(seed):
    random = np.random.default_rng(seed)
    basis = Shape.of(3, 2, [(range(3), 2)]).exponents()
    polynomial = CENTRE.polynomial(Series(basis, random.normal(size=len(basis))), RING, seed % 3)
    proof = Positivity((Square(None, basis, 0.01 * random.normal(size=(len(basis), 2))),), ())
    residual_bound = CENTRE.residual_bound(proof, polynomial, domain_of(RING, Relations()))
    for _ in range(100):
        reach = 10.0 ** -random.integers(4)
        z = [
            rational(Fraction(v)) for v in np.clip([1 / 3, -5 / 7, 0] + reach * random.normal(size=3), -1, 1)
        ]
        floor = -residual_bound.constant - residual_bound.quadratic * fraction(CENTRE.distance(RING)(*z))
        assert fraction(polynomial(*z)) >= floor
