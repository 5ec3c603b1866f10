"""Default weights by Bryson's rule: 1/size², with sizes from the target, the starts and the linearisation."""

import numpy as np
from scipy import linalg

from sosctrl.laws.regulator.plant import Plant
from sosctrl.problem.values import Named
from sosctrl.proofs.regulator.specification import Specification

# Of the farthest start: a law that is tuned to a smaller target saturates nearly everywhere.
_LEAST_TARGET = 1 / 4
_NEUTRAL = 1e-8  # of the fastest rate: a slower mode does not decay, as far as differences can tell


def with_default_weights(task: Specification) -> Named[float]:
    """The task's own weights, and defaults for the set point, the inputs, and any integrator that those do not see.

    The task needs its equilibrium. No state's bounds matter, unless they are the starts or nothing moves that state.
    """
    problem, plant = task.problem, Plant(task)
    starts = np.hstack([plant.sample(64, seed=0), plant.corners()])
    points = np.vstack([starts, np.zeros((len(problem.inputs), starts.shape[1]))])
    farthest = np.abs(plant.outputs(points, plant.nominal)).max(axis=1)
    outputs = np.array([_output_size(task, name, far) for name, far in zip(task.at, farthest)])
    inputs = _input_sizes(plant, outputs)
    states = _state_sizes(plant, outputs, inputs)
    outputs = np.where(outputs > 0, outputs, np.abs(plant.output_slopes) @ states)
    sizes = dict(zip([*task.at, *problem.inputs], [*outputs, *inputs]))
    if not all(task.weights.get(name, 1) for name in task.at):
        # Whoever leaves the set point unweighted has chosen what is not to be seen.
        return _weights_of(task, sizes)
    return _weights_of(task, {problem.states[k]: states[k] for k in _integrators(plant, states)} | sizes)


def _weights_of(task: Specification, sizes: dict[str, float]) -> Named[float]:
    weights = {name: float(f"{(size or 1.0) ** -2:.3g}") for name, size in sizes.items()} | dict(task.weights)
    names = dict.fromkeys([*task.problem.states, *task.at, *task.problem.inputs])
    return Named((name, weights[name]) for name in names if name in weights)


def _output_size(task: Specification, name: str, farthest: float) -> float:
    """The mean distance to the ends that the target gives this quantity, or else that to its farthest start."""
    quantity = task.problem.scope[name]
    ends = [
        float(other)
        for relation in task.problem.target
        for one, other in (relation.args, relation.args[::-1])
        if one == quantity and other.is_number
    ]
    distance = float(np.mean([abs(end - task.at[name]) for end in ends] or [0.0]))
    return max(distance, _LEAST_TARGET * farthest) if distance else farthest


def _input_sizes(plant: Plant, outputs: np.ndarray) -> np.ndarray:
    """An input's value at rest, or if more the step that moves an output by its size, as far as its limits go."""
    drift, steering = plant.linearisation
    rates = np.abs(linalg.eigvals(drift))
    steps = np.full(steering.shape[1], np.inf)
    if rates.min() > _NEUTRAL * rates.max() and outputs.any():
        gains = np.abs(plant.output_slopes @ np.linalg.solve(drift, steering))
        steps = (outputs[:, None] / (gains + 1e-200))[outputs > 0].min(axis=0)
    room = np.maximum(-plant.low, plant.high)[plant.order :, 0]
    return np.minimum(np.maximum(np.abs(plant.rest[plant.order :, 0]), steps), room)


def _state_sizes(plant: Plant, outputs: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """How far each state starts from rest, or if more how far the others push it in the time that the outputs take."""
    (drift, steering), slopes = map(np.abs, plant.linearisation), np.abs(plant.output_slopes)
    own, starts = dict(zip(plant.task.at, outputs)), np.abs(plant.region).max(axis=1)
    given = np.array([own.get(x, 0.0) for x in plant.task.problem.states])
    sizes = np.where(given > 0, given, starts)
    pushes = drift @ sizes + steering @ inputs
    speeds, lengths = (slopes @ pushes, outputs) if (slopes @ pushes @ outputs) else (pushes, sizes)
    rate = (speeds[lengths > 0] / lengths[lengths > 0]).max(initial=0.0)
    for _ in range(plant.order if rate else 0):
        pushed = ((drift - np.diag(drift.diagonal())) @ sizes + steering @ inputs) / (rate + drift.diagonal())
        sizes = np.where(given > 0, given, np.maximum(starts, pushed))
    return np.where(sizes > 0, sizes, plant.half_ranges[: plant.order, 0])


def _integrators(plant: Plant, sizes: np.ndarray) -> list[int]:
    """For each direction in which the states can rest unseen by the cost (the Hautus test at 0), its main state."""
    task, units = plant.task, np.eye(plant.order)
    weighted = [units[k] for k, x in enumerate(task.problem.states) if task.weights.get(x)]
    rows = np.vstack([plant.linearisation[0], plant.output_slopes, *weighted]) * sizes
    unseen = linalg.null_space(rows / (np.abs(rows).max(axis=1, keepdims=True) + 1e-300), _NEUTRAL)
    return linalg.qr(unseen.T, pivoting=True)[2][: unseen.shape[1]].tolist() if unseen.size else []
