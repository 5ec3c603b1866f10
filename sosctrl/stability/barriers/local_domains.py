"""Boxes around the sampled runs to attempt a proof in, so that generous bounds cost it nothing."""

from functools import cached_property

import numpy as np

from sosctrl.dynamics.compiling import stacked
from sosctrl.problem.values import Interval, Named
from sosctrl.stability.barriers.sampled_runs import SampledRuns
from sosctrl.stability.rounding import outward

_PADDINGS = (0.4, 2.0)  # of the runs' extent, on each side: room for a barrier, and then for a poor one
_INVARIANT_PADDING, _CLOSE_PADDING = 0.03, 0.002  # likewise, from where an invariant box grows
_INVARIANT_GROWTH = 6.0  # a box that no run can leave is worth being this much wider than the runs
_GROWTH_STEP = 0.04  # of its width
_RUNAWAY = 1e30  # no unit makes a law's memory this large


class LocalDomains:
    """Boxes of the plant's states and the law's memory. Arrays hold the lower ends and then the upper."""

    def __init__(self, runs: SampledRuns) -> None:
        self.runs, self.model = runs, runs.model
        self.names = (*runs.problem.states, *self.model.loop.memory)
        self.rows = slice(1, 1 + len(self.names))
        self.bounds = np.array([self.model.low[self.rows], self.model.high[self.rows]])

    def candidates(self) -> list[Named[Interval]]:
        """The most promising first, and the bounds last."""
        if self.is_unbounded:
            return []
        widest = np.where(np.isfinite(self.bounds), self.bounds, self._padded(2 * _PADDINGS[-1]))
        boxes = [self._invariant(_INVARIANT_PADDING), *map(self._padded, _PADDINGS), widest]
        found = (tuple(self._rounded(box).values()) for box in boxes if box is not None)
        return [Named(zip(self.names, ends)) for ends in dict.fromkeys(found)]

    def closest(self) -> Named[Interval] | None:
        """An invariant box that hugs the runs. It may leave out an equilibrium that no barrier could exclude."""
        box = None if self.is_unbounded else self._invariant(_CLOSE_PADDING)
        return None if box is None else self._rounded(box)

    @cached_property
    def hull(self) -> np.ndarray:
        """Of the runs, of the whole box of starts, and of the memory's first values."""
        model, points = self.model, self.runs.z[self.rows].reshape(len(self.names), -1)
        box = np.array([np.fmin.reduce(points, axis=1), np.fmax.reduce(points, axis=1)])
        starts = np.array(list(self.runs.premises.region.values())).T
        box[:, : starts.shape[1]] = starts
        z = self._points(box)
        z[0] = 0
        first = np.array(
            [*z[model.plant], *stacked(model.start()(*z), z[0])[starts.shape[1] : len(self.names)]]
        )
        points = np.hstack([points, first, box.T])
        return np.array([np.fmin.reduce(points, axis=1), np.fmax.reduce(points, axis=1)]).clip(*self.bounds)

    @property
    def is_unbounded(self) -> bool:
        """Whether the memory, which has no bounds, runs away."""
        return not (np.abs(self.hull[:, len(self.runs.problem.states) :]) < _RUNAWAY).all()

    @property
    def extent(self) -> np.ndarray:
        """That of the runs in each state; or for a state that stays put, a small share of its bounds."""
        widths = np.where(np.isfinite(self.bounds[0]), np.ptp(self.bounds, axis=0), np.abs(self.hull[0]) + 1)
        extent = np.ptp(self.hull, axis=0)
        return np.where(extent > 1e-9 * widths, extent, 1e-3 * widths)

    def _padded(self, padding: float) -> np.ndarray:
        return self.hull + padding * np.outer((-1, 1), self.extent)

    def _rounded(self, box: np.ndarray) -> Named[Interval]:
        return Named(
            (x, outward(ends, tuple(bounds)))
            for x, ends, bounds in zip(self.names, box.T.tolist(), self.bounds.T.tolist())
        )

    @np.errstate(invalid="ignore")
    def _points(self, box: np.ndarray) -> np.ndarray:
        """Samples of a box, of time and of all else that z holds, which crowd on their faces and corners."""
        ends = np.array([self.model.low, self.model.high])
        ends[1, 0], ends[:, self.rows] = self.runs.problem.span, box
        shares = np.random.default_rng(0).uniform(-1, 2, (ends.shape[1], 512)).clip(0, 1)
        return ends[0, :, None] + shares * (ends[1] - ends[0])[:, None]

    def _invariant(self, padding: float) -> np.ndarray | None:
        """A padded box, widened until sampling finds a way out only at the bounds. It needs the fewest barriers."""
        model, box = self.model, np.clip(self._padded(padding), *self.bounds)
        rates, sample = model.rates(), model.sample()
        while (box[1] - box[0] <= _INVARIANT_GROWTH * self.extent).all():
            # A margin, since the box is rounded outward afterwards.
            points = self._points(np.clip(box + 0.02 * np.outer((-1, 1), box[1] - box[0]), *self.bounds))
            leaking = np.zeros(box.shape, dtype=bool)
            for side, state in np.argwhere(box != self.bounds):
                face = points.copy()
                face[1 + state] = box[side, state]
                with np.errstate(all="ignore"):
                    change = rates(*face)[state] + (sample(*face)[state] - face[1 + state])
                    counts = (model.values(model.assumed, face) >= 0).all(axis=0)
                leaking[side, state] = not ((2 * side - 1) * change[counts] <= 0).all()
            if not leaking.any():
                return box
            box = np.clip(box + _GROWTH_STEP * np.outer((-1, 1), box[1] - box[0]) * leaking, *self.bounds)
        return None
