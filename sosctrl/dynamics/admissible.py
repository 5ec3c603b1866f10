"""Sampled states, made to meet the constraints that hold no input."""

from collections.abc import Callable

import numpy as np

from sosctrl.algebra.polynomials import Polynomial
from sosctrl.dynamics.compiling import compiled, stacked
from sosctrl.relaxation import Relaxation

_NEWTON_STEPS = 12


class Admissible:
    """Arrays `z` have a row for time, each state and each uncertain parameter, and a column for each point."""

    def __init__(self, scaled: Relaxation) -> None:
        self.scaled, self.relations = scaled, scaled.constraints.without(scaled.inputs)
        slopes = [h.diff(scaled.ring.gens[i]) for h in self.relations.equalities for i in scaled.states]
        self._inequalities, self._equalities, self._slopes = (
            self._compiled(list(each))
            for each in (self.relations.inequalities, self.relations.equalities, slopes)
        )

    def _compiled(self, polynomials: list[Polynomial]) -> Callable[[np.ndarray], np.ndarray]:
        function, unused = compiled(polynomials, self.scaled), [0.0] * len(self.scaled.inputs)
        return lambda z: stacked(function(*z, *unused), z[0])

    def normals(self, z: np.ndarray) -> np.ndarray:
        """The gradients of the equalities, by point, equality and state."""
        return self._slopes(z).T.reshape(z.shape[1], len(self.relations.equalities), len(self.scaled.states))

    def projected(self, z: np.ndarray, movable: np.ndarray | float = 1.0) -> np.ndarray:
        """The points after Newton steps onto the equalities. A state whose `movable` is 0 stays as it is."""
        z = z.copy()
        for _ in range(_NEWTON_STEPS if self.relations.equalities else 0):
            step = (np.linalg.pinv(self.normals(z) * movable) @ self._equalities(z).T[:, :, None])[:, :, 0]
            z[self.scaled.states] = (z[self.scaled.states] - step.T).clip(-2, 2)
        return z

    def holds(self, z: np.ndarray) -> np.ndarray:
        """Whether each point meets the bounds and the constraints."""
        return (
            (np.abs(z) <= 1).all(axis=0)
            & (self._inequalities(z) >= -1e-15).all(axis=0)
            & (np.abs(self._equalities(z)) <= 1e-10).all(axis=0)
        )

    def starts(self, rows: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Of rows of states and parameters, those that can be made admissible at time 0 within [low, high]."""
        z = np.vstack([-np.ones(len(rows)), rows.T])
        z = self.projected(z, (high > low)[: len(self.scaled.states)])
        rows = z[1:].T
        return rows[self.holds(z) & ((low - 1e-12 <= rows) & (rows <= high + 1e-12)).all(axis=1)]
