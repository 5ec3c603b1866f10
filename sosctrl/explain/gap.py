"""When a cost is near enough to a lower bound. Paths `z` are indexed by variable and sample."""

import math

import numpy as np
import sympy as sp

from sosctrl.dynamics.judging import sensitivity
from sosctrl.dynamics.model import TIME, Model, model_of
from sosctrl.problem.floors import cost_floor
from sosctrl.problem.problem import Problem, kept_per_problem

# Shares of the path's size. A cost that changes by less than this as the path moves by the first is zero. One that
# lies above its floor by less than the second would change it, lies on the floor: a path aims inside its target.
_ZERO, _ON_FLOOR = 1e-7, 1e-5
_ROUNDING = 1e-13  # of a cost, for the many floats that are summed in it


def _resolution(model: Model, z: np.ndarray, share: float) -> float:
    """By how much the cost changes as each variable moves by a share of the path's size."""
    steps, moving = share * model.sizes(z), range(len(z))
    running = sensitivity(lambda points: model.rates_at(points)[-1], z, steps[:, None], moving)
    final = sensitivity(model.terminal_cost, z[:, -1:], steps[:, None], moving)[0]
    return float(np.diff(z[TIME]) @ (running[1:] + running[:-1]) / 2 + final)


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


def plain_allowance(problem: Problem, cost: float, tolerance: float) -> float:
    """The tolerance's share of |cost|, and also of what is left of the cost without its constant and above its floor.

    So a constant that is added to the cost never makes it easier to meet.
    """
    constant, floor = _offsets(problem)
    return tolerance * max(0.0, min(abs(cost), abs(cost - constant), cost - floor))


def allowance(problem: Problem, z: np.ndarray, cost: float, tolerance: float) -> float:
    """By how much a bound may lie below the cost, for the gap to count as closed.

    It is the plain allowance, unless the cost is too near its floor, or zero, for a share of it to be resolved.
    """
    model, size = model_of(problem), abs(cost)
    least = min(1.0, 100 * tolerance) * _resolution(model, z, _ON_FLOOR) + _ROUNDING * size
    allowed = max(plain_allowance(problem, cost, tolerance), min(tolerance * size, least))
    if size <= least and size <= (zero := _resolution(model, z, _ZERO)):
        allowed = max(allowed, zero)
    return float(allowed)


def contradicts(problem: Problem, z: np.ndarray, cost: float, bound: float) -> bool:
    """Whether a checked bound lies further above a run's cost than tolerances explain. The run is then wrong."""
    return bound > cost and bound - cost > _resolution(model_of(problem), z, _ON_FLOOR) + _ROUNDING * abs(
        cost
    )


def relative_gap(problem: Problem, z: np.ndarray, cost: float, bound: float) -> float:
    """(cost - bound) / |cost|; 0 when both are zero beside what the path can change."""
    if cost <= bound:
        return 0.0
    if cost - bound >= abs(cost) / 2 and max(abs(cost), cost - bound) <= _resolution(
        model_of(problem), z, _ZERO
    ):
        return 0.0
    return (cost - bound) / abs(cost) if cost else math.inf
