"""How far the states spread over the parameters."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sosctrl.algebra.numbers import frozen
from sosctrl.dynamics.model import TIME
from sosctrl.dynamics.simulation.open_loop import SAMPLES, Response
from sosctrl.explain.counterfactual import Counterfactual
from sosctrl.problem.values import Named


def spread_of(times: np.ndarray, responses: Sequence[Response]) -> dict[str, Any]:
    """Each state's least and greatest value over the runs: at the `times` (`band`), and at the end (`end_range`)."""
    model, paths = responses[0].model, []
    times = np.append(times, model.stay_from or np.inf)  # the last is that of each run's counterfactual
    for response in responses:
        for run in response.z[:, ::SAMPLES].transpose(2, 0, 1):
            paths.append([np.interp(times, run[TIME], values) for values in run[model.states]])
    states = model.problem.states
    low = np.fmin.reduce(paths)
    high = np.fmax.reduce(paths)
    return {
        "band": Named((x, frozen([a[:-1], b[:-1]])) for x, a, b in zip(states, low, high)),
        "end_range": Named((x, (float(a[-1]), float(b[-1]))) for x, a, b in zip(states, low, high)),
    }


def with_spread(result: Counterfactual, responses: Sequence[Response]) -> Counterfactual:
    """The result with the `band` and the `end_range` of these runs, if it has a trajectory."""
    if result.trajectory is None:
        return result
    return replace(result, **spread_of(result.trajectory.time, responses))
