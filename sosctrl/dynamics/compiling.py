"""Exact polynomials as functions of numbers."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.algebra.polynomials import Polynomial
from sosctrl.relaxation import Relaxation


def compiled(polynomials: Sequence[Polynomial], scaled: Relaxation) -> Callable[..., list[Any]]:
    """A function of (z0, z1, ...) made of + and *, so that it takes floats, arrays and CasADi symbols alike.

    The generated code holds the ring's own names only, never the user's.
    """
    return sp.lambdify(scaled.ring.symbols, [each.as_expr() for each in polynomials], modules=[{}])


def stacked(values: Sequence[Any], like: np.ndarray) -> np.ndarray:
    """Values as the rows of one array; a constant polynomial gives a scalar, which is spread out."""
    result = np.empty((len(values), *np.shape(like)))
    for index, value in enumerate(values):
        result[index] = value
    return result
