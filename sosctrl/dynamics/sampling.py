"""Points of a box that meet the constraints."""

import itertools
import math

import numpy as np
import sympy as sp

from sosctrl.dynamics.model import Model
from sosctrl.dynamics.projecting import on_starts, projected


def corners(low: np.ndarray, high: np.ndarray, most: int = 256) -> np.ndarray:
    """The distinct corners of a box, one to a row; a fixed random choice of them if there are too many."""
    ends = [sorted({a, b}) for a, b in zip(low, high)]
    if math.prod(map(len, ends)) <= most:
        return np.array(list(itertools.product(*ends)), dtype=float)
    return np.where(np.random.default_rng(0).random((most, len(ends))) < 0.5, low, high)


def halton(count: int, width: int, seed: int | np.random.Generator = 0) -> np.ndarray:
    """Evenly spread points of the unit box, one to a row: Halton's sequence with permuted digits.

    SciPy has it too, but only in scipy.stats, which takes longer to load than a small proof takes to find.
    """
    random, points = np.random.default_rng(seed), np.zeros((count, width))
    for column in range(width):
        base, rest = int(sp.sieve[column + 1]), np.arange(count)
        for place in range(1, math.ceil(54 / math.log2(base))):  # as many digits as a float holds
            rest, digits = np.divmod(rest, base)
            points[:, column] += random.permutation(base)[digits] * float(base) ** -place
    return points


def admissible_starts(model: Model, rows: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Of rows of states and parameters, those that can be made admissible at time 0 within [low, high]."""
    if not (len(model.constraints) or model.problem.initial_set) or not len(rows):
        return rows
    judge, units = on_starts(model), np.zeros(len(model.names))
    units[model.states] = (high - low)[: model.order]
    z = projected(model, judge, model.at_start(rows.T[: model.order], rows.T[model.order :]), units)
    rows, slack = z[1 : model.inputs.start].T, 1e-12 * (high - low)
    inside = ((low - slack <= rows) & (rows <= high + slack)).all(axis=1)
    return rows.clip(low, high)[judge.holds_at(z).all(axis=0) & inside]
