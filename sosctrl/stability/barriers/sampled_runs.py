"""What simulation says of the runs from a region: where they go, how fast they settle, and what they attain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from sosctrl.dynamics.compiling import stacked
from sosctrl.dynamics.model import TIME, model_of
from sosctrl.dynamics.population import Population
from sosctrl.dynamics.sampling import admissible_starts
from sosctrl.dynamics.simulation.closed_loop import run_closed_loop
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.dynamics.simulation.settling import OUTSIDE, policy_of, until_settled
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.syntax.text import point_text, with_unit
from sosctrl.problem.values import Interval, Named
from sosctrl.proofs.local_domain import outward

_SAMPLES = 64
_STEPS = 1_000  # until a horizon
_ZOOMS = (0.2, 0.04)  # of the region, around the start that went furthest
_PADDINGS = (0.4, 2.0)  # of the runs' extent, on each side
_SEALED_PADDING, _SNUG_PADDING = 0.03, 0.002  # likewise, from where a sealed window grows
_SEALED_GROWTH = 6.0  # a window that no run can leave is worth being this much wider than the runs


@dataclass(frozen=True, eq=False)
class SampledRuns:
    """Simulated runs. `z` is indexed by variable, step and run."""

    problem: Problem
    law: FeedbackLaw | None
    starts: Starts
    forever: bool
    z: np.ndarray

    @classmethod
    def of(cls, problem: Problem, law: FeedbackLaw | None, starts: Starts, *, forever: bool) -> "SampledRuns":
        """From the corners of the region and of the uncertain parameters, and from samples."""
        population = Population(model_of(problem), starts)
        rows = np.vstack(
            [population.corners(), population.sample(_SAMPLES, np.random.default_rng(0), edges=True)]
        )
        return cls(
            problem, law, starts, forever, _simulated(problem, law, np.unique(rows, axis=0), forever=forever)
        )

    @property
    def states(self) -> np.ndarray:
        return self.z[model_of(self.problem).states]

    def escape(self) -> str:
        """How a run leaves the bounds, if one does."""
        model, problem = model_of(self.problem), self.problem
        low, high = model.low[model.states, None, None], model.high[model.states, None, None]
        outside = np.abs(2 * self.states - low - high) > (1 + OUTSIDE) * (high - low)
        if not outside.any():
            return "" if np.isfinite(self.states).all() else "The simulation of the runs failed."
        step, state, run = np.argwhere(outside.transpose(1, 0, 2))[0]
        name, sensed = problem.states[state], slice(1, model.inputs.start)
        return (
            f"In simulation the run from {point_text(model.named(self.z[sensed, 0, run], sensed), problem.units)} "
            f"leaves the bounds of {name} by t = {with_unit(self.z[TIME, step, run], problem.time_unit, 3)}. "
            f"Widen states.{name}.bounds, or narrow the region."
        )

    def values(self, expression: sp.Expr, z: np.ndarray | None = None) -> np.ndarray:
        """By step and run."""
        z = self.z if z is None else z
        with np.errstate(all="ignore"):
            return stacked(model_of(self.problem).compile([expression])(*z), z[0])[0]

    def attained(self, expression: sp.Expr) -> Interval:
        """The least and greatest values, after a closer look around the starts that give them."""
        model, random = model_of(self.problem), np.random.default_rng(1)
        population, z = Population(model, self.starts), self.z
        low, high = population.low, population.high
        for zoom in _ZOOMS if (low < high).any() else ():
            values = self.values(expression, z)
            runs = [np.nanargmin(np.fmin.reduce(values)), np.nanargmax(np.fmax.reduce(values))]
            best = z[1 : model.inputs.start, 0, runs].T
            rows = (
                np.repeat(best, 16, axis=0) + zoom * (high - low) * random.normal(size=(32, len(low)))
            ).clip(low, high)
            z = _simulated(
                self.problem,
                self.law,
                np.vstack([best, admissible_starts(model, rows, low, high)]),
                forever=self.forever,
            )
        values = np.concatenate([self.values(expression).ravel(), self.values(expression, z).ravel()])
        return float(np.nanmin(values)), float(np.nanmax(values))

    @property
    def pace(self) -> float:
        """Per span, about the rate at which the runs settle, or else at which they swing to and fro."""
        times, spread = self.z[TIME, :, 0], np.ptp(self.states, axis=(1, 2))[:, None, None] + 1e-300
        unsettled = (np.abs(self.states - self.states[:, -1:]) > 0.1 * spread).any(axis=(0, 2))
        settling = 1 / times[np.flatnonzero(unsettled).max(initial=0) or -1]
        late = times >= times[-1] / 2
        swinging = (np.abs(np.diff(self.states[:, late], axis=1)) / spread).sum(axis=1).max() / times[-1]
        return float(self.problem.span * max(settling, swinging))

    def windows(self) -> list[Named[Interval]]:
        """Boxes around the runs to attempt a proof in, the most promising first."""
        boxes = [self._sealed(_SEALED_PADDING), *map(self._padded, _PADDINGS)]
        found = [tuple(self._rounded(box).values()) for box in boxes if box is not None]
        bounds = self.problem.bounds
        return [Named(zip(bounds, ends)) for ends in dict.fromkeys([*found, tuple(bounds.values())])]

    def snug_window(self) -> Named[Interval] | None:
        """A sealed box that hugs the runs. It may leave out a nearby equilibrium, which no barrier could exclude."""
        box = self._sealed(_SNUG_PADDING)
        return None if box is None else self._rounded(box)

    @cached_property
    def _hull(self) -> np.ndarray:
        """The lower and the upper ends of the runs, and of the box of starts, whose corners constraints may cut off."""
        points = self.states.reshape(len(self.states), -1)
        if self.starts.region:
            points = np.hstack([points, list(self.starts.region.values())])
        return np.array([points.min(axis=1), points.max(axis=1)])

    @property
    def _extent(self) -> np.ndarray:
        """That of the runs in each state; or for a state that stays put, a small share of its bounds."""
        widths = np.ptp(list(self.problem.bounds.values()), axis=1)
        extent = np.ptp(self._hull, axis=0)
        return np.where(extent > 1e-9 * widths, extent, 1e-3 * widths)

    def _padded(self, padding: float) -> np.ndarray:
        """The lower and the upper ends of a box around the runs."""
        return self._hull + padding * np.outer((-1, 1), self._extent)

    def _rounded(self, box: np.ndarray) -> Named[Interval]:
        return Named(
            (x, outward(ends, bounds)) for (x, bounds), ends in zip(self.problem.bounds.items(), box.T)
        )

    def _sealed(self, padding: float) -> np.ndarray | None:
        """A padded box, widened until sampling finds a way out only at the bounds. It needs the fewest barriers."""
        model, policy = model_of(self.problem), policy_of(self.problem, self.law)
        shares = np.random.default_rng(0).uniform(-1, 2, (model.inputs.start, 512)).clip(0, 1)
        outer = np.array([model.low[model.states], model.high[model.states]])
        box = np.clip(self._padded(padding), *outer)
        widest = _SEALED_GROWTH * self._extent
        while (box[1] - box[0] <= widest).all():
            ends = np.array([model.low, model.high])[:, : model.inputs.start]
            # A margin, since the window is rounded outward afterwards.
            ends[:, model.states] = np.clip(box + 0.02 * np.outer((-1, 1), box[1] - box[0]), *outer)
            leaking = np.zeros(box.shape, dtype=bool)
            for side, state in np.argwhere(box != outer):
                face = ends[0, :, None] + shares * (ends[1] - ends[0])[:, None]
                face[1 + state] = box[side, state]
                rates = model.rates_at(np.vstack([face, policy(face)]))[state]
                leaking[side, state] = not ((2 * side - 1) * rates <= 0).all()
            if not leaking.any():
                return box
            box = np.clip(box + 0.04 * np.outer((-1, 1), box[1] - box[0]) * leaking, *outer)
        return None


def _simulated(problem: Problem, law: FeedbackLaw | None, rows: np.ndarray, *, forever: bool) -> np.ndarray:
    if forever:
        return until_settled(problem, law, rows)
    return run_closed_loop(model_of(problem), policy_of(problem, law), rows, _STEPS).z
