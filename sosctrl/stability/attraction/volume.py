"""Weighted points around an equilibrium, which measure a sublevel set and show where it could grow."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from sosctrl.dynamics.equilibria.field import VectorField

_PROJECTIONS = 25  # steps of Newton's method; a point that needs more is dropped


@dataclass(frozen=True)
class SamplePoints:
    """Points in the user's units, one to a column. Their weights sum to the volume of the box that they fill.

    Under equality constraints the points lie on them, and the weights are only a guide.
    """

    points: np.ndarray
    weights: np.ndarray

    @classmethod
    def around(
        cls,
        field: VectorField,
        centre: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        shape: np.ndarray,
        count: int,
    ) -> "SamplePoints":
        """Points spread evenly along rays from the centre to the faces. The rays' directions are shape·(unit sphere).

        Unlike even points in the box, they find a small or thin set among many states.
        """
        order = len(centre)
        shares = spread(count, order + 1)
        sphere = special.ndtri(shares[1:])
        # From a face of the box only inward rays count, so the others are mirrored and share their weight.
        inward = (centre <= low).astype(int) - (centre >= high)
        shape = np.diag(np.linalg.norm(shape, axis=1)) if inward.any() else shape
        directions = shape @ (sphere / np.linalg.norm(sphere, axis=0))
        mirrored = np.where(inward[:, None], inward[:, None] * np.abs(directions), directions)
        reach = (np.where(mirrored > 0, (high - centre)[:, None], (low - centre)[:, None]) / mirrored).min(
            axis=0
        )
        # The root makes the points even in the plane, and keeps them dense near the centre beyond it.
        power = min(order, 2)
        along = shares[0] ** (1 / power)
        ball = math.pi ** (order / 2) / math.gamma(order / 2 + 1) * abs(np.linalg.det(shape))
        weights = (
            ball
            * order
            / power
            * along ** (order - power)
            * reach**order
            / count
            / 2.0 ** np.abs(inward).sum()
        )
        points = centre[:, None] + along * reach * mirrored
        if not field.equalities:
            return cls(points, weights)
        points, kept = projected(field, points, low, high)
        return cls(points[:, kept], np.full(kept.sum(), np.prod(high - low) / count))

    def volume(self, inside: np.ndarray) -> float:
        """Of the set that the chosen points stand for."""
        return float(self.weights[inside].sum())


@lru_cache(maxsize=8)
def spread(count: int, width: int) -> np.ndarray:
    """Even points of the open unit box, one to a column: multiples of powers of a generalised golden ratio."""
    ratio = np.roots([1, *[0] * (width - 1), -1, -1]).real.max()
    return ((0.5 + np.outer(ratio ** -np.arange(1.0, width + 1), np.arange(1, count + 1))) % 1).clip(
        1e-12, 1 - 1e-12
    )


def projected(
    field: VectorField, points: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The points moved onto the equality constraints by Newton's method, and whether each got there in the box."""
    width, count = (high - low)[:, None], len(field.equalities)
    values = field.function(field.equalities)
    slopes = field.function([h.diff(x) for h in field.equalities for x in field.states])
    for _ in range(_PROJECTIONS):
        jacobians = np.nan_to_num(slopes(points).reshape(count, len(low), -1) * width).transpose(2, 0, 1)
        step = (np.linalg.pinv(jacobians) @ np.nan_to_num(values(points)).T[..., None])[..., 0].T
        points = points - step.clip(-1, 1) * width
        if np.quantile(np.abs(step).max(axis=0), 0.95) < 1e-13:
            break
    inside = ((points >= low[:, None]) & (points <= high[:, None])).all(axis=0)
    return points, inside & (np.abs(step).max(axis=0) < 1e-11)
