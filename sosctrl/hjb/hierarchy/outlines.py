"""Programs in outline: what each would cost, and whether it is within the budget."""

from dataclasses import dataclass, replace

import numpy as np

from sosctrl.algebra.polynomials import norm_of
from sosctrl.hjb.hierarchy.budget import Budget
from sosctrl.hjb.hierarchy.knots import spaced_knots, with_knot
from sosctrl.hjb.layouts import Layout, TotalDegree
from sosctrl.hjb.measures.moments import Moments
from sosctrl.hjb.posing import first_relaxation
from sosctrl.hjb.program import MAX_DEGREE, Program
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.proofs.value.conditions import Form
from sosctrl.proofs.value.endings import entry_cut, stay_begins
from sosctrl.relaxation import Relaxation

_MAX_ENTRIES = 1.3e7  # of the Schur complements, which keeps a solve under about 800 MB
_MAX_INTERVALS = 64  # well within what a saved certificate may have


@dataclass(frozen=True)
class Outline:
    """A program in outline: so many `intervals`, and `layers` shorter ones at each end of the horizon."""

    scaled: Relaxation
    layout: Layout
    stationary: bool = False
    intervals: int = 1
    layers: int = 0
    waits: bool = False
    family: str = ""

    @property
    def all_intervals(self) -> int:
        """A stay in the target begins one of its own."""
        return self.intervals + 2 * self.layers + (stay_begins(self.scaled) is not None)


class Outlines:
    """Sizes up the outlines for some starts, and makes their programs."""

    def __init__(self, problem: Problem, budget: Budget, starts: Starts, *, best_case: bool) -> None:
        self.problem = problem
        self.budget = budget
        self.starts = starts
        self.free_start = starts.points[0] if best_case else None
        self.scaled = first_relaxation(problem, starts)
        self._single_intervals: dict[tuple[Relaxation, Layout, bool, bool], Program] = {}

    @property
    def may_cut_time(self) -> bool:
        """Whether v may have several intervals. A mean over parameters is reported with one v and one law."""
        return self.free_start is not None or not self.problem.uncertain

    def program(self, outline: Outline, guide: Moments | None = None) -> Program:
        """Its program. The intervals are short where much happens in the `guide`."""
        single = self.single_interval(outline)
        if outline.all_intervals == 1:
            return single
        activity = np.ones(1) if guide is None else guide.activity()
        knots = spaced_knots(
            outline.intervals, activity, outline.layers, shortest=1 / speed_of(outline.scaled)
        )
        if (begins := stay_begins(outline.scaled)) is not None:
            knots = with_knot(knots, begins)
        return self._program(outline, replace(single.form, knots=knots))

    def single_interval(self, outline: Outline) -> Program:
        """The program with a single interval."""
        scaled = outline.scaled
        key = (scaled, outline.layout, outline.stationary, outline.waits)
        if key not in self._single_intervals:
            cut = None if self.budget.plain else entry_cut(scaled, scaled.boxes(self.starts))
            self._single_intervals[key] = self._program(
                outline, Form(cut, outline.stationary, waits=outline.waits)
            )
        return self._single_intervals[key]

    def _program(self, outline: Outline, form: Form) -> Program:
        return Program(self.problem, outline.layout, form, scaled=outline.scaled, free_start=self.free_start)

    def work(self, outline: Outline) -> float:
        """About how many seconds it takes."""
        return outline.all_intervals * self.single_interval(outline).work

    def allows(self, outline: Outline) -> bool:
        """Whether it is within the budget's limits and the memory. A further interval counts as a further degree."""
        if isinstance(outline.layout, TotalDegree) and outline.layout.degree > MAX_DEGREE:
            return False
        single = self.single_interval(outline)
        intervals = outline.all_intervals
        joints = intervals - 1
        # A joint has about as many rows as the largest condition that is not the flow.
        rows = intervals * single.rows + joints * max(single.row_counts[1:], default=0)
        return (
            single.fits
            and single.degree <= MAX_DEGREE
            and intervals <= _MAX_INTERVALS
            and intervals * sum(size**2 for size in single.row_counts) <= _MAX_ENTRIES
            and (self.budget.max_rows is None or rows <= self.budget.max_rows)
            and (self.budget.max_degree is None or single.degree + joints <= self.budget.max_degree)
        )


def speed_of(scaled: Relaxation) -> float:
    """A bound on how often a state can cross its range within the horizon."""
    return max(float(norm_of(rate)) for rate in scaled.rates) / 2
