"""The search for a flowpipe: its steps, the order of its Taylor models, and where the starts are bisected."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeVar

import numpy as np
import sympy as sp

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.enclosures.taylor_models import ONE, product_count
from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Sides
from sosctrl.clock import Clock
from sosctrl.proofs.barriers.invariant_box import states_behind
from sosctrl.proofs.flowpipe import MAX_STEPS, Flowpipe, Integrator, Segment, Steps, halves_of, ranging_in
from sosctrl.stability.barriers.sampled_runs import SampledRuns
from sosctrl.stability.barriers.staying import Progress

Answer = TypeVar("Answer")
Found = tuple[Flowpipe, list[Fraction]]  # with its proved lower bound on each expression

_MANY = 5  # states and uncertain parameters; from here on, a useful barrier takes longer than a flowpipe
_HEAD_START = 0.1  # of the time; with fewer, barriers have this much before a flowpipe is tried
# By order: the most that a state may move in a step, as a share of its extent. The Jacobian must change little in one.
_STRIDES = {4: 0.06, 6: 0.04, 8: 0.02, 10: 0.01}
_CHEAP, _AFFORDABLE = (
    1_500,
    5_000,
)  # multiplications in a product of models: at first, and before bisecting pays more
_SHORTEST_STEP = 2.0**-30  # of the horizon
# Of the spectral radius of N, times a step. At 1 a step fails, and wide starts need room for their larger Jacobians.
_POINT_GROWTH, _GROWTH = 0.9, 12  # from one start; and from wide ones, in strides
_EARLY_MOTION, _LATER_STEPS = (
    6,
    2_000,
)  # extents at once, and steps over the horizon; what needs more is too stiff
_LOST = 0.25  # of a state's extent; an error this large does not shrink again
_MAX_CELLS = 128
_FURTHER = 1.5  # times as far as its cell, at best, does a half get before it is lost
_FINER_COST = 2.3  # times the time of some cells, for twice as many and a few that are lost
_GAIN = 0.8  # a refinement that leaves more than this share of the gap is the last


def with_flowpipes(
    barriers: Iterator[Answer], search: "FlowpipeSearch | None", clock: Clock
) -> Iterator[tuple[Answer | None, Found | None]]:
    """The latest answer of each search, as they improve. Barriers that have begun keep half of the time left."""
    answer, found, turn = None, None, clock.share(_HEAD_START)
    for answer in () if search and search.comes_first else barriers:
        yield answer, None
        if not turn.left:
            break
    for found in search.improving(clock if search.comes_first else clock.share(0.5)) if search else ():
        yield answer, found
    for answer in barriers:
        yield answer, found


@dataclass(eq=False)
class _Cell:
    """A part of the starts, and what came of the last attempt on it."""

    sides: Sides
    order: int
    steps: Steps | None = None
    floors: list[Fraction] | None = None
    reached: float = 0.0  # the share of the horizon
    most_curved: int | None = None  # the variable to bisect


class FlowpipeSearch:
    """For flowpipes on which each of the `claimed` expressions is at least its number in `needed`."""

    def __init__(
        self, runs: SampledRuns, claimed: Sequence[sp.Expr], needed: Sequence[float], progress: Progress
    ) -> None:
        premises, self.needed, self.progress = runs.premises, needed, progress
        self.integrator, self.span = Integrator(premises, claimed), exact(runs.problem.span)
        self.comes_first = len(states_behind(premises, claimed)) + len(runs.problem.uncertain) >= _MANY
        widths = np.ptp(list(runs.problem.bounds.values()), axis=1)
        self.extents = np.maximum(np.ptp(runs.hull, axis=0)[runs.model.plant], 1e-6 * widths) * float(ONE)
        self._knots: dict[int, tuple[float, ...] | None] = {}

    @classmethod
    def of(
        cls, runs: SampledRuns, claimed: Sequence[sp.Expr], needed: Sequence[float], progress: Progress
    ) -> "FlowpipeSearch | None":
        """None if no flowpipe holds these runs."""
        with suppress(NoValue):
            return None if Integrator.objection(runs.premises) else cls(runs, claimed, needed, progress)
        return None

    def improving(self, clock: Clock) -> Iterator[Found]:
        """Ever tighter flowpipes. Once the starts are covered, the cell that misses by most is refined."""
        tree = self._alike(clock)
        while tree and self._cover(tree):
            cells = _cells_of(tree)
            floors = [min(each) for each in zip(*(cell.floors or () for cell in cells))]
            yield Flowpipe(tuple(e if isinstance(e, str) else e.steps for e in tree)), floors  # type: ignore[misc]
            worst = max(cells, key=self._gap)
            if (gap := self._gap(worst)) <= 0 or clock.late:
                return
            place, parts = tree.index(worst), self._refined(worst, worst)
            if not (parts and self._cover(parts) and max(map(self._gap, _cells_of(parts))) < _GAIN * gap):
                return
            tree[place : place + 1] = parts

    def _alike(self, clock: Clock) -> "list[str | _Cell]":
        """Equal cells, refined together until the first is good enough. That spares trying each coarse one."""
        starts = self.integrator.starts
        order = 6 if product_count(len(ranging_in(starts)), 6) <= _CHEAP else 4
        tree, gap, reached = list[str | _Cell]([_Cell(starts, order)]), math.inf, list[float]()
        while True:
            (first, *others), began = _cells_of(tree), time.monotonic()
            self._attempt(first)
            seconds = (time.monotonic() - began) * (1 + len(others))
            reached.append(first.reached)
            finer = [part for e in tree for part in ([e] if isinstance(e, str) else self._refined(e, first))]
            if first.floors is None:
                is_worthwhile = _may_arrive(reached, math.log2(_MAX_CELLS / (1 + len(others))))
            else:
                before, gap = gap, self._gap(first)
                is_worthwhile = 0 < gap < _GAIN * before
            if not (
                is_worthwhile
                and 0 < len(_cells_of(finer)) <= _MAX_CELLS
                and clock.allows(_FINER_COST * seconds)
            ):
                return [] if first.floors is None else tree
            tree = finer

    def _cover(self, tree: "list[str | _Cell]") -> bool:
        """Whether every cell has been integrated to the horizon. One that is lost is refined in its place."""
        while waiting := [cell for cell in _cells_of(tree) if cell.floors is None]:
            cell, cells = waiting[0], _cells_of(tree)
            self.progress(f"enclosing the runs: cell {len(cells) - len(waiting) + 1} of {len(cells)}")
            self._attempt(cell)
            if cell.floors is None:
                place, parts = tree.index(cell), self._refined(cell, cell)
                if not parts or len(cells) > 2 * _MAX_CELLS or not _may_arrive([cell.reached], 3):
                    return False
                tree[place : place + 1] = parts
        return len(tree) + sum(len(cell.steps.knots) for cell in _cells_of(tree) if cell.steps) <= MAX_STEPS

    def _gap(self, cell: _Cell) -> float:
        assert cell.floors is not None
        return max(needed - float(floor) for needed, floor in zip(self.needed, cell.floors))

    def _refined(self, cell: _Cell, tried: _Cell) -> "list[str | _Cell]":
        """The cell at a higher order, or else its halves in the variable that was most curved in the one `tried`."""
        size, order = len(ranging_in(cell.sides)), cell.order + 2
        if order <= (8 if size else max(_STRIDES)) and product_count(size, order) <= _AFFORDABLE:
            return [_Cell(cell.sides, order)]
        if tried.most_curved is None:
            return []
        halves = (_Cell(sides, cell.order) for sides in halves_of(cell.sides, tried.most_curved))
        return [self.integrator.equations.names[tried.most_curved], *halves]

    def _attempt(self, cell: _Cell) -> None:
        """Integrate it, by the checker's own steps, until the horizon or until it is lost."""
        integrator, ranging, segments = self.integrator, ranging_in(cell.sides), list[Segment]()
        if cell.order not in self._knots:
            segments = self._central_run(cell.order)
            knots = tuple(float(segment.end.time / self.span) for segment in segments)
            self._knots[cell.order] = knots[:-1] if knots[-1:] == (1,) else None
        if (inner := self._knots[cell.order]) is None:
            return
        cell.steps = Steps(cell.order, inner)
        with suppress(NoValue):
            if ranging or not segments:
                segments = []
                for segment in integrator.segments(cell.sides, cell.steps):
                    if self._is_lost(segment):
                        raise NoValue
                    segments.append(segment)
            cell.floors = integrator.floors(segments)
        cell.reached = float(segments[-1].end.time / self.span) if segments else 0.0
        if ranging and segments:
            sizes = np.array(
                [[s.end.models[i].coefficients for i in integrator.states] for s in segments], float
            )
            powers = segments[0].models[0].basis.exponents[:, 1:]
            highest = powers * (powers.sum(axis=1) == cell.order // 2)[:, None]
            cell.most_curved = ranging[
                int(((1 / self.extents) @ np.abs(sizes).sum(axis=0) @ highest).argmax())
            ]

    def _central_run(self, order: int) -> list[Segment]:
        """From the middle of the starts, in steps as long as its motion and its error allow, for as far as it gets."""
        integrator, segments = self.integrator, list[Segment]()
        middle = {index: ((low + high) / 2,) * 2 for index, (low, high) in integrator.starts.items()}
        section, share, length = integrator.first(middle, order), 0.0, 2.0**-8
        early = _EARLY_MOTION / _STRIDES[order]
        while share < 1 and length > _SHORTEST_STEP and len(segments) < early + _LATER_STEPS * share:
            unit = 2.0 ** (math.floor(math.log2(length)) - 4)  # knots with few bits keep the file short
            knot = min(round((share + length) / unit) * unit, 1.0)
            try:
                segment = integrator.step(section, Fraction(knot) * self.span)
            except NoValue:
                length = (knot - share) / 2
                continue
            excess = self._excess(segment, order)
            length = (knot - share) * 0.85 / min(max(excess, 0.4), 4)
            if excess <= 1:
                if self._is_lost(segment):
                    break
                segments.append(segment)
                section, share = segment.end, knot
        return segments

    def _excess(self, segment: Segment, order: int) -> float:
        """About how many times too long a step was, for its motion, its error or the growth of errors in it."""
        motion = 2 * self._share(segment.models[i].within(0).radius for i in self.integrator.states)
        error = (self._share(segment.defects) * 10**order) ** (1 / order)
        growth = 2 * np.abs(np.linalg.eigvals(segment.growth.astype(float) / ONE)).max()
        most = _GROWTH * _STRIDES[order] if ranging_in(self.integrator.starts) else _POINT_GROWTH
        return max(motion / _STRIDES[order], error, float(growth) / most)

    def _is_lost(self, segment: Segment) -> bool:
        return self._share(segment.models[i].remainder for i in self.integrator.states) > _LOST

    def _share(self, sizes: Iterable[int]) -> float:
        """The greatest of one size for each state, as a share of its extent."""
        return float((np.array(list(sizes), dtype=float) / self.extents).max())


def _cells_of(tree: Sequence[str | _Cell]) -> list[_Cell]:
    return [entry for entry in tree if isinstance(entry, _Cell)]


def _may_arrive(reached: Sequence[float], bisections: float) -> bool:
    """Whether more bisections may take a cell to the horizon, given how far it got after each refinement so far."""
    lately = reached[-1] - reached[-3] if len(reached) > 2 else 1.0
    return min(reached[-1] * _FURTHER**bisections, reached[-1] + lately * bisections) >= 1
