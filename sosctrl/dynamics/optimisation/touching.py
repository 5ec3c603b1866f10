"""State bounds that may have shaped an answer: those that the path touches, and those far wider than it."""

import numpy as np

from sosctrl.dynamics.model import Model
from sosctrl.dynamics.projecting import on_states, slopes
from sosctrl.dynamics.sampling import corners
from sosctrl.dynamics.simulation.open_loop import SAMPLES, Response
from sosctrl.problem.syntax.text import with_unit

_NEAR = 1e-4  # of the path's size
_FAR_WIDER = 30  # times the path; a polynomial of modest degree cannot resolve so small a part of its box


def touched_bounds(response: Response) -> tuple[str, ...]:
    """One warning for each bound that a state comes to, or rests on while an input could push it across."""
    model = response.model
    z = response.z[:, ::SAMPLES]
    sizes = response.sizes.max(axis=1)
    problem, warnings = model.problem, []
    for state, name in enumerate(problem.states):
        row = 1 + state
        for side, word in enumerate(("lower", "upper")):
            bound = problem.bounds[name][side]
            near = np.abs(z[row] - bound) <= _NEAR * sizes[row]
            if not (model.exits[side, state] and near.any()):
                continue
            near &= ~_implied(model, z, sizes)[state]
            resting = z[:, 2:][:, near[2:]]
            resting[row] = bound
            if (near[1:] & ~near[:-1]).any() or _can_cross(model, resting, state, 2 * side - 1):
                warnings.append(
                    f"{name} touches its {word} bound {with_unit(bound, problem.units.get(name, ''))}, which is a "
                    f"constraint and may have shaped the answer. If it is not meant as one, widen states.{name}.bounds."
                )
    return tuple(warnings)


def _can_cross(model: Model, z: np.ndarray, state: int, outward: int) -> bool:
    for inputs in corners(model.low[model.inputs], model.high[model.inputs], 16):
        z[model.inputs] = inputs[:, None]
        if (outward * model.rates_at(z)[state] > 0).any():
            return True
    return False


def _implied(model: Model, z: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """By state and sample, whether an equality is tangent to the bounds, as c^2 + s^2 == 1 is to s <= 1."""
    if not model.constraints.is_equality.any():
        return np.zeros(z[model.states].shape, dtype=bool)
    judge, units = on_states(model), model.natural_sizes(sizes)
    normals = np.abs(slopes(judge, z.reshape(len(z), -1), units))[:, judge.is_equality, model.states]
    tangent = normals > 0.999 * np.linalg.norm(normals, axis=2, keepdims=True)
    return tangent.any(axis=1).T.reshape(z[model.states].shape)


def wide_bounds(response: Response) -> str:
    """A sentence on the bounds that are far wider than the path, if there are any."""
    model, sizes = response.model, response.sizes.max(axis=1)
    least, greatest = response.z.min(axis=(1, 2)), response.z.max(axis=(1, 2))
    widths, reach = model.high - model.low, np.maximum(np.abs(least), np.abs(greatest))
    still = (greatest == least) & (widths <= _FAR_WIDER * np.maximum(reach, 1))
    found = [
        f"{name} stays in [{least[row]:.3g}, {greatest[row]:.3g}] of [{model.low[row]:g}, {model.high[row]:g}]"
        for row, name in enumerate(model.names)
        if row
        and name not in model.problem.uncertain
        and widths[row] > _FAR_WIDER * sizes[row]
        and not still[row]
    ]
    if not found:
        return ""
    return f"Some bounds are far wider than the path, which weakens the lower bound: {'; '.join(found)}."
