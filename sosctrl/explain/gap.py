"""When a cost is near enough to a lower bound. Paths `z` are indexed by variable and sample, and perhaps by run."""

import math
from typing import Any

import numpy as np
import sympy as sp
from scipy.integrate import trapezoid

from sosctrl.dynamics.judging import sensitivity
from sosctrl.dynamics.model import TIME, Model, model_of
from sosctrl.problem.floors import cost_floor
from sosctrl.problem.problem import Problem, kept_per_problem

# Shares of the path's size. A cost that changes by less than this as the path moves by the first is zero. One that
# lies above its floor by less than the second would change it, lies on the floor: a path aims inside its target.
_ZERO, _ON_FLOOR = 1e-7, 1e-5
_ROUNDING = 1e-13


def _resolution(model: Model, z: np.ndarray, share: float) -> Any:
    """By how much the cost changes as each variable moves by a share of the path's size."""
    steps, moving = share * model.sizes(z), range(len(z))
    running = sensitivity(lambda points: model.rates_at(points)[-1], z, steps[:, None], moving)
    final = sensitivity(model.terminal_cost, z[:, -1:], steps[:, None], moving)[0]
    return trapezoid(running, z[TIME], axis=0) + final


@kept_per_problem
def _offsets(problem: Problem) -> tuple[float, float]:
    """The constant in the cost as it is written, and the floor that needs no program."""
    model, floor = model_of(problem), cost_floor(problem)
    parts = [
        sp.Add(*(term for term in sp.Add.make_args(cost) if not term.has(*model.symbols)))
        for cost in (problem.running_cost, problem.terminal_cost)
    ]
    running, terminal = model.compile(parts)(*model.low)
    return terminal + running * model.horizon * model.fixed_time, -math.inf if floor is None else float(floor)


def allowance(problem: Problem, z: np.ndarray, cost: Any, tolerance: float) -> Any:
    """By how much a bound may lie below the cost, for the gap to count as closed.

    The tolerance is a share of |cost|, and also of what is left of it without its constant and above its floor.
    So a constant that is added to the cost never makes it easier to meet.
    """
    model, (constant, floor) = model_of(problem), _offsets(problem)
    size, at_stake = np.abs(cost), np.minimum(np.abs(cost - constant), cost - floor)
    least = min(1.0, 100 * tolerance) * _resolution(model, z, _ON_FLOOR) + _ROUNDING * size
    allowed = np.minimum(tolerance * size, np.maximum(tolerance * at_stake, least))
    if not np.any(size <= least):
        return allowed
    zero = _resolution(model, z, _ZERO)
    return np.where(size <= zero, np.maximum(allowed, zero), allowed)[()]


def contradicts(problem: Problem, z: np.ndarray, cost: Any, bound: Any) -> Any:
    """Whether a checked bound lies further above a run's cost than tolerances explain. The run is then wrong."""
    if not np.any(bound > cost):
        return np.zeros(np.shape(cost), dtype=bool)[()]
    return bound - cost > _resolution(model_of(problem), z, _ON_FLOOR) + _ROUNDING * np.abs(cost)


def relative_gap(problem: Problem, z: np.ndarray, cost: float, bound: float) -> float:
    """(cost - bound) / |cost|; 0 when both are zero beside what the path can change."""
    if cost <= bound:
        return 0.0
    if cost - bound >= abs(cost) / 2 and max(abs(cost), cost - bound) <= _resolution(
        model_of(problem), z, _ZERO
    ):
        return 0.0
    return (cost - bound) / abs(cost) if cost else math.inf
