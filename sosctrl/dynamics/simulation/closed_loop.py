"""Closed-loop runs from many starts at once, and where each of them stops."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sosctrl.dynamics.model import TIME, Model
from sosctrl.dynamics.policy import Policy
from sosctrl.dynamics.simulation.under_feedback import flow
from sosctrl.dynamics.simulation.watching import FINE_SAMPLES, breaches_along, steps_beside_peaks
from sosctrl.dynamics.trajectory import Trajectory

STEPS = 400
# Feedback may approach a point only in the limit, so an equality counts as met within this many yardsticks.
ARRIVAL_TOLERANCE = 1e-3
BREACH_TOLERANCE = 1e-6
_HALVINGS = 6


@dataclass(frozen=True, eq=False)
class Runs:
    """Runs over the whole horizon. `z` is indexed by variable, step and run, and `running_costs` by step and run.

    A run stops at the horizon if the final time is fixed, on first entry if that loses nothing, and otherwise
    at its cheapest step in the target. Stops are fractional steps. With the `policy` behind the runs, the steps
    that decide something are integrated again in finer ones.
    """

    model: Model
    z: np.ndarray
    running_costs: np.ndarray
    policy: Policy | None = None
    tolerance: float = ARRIVAL_TOLERANCE
    units: np.ndarray | None = None  # of the target's relations, in `faces` and `depth`
    earlier_sizes: np.ndarray | None = None  # of the path that these runs are a part of

    @cached_property
    def faces(self) -> np.ndarray:
        """By face, step and run: values that are all >= 0 in the target, with each equality widened."""
        target = self.model.target
        if not len(target):
            return np.ones((1, *self.z.shape[1:]))
        units = np.ones(len(target)) if self.units is None else self.units
        values = target.values(self.z) / units[:, None, None]
        if (equal := target.is_equality).any():
            width = (
                self.tolerance
                * (target.error_scales(self.z, self._sizes_so_far) / units[:, None, None])[equal]
            )
            values = np.concatenate([values[~equal], width + values[equal], width - values[equal]])
        return np.nan_to_num(values, nan=-1e100).clip(-1e100, 1e100)

    @cached_property
    def _sizes_so_far(self) -> np.ndarray:
        """What a run does after a step must not loosen the judgement of that step."""
        if self.earlier_sizes is not None:
            return self.earlier_sizes[:, None]
        so_far = self.model.sizes_between(
            np.fmin.accumulate(self.z, axis=1), np.fmax.accumulate(self.z, axis=1)
        )
        return so_far if self.policy is None else np.minimum(so_far, self.model.sizes(self.z)[:, None])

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
        if self.model.fixed_time:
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
        if self.model.fixed_time:
            return np.full(len(runs), float(last))
        step = (enters <= leaves).argmax(axis=0)
        stops = np.where(self.depth >= 0, step + enters[step, runs].clip(0, 1), last)
        if self.model.stops_at_entry:
            return stops if self.policy is None else self._with_brief_entries(stops)
        breaches = self.model.limits.breaches(self.z, self._sizes_so_far).max(axis=0)
        inside = (self.faces.min(axis=0) >= 0) & (np.maximum.accumulate(breaches) <= BREACH_TOLERANCE)
        totals = np.where(inside, self.running_costs + self.model.terminal_cost(self.z), np.inf)
        return np.where(inside.any(axis=0), totals.argmin(axis=0), stops)

    def _with_brief_entries(self, stops: np.ndarray) -> np.ndarray:
        """The stops, made earlier where a run passes through a small target between two steps."""
        step, run = np.nonzero(
            steps_beside_peaks(self.faces.min(axis=0)[None])[0] & self.running_until(stops - 1)[:-1]
        )
        if len(step):
            fine = self._finer(step, run)[0]
            np.minimum.at(stops, run, np.where(fine.depth >= 0, step + fine.stops / FINE_SAMPLES, np.inf))
        return stops

    def _finer(self, step: np.ndarray, run: np.ndarray) -> tuple["Runs", np.ndarray]:
        """Some steps as runs of their own, and the sizes of the paths that they are part of."""
        assert self.policy is not None
        sizes, length = self._sizes_so_far[:, step + 1, run], float(self.z[TIME, 1, 0] - self.z[TIME, 0, 0])
        z, spent = flow(self.model, self.policy, self.z[:, step, run], length, FINE_SAMPLES)
        return Runs(self.model, z, spent, None, self.tolerance, self.units, sizes), sizes

    def at_stops(self, values: np.ndarray) -> np.ndarray:
        """Values whose last two axes are step and run, interpolated at each run's stop."""
        step, runs = self.stops.astype(int), np.arange(len(self.stops))
        before, after = values[..., step, runs], values[..., np.ceil(self.stops).astype(int), runs]
        return before + (after - before) * (self.stops - step)

    @cached_property
    def _endings(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """z at each stop, the running cost until then, and whether it lies in the target."""
        ends = self.at_stops(self.z)
        costs = self.at_stops(self.running_costs)
        arrives = self.depth >= 0
        runs = np.flatnonzero(self.stops % 1)
        if self.policy is None or not len(runs):
            return ends, costs, arrives
        step, target = self.stops[runs].astype(int), self.model.target
        fine, sizes = self._finer(step, runs)
        ends[:, runs] = fine.ends
        costs[runs] = self.running_costs[step, runs] + fine.at_stops(fine.running_costs)
        allowed = np.where(target.is_equality, 1.1 * self.tolerance, self.tolerance / 10)
        arrives[runs] = (fine.depth >= 0) & (target.breaches(fine.ends, sizes) <= allowed[:, None]).all(
            axis=0
        )
        return ends, costs, arrives

    @property
    def ends(self) -> np.ndarray:
        """By variable and run."""
        return self._endings[0]

    @cached_property
    def costs(self) -> np.ndarray:
        """Of each run, until it stops."""
        return self._endings[1] + self.model.terminal_cost(self.ends)

    @property
    def times(self) -> np.ndarray:
        """At which the runs stop."""
        return self.ends[TIME]

    @property
    def running(self) -> np.ndarray:
        """By step and run: whether the run has not yet stopped."""
        return self.running_until(self.stops)

    def running_until(self, stops: np.ndarray) -> np.ndarray:
        return np.arange(self.z.shape[1])[:, None] <= stops

    def breaches(self, *, to_horizon: bool = False) -> np.ndarray:
        """Of the model's limits, by relation, step and run: until each run stops, or else throughout."""
        z, counted = self.z, None
        if not to_horizon:
            z = np.where(self.running, z, self.ends[:, None])
            counted = np.arange(z.shape[1])[:, None] <= np.ceil(self.stops)
        magnify = None if self.policy is None else self._magnified
        return breaches_along(self.model.limits, z, self.model.sizes(z), magnify, counted)

    def _magnified(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        assert self.policy is not None
        return flow(self.model, self.policy, left, right[TIME] - left[TIME], FINE_SAMPLES)[0]

    @cached_property
    def in_bounds(self) -> np.ndarray:
        """Whether each run keeps to the bounds and constraints until it stops."""
        return self.breaches().max(axis=(0, 1)) <= BREACH_TOLERANCE

    @property
    def reached(self) -> np.ndarray:
        """Whether each run arrives, within the bounds and constraints."""
        return self._endings[2] & self.in_bounds

    def take(self, runs: list[int]) -> "Runs":
        """Some of the runs."""
        return replace(self, z=self.z[:, :, runs], running_costs=self.running_costs[:, runs])

    def trajectory(self, run: int = 0, *, to_horizon: bool = False) -> Trajectory:
        problem = self.model.problem
        if to_horizon:
            cost = self.running_costs[-1, run] + self.model.terminal_cost(self.z[:, -1, run])
            kept = self.breaches(to_horizon=True)[:, :, run].max() <= BREACH_TOLERANCE
            return Trajectory.of_samples(
                problem, self.z[:, :, run], cost, kept and self.faces[:, -1, run].min() >= 0
            )
        z = np.column_stack([self.z[:, : int(np.ceil(self.stops[run])), run], self.ends[:, run]])
        return Trajectory.of_samples(problem, z, self.costs[run], self.reached[run])


def run_closed_loop(
    model: Model, policy: Policy, starts: np.ndarray, steps: int = STEPS, until: float | None = None
) -> Runs:
    """Integrate with SciPy `until` a time, by default the horizon. Each row of `starts` has states, then parameters."""
    first = model.at_start(starts.T[: model.order], starts.T[model.order :])
    return Runs(
        model, *_apart_on_failure(model, policy, first, until or model.horizon, steps, _HALVINGS), policy
    )


def rough_closed_loop(model: Model, policy: Policy, start: np.ndarray) -> Runs:
    """One run that serves as an estimate or a first guess: less accurate, and NaN if it would take long."""
    first = model.at_start(start[: model.order, None], start[model.order :, None])
    steps = STEPS if policy.continuous else STEPS // 2
    return Runs(model, *flow(model, policy, first, model.horizon, steps, whole=True, rough=True), policy)


def _apart_on_failure(
    model: Model, policy: Policy, first: np.ndarray, duration: float, steps: int, halvings: int
) -> tuple[np.ndarray, np.ndarray]:
    """The runs share one integration, so one that fails would take the others with it."""
    z, costs = flow(model, policy, first, duration, steps, whole=True)
    if np.isfinite(costs[-1]).all() or first.shape[1] == 1 or not halvings:
        return z, costs
    halves = [
        _apart_on_failure(model, policy, half, duration, steps, halvings - 1)
        for half in np.array_split(first, 2, axis=1)
    ]
    return np.concatenate([z for z, _ in halves], axis=2), np.concatenate(
        [costs for _, costs in halves], axis=1
    )
