"""Moving points onto the constraints."""

import numpy as np

from sosctrl.dynamics.judging import Judge
from sosctrl.dynamics.model import Model

_NEWTON_STEPS = 30


def on_states(model: Model) -> Judge:
    """The constraints that hold no input."""
    mixed = model.constraints.holding(model.inputs)
    return model.judge([relation for relation, flag in zip(model.constraints.stated, mixed) if not flag])


def on_starts(model: Model) -> Judge:
    """What cuts a region of starts: those constraints, and the initial set."""
    return model.judge([*on_states(model).stated, *model.problem.initial_set])


def slopes(judge: Judge, z: np.ndarray, units: np.ndarray) -> np.ndarray:
    """By point, relation and variable: the change for a move of one of the variable's `units`."""
    result = np.zeros((z.shape[1], len(judge), len(z)))
    for index in judge.variables:
        step = 1e-6 * units[index] * (np.arange(len(z)) == index)[:, None]
        result[:, :, index] = (judge.values(z + step) - judge.values(z - step)).T / 2e-6
    return np.nan_to_num(result, posinf=0.0, neginf=0.0)


def projected(
    model: Model, judge: Judge, z: np.ndarray, units: np.ndarray, *, inequalities: bool = False
) -> np.ndarray:
    """The columns of z after Newton steps onto the equalities, and perhaps onto broken `inequalities`, within bounds.

    Moves are least in the variables' `units`, and a variable whose unit is 0 stays as it is.
    """
    z, moving = z.copy(), units > 0
    for _ in range(_NEWTON_STEPS):
        values = np.nan_to_num(judge.values(z))
        active = judge.is_equality[:, None] | (inequalities & (values < 0))
        if not (np.abs(values * active) > 1e-15 * judge.terms(z)).any():
            break
        normals = slopes(judge, z, units) * active.T[:, :, None]
        step = (np.linalg.pinv(normals) @ (values * active).T[:, :, None])[:, :, 0] * units
        z[moving] = np.clip(z.T - step, model.low, model.high).T[moving]
    return z


def input_units(model: Model, sizes: np.ndarray) -> np.ndarray:
    """Units for `projected` that let only the inputs move."""
    units = np.zeros(len(model.names))
    units[model.inputs] = np.where(sizes > 0, sizes, model.natural_sizes(sizes))[model.inputs]
    return units


def resting_input(model: Model, start: np.ndarray) -> np.ndarray:
    """An input near zero that meets the constraints at a start, if one is found; else the one nearest to zero."""
    z, judge = model.at_start(start)[:, None], model.constraints
    if not judge.holding(model.inputs).any() or judge.holds_at(z).all():
        return model.rest
    units = input_units(model, np.zeros(len(z)))
    # The normal may vanish at rest, as that of a circle does at its centre.
    offsets = np.random.default_rng(0).uniform(-1, 1, (len(z), 16)) * np.geomspace(1e-3, 1, 16)
    tries = projected(model, judge, z + units[:, None] * offsets, units, inequalities=True)
    met = judge.holds_at(tries).all(axis=0)
    return tries[model.inputs, met.argmax()] if met.any() else model.rest


def kept_by_dynamics(model: Model) -> np.ndarray:
    """For each constraint, whether it is an equality on the states whose rate is zero at sampled points on it."""
    judge = model.constraints
    candidates = judge.is_equality & ~judge.holding(model.inputs)
    if not candidates.any():
        return candidates
    middle = np.clip(0, model.low, model.high)
    units = model.natural_sizes(middle)
    z = (
        (middle + units * np.random.default_rng(0).uniform(-1, 1, (16, len(units))))
        .clip(model.low, model.high)
        .T
    )
    moving = np.zeros(len(units))
    moving[model.states] = units[model.states]
    z = projected(model, on_states(model), z, moving)
    speeds = np.vstack([np.ones(z.shape[1]), model.rates_at(z)[:-1]]).T / units[: model.states.stop]
    parts = slopes(judge, z, units)[:, :, : model.states.stop] * speeds[:, None]
    still = np.abs(parts.sum(axis=2)) <= 1e-6 * np.abs(parts).sum(axis=2)
    met = judge.holds_at(z).T
    return candidates & met.any(axis=0) & (still | ~met).all(axis=0)
