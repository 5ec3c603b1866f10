"""Bounds on the solutions of y' = A·y + u from time -1 to 1, in the whole numbers of `taylor_models.py`."""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from flint import arb_mat

from sosctrl.algebra.balls import NoValue, ball, ends_of, working
from sosctrl.algebra.enclosures.taylor_models import BITS, ONE

_GENERATORS = 16  # of a zonotope, for each state; the slightest of any more are replaced by a box
_ITERATIONS = 40  # in search of a bound that y cannot get to


def vector(entries: Iterable[int]) -> np.ndarray:
    """An array of Python's own integers, which cannot overflow."""
    return np.array(list(entries), dtype=object)


def product_above(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Their product, rounded up."""
    return ((matrix @ vector) >> BITS) + 1


def never_reached(growth: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Y > first + 2·growth·Y. What starts within `first`, and rises at most by growth·|y|, stays below it in a step."""
    bound = first
    for _ in range(_ITERATIONS):
        reached = first + 2 * product_above(growth, bound)
        if (reached < bound).all():
            return reached
        bound = reached + (reached >> 5) + 1
    raise NoValue


def exponential_of(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its entries, and by how much each may be off."""
    with working():
        entries = (arb_mat(matrix.tolist()) * ball(Fraction(1, ONE))).exp().entries()
        lows, highs = zip(*map(ends_of, entries))
    low, high = vector(math.floor(end * ONE) for end in lows), vector(math.ceil(end * ONE) for end in highs)
    return low.reshape(matrix.shape), (high - low).reshape(matrix.shape)


def plus_box(generators: np.ndarray, box: np.ndarray) -> np.ndarray:
    """One that holds the sum of a zonotope and a box. The generators that widen the box least join it (Girard 2005)."""
    sizes = np.abs(generators)
    shares = (sizes << 32) // (sizes.sum(axis=1) + box)[:, None]
    order = np.argsort(shares.max(axis=0) - shares.sum(axis=0), kind="stable")
    kept, boxed = np.split(order, [_GENERATORS * len(box)])
    return np.hstack([generators[:, kept], np.diag(box + sizes[:, boxed].sum(axis=1))])
