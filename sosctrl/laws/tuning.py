"""Tuning the coefficients of a clipped polynomial on simulated runs."""

import numpy as np
from scipy.optimize import minimize

from sosctrl.clock import Clock
from sosctrl.dynamics.population import Population
from sosctrl.laws.family import Family, Member

TYPICAL = 40  # the first training starts are uniform, and give the mean cost
_MISS_PRICE = 200.0  # in mean costs, for each error scale of margin that the worst run lacks
_TRIAL_STARTS = 1_500  # more than the report has by default, so that its samples seldom find a new failure
_ROUNDS, _ADDED_STARTS = 4, 8  # each added start is two more constraints in every later round
_MOST = 0.8  # if fewer runs than this pass, the law is wrong as a whole, and more starts will not help
_DEARER_MISSES = 30.0  # missing may have been cheaper than arriving
_OUT_OF_SATURATION = 0.8  # saturation may have hidden every slope

_STEP = 1e-6  # of the finite differences
_MARGIN_UNIT = 100.0  # SLSQP works best with margins in hundredths of an error scale
_RADIUS = 0.25  # of the largest weight; a longer step leaves the runs that the slopes describe
_RESTARTS, _WORTH_A_RESTART = 8, 2e-3  # a smaller gain in the cost is lost in the sampling error


def tuned(
    family: Family, training: np.ndarray, population: Population, random: np.random.Generator, clock: Clock
) -> Member:
    """Tune; then add the starts of a larger sample that come closest to failing, and tune again."""
    first, typical, price = family.fitted, min(TYPICAL, len(training)), _MISS_PRICE
    for _ in range(_ROUNDS):
        first = weights = _Tuning(family, first, training, typical, price, clock).run()
        trial = population.sample(_TRIAL_STARTS, random, edges=True)
        runs = family.run(weights, trial)
        room = np.where(runs.stops > 0, family.margins(runs), 0) / family.margins.aim  # below -1 a run fails
        if room.min() > -0.5 or clock.late:
            break
        arriving, keeping = (room > -1).mean(axis=1)
        if min(arriving, keeping) >= _MOST:
            training = np.vstack([training, trial[np.argsort(room.min(axis=0))[:_ADDED_STARTS]]])
            continue
        price *= _DEARER_MISSES
        if keeping <= _MOST:
            first = _OUT_OF_SATURATION * weights
    return Member(family, weights)


class _Tuning:
    """Lower the mean cost of the first `typical` starts while every start arrives within the constraints.

    The unknowns are the weights and then one slack on all margins, which costs `price` for each error scale.
    """

    def __init__(
        self,
        family: Family,
        weights: np.ndarray,
        starts: np.ndarray,
        typical: int,
        price: float,
        clock: Clock,
    ) -> None:
        self.family = family
        self.starts = starts
        self.typical = typical
        self.clock = clock
        self.size = max(abs(float(np.nan_to_num(family.run(weights, starts).costs[:typical].mean()))), 1e-100)
        self.slack = np.append(price / _MARGIN_UNIT, np.ones(2 * len(starts)))
        self.merit, self.best = np.inf, weights
        self._known: dict[tuple[bytes, int], np.ndarray] = {}

    def run(self) -> np.ndarray:
        """SLSQP has no trust region, and arrival is not smooth. So it restarts in a box, smaller after a failure."""
        widest = radius = _RADIUS * max(1.0, np.abs(self.best).max())
        try:
            self._values(np.append(self.best, 0.0))
            for _ in range(_RESTARTS):
                before = self.merit
                self._descend(self.best, radius)
                if self.merit <= before - _WORTH_A_RESTART * abs(before):
                    continue
                if radius < widest:
                    break
                radius /= 8
        except TimeoutError:
            pass  # the best law so far stands
        return self.best

    def _descend(self, centre: np.ndarray, radius: float) -> None:
        lacking = max(0.0, -self._values(np.append(centre, 0.0))[1:].min())
        minimize(
            lambda point: self._values(point)[0],
            np.append(centre, lacking),
            jac=lambda point: self._jacobian(point)[0].copy(),
            constraints={
                "type": "ineq",
                "fun": lambda point: self._values(point)[1:],
                "jac": lambda point: self._jacobian(point)[1:],
            },
            bounds=[*((weight - radius, weight + radius) for weight in centre), (0, None)],
            method="SLSQP",
            options={"maxiter": 15, "ftol": 1e-4},
        )

    def _values(self, point: np.ndarray) -> np.ndarray:
        """The objective, and then each margin."""
        return self._measured(point[:-1], 0)[0] + self.slack * point[-1]

    def _jacobian(self, point: np.ndarray) -> np.ndarray:
        values = self._measured(point[:-1], len(point) - 1)
        return np.column_stack([(values[1:] - values[0]).T / _STEP, self.slack])

    def _measured(self, weights: np.ndarray, nudges: int) -> np.ndarray:
        """The mean cost and the margins: a row for the law, and one for a nudge in each of so many weights."""
        key = weights.tobytes(), nudges
        if key not in self._known:
            if self.clock.late:
                raise TimeoutError
            laws = weights + _STEP * np.eye(1 + nudges, len(weights), -1)
            runs = self.family.run(laws, self.starts)
            costs = runs.costs.reshape(len(laws), -1)[:, : self.typical].mean(axis=1) / self.size
            margins = _MARGIN_UNIT * self.family.margins(runs).reshape(2, len(laws), -1).clip(-1e6, 1e6)
            self._known[key] = values = np.column_stack([np.nan_to_num(costs, nan=1e9), *margins])
            merit = values[0, 0] + self.slack[0] * max(0.0, -values[0, 1:].min())
            if merit < self.merit:
                self.merit, self.best = merit, weights.copy()
        return self._known[key]
