"""Signals to try as they are, and plans to start the refinement from."""

from collections.abc import Iterator

import numpy as np

from sosctrl.dynamics.model import TIME, Model
from sosctrl.dynamics.optimisation.plan import EVEN_MESH, Plan, sampled_at
from sosctrl.dynamics.optimisation.refine import MARGIN
from sosctrl.dynamics.projecting import resting_input
from sosctrl.dynamics.simulation.closed_loop import Runs
from sosctrl.dynamics.simulation.open_loop import Response, Signal, respond
from sosctrl.hjb.solution import Solution


def coasting(model: Model, start: np.ndarray, parameters: np.ndarray | None = None) -> Response:
    """The response to the input nearest to zero, until the horizon."""
    inputs = np.tile(resting_input(model, start), (len(EVEN_MESH), 1))
    return respond(model, start, Signal(EVEN_MESH * model.horizon, inputs), parameters)


def staying(model: Model, start: np.ndarray, parameters: np.ndarray | None = None) -> Response:
    """The trajectory of no duration."""
    return respond(model, start, Signal(np.zeros(1), resting_input(model, start)[None]), parameters)


def replayed(runs: Runs) -> Response:
    """The closed loop's inputs, integrated again as a signal."""
    model, z = runs.model, runs.z[:, :, 0]
    last = min(int(np.ceil(runs.stops[0])) + 2 * model.stops_at_entry, z.shape[1] - 1)
    signal = Signal(z[TIME, : last + 1], np.nan_to_num(z[model.inputs, : last + 1].T))
    return respond(model, z[model.states, 0], signal, z[model.parameters, :1]).stopped_at_entry(MARGIN)


def under(route: Response, parameters: np.ndarray) -> Plan:
    """A route's signal under other parameters. One of no duration says nothing, so coasting stands in for it."""
    if len(route.signal.times) == 1:
        return Plan.of(coasting(route.model, route.start, parameters))
    return Plan.of(respond(route.model, route.start, route.signal, parameters, route.sizes.max(axis=1)))


def _times(model: Model, duration: float) -> np.ndarray:
    return EVEN_MESH * (
        model.horizon if model.fixed_time else np.clip(duration, 1e-3 * model.horizon, model.horizon)
    )


def from_solution(model: Model, start: np.ndarray, solution: Solution) -> Iterator[Plan]:
    """The closed loop, the mean path of the occupation measure, and a straight line to each of several atoms."""
    moments = solution.moments
    estimate = solution.moment_estimate
    runs = solution.closed_loop
    times, parameters = _times(model, moments.occupation.mass if moments else model.horizon), model.nominal
    if runs is not None:
        parameters = runs.z[model.parameters, 0, 0]
        own = _times(model, runs.times[0]) if runs.reached[0] else times
        yield Plan(model, sampled_at(Plan.within_bounds(model, runs.z).z, own)).leaving_from(start)
    if moments is None or not np.isfinite(times).all():
        return
    z = np.repeat(model.at_start(start, parameters)[:, None], len(times), axis=1)
    z[TIME], (z[model.states], z[model.inputs]) = times, solution.mean_path(times)
    z[model.states, 0] = start
    yield Plan.within_bounds(model, z[:, :, None])
    for atom in estimate.atoms[:4] if estimate and len(estimate.atoms) > 1 else ():
        z[model.states] = start[:, None] + np.outer(np.array(list(atom.state.values())) - start, EVEN_MESH)
        yield Plan.within_bounds(model, z[:, :, None])


def blind(model: Model, start: np.ndarray, seed: int) -> Iterator[Plan]:
    """Responses to seeded random inputs, for when the program's own hints lead nowhere.

    Wide bounds say nothing of how large an input should be, so inputs of their natural size are tried as well.
    """
    random = np.random.default_rng(seed)
    low = model.low[model.inputs]
    high = model.high[model.inputs]
    reach = 3 * model.natural_sizes(model.at_start(start))[model.inputs]
    near = np.maximum(low, model.rest - reach), np.minimum(high, model.rest + reach)
    ranges = [(low, high)] * 2 if (high - low < 10 * (near[1] - near[0])).all() else [near, (low, high), near]
    for least, greatest in ranges:
        times = _times(model, random.uniform(0.3, 1.3) * model.horizon)
        coarse = Signal(np.linspace(0, 1, 4), random.uniform(least, greatest, (4, len(low))))
        yield Plan.of(respond(model, start, Signal(times, coarse.at(EVEN_MESH))))
