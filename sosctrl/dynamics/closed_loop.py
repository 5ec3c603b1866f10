"""Closed-loop runs from many starts at once, and where each of them stops."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sosctrl.dynamics.model import Model
from sosctrl.dynamics.open_loop import integrate, rates_at
from sosctrl.dynamics.policy import Policy
from sosctrl.dynamics.trajectory import Trajectory
from sosctrl.relaxation import TIME

STEPS = 400
# Feedback may approach a point only in the limit, so an equality counts as met within this scaled distance.
ARRIVAL_TOLERANCE = 1e-3
_BREACH_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Runs:
    """Runs over the whole horizon. `z` is indexed by variable, step and run, and `running_costs` by step and run.

    A run stops at the horizon if the final time is fixed, on first entry if that loses nothing, and otherwise
    at its cheapest step in the target. Stops are fractional steps.
    """

    model: Model
    z: np.ndarray
    running_costs: np.ndarray
    tolerance: float = ARRIVAL_TOLERANCE

    @cached_property
    def faces(self) -> np.ndarray:
        """By face, step and run."""
        return np.nan_to_num(self.model.faces(self.z, self.tolerance), nan=-1e9)

    @cached_property
    def _crossings(self) -> tuple[np.ndarray, np.ndarray]:
        """The shares of each step at which the run enters and leaves the target, with faces linear in between."""
        before, after = self.faces[:, :-1], self.faces[:, 1:]
        with np.errstate(all="ignore"):
            root = before / (before - after)
        enters = np.where(before < 0, np.where(after >= 0, root, np.inf), 0).max(axis=0)
        return enters, np.where((after < 0) & (before >= 0), root, 1).min(axis=0)

    @cached_property
    def depth(self) -> np.ndarray:
        """The furthest that each run gets into the target when it may stop; negative if it stays outside."""
        if self.model.scaled.fixed_time:
            return self.faces[:, -1].min(axis=0)
        enters, leaves = self._crossings
        middle = np.where(enters <= leaves, (enters + leaves) / 2, 1.0)
        between = self.faces[:, :-1] + np.diff(self.faces, axis=1) * middle
        return np.maximum(between.min(axis=0).max(axis=0), self.faces.min(axis=0).max(axis=0))

    @cached_property
    def stops(self) -> np.ndarray:
        """A run that never arrives goes on to the horizon."""
        enters, leaves = self._crossings
        last, runs = len(enters), np.arange(self.z.shape[2])
        if self.model.scaled.fixed_time:
            return np.full(len(runs), float(last))
        step = (enters <= leaves).argmax(axis=0)
        stops = np.where(self.depth >= 0, step + enters[step, runs].clip(0, 1), last)
        if self.model.scaled.stops_at_entry:
            return stops
        inside = (self.faces.min(axis=0) >= 0) & (np.maximum.accumulate(self._breaches) <= _BREACH_TOLERANCE)
        totals = np.where(inside, self.running_costs + self.model.terminal_cost(*self.z)[0], np.inf)
        return np.where(inside.any(axis=0), totals.argmin(axis=0), stops)

    def at_stops(self, values: np.ndarray) -> np.ndarray:
        """Values whose last two axes are step and run, interpolated at each run's stop."""
        step = np.minimum(self.stops.astype(int), values.shape[-2] - 2)
        runs = np.arange(len(step))
        return values[..., step, runs] + (values[..., step + 1, runs] - values[..., step, runs]) * (
            self.stops - step
        )

    @cached_property
    def ends(self) -> np.ndarray:
        """By variable and run."""
        return self.at_stops(self.z)

    @cached_property
    def costs(self) -> np.ndarray:
        """Scaled."""
        return self.at_stops(self.running_costs) + self.model.terminal_cost(*self.ends)[0]

    @property
    def running(self) -> np.ndarray:
        """By step and run: whether the run has not yet stopped."""
        return np.arange(self.z.shape[1])[:, None] <= self.stops

    @cached_property
    def _breaches(self) -> np.ndarray:
        return np.nan_to_num(self.model.breaches(self.z).max(axis=0), nan=1e9)

    @cached_property
    def breach(self) -> np.ndarray:
        """The most by which each run breaks a bound or a constraint until it stops."""
        at_end = np.nan_to_num(self.model.breaches(self.ends).max(axis=0), nan=1e9)
        # Interpolation cuts the corner of a curved equality, so the end counts for inequalities alone.
        at_end = -np.inf if self.model.scaled.constraints.equalities else at_end
        return np.maximum(np.where(self.running, self._breaches, -np.inf).max(axis=0), at_end)

    @property
    def in_bounds(self) -> np.ndarray:
        return self.breach <= _BREACH_TOLERANCE

    @property
    def reached(self) -> np.ndarray:
        """Whether each run arrives, within the bounds and constraints."""
        return (self.depth >= 0) & self.in_bounds

    @property
    def times(self) -> np.ndarray:
        """The stops in the user's unit of time."""
        return self.stops / (self.z.shape[1] - 1) * self.model.scaled.problem.span

    def trajectory(self, run: int = 0, *, to_horizon: bool = False) -> Trajectory:
        problem = self.model.scaled.problem
        if to_horizon:
            cost = self.running_costs[-1, run] + self.model.terminal_cost(*self.z[:, -1, run])[0]
            reached = self.faces[:, -1, run].min() >= 0 and self._breaches[:, run].max() <= _BREACH_TOLERANCE
            return Trajectory.of_scaled(problem, self.z[:, :, run], cost, reached)
        z = np.column_stack([self.z[:, : int(np.ceil(self.stops[run])), run], self.ends[:, run]])
        return Trajectory.of_scaled(problem, z, self.costs[run], self.reached[run])


def run_closed_loop(model: Model, policy: Policy, starts: np.ndarray, steps: int = STEPS) -> Runs:
    """Integrate with SciPy from scaled starts, given as a row of states and uncertain parameters for each run.

    Feedback that jumps is sampled and held for one step, since an adaptive integrator would stall on it.
    """
    times = np.linspace(0, 1, steps + 1)
    z = np.empty((model.scaled.ring.ngens, len(times), len(starts)))
    parameters = starts[:, model.order :].T
    z[TIME], z[model.parameters] = 2 * times[:, None] - 1, parameters[:, None]
    sensed = np.empty((model.inputs.start, len(starts)))
    sensed[model.parameters] = parameters

    def feedback(runs: np.ndarray, time: float) -> np.ndarray:
        sensed[TIME], sensed[model.states] = (
            2 * time - 1,
            runs.reshape(len(starts), -1).T[:-1].clip(-1.5, 1.5),
        )
        return policy(sensed)

    def closed(runs: np.ndarray, time: float) -> np.ndarray:
        return rates_at(model, time, runs, parameters, feedback(runs, time) if policy.continuous else held)

    path = np.empty((len(times), len(starts), model.order + 1))
    path[0] = np.column_stack([starts[:, : model.order], np.zeros(len(starts))])
    if policy.continuous:
        path = integrate(closed, path[0], times, 1e-8, 500)
    for k, time in enumerate(times):
        z[model.inputs, k] = held = feedback(path[k], time)
        if not policy.continuous and k < steps:
            path[k + 1] = integrate(closed, path[k], times[k : k + 2], 1e-8, 500)[1]
    z[model.states] = path.transpose(2, 0, 1)[:-1]
    return Runs(model, z, path[:, :, -1])
