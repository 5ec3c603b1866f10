"""Which starts converge in simulation, to set beside a proved region."""

from collections.abc import Mapping

import numpy as np

from sosctrl.dynamics.feedback_law import FeedbackLaw
from sosctrl.dynamics.model import model_of
from sosctrl.problem.problem import Problem
from sosctrl.stability.survey import stretch

_NEAR = 1e-3  # of the starts' spread
_STRETCHES = 16


def converging(
    problem: Problem, law: FeedbackLaw | None, equilibrium: Mapping[str, float], starts: np.ndarray
) -> np.ndarray:
    """For each column of states, whether its run at the nominal parameters gets to the equilibrium within bounds."""
    model, centre = model_of(problem), np.array(list(equilibrium.values()))[:, None]
    low, high = model.low[model.states, None, None], model.high[model.states, None, None]
    spread = np.ptp(starts, axis=1)[:, None]
    near = _NEAR * np.where(spread > 0, spread, (high - low)[:, 0])
    rows = np.hstack([starts.T, np.tile(model.nominal, (starts.shape[1], 1))])
    settled, running = np.zeros(len(rows), dtype=bool), np.arange(len(rows))
    length = None
    for _ in range(_STRETCHES):
        z = stretch(problem, law, rows, length)
        states = z[model.states]
        inside = (np.abs(2 * states - low - high) <= (1 + 1e-7) * (high - low)).all(axis=(0, 1))
        arrived = (np.abs(states[:, -10:] - centre[:, None]) <= near[:, None]).all(axis=(0, 1))
        settled[running[inside & arrived]] = True
        going = inside & ~arrived
        if not going.any():
            break
        rows, running, length = z[1 : model.inputs.start, -1, going].T, running[going], 1.6 * z[0, -1, 0]
    return settled
