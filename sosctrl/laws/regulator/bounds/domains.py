"""The boxes on which a proof may be sought: the bounds, or smaller ones that follow the simulated runs."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from sosctrl.laws.regulator.candidates.comparison import Candidate
from sosctrl.laws.regulator.candidates.gains import Gains
from sosctrl.laws.regulator.plant import Plant
from sosctrl.problem.values import Interval, Named
from sosctrl.stability.rounding import outward

_ROOM = (0.4, 0.12, 0.03)  # extents of the runs: a barrier needs room, and w is easier on a small box
_NEWTON_STARTS, _NEWTON_STEPS = 300, 25  # all at once, since this is asked of every candidate
_ARRIVED = 1e-13  # of a half-range: a shorter step is only rounding


def around(plant: Plant, candidate: Candidate, room: float) -> Named[Interval]:
    """A box within the bounds that holds the region and the runs, with `room` times their extent on each side."""
    path = np.hstack([candidate.runs.states.reshape(plant.order, -1), plant.region])
    low, high = (
        np.array([path.min(axis=1).clip(max=0), path.max(axis=1).clip(min=0)]) + plant.rest[: plant.order, 0]
    )
    extents = np.maximum(high - low, 0.1 * plant.reach * plant.half_ranges[: plant.order, 0])
    sides = zip(plant.task.problem.bounds.items(), low - room * extents, high + room * extents)
    return Named((name, outward((start, stop), bounds)) for (name, bounds), start, stop in sides)


def domains(plant: Plant, candidate: Candidate) -> Iterator[Named[Interval]]:
    """The whole box and then ever smaller ones, but for those that hold a second equilibrium."""
    boxes = [plant.task.problem.bounds, *(around(plant, candidate, room) for room in _ROOM)]
    others = other_equilibria(plant, candidate.gains) + plant.rest[: plant.order]
    for index, box in enumerate(boxes):
        ends = np.array(list(box.values()))
        holds_another = ((ends[:, :1] <= others) & (others <= ends[:, 1:])).all(axis=0).any()
        if not holds_another and box not in boxes[:index]:
            yield box


@lru_cache(maxsize=16)
def other_equilibria(plant: Plant, gains: Gains) -> np.ndarray:
    """Points away from the set point where the closed loop rests, by Newton's method from all over the box."""
    order = plant.order
    low, high, half = plant.low[:order], plant.high[:order], plant.half_ranges[:order]
    points = plant.spread(_NEWTON_STARTS, low, high)
    points[:, ::2] *= np.geomspace(1, plant.reach, points[:, ::2].shape[1])  # wide bounds hide what is near
    moving, resting = np.arange(points.shape[1]), np.zeros(points.shape[1], dtype=bool)
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            now = points[:, moving]
            rates = np.nan_to_num(plant.rates(gains, now) / half)
            steps = np.where(now > (low + high) / 2, -1e-7, 1e-7)
            moved = (now + np.eye(order)[:, [k]] * steps * half for k in range(order))
            changes = np.stack([plant.rates(gains, point) / half - rates for point in moved], axis=1)
            slopes = np.nan_to_num(changes / steps).transpose(2, 0, 1)
            after = (now - np.einsum("kij,jk->ik", np.linalg.pinv(slopes), rates) * half).clip(low, high)
            points[:, moving] = after
            resting[moving] = (np.abs(rates) <= 1e-9 * np.abs(slopes).sum(axis=2).T).all(axis=0)
            if not len(moving := moving[(np.abs(after - now) > _ARRIVED * half).any(axis=0)]):
                break
    return points[:, resting & (np.abs(points / half).max(axis=0) > 1e-4 * plant.reach)]
