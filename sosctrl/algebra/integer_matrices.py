"""Exact products of matrices of large integers."""

from typing import Any

import flint
import numpy as np


def gram_of(rows: np.ndarray) -> list[list[Any]]:
    """The inner product of each two rows, exactly."""
    matrix = flint.fmpz_mat(rows.tolist())
    return (matrix * matrix.transpose()).tolist()
