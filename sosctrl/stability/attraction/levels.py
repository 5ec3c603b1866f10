"""The best level of a given V: sampling finds where V first fails, and bisection proves a level just below."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy as sp

from sosctrl.problem.values import Interval, Named
from sosctrl.proofs.attraction import Attraction, Surroundings, covered
from sosctrl.proofs.closed_loop import formulas_of
from sosctrl.stability.attraction.neighbourhood import ROOM, Site, attraction_at

_POINTS = 2**14
_SMALLEST = 1e-12  # of the bounds; a V that fails this close to the equilibrium fails at every level
_ZOOMS = 12
_BEYOND = 1.5  # if V fails nowhere, a level this far above its sampled values takes in the corners too
_FEW_STATES = 5
_RETREATS = (0.97, 0.8, 0.25, 0.06, 0.01, 1e-3)  # shares of the sampled level, to find one that can be proved


@dataclass(frozen=True)
class Failure:
    """A sampled point that no proved sublevel set can hold, with the value of V there and the reason."""

    point: Named[float]
    level: float
    reason: str


def best_level(site: Site, formula: sp.Expr, precision: float) -> tuple[Attraction | None, Failure | None]:
    """The proof of the highest level, to within a share `precision`, and the point that limits it."""
    sampler = _Sampler(site, formula)
    window, top, failure = sampler.survey()
    if window is None:
        return None, failure
    problem = site.field.problem
    covering = covered(problem, formula)
    is_polynomial = all(
        rate.is_polynomial(*site.field.states)
        for rate in (*problem.dynamics.values(), *formulas_of(site.law))
    )
    # Among many states V must fall on the whole window, and enclosures are better on a small one.
    shrinks = not covering and (len(problem.states) > _FEW_STATES or not is_polynomial)

    @cache
    def place_for(share: float) -> Surroundings:
        if share == 1:
            return site.surroundings(problem.bounds if covering else window, covering)
        return site.surroundings(sampler.window_of(window, sampler.base + share * (top - sampler.base)))

    def attempt(share: float) -> Attraction | None:
        height = share * (top - sampler.base)
        level = round(sampler.base + height, 6 - int(np.floor(np.log10(height))))
        site.progress(f"trying the level {level:.7g}")
        return attraction_at(
            place_for(2.0 ** np.ceil(np.log2(share)) if shrinks else 1), formula, float(level)
        )

    best, low, high = None, 1.0, 1.0
    for low in (1 - precision if failure else 1.0, *(share for share in _RETREATS if share < 1 - precision)):
        if best := attempt(low):
            break
        high = low
        if site.late:
            break
    while best and high - low > precision * low and not site.late:
        middle = (low + high) / 2
        if proof := attempt(middle):
            best, low = proof, middle
        else:
            high = middle
    return best, failure if best else sampler.weakest(window)


class _Sampler:
    """V and its rate in the user's own equations."""

    def __init__(self, site: Site, formula: sp.Expr) -> None:
        self.site = site
        self.field = site.field
        self.formula = site.field.closed(formula)
        field = self.field
        self.value = field.function([self.formula])
        self.slopes = field.function([self.formula.diff(x) for x in field.states])
        self.rates, self.constraints = field.function(field.rates), field.function(field.inequalities)
        self.base = float(self.value(site.centre)[0])

    def survey(self) -> tuple[Named[Interval] | None, float, Failure | None]:
        """A window around the highest sublevel set without a failing sample, its level, and the failure there.

        There is no window if V fails however near the equilibrium.
        """
        window, first, failure = self.field.problem.bounds, None, None
        for _ in range(_ZOOMS):
            if not (points := self._points(window)).size:
                break
            found = [sampled for sampled in (failure, self._first_failure(points, window)) if sampled]
            failure = min(found, key=lambda sampled: sampled.level, default=None)
            if failure is None:
                return window, self.base + _BEYOND * (np.nanmax(self.value(points)) - self.base), None
            first = first or failure
            if failure.level <= self.base:
                return None, self.base, failure if failure.level < self.base else first
            narrower = self.window_of(window, failure.level, failure.point)
            widths, before = (np.ptp(list(box.values()), axis=1) for box in (narrower, window))
            if (widths < _SMALLEST * (self.field.high - self.field.low)).all():
                break
            if (widths > 0.6 * before).all():
                failure = self._sharpened(failure, narrower)
                return narrower, failure.level, failure
            window = narrower
        return None, self.base, first

    def window_of(
        self, window: Named[Interval], level: float, held: Named[float] | None = None
    ) -> Named[Interval]:
        """A window around a sublevel set that lies in the given one, and around a point on its edge."""
        site, points = self.site, self._points(window)
        values = self.value(points)[0]
        inside = (
            points[:, values <= max(level, np.nanmin(values))] if held is None else points[:, values < level]
        )
        below, above = site.extents(
            inside if held is None else np.column_stack([inside, list(held.values())])
        )
        if inside.shape[1] < 100 or len(below) > _FEW_STATES:  # the samples then miss the set's extent
            widths = np.linalg.norm(site.shape(window, self.formula), axis=1)
            below = above = widths * (np.maximum(below, above) / widths).max()
        return site.window(ROOM * below, ROOM * above)

    def weakest(self, window: Named[Interval]) -> Failure | None:
        """The point of the window where V falls most slowly for its size, if that is next to not at all."""
        points = self._points(window)
        pace = self._rise(points) / (self.value(points)[0] - self.base)
        near = self.value(points)[0] < np.quantile(self.value(points)[0], 0.05)
        index = np.flatnonzero(near)[np.nan_to_num(pace[near], nan=-np.inf).argmax()]
        if pace[index] < 1e-3 * np.nanmedian(pace[near]):
            return None
        return self._failure(points[:, index], "V barely falls")

    def _sharpened(self, failure: Failure, window: Named[Interval]) -> Failure:
        """A lower failure, from samples ever closer around this one."""
        low, high = np.array(list(window.values())).T[:, :, None]
        random = np.random.default_rng(0)
        for spread in () if self.field.equalities else np.geomspace(0.1, 1e-4, 10):
            point = np.array(list(failure.point.values()))[:, None]
            points = (point + spread * (high - low) * random.normal(size=(len(low), 1024))).clip(low, high)
            if (found := self._first_failure(points, window)) and self.base < found.level < failure.level:
                failure = found
        return failure

    def _points(self, window: Named[Interval]) -> np.ndarray:
        """A cloud, and points on the axes, where an energy often stands still."""
        centre, points = self.site.centre[:, None], self.site.cloud(window, self.formula, _POINTS).points
        if not self.field.equalities:
            on_axes = [
                np.where(axis[:, None], points[:, :64], centre) for axis in np.eye(len(centre), dtype=bool)
            ]
            points = np.hstack([points, *on_axes])
        near = 1e-6 * np.ptp(list(window.values()), axis=1)[:, None]  # closer, V and its rate are rounding
        return points[:, (np.abs(points - centre) > near).any(axis=0)]

    def _rise(self, points: np.ndarray) -> np.ndarray:
        """dV/dt for the worst of the sampled parameters."""
        slopes = self.slopes(points)
        return np.max(
            [(slopes * self.rates(points, case)).sum(axis=0) for case in self.field.cases()], axis=0
        )

    def _first_failure(self, points: np.ndarray, window: Named[Interval]) -> Failure | None:
        field, cases = self.field, self.field.cases()
        broken = np.any([(self.constraints(points, case) < 0).any(axis=0) for case in cases], axis=0)
        failing = [
            ("V is no higher than at the equilibrium", points[:, self.value(points)[0] <= self.base]),
            ("V does not fall", points[:, self._rise(points) >= 0]),
            ("a constraint is broken", points[:, broken & (self.constraints(self.site.centre) > 0).all()]),
        ]
        for index, (name, ends) in enumerate(() if field.equalities else window.items()):
            for side, end, bound in zip((-1, 1), ends, field.problem.bounds[name]):
                face = points[:, :2048].copy()
                face[index] = end
                leaving = np.any([side * self.rates(face, case)[index] > 0 for case in cases], axis=0)
                failing.append(("runs leave the bounds", face[:, leaving & (end == bound)]))
        found = [
            self._failure(where[:, np.nanargmin(self.value(where)[0])], reason)
            for reason, where in failing
            if where.size
        ]
        return min(found, key=lambda failure: failure.level, default=None)

    def _failure(self, point: np.ndarray, reason: str) -> Failure:
        return Failure(Named(zip(self.site.equilibrium, point.tolist())), float(self.value(point)[0]), reason)
