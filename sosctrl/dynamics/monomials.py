"""Polynomials with many terms, evaluated together through their shared monomials."""

from collections.abc import Sequence

import numpy as np

from sosctrl.algebra.polynomials import Polynomial


class Evaluator:
    """Exact polynomials, rounded to floats."""

    def __init__(self, polynomials: Sequence[Polynomial]) -> None:
        ring = polynomials[0].ring
        monomials = sorted(
            {powers for polynomial in polynomials for powers in polynomial} | {ring.zero_monom}
        )
        self.exponents = np.array(monomials)
        self.coefficients = np.array(
            [[float(polynomial.get(m, 0)) for m in monomials] for polynomial in polynomials]
        )

    def __call__(self, z: np.ndarray) -> np.ndarray:
        flat = z.reshape(len(z), -1)
        step = max(1, 2_000_000 // len(self.exponents))
        parts = [
            self.coefficients @ monomials(flat[:, first : first + step], self.exponents)
            for first in range(0, max(flat.shape[1], 1), step)
        ]
        return np.concatenate(parts, axis=1).reshape(len(self.coefficients), *z.shape[1:])


def monomials(z: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """z^α for each row α. `z` need only hold the leading variables, if the others do not occur."""
    powers = np.ones((exponents.max(initial=0) + 1, *z.shape))
    for power in range(1, len(powers)):
        np.multiply(powers[power - 1], z, out=powers[power])
    values = powers[exponents[:, 0], 0]
    for axis in range(1, len(z)):
        values *= powers[exponents[:, axis], axis]
    return values
