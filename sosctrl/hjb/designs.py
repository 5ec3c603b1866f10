"""Programs in outline: what each would cost, and whether it is within the budget."""

from dataclasses import dataclass, replace

import numpy as np

from sosctrl.algebra.polynomials import norm_of
from sosctrl.hjb.budget import Budget
from sosctrl.hjb.layouts import Layout, TotalDegree
from sosctrl.hjb.moments import Moments
from sosctrl.hjb.posing import first_stand_in
from sosctrl.hjb.program import MAX_DEGREE, Program
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.proofs.value.conditions import Form
from sosctrl.proofs.value.endings import entry_cut
from sosctrl.proofs.value.time_intervals import spaced_knots
from sosctrl.relaxation import Relaxation

_MAX_ENTRIES = 1.3e7  # of the Schur complements, which keeps a solve under about 800 MB
_MAX_WINDOWS = 64  # well within what a saved certificate may have


@dataclass(frozen=True)
class Design:
    """A program in outline: so many `windows`, and `layers` shorter ones at each end of the horizon."""

    scaled: Relaxation
    layout: Layout
    stationary: bool = False
    windows: int = 1
    layers: int = 0
    waits: bool = False
    family: str = ""

    @property
    def all_windows(self) -> int:
        return self.windows + 2 * self.layers


class Designs:
    """Sizes up the designs for some starts, and makes their programs."""

    def __init__(self, problem: Problem, budget: Budget, starts: Starts, *, best_case: bool) -> None:
        self.problem = problem
        self.budget = budget
        self.starts = starts
        self.free_start = starts.points[0] if best_case else None
        self.scaled = first_stand_in(problem, starts)
        self._outlines: dict[tuple[Relaxation, Layout, bool, bool], Program] = {}

    @property
    def may_cut_time(self) -> bool:
        """Whether v may have several windows. A mean over parameters is reported with one v and one law."""
        return self.free_start is not None or not self.problem.uncertain

    def program(self, design: Design, guide: Moments | None = None) -> Program:
        """Its program. The windows are short where much happens in the `guide`."""
        outline = self.outline(design)
        if design.all_windows == 1:
            return outline
        activity = np.ones(1) if guide is None else guide.activity()
        knots = spaced_knots(design.windows, activity, design.layers, shortest=1 / speed_of(design.scaled))
        return self._program(design, replace(outline.form, knots=knots))

    def outline(self, design: Design) -> Program:
        """The program with a single window."""
        scaled = design.scaled
        key = (scaled, design.layout, design.stationary, design.waits)
        if key not in self._outlines:
            cut = None if self.budget.plain else entry_cut(scaled, scaled.boxes(self.starts))
            self._outlines[key] = self._program(design, Form(cut, design.stationary, waits=design.waits))
        return self._outlines[key]

    def _program(self, design: Design, form: Form) -> Program:
        return Program(self.problem, design.layout, form, scaled=design.scaled, free_start=self.free_start)

    def work(self, design: Design) -> float:
        """About how many seconds it takes."""
        return design.all_windows * self.outline(design).work

    def allows(self, design: Design) -> bool:
        """Whether it is within the budget's limits and the memory. A further window counts as a further degree."""
        if isinstance(design.layout, TotalDegree) and design.layout.degree > MAX_DEGREE:
            return False
        outline = self.outline(design)
        windows = design.all_windows
        joints = windows - 1
        # A joint has about as many rows as the largest condition that is not the flow.
        rows = windows * outline.rows + joints * max(outline.row_counts[1:], default=0)
        return (
            outline.fits
            and outline.degree <= MAX_DEGREE
            and windows <= _MAX_WINDOWS
            and windows * sum(size**2 for size in outline.row_counts) <= _MAX_ENTRIES
            and (self.budget.max_rows is None or rows <= self.budget.max_rows)
            and (self.budget.max_degree is None or outline.degree + joints <= self.budget.max_degree)
        )


def speed_of(scaled: Relaxation) -> float:
    """A bound on how often a state can cross its range within the horizon."""
    return max(float(norm_of(rate)) for rate in scaled.rates) / 2
