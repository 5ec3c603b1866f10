"""The mean of a function over the unit cube, with an estimate of its error."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.stats import qmc

from sosctrl.dynamics.sampling import corners

Point = tuple[float, ...]

_MAX_POINTS = 300  # each needs a trajectory of its own
_MAX_TENSOR = 3  # dimensions; beyond them a grid costs more than a sample


@dataclass(frozen=True)
class Mean:
    value: float
    error: float


def means_of(function: Callable[[Point], float], dimensions: int) -> Iterator[Mean]:
    """The mean from ever more points. The corners are always among them.

    `function` is asked for the same point again, so it should remember its values.
    """
    if dimensions > _MAX_TENSOR:
        yield from _sampled(function, dimensions)
        return
    levels = [2 if dimensions < _MAX_TENSOR else 1] * dimensions
    while math.prod(2**level + 1 for level in levels) <= _MAX_POINTS:
        value = _on_grid(function, levels)
        # Each rule holds the points of the one before, so these comparisons cost nothing.
        coarser = ([level - (k == axis) for k, level in enumerate(levels)] for axis in range(dimensions))
        errors = [abs(value - _on_grid(function, grid)) for grid in coarser]
        yield Mean(value, sum(errors))
        levels[int(np.argmax(errors))] += 1


def _on_grid(function: Callable[[Point], float], levels: list[int]) -> float:
    total = 0.0
    for choice in itertools.product(*map(_clenshaw_curtis, levels)):
        total += math.prod(weight for _, weight in choice) * function(tuple(node for node, _ in choice))
    return total


@cache
def _clenshaw_curtis(level: int) -> tuple[tuple[float, float], ...]:
    """Nodes in [0, 1] with their weights."""
    if level == 0:
        return ((0.5, 1.0),)
    nodes = np.cos(np.linspace(np.pi, 0, 2**level + 1))
    means = [1 / (1 - order**2) if order % 2 == 0 else 0 for order in range(len(nodes))]
    weights = np.linalg.solve(np.polynomial.chebyshev.chebvander(nodes, len(nodes) - 1).T, means)
    return tuple(zip(((nodes + 1) / 2).round(14).tolist(), weights.tolist()))


def _sampled(function: Callable[[Point], float], dimensions: int) -> Iterator[Mean]:
    """Four scrambled Sobol sequences, whose disagreement gives the error."""
    for corner in corners(np.zeros(dimensions), np.ones(dimensions), 32):
        function(tuple(corner))
    for count in (16, 32, 64):
        sequences = (qmc.Sobol(dimensions, seed=seed).random(count) for seed in range(4))
        means = [np.mean([function(tuple(point)) for point in points]) for points in sequences]
        yield Mean(float(np.mean(means)), float(1.5 * np.std(means, ddof=1)))  # three standard errors
