"""Krawczyk's test that a box holds exactly one zero of a system of equations.

For a point p of the box X and any matrix C, let K = p - C·f(p) + (I - C·f'(X))·(X - p). If K lies in the interior
of X, then f has exactly one zero in X, and it lies in K (Krawczyk 1969; Moore 1977). Floats only choose C.
"""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.calculus import derivative
from sosctrl.algebra.intervals import interval_of
from sosctrl.algebra.polynomials import Range, Sides
from sosctrl.algebra.terms import Term


def krawczyk(terms: Sequence[Term], unknowns: Sequence[int], box: Sides) -> dict[int, Range] | None:
    """K about the middle of the box, which holds every zero in it; None if it cannot be formed.

    There is one unknown for each term. Other variables may take any value of their sides.
    """
    middle = {index: (box[index][0] + box[index][1]) / 2 for index in unknowns}
    radii = np.array([box[index][1] - middle[index] for index in unknowns])
    at_middle = {**box, **{index: (value, value) for index, value in middle.items()}}
    try:
        values, value_radii = _middles_and_radii([interval_of(term, at_middle) for term in terms])
        slopes, slope_radii = _middles_and_radii(
            [[interval_of(derivative(term, index), box) for index in unknowns] for term in terms]
        )
        inverse = np.vectorize(Fraction, otypes=[object])(np.linalg.inv(slopes.astype(float)))
    except (NoValue, np.linalg.LinAlgError, OverflowError, ValueError):
        return None
    contraction = abs(np.eye(len(terms), dtype=object) - inverse @ slopes) + abs(inverse) @ slope_radii
    centres = np.array(list(middle.values())) - inverse @ values
    reaches = abs(inverse) @ value_radii + contraction @ radii
    return {index: (c - r, c + r) for index, c, r in zip(unknowns, centres, reaches)}


def has_one_zero(terms: Sequence[Term], unknowns: Sequence[int], box: Sides) -> bool:
    """True if it is shown that there is exactly one zero, for each value of the other variables."""
    image = krawczyk(terms, unknowns, box)
    return image is not None and all(box[i][0] < low and high < box[i][1] for i, (low, high) in image.items())


def pivots(terms: Sequence[Term], box: Sides, point: Sides) -> list[int]:
    """A variable of the box to solve each term for, by Gaussian elimination; none if the gradients are dependent."""
    rows = [
        {i: interval_of(derivative(term, i), point)[0] * (high - low) for i, (low, high) in box.items()}
        for term in terms
    ]
    chosen = []
    while rows:
        row, *rows = rows
        if not any(row.values()):
            return []
        chosen.append(pivot := max(row, key=lambda index: abs(row[index])))
        rows = [{i: other[i] - row[i] * other[pivot] / row[pivot] for i in row} for other in rows]
    return chosen


def _middles_and_radii(ranges: Sequence) -> tuple[np.ndarray, np.ndarray]:
    ends = np.array(ranges, dtype=object)
    return (ends[..., 0] + ends[..., 1]) / 2, (ends[..., 1] - ends[..., 0]) / 2
