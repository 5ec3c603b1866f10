"""Where a given V fails in the user's own equations, by sampling. That bounds the levels that are worth a program."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from sosctrl.problem.values import Interval, Named
from sosctrl.stability.attraction.search import ROOM, RegionSearch, widths_of

RISES = "V rises"
FEW_STATES = 5  # among more, the samples miss a set's extent
_POINTS = 2**14  # enough to come within a few percent of the first failure, where a local search takes over
_SMALLEST = 1e-12  # of the bounds; a V that fails this close to the equilibrium fails at every level
_ZOOMS = 12  # each shrinks the box about tenfold, so these reach _SMALLEST
_BEYOND = 1.5  # if V fails nowhere, a level this far above its sampled values takes in the corners too
_CANCELLED = 1e-12  # of the terms of dV/dt; less is rounding


@dataclass(frozen=True)
class Failure:
    """A sampled point that no proved sublevel set can hold, with the value of V there and the reason."""

    point: Named[float]
    level: float
    reason: str


class SampledFunction:
    """V and its rate, at some `cases` of the parameters and disturbances: by default all. `base` is V at rest."""

    def __init__(
        self, search: RegionSearch, formula: sp.Expr, cases: Sequence[Sequence[float]] | None = None
    ) -> None:
        self.search, self.field = search, search.vector_field
        field = self.field
        self.cases = field.cases if cases is None else cases
        self.formula = field.closed(formula)
        self.value = field.function([self.formula])
        self.slopes = field.function([self.formula.diff(x) for x in field.states])
        self.rates, self.constraints = field.function(field.rates), field.function(field.inequalities)
        self.base = float(self.value(search.centre)[0])

    def highest_level(self) -> tuple[Named[Interval] | None, float, Failure | None]:
        """A box around the highest sublevel set without a failing sample, its level, and the failure there.

        There is no box if V fails however near the equilibrium.
        """
        box, first, failure = self.field.problem.bounds, None, None
        for _ in range(_ZOOMS):
            if not (points := self.points(box)).size:
                break
            found = [sampled for sampled in (failure, self._first_failure(points, box)) if sampled]
            failure = min(found, key=lambda sampled: sampled.level, default=None)
            if failure is None:
                highest = max(np.nanmax(self.value(points, case)) for case in self.cases)
                return box, self.base + _BEYOND * (highest - self.base), None
            first = first or failure
            if failure.level <= self.base:
                return None, self.base, failure if failure.level < self.base else first
            narrower = self.box_of(box, failure.level, failure.point)
            if (widths_of(narrower) < _SMALLEST * (self.field.high - self.field.low)).all():
                break
            if (widths_of(narrower) > 0.6 * widths_of(box)).all():
                failure = self._sharpened(failure, narrower)
                return narrower, failure.level, failure
            box = narrower
        return None, self.base, first

    def box_of(self, box: Named[Interval], level: float, held: Named[float] | None = None) -> Named[Interval]:
        """A box around a sublevel set that lies in the given one, and around a point on its edge."""
        search, points = self.search, self.points(box)
        values = np.min([self.value(points, case)[0] for case in self.cases], axis=0)
        if held is None:
            inside = points[:, values <= max(level, np.nanmin(values))]
        else:
            inside = np.column_stack([points[:, values < level], list(held.values())])
        below, above = search.extents(inside)
        if inside.shape[1] <= 100 or len(below) > FEW_STATES:
            widths = np.linalg.norm(search.shape(box, self.formula), axis=1)
            below = above = widths * (np.maximum(below, above) / widths).max()
        return search.box(ROOM * below, ROOM * above)

    def weakest(self, box: Named[Interval]) -> Failure | None:
        """The point near the equilibrium where V falls most slowly for its size, if that is next to not at all."""
        points = self.points(box)
        heights = self.value(points)[0] - self.base
        decay = np.max([self._rate_terms(points, case).sum(axis=0) for case in self.cases], axis=0) / heights
        near = heights < np.quantile(heights, 0.05)
        index = np.flatnonzero(near)[np.nan_to_num(decay[near], nan=-np.inf).argmax()]
        if decay[index] < 1e-3 * np.nanmedian(decay[near]):
            return None
        return self._failure(points[:, index], self.base + heights[index], "V barely falls")

    def points(self, box: Named[Interval]) -> np.ndarray:
        """Points along rays, and on the axes, where an energy often stands still."""
        centre, points = self.search.centre[:, None], self.search.samples(box, self.formula, _POINTS).points
        if not self.field.equalities:
            axes = np.eye(len(centre), dtype=bool)
            points = np.hstack([points, *(np.where(axis[:, None], points[:, :64], centre) for axis in axes)])
        near = 1e-6 * widths_of(box)[:, None]  # closer, V and its rate are rounding
        return points[:, (np.abs(points - centre) > near).any(axis=0)]

    def failing(
        self, points: np.ndarray, box: Named[Interval], case: Sequence[float]
    ) -> Iterator[tuple[str, np.ndarray]]:
        """Each reason, and the points where it holds."""
        terms, bounds = self._rate_terms(points, case), self.field.problem.bounds
        rising = terms.sum(axis=0) > _CANCELLED * np.abs(terms).sum(axis=0)
        # A term that is itself a small difference is as uncertain as a change in the point's last digits makes it.
        noise = np.abs(
            self._rate_terms(points[:, rising] * (1 + _CANCELLED / 100), case) - terms[:, rising]
        ).sum(axis=0)
        yield RISES, points[:, rising][:, terms[:, rising].sum(axis=0) > noise]
        if (self.constraints(self.search.centre) > 0).all():
            yield "a constraint is broken", points[:, (self.constraints(points, case) < 0).any(axis=0)]
        for index, (name, ends) in enumerate(() if self.field.equalities else box.items()):
            for side, end, bound in zip((-1, 1), ends, bounds[name]):
                if end == bound:
                    face = points[:, :2048].copy()
                    face[index] = end
                    yield "runs leave the bounds", face[:, side * self.rates(face, case)[index] > 0]

    def _rate_terms(self, points: np.ndarray, case: Sequence[float]) -> np.ndarray:
        return self.slopes(points, case) * self.rates(points, case)

    def _first_failure(self, points: np.ndarray, box: Named[Interval]) -> Failure | None:
        found = []
        for case in self.cases:
            low = points[:, self.value(points, case)[0] <= self.value(self.search.centre, case)[0]]
            for reason, where in [
                ("V is no higher than at the equilibrium", low),
                *self.failing(points, box, case),
            ]:
                if not np.isnan(values := self.value(where, case)[0]).all():
                    found.append(self._failure(where[:, np.nanargmin(values)], np.nanmin(values), reason))
        return min(found, key=lambda failure: failure.level, default=None)

    def _sharpened(self, failure: Failure, box: Named[Interval]) -> Failure:
        """A lower failure, from samples ever closer around this one."""
        low, high = np.array(list(box.values())).T[:, :, None]
        random = np.random.default_rng(0)
        for spread in () if self.field.equalities else np.geomspace(0.1, 1e-4, 10):
            point = np.array(list(failure.point.values()))[:, None]
            points = (point + spread * (high - low) * random.normal(size=(len(low), 1024))).clip(low, high)
            if (found := self._first_failure(points, box)) and self.base < found.level < failure.level:
                failure = found
        return failure

    def _failure(self, point: np.ndarray, level: float, reason: str) -> Failure:
        return Failure(Named(zip(self.search.equilibrium, point.tolist())), float(level), reason)
