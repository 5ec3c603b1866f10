"""Integrating many runs under feedback, at evenly spaced times."""

import numpy as np

from sosctrl.dynamics.compiling import stacked
from sosctrl.dynamics.model import TIME, Model
from sosctrl.dynamics.policy import Policy, Written
from sosctrl.dynamics.simulation.integrating import Scaling, in_fitting_scaling

_ACCURACY, _ROUGH_ACCURACY = 1e-9, 1e-7
_MAX_EFFORT, _ROUGH_EFFORT = 300_000, 12_000  # evaluations of the rates


def flow(
    model: Model,
    policy: Policy,
    first: np.ndarray,
    durations: float | np.ndarray,
    steps: int,
    *,
    whole: bool = False,
    rough: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """z and the running cost at even steps from each column of `first`.

    Feedback that jumps is sampled and held for one step, since an adaptive integrator would stall on it. Within such
    a step (not a `whole` run) it is held throughout.
    """
    shares, sensed = np.linspace(0, 1, steps + 1), model.inputs.start
    z = np.repeat(first[:, None], steps + 1, axis=1)
    z[TIME] += shares[:, None] * durations
    now = first.copy()
    starts = first[model.states].T
    longest = model.longest_steps(z[TIME])

    accuracy, polynomial = _ROUGH_ACCURACY if rough else _ACCURACY, model.is_polynomial

    def run(scaling: Scaling) -> np.ndarray:
        def rates(deviations: np.ndarray, share: float) -> np.ndarray:
            now[TIME], now[model.states] = first[TIME] + share * durations, scaling.states(deviations)
            if policy.continuous:
                now[model.inputs] = policy(now[:sensed])
            return (stacked(model.rates(*now), now[TIME]) * durations).T.ravel()

        path = np.empty((steps + 1, len(starts), model.order + 1))
        path[0] = np.column_stack([starts, np.zeros(len(starts))])
        if policy.continuous or not whole:
            has_no_pulse = polynomial and (rough or (whole and _is_smooth_and_autonomous(model, policy)))
            return scaling.integrate(rates, path[0], shares, accuracy, None if has_no_pulse else longest)
        for step in range(steps + 1):
            z[model.states, step] = scaling.states(path[step] - scaling.origin)
            z[model.inputs, step] = now[model.inputs] = policy(z[:sensed, step])
            if step < steps:
                limit = None if polynomial else longest[step : step + 1]
                held = scaling.integrate(rates, path[step], shares[step : step + 2], accuracy, limit)
                path[step + 1] = held[1]
        return path

    scaling = Scaling.expected(model, np.nan_to_num(starts))
    scaling.effort.limit = _ROUGH_EFFORT if rough else _MAX_EFFORT
    path = in_fitting_scaling(scaling, run) if whole and not rough else run(scaling)
    z[model.states] = path.transpose(2, 0, 1)[:-1]
    if policy.continuous:
        with np.errstate(all="ignore"):
            z[model.inputs] = policy(z[:sensed])
    return z, path[:, :, -1]


def _is_smooth_and_autonomous(model: Model, policy: Policy) -> bool:
    """Whether the law is a clipped polynomial, and neither it nor the model depends on t."""
    return isinstance(policy, Written) and not any(
        part.has(model.symbols[TIME]) or not part.is_polynomial(*model.symbols)
        for part in (*model.flow, *policy.formulas())
    )
