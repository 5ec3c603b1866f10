"""Warnings about state bounds that may have shaped a trajectory."""

import numpy as np

from sosctrl.dynamics.admissible import Admissible
from sosctrl.dynamics.model import Model
from sosctrl.dynamics.open_loop import SAMPLES, Response
from sosctrl.dynamics.starts import corners
from sosctrl.problem.text import with_unit

_NEAR = 1e-4


def touched_bounds(response: Response) -> tuple[str, ...]:
    """One warning for each bound that a state comes to, or rests on while an input could push it across."""
    model, z = response.model, response.z[:, ::SAMPLES]
    problem, warnings = model.scaled.problem, []
    extremes = corners(-np.ones(len(model.rest)), np.ones(len(model.rest)), 16)
    implied = _implied(model, z)
    for index, name in enumerate(problem.states):
        for side, word, bound in zip((-1, 1), ("lower", "upper"), problem.bounds[name]):
            near = side * z[1 + index] > 1 - min(_NEAR, model.thickness / 10)
            near &= ~implied[index]
            arrives = (near[1:] & ~near[:-1]).any()
            resting = z[: model.inputs.start, 2:][:, near[2:]]
            resting[1 + index] = side
            if arrives or (
                resting.size and any(np.any(side * model.rates(*resting, *u)[index] > 1e-9) for u in extremes)
            ):
                warnings.append(
                    f"{name} touches its {word} bound {with_unit(bound, problem.units.get(name, ''))}, which is a "
                    f"constraint and may have shaped the answer. If it is not meant as one, widen states.{name}.bounds."
                )
    return tuple(warnings)


def _implied(model: Model, z: np.ndarray) -> np.ndarray:
    """By state and sample, whether an equality is tangent to the bounds, as c^2 + s^2 == 1 is to s <= 1."""
    if not model.scaled.constraints.equalities:
        return np.zeros(z[model.states].shape, dtype=bool)
    sensed = z[: model.inputs.start].reshape(model.inputs.start, -1)
    normals = np.abs(Admissible(model.scaled).normals(sensed))
    tangent = normals > 0.999 * np.linalg.norm(normals, axis=2, keepdims=True)
    return tangent.any(axis=1).T.reshape(z[model.states].shape)
