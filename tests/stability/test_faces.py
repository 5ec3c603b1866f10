"""The tests of faces that need no program."""

from fractions import Fraction

import numpy as np
import pytest

from sosctrl.algebra.polynomials import rational, ring_of
from sosctrl.algebra.sets import UNIT
from sosctrl.proofs.faces import implied_faces, never_positive

RING = ring_of(3)
X, Y, Z = RING.gens


def test_a_product_that_touches_zero_is_never_positive():
    assert never_positive(-(1 + X) * (1 + Y), [UNIT] * 3)
    assert not never_positive(rational(Fraction(1, 10**30)) - (1 + X) * (1 + Y), [UNIT] * 3)


@pytest.mark.parametrize("seed", range(10))
def test_a_polynomial_with_a_positive_value_is_never_passed(seed):
    random = np.random.default_rng(seed)
    box = [
        tuple(Fraction(int(k), 8) for k in sorted(random.choice(np.arange(-8, 9), 2, replace=False)))
        for _ in range(3)
    ]
    polynomial = RING.from_dict(
        {tuple(random.integers(4, size=3).tolist()): int(random.integers(1, 9)) * (-1) ** k for k in range(5)}
    )
    points = [
        [rational(low + (high - low) * int(random.integers(3)) / 2) for low, high in box] for _ in range(60)
    ]
    assert not never_positive(polynomial - max(polynomial(*z) for z in points) + RING(1) / 10**9, box)


@pytest.mark.parametrize(
    ("equality", "faces"),
    [
        (X**2 + Y**2 - 1, {(0, -1), (0, 1), (1, -1), (1, 1)}),
        (X**2 + 4 * Y**2 - 2, {(1, -1), (1, 1)}),
        (X**2 - Y**2, set()),
        (X + Y + Z + 1, {(0, 1), (1, 1), (2, 1)}),
        (X - Y, {(0, -1), (0, 1)}),  # but not those of y as well, which would be circular
    ],
)
def test_an_equality_implies_only_faces_that_it_cannot_cross(equality, faces):
    assert implied_faces([equality], range(3)) == faces
