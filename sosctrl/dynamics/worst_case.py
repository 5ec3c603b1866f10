"""One signal for a whole box of parameters: search for the worst values, and add them as scenarios."""

import time
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from sosctrl.dynamics.model import Model
from sosctrl.dynamics.open_loop import Response, respond
from sosctrl.dynamics.refine import plan_of, refine
from sosctrl.dynamics.starts import corners

_MARGIN = 1e-5  # wider than for one scenario, since the worst values move a little with the signal
_MAX_SCENARIOS = 12
_ZOOMS = 4


@dataclass(frozen=True, eq=False)
class Robust:
    """The last signal tried, its scenarios, and whether the search found no failure.

    `surveyed` holds its response at every searched value, the nominal one first.
    """

    surveyed: Response
    scenarios: np.ndarray
    holds: bool


def survey_points(model: Model) -> np.ndarray:
    """The nominal parameters, the corners and a space-filling sample, one to a column."""
    count = len(model.nominal)
    sample = 2 * qmc.Halton(count, scramble=False).random(40 * count) - 1
    return np.vstack([model.nominal, corners(-np.ones(count), np.ones(count)), sample]).T


def _badness(response: Response, accepted: float) -> np.ndarray:
    """Positive where a run fails or costs noticeably more than the accepted scaled cost."""
    excess = np.nan_to_num((response.costs - accepted) / max(abs(accepted), 1e-12), nan=1e9)
    return np.where(excess > 1e-4, np.maximum(response.failures, excess), response.failures)


def survey(route: Response) -> Response:
    """The signal's response over the box, with the worst values sharpened by zooming in on them."""
    model, accepted = route.model, float(route.costs.max())
    start, points = route.z[model.states, 0, 0], survey_points(model)
    pattern, count = points[:, 1:], len(points)
    parts = [respond(model, start, route.signal, np.hstack([points, route.z[model.parameters, 0]]))]
    radius = 2 / pattern.shape[1] ** (1 / count)
    for _ in range(_ZOOMS):
        last, centres = parts[-1], []
        # Each face and each constraint has worst values of its own.
        measures = [*-model.faces(last.z[:, -1]), *last.breaches.max(axis=1), last.costs]
        for measure in np.nan_to_num(measures, nan=1e9):
            if np.ptp(measure) > 1e-9 and (measure.max() + np.ptp(measure) > 0):
                centres.append(last.z[model.parameters, 0, measure.argmax()])
        centres.append(last.z[model.parameters, 0, _badness(last, accepted).argmax()])
        near = [
            np.column_stack([c, c[:, None] + radius * pattern[:, : 20 * count]])
            for c in np.unique(centres, axis=0)
        ]
        parts.append(respond(model, start, route.signal, np.unique(np.hstack(near).clip(-1, 1), axis=1)))
        radius /= 3
    z, costs = (
        np.concatenate([part.z for part in parts], axis=2),
        np.concatenate([p.running_costs for p in parts]),
    )
    return Response(model, route.signal, z, costs)


def robustify(route: Response, deadline: float) -> Robust:
    """Starting from a signal for some scenarios, add the worst one and refine, until none fails."""
    model, start = route.model, route.z[route.model.states, 0, 0]
    scenarios = route.z[model.parameters, 0]
    while True:
        surveyed = survey(route)
        badness = _badness(surveyed, float(route.costs.max()))
        if surveyed.admissible and badness.max() < 1e-4:
            return Robust(surveyed, scenarios, True)
        scenarios = np.column_stack([scenarios, surveyed.z[model.parameters, 0, badness.argmax()]])
        refined = None
        if scenarios.shape[1] <= _MAX_SCENARIOS and time.monotonic() < deadline:
            guess = plan_of(respond(model, start, route.signal, scenarios))
            size = float(np.clip(abs(route.costs.max()), 1e-4, 1))
            refined = refine(model, guess, size=size, margin=_MARGIN)
        if refined is None:
            return Robust(surveyed, scenarios, surveyed.admissible)
        route = refined
