"""Signals to try as they are, and plans to start the refinement from."""

from collections.abc import Iterator

import numpy as np

from sosctrl.dynamics.closed_loop import Runs
from sosctrl.dynamics.model import Model
from sosctrl.dynamics.open_loop import Response, Signal, respond
from sosctrl.dynamics.refine import INTERVALS, margin_from, plan_of
from sosctrl.dynamics.transcription import Plan
from sosctrl.hjb.solution import Solution

_MESH = np.linspace(0, 1, INTERVALS + 1)


def holding(
    model: Model, start: np.ndarray, inputs: np.ndarray, parameters: np.ndarray | None = None
) -> Response:
    """The response to a constant input, stopped on entry."""
    response = respond(model, start, Signal(_MESH, np.tile(inputs, (len(_MESH), 1))), parameters)
    return response.stopped_at_entry(margin_from(model, start))


def staying(model: Model, start: np.ndarray) -> Response:
    """The trajectory of no duration."""
    return respond(model, start, Signal(np.zeros(1), model.rest[None]))


def replayed(runs: Runs) -> Response:
    """The closed loop's inputs, integrated again as a signal."""
    model, z = runs.model, runs.z[:, :, 0]
    last = min(int(np.ceil(runs.stops[0])) + 2 * model.scaled.stops_at_entry, z.shape[1] - 1)
    signal = Signal((z[0, : last + 1] + 1) / 2, np.nan_to_num(z[model.inputs, : last + 1].T))
    start = z[model.states, 0]
    return respond(model, start, signal, z[model.parameters, :1]).stopped_at_entry(margin_from(model, start))


def _duration(model: Model, share: float) -> float:
    return 1.0 if model.scaled.fixed_time else float(np.clip(share, 1e-3, 1))


def from_solution(model: Model, start: np.ndarray, solution: Solution) -> Iterator[Plan]:
    """The closed loop, the mean path of the occupation measure, and a straight line to each of several atoms."""
    scaled, estimate, runs = model.scaled, solution.moment_estimate, solution.closed_loop
    times = _MESH * _duration(model, estimate.final_time / scaled.problem.span if estimate else 1)
    parameters = model.nominal[:, None]
    if runs is not None:
        z, parameters = np.nan_to_num(runs.z[:, :, 0]).clip(-1, 1), runs.z[model.parameters, 0]
        own = _MESH * _duration(model, runs.times[0] / scaled.problem.span) if runs.reached[0] else times
        path = Signal((z[0] + 1) / 2, z.T).at(own)
        path[0, model.states] = start
        yield Plan(Signal(own, path[:, model.inputs]), path[:, model.states].T[:, :, None], parameters)
    if estimate is None or solution.moments is None:
        return
    path = solution.moments.mean_path(2 * times - 1, [*scaled.states, *scaled.inputs])
    path[0, : model.order] = start
    signal = Signal(times, path[:, model.order :])
    yield Plan(signal, path[:, : model.order].T[:, :, None], parameters)
    for atom in estimate.atoms[:4] if len(estimate.atoms) > 1 else ():
        end = scaled.to_unit(list(atom.state.values()), scaled.states).clip(-1, 1)
        yield Plan(signal, (start[:, None] + np.outer(end - start, _MESH))[:, :, None], parameters)


def shifted(route: Response, start: np.ndarray) -> Plan:
    """A neighbour's route, bent so that it leaves from this start."""
    plan = plan_of(route)
    shift = np.outer(start - plan.states[:, 0, 0], np.linspace(1, 0, plan.states.shape[1]))
    states = (plan.states + shift[:, :, None]).clip(-1, 1)
    states[:, 0, 0] = start
    return Plan(plan.signal, states, plan.parameters)


def blind(model: Model, start: np.ndarray, count: int, seed: int) -> Iterator[Plan]:
    """Responses to seeded random inputs, for when the program's own hints lead nowhere."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        coarse = Signal(np.linspace(0, 1, 4), random.uniform(-1, 1, (4, len(model.rest))))
        times = _MESH * _duration(model, random.uniform(0.3, 1.3))
        yield plan_of(respond(model, start, Signal(times, coarse.at(_MESH))))
