"""A neighbour's input, corrected so that it serves another start. Many starts are corrected at once.

At an optimum every small correction that restores the target costs the same to first order. So the least one will
do, and the loss against a fresh optimisation is of second order in the distance between the starts.
"""

import numpy as np

from sosctrl.dynamics.compiling import stacked
from sosctrl.dynamics.judging import TOLERANCE
from sosctrl.dynamics.model import TIME, Model
from sosctrl.dynamics.optimisation.refine import MARGIN
from sosctrl.dynamics.projecting import slopes
from sosctrl.dynamics.simulation.open_loop import Response, integrated

_AIM = 4 * MARGIN  # inside an inequality; half as deep or twice as deep will do
_ACTIVE = 1e-3  # error scales inside an inequality, or shares of an input's size from its bound
_RIDGE = 1e-3  # of the nearest path's weight, so that it hardly biases a slope that the paths do span
_ROUGH_PASSES, _FINE_PASSES = 6, 3  # a run that needs more Newton steps is better optimised afresh
_CLOSE = 3e-4  # a miss that the next correction all but removes
_EXPLICIT = 1.0  # time constants in an interval, up to which one Runge-Kutta step serves the rough passes


def blended(model: Model, paths: np.ndarray, starts: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """For each row of `starts`, a local linear fit through the nearest `paths`. Distances count in `widths`."""
    apart = (paths[model.states, 0].T - starts[:, None]) / widths  # by start, path and state
    distances = np.linalg.norm(apart, axis=2) + 1e-9
    closest = distances.min(axis=1, keepdims=True)
    nearness = (closest / distances) ** 4
    features = np.concatenate([np.ones_like(apart[:, :, :1]), apart / closest[:, :, None]], axis=2)
    # The ridge holds a slope at zero in any direction that the near paths do not span.
    ridge = np.diag([0.0, *[_RIDGE] * model.order])
    normal = np.einsum("sp,spi,spj->sij", nearness, features, features) + ridge
    weights = nearness * np.einsum("spi,si->sp", features, np.linalg.inv(normal)[:, 0])
    z = (paths @ weights.T).T.clip(model.low, model.high).T
    if model.fixed_time:
        z[TIME, -1] = model.horizon
    return z


def steered(model: Model, neighbours: np.ndarray, starts: np.ndarray) -> dict[int, Response]:
    """An admissible response for those rows of `starts` that get one, by their position.

    `neighbours` holds a nearly optimal path for each, indexed by variable, knot and start.
    """
    knots, sizes = neighbours.copy(), model.sizes(neighbours)
    active = model.target.is_equality[:, None] | (model.target.breaches(knots[:, -1], sizes) > -_ACTIVE)
    knots[model.states, 0], typical = starts.T, sizes.max(axis=1)
    unsettled = np.arange(len(starts))
    for _ in range(_ROUGH_PASSES):
        z = _rough_paths(model, knots[:, :, unsettled], typical)
        knots[:, :, unsettled], misses = _corrected(model, z, active[:, unsettled])
        if not len(unsettled := unsettled[misses > _CLOSE]):
            break
    found, left = dict[int, Response](), np.arange(len(starts))
    for remaining in reversed(range(_FINE_PASSES)):
        response = Response(model, *integrated(model, knots[:, :, left], typical))
        deep = (response.misses <= -MARGIN) | model.target.is_equality[:, None]
        near = (response.misses >= -10 * _AIM) | ~active[:, left]
        done = response.passes & deep.all(axis=0) & (near.all(axis=0) | (not remaining))
        found |= {int(left[run]): response.take([run]) for run in np.flatnonzero(done)}
        # A broken constraint is not something that this correction mends.
        again = ~done & (response.breaches.max(axis=(0, 1)) <= TOLERANCE)
        if not remaining or not len(left := left[again]):
            break
        halves = (response.z.shape[1] - 1) // (knots.shape[1] - 1) // 2
        knots[:, :, left] = _corrected(model, response.z[:, ::halves, again], active[:, left])[0]
    return found


def _rough_paths(model: Model, knots: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """z at the knots and the middles between them, well enough for a correction. Nothing is judged on it."""
    steps, states = np.diff(knots[TIME], axis=0), model.states
    slopes = np.einsum(
        "ii...->i...", model.jacobian(knots[:, :: max(1, len(steps) // 4)], sizes[:, None, None])[:, states]
    )
    if np.abs(slopes).max() * steps.max() > _EXPLICIT:
        return integrated(model, knots, sizes, 2, refit=False, accuracy=1e-7)[0]
    z = np.empty((len(knots), 2 * len(steps) + 1, knots.shape[2]))
    z[:, ::2], z[:, 1::2] = knots, (knots[:, :-1] + knots[:, 1:]) / 2

    def rates(sample: int, values: np.ndarray) -> np.ndarray:
        return stacked(model.rates(z[TIME, sample], *values, *z[states.stop :, sample])[:-1], values[0])

    with np.errstate(all="ignore"):
        x = z[states, 0]
        a = rates(0, x)
        for middle, step in zip(range(1, z.shape[1], 2), steps):
            b = rates(middle, x + step / 2 * a)
            c = rates(middle, x + step / 2 * b)
            end = x + step / 6 * (a + 2 * (b + c) + rates(middle + 1, x + step * c))
            after = rates(middle + 1, end)
            z[states, middle], z[states, middle + 1] = (x + end) / 2 + step / 8 * (a - after), end
            x, a = end, after
    return z


def _corrected(model: Model, z: np.ndarray, active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One Newton step of least size, from paths at their knots and the middles between; and the misses before it."""
    z = np.nan_to_num(z, posinf=0.0, neginf=0.0)
    target, knots, sizes = model.target, z[:, ::2].copy(), model.sizes(z)
    units = target.error_scales(z[:, -1], sizes) + 1e-300
    errors = np.nan_to_num(target.values(z[:, -1]) / units - _AIM * ~target.is_equality[:, None]).clip(
        -1e6, 1e6
    )
    active = active | (errors < 0)
    by_input, by_duration = (
        effect / units.T[:, :, None] * active.T[:, :, None] for effect in _effects(model, z, sizes)
    )

    inputs, size = knots[model.inputs].T, sizes[model.inputs].T[:, None]  # by run, knot and input
    low, high = model.low[model.inputs], model.high[model.inputs]
    free = np.minimum(inputs - low, high - inputs) > _ACTIVE * size
    shares = np.gradient(knots[TIME], axis=0).T[:, :, None] / (knots[TIME, -1, :, None, None] + 1e-300)
    shares[:, [0, -1]] /= 2
    adjustable = (knots[TIME, -1] < (1 - _ACTIVE) * model.horizon) & (not model.fixed_time)
    weights = np.column_stack([(free * size**2 / (shares + 1e-300)).reshape(len(free), -1), adjustable])
    effects = np.nan_to_num(np.concatenate([by_input, by_duration], axis=2)).clip(-1e100, 1e100)
    directions = effects * weights[:, None]
    amounts = (
        np.linalg.pinv(np.nan_to_num(directions @ effects.transpose(0, 2, 1)))
        @ -(errors * active).T[:, :, None]
    )
    step = (amounts * directions).sum(axis=1)
    knots[model.inputs] = np.clip(inputs + step[:, :-1].reshape(inputs.shape), low, high).T
    longest = model.horizon / (knots[TIME, -1] + 1e-300)
    knots[TIME] = np.minimum(knots[TIME] * np.minimum(1 + step[:, -1].clip(-0.5, 1), longest), model.horizon)
    return knots, np.abs(errors * active).max(axis=0, initial=0.0)


def _effects(model: Model, z: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By run and relation of the target: its slopes in each knot's inputs, and in the logarithm of the duration."""
    scale = sizes.max(axis=1) + 1e-300
    at_end = slopes(model.target, z[:, -1], scale) / scale  # by run, relation and variable
    jacobian = model.jacobian(z, sizes[:, None]).transpose(2, 3, 0, 1)  # by sample, run, state and variable
    steps, identity = np.diff(z[TIME], axis=0)[:, :, None, None], np.eye(model.order)
    # The adjoint equation, backwards, by the trapezoidal rule.
    with np.errstate(all="ignore"):
        backwards = np.linalg.solve(
            identity * (1 + 1e-14) - steps / 2 * jacobian[1:, :, :, model.states],
            identity + steps / 2 * jacobian[:-1, :, :, model.states],
        )
        costates = np.empty((z.shape[1], *at_end[:, :, model.states].shape))
        costates[-1] = at_end[:, :, model.states]
        for sample in reversed(range(z.shape[1] - 1)):
            costates[sample] = costates[sample + 1] @ backwards[sample]
        density = costates @ jacobian[:, :, :, model.inputs]  # by sample, run, relation and input
        by_knot, lengths = np.zeros_like(density[::2]), 2 * steps[::2]
        by_knot[:-1] += lengths / 6 * (density[:-1:2] + 2 * density[1::2])
        by_knot[1:] += lengths / 6 * (density[2::2] + 2 * density[1::2])
        speeds = (costates @ model.rates_at(z)[:-1].transpose(1, 2, 0)[..., None])[..., 0]
        through_states = (steps[..., 0] * (speeds[1:] + speeds[:-1]) / 2).sum(axis=0)
        stretch = through_states + at_end[:, :, TIME] * z[TIME, -1, :, None]
    knots, runs, relations, inputs = by_knot.shape
    return by_knot.transpose(1, 2, 0, 3).reshape(runs, relations, knots * inputs), stretch[:, :, None]
