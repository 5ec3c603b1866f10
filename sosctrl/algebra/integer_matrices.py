"""Exact products of matrices of large integers or of fractions."""

from typing import Any

import flint
import numpy as np


def gram_of(rows: np.ndarray) -> list[list[Any]]:
    """The inner product of each two rows, exactly."""
    matrix = flint.fmpz_mat(rows.tolist())
    return (matrix * matrix.transpose()).tolist()


def exactly(values: Any) -> np.ndarray:
    """An array of floats or fractions as flint's fractions, which are many times faster than Python's."""
    return np.frompyfunc(lambda value: flint.fmpq(*value.as_integer_ratio()), 1, 1)(
        np.array(values, dtype=object)
    )


def times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The product of two matrices of those."""
    first, second = (
        flint.fmpq_mat(len(each), each.shape[1], each.ravel().tolist()) for each in (left, right)
    )
    return np.array((first * second).entries(), dtype=object).reshape(len(left), -1)
