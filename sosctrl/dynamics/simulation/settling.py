"""Simulation with no horizon: in stretches, each longer than the last, until the runs have settled."""

from collections.abc import Iterator, Mapping

import numpy as np

from sosctrl.dynamics.model import TIME, model_of
from sosctrl.dynamics.policy import Policy, at_rest
from sosctrl.dynamics.simulation.closed_loop import run_closed_loop
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.problem.problem import Problem

_STRETCHES, _STEPS = 40, 200
_SETTLED = 1e-3  # of how far the runs have moved in all
# A stretch with more swings than this is too long for its steps, and the next would only cost more.
_CYCLES = 12
_BASIN_STRETCHES = 16
OUTSIDE = 1e-7  # of the bounds; less than this is the integrator's error


def policy_of(problem: Problem, law: FeedbackLaw | None) -> Policy:
    """The law as a function of arrays."""
    return at_rest(model_of(problem)) if law is None else law.policy


def until_settled(problem: Problem, law: FeedbackLaw | None, rows: np.ndarray) -> np.ndarray:
    """z by variable, step and run, from rows of states and parameters, until the runs rest, repeat or leave."""
    model, parts = model_of(problem), []
    least, greatest = rows.min(axis=0)[: model.order], rows.max(axis=0)[: model.order]
    moved, quiet = np.zeros(model.order), 0
    for z in _stretches(problem, law, rows):
        parts.append(z)
        states, before, earlier = z[model.states], greatest - least, moved
        least = np.minimum(least, states.min(axis=(1, 2)))
        greatest = np.maximum(greatest, states.max(axis=(1, 2)))
        moved, spread = np.ptp(states, axis=1).max(axis=1), greatest - least
        # A slow drift shows as a movement that grows with the stretch.
        steady = (moved <= 1.2 * earlier + 1e-8 * spread).all() and (spread <= (1 + _SETTLED) * before).all()
        quiet = quiet + 1 if steady else 0
        if quiet > 2 or (steady and (moved <= _SETTLED * spread).all()):
            break
        travelled = np.abs(np.diff(states, axis=1)).sum(axis=1).max(axis=1)
        swings = (travelled > _CYCLES * moved) & (moved > _SETTLED * spread)
        if swings.any() or not (spread <= 1.1 * (model.high - model.low)[model.states]).all():
            break
    return np.concatenate(parts, axis=1)


def converging(
    problem: Problem, law: FeedbackLaw | None, equilibrium: Mapping[str, float], starts: np.ndarray
) -> np.ndarray:
    """For each column of states, whether its run at the nominal parameters gets to the equilibrium within bounds."""
    model, centre = model_of(problem), np.array(list(equilibrium.values()))[:, None, None]
    low, high = model.low[model.states, None, None], model.high[model.states, None, None]
    spread = np.ptp(starts, axis=1)[:, None, None]
    near = _SETTLED * np.where(spread > 0, spread, high - low)
    rows = np.hstack([starts.T, np.tile(model.nominal, (starts.shape[1], 1))])
    settled = np.zeros(len(rows), dtype=bool)
    running = np.arange(len(rows))
    length = None
    for _ in range(_BASIN_STRETCHES):
        z = _stretch(problem, law, rows, length)
        inside = (np.abs(2 * z[model.states] - low - high) <= (1 + OUTSIDE) * (high - low)).all(axis=(0, 1))
        arrived = (np.abs(z[model.states, -10:] - centre) <= near).all(axis=(0, 1))
        settled[running[inside & arrived]] = True
        if not (going := inside & ~arrived).any():
            break
        rows = z[1 : model.inputs.start, -1, going].T
        running = running[going]
        length = 2 * z[TIME, -1, 0]
    return settled


def _stretch(problem: Problem, law: FeedbackLaw | None, rows: np.ndarray, length: float | None) -> np.ndarray:
    """z over one stretch of time. Without a `length`, one in which the fastest start moves a little."""
    model, policy = model_of(problem), policy_of(problem, law)
    if length is None:
        first = model.at_start(rows.T[: model.order], rows.T[model.order :])
        first[model.inputs] = policy(first[: model.inputs.start])
        widths = (model.high - model.low)[model.states]
        sizes = np.minimum(np.abs(first[model.states]).max(axis=1), widths)
        speeds = np.abs(model.rates_at(first)[: model.order]).max(axis=1)
        fastest = np.nanmax(speeds / np.where(sizes > 0, sizes, widths), initial=0.0)
        length = 0.25 / fastest if 1e-12 < fastest < np.inf else problem.span
    return run_closed_loop(model, policy, rows, _STEPS, length).z


def _stretches(problem: Problem, law: FeedbackLaw | None, rows: np.ndarray) -> Iterator[np.ndarray]:
    begun, length = 0.0, None
    for _ in range(_STRETCHES):
        z = _stretch(problem, law, rows, length)
        rows, length = z[1 : model_of(problem).inputs.start, -1].T, 2 * z[TIME, -1, 0]
        z[TIME] += begun
        begun = z[TIME, -1, 0]
        yield z
