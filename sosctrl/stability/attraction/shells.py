"""Regions whose runs end in an inner set (ultimate boundedness): under disturbances, or where convergence is slow.

A shell is a set {inner <= V <= level} on which V falls. Each further one begins where the last ends.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from sosctrl.problem.values import Interval, Named
from sosctrl.proofs.attraction.certificates import Shell
from sosctrl.proofs.attraction.local_loop import LocalLoop, covered
from sosctrl.stability.attraction.certifying import proved
from sosctrl.stability.attraction.levels import highest, level_between
from sosctrl.stability.attraction.sampling import RISES, SampledFunction
from sosctrl.stability.attraction.search import ROOM, RegionSearch, widths_of

TINY = 1e-3  # of the region's width: an inner set this small may stand for the equilibrium
# The least inner level of one shell, as a share of its level. V's rate below that is lost in the tolerance.
_THINNEST = 0.01
_MAX_SHELLS = 16  # enough to get down to TINY in steps of a half in width
PRECISION = 0.01  # of a level; each step of a bisection is several programs
# Shares of the way from the sampled inner level to the sampled outer one.
_OUTER = (0.995, 0.95, 0.8, 0.5, 0.2)
_INNER = (0.995, 0.9, 0.5, 0.15, 0.04)  # the sampled inner level over the one that is tried
_SCALES = (1.0, 0.3, 0.1)  # of the samples, which thus also meet a small inner set


class ShellSearch:
    """The search for shells of one V. It falls at every sample with `low` <= V <= `high`, and the `box` holds those."""

    def __init__(
        self,
        search: RegionSearch,
        formula: sp.Expr,
        equilibria: np.ndarray | None = None,
        box: Named[Interval] | None = None,
    ) -> None:
        """There is an equilibrium for each case of the parameters. A `box` says that V was made for the level 1."""
        self.search, self.formula, field = search, formula, search.vector_field
        self.sampled = SampledFunction(search, formula, [field.nominal])
        self.base = self.sampled.base  # V at the equilibrium
        self.offsets = (
            np.zeros((len(field.cases), len(field.states)))
            if equilibria is None
            else equilibria - search.centre
        )
        self.box, self.high = self.sampled.highest_level()[:2] if box is None else (box, 1.0)
        self._made_for = box
        self.low = self.base
        self._covering = covered(field.problem, formula)
        if self.box is not None:
            self._nominal_box = self.box
            self.low, self.high = self._falling_levels(self._nominal_box, self.high)

    def local_loop(self, level: float) -> LocalLoop:
        """On a box around the sublevel set."""
        bounds = self.search.vector_field.problem.bounds
        box = (
            bounds
            if self._covering
            else self._made_for or self._widened(self.sampled.box_of(self._nominal_box, level))
        )
        return self.search.local_loop(box, self._covering)

    def outermost(self, claim: Shell, precision: float) -> Shell | None:
        """The claim at the highest level that is proved."""

        def attempt(share: float) -> Shell | None:
            level = level_between(claim.inner, self.high, share)
            self.search.progress(f"trying the level {level:.7g}")
            return proved(replace(claim, level=level))

        return highest(self.search, attempt, _OUTER, precision)

    def to_inner_set(self, *, tiny: bool = False) -> Shell | None:
        """The largest region, and shells down to the least inner set. One that must be `tiny` ends the search."""
        if self.box is None or self.low >= self.high:
            return None
        # Shells that do not end in a tiny set are no answer then, so they are not kept.
        search, self.search = self.search, replace(self.search, proofs={}) if tiny else self.search
        middle = np.sqrt(
            max(self.low - self.base, _THINNEST * (self.high - self.base)) / (self.high - self.base)
        )
        outer = Shell(
            self.local_loop(self.high),
            self.formula,
            self.high,
            inner=level_between(self.base, self.high, middle),
        )
        if (proof := self.outermost(outer, PRECISION)) is None:
            return None
        least, further, last = TINY * self._widths(self._nominal_box, proof.level), list[Shell](), proof
        while not (is_tiny := (widths_of(last.local.box) <= least).all()) and len(further) < _MAX_SHELLS:
            if search.clock.late or (shell := self._next_shell(last, roughly=tiny)) is None:
                break
            further.append(last := shell)
            self.search.keep(replace(proof, further=tuple(further)))
        return replace(proof, further=tuple(further)) if is_tiny or not tiny else None

    def inside(self, level: float) -> list[np.ndarray]:
        """For each case of the parameters, samples with V at most the level."""
        box = self.sampled.box_of(self._nominal_box, level)
        found = zip(self._samples(box), self.search.vector_field.cases)
        return [points[:, self.sampled.value(points, case)[0] <= level] for points, case in found]

    def _next_shell(self, outer: Shell, *, roughly: bool) -> Shell | None:
        """The shell inside this one, in a local domain of its own."""
        box = outer.local.box if self._covering else self.sampled.box_of(outer.local.box, outer.inner)
        height, low = (
            outer.inner - self.base,
            self._falling_levels(box, outer.inner, below=True)[0] - self.base,
        )
        low = max(low, _THINNEST * height)
        if low >= (1 - 2 * PRECISION) * height:
            return None
        claim = Shell(self.search.local_loop(box, self._covering), self.formula, outer.inner)

        def attempt(share: float) -> Shell | None:
            inner = level_between(self.base, self.base + low, 1 / share)
            self.search.progress(f"trying the inner level {inner:.7g}")
            return proved(replace(claim, inner=inner))

        shares = [share for share in _INNER if low / share < 0.9 * height] or [_INNER[0]]
        return highest(replace(self.search, proofs={}), attempt, shares, 30 if roughly else 3 * PRECISION)

    def _widths(self, box: Named[Interval], level: float) -> np.ndarray:
        points = self.sampled.points(box)
        return np.ptp(points[:, self.sampled.value(points)[0] <= level], axis=1)

    def _widened(self, box: Named[Interval]) -> Named[Interval]:
        """So that it holds the same set around each of the equilibria."""
        if not self.offsets.any():
            return box
        below, above = np.abs(np.array(list(box.values())).T - self.search.centre)
        return self.search.box(
            below - ROOM * self.offsets.min(axis=0), above + ROOM * self.offsets.max(axis=0)
        )

    def _samples(self, box: Named[Interval]) -> Sequence[np.ndarray]:
        field, centre = self.search.vector_field, self.search.centre[:, None]
        rays = self.sampled.points(box) - centre
        points = centre + np.hstack([scale * rays for scale in _SCALES])
        moved = (points + offset[:, None] for offset in self.offsets)
        return [x[:, ((field.low <= x.T) & (field.high >= x.T)).all(axis=1)] for x in moved]

    def _falling_levels(
        self, box: Named[Interval], top: float, *, below: bool = False
    ) -> tuple[float, float]:
        """The levels between which lie the most samples, and no failure; or with `below`, those next to the top."""
        sampled, rising, levels = self.sampled, [np.array([self.base])], []
        for points, case in zip(self._samples(box), self.search.vector_field.cases):
            levels.append(sampled.value(points[:, : points.shape[1] // len(_SCALES)], case)[0])
            for reason, where in sampled.failing(points, self._widened(box), case):
                values = sampled.value(where, case)[0]
                if reason == RISES:
                    rising.append(values)
                elif not below:
                    top = min(top, np.nanmin(values, initial=np.inf))
        failures = np.concatenate(rising)
        ends = np.sort([*failures[(self.base <= failures) & (failures < top)], top])
        if len(ends) < 2:
            return top, top
        widest = len(ends) - 2 if below else np.histogram(np.concatenate(levels), ends)[0].argmax()
        return float(ends[widest]), float(ends[widest + 1])
