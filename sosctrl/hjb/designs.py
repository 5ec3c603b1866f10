"""The programs that the ladder can choose from: what each would cost, and which are one step larger."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sosctrl.algebra.polynomials import fraction
from sosctrl.dynamics.starts import Starts
from sosctrl.hjb.budget import Budget
from sosctrl.hjb.conditions import Form
from sosctrl.hjb.endings import can_wait, entry_cut
from sosctrl.hjb.layouts import Layout, Product, TotalDegree
from sosctrl.hjb.moments import Moments
from sosctrl.hjb.posing import first_stand_in, needs_affine
from sosctrl.hjb.program import MAX_DEGREE, Program
from sosctrl.hjb.roles import roles_of
from sosctrl.hjb.windows import spaced_knots
from sosctrl.problem.problem import Problem
from sosctrl.relaxation import Relaxation, stand_ins

_QUICK_ROWS, _QUICK_DEGREE = 600, 6  # below these, a lower degree saves no time worth having
_QUICK_LEVEL, _LONGEST_STEP = 12, 4  # of the first stationary product, and of a step in order or level
_PARAMETER_ROWS = 1_000
_QUICK_WORK = 0.4  # seconds; likewise
_FIRST_SHARE = 0.1  # of the time limit, which the first program of a family may take
_GROWTH = 1.7  # the least factor by which a step raises the work
_MAX_ENTRIES = 1.3e7  # of the Schur complements, which keeps a solve under about 800 MB
_FIRST_WINDOWS, _MAX_WINDOWS, _MAX_LAYERS = 8, 64, 6
_STIFF = 100  # crossings of the box per horizon, above which the ends may want short windows
# The order and level of products that suit a problem of which nothing is known, by rising size.
_BALANCED = ((1, 0), (2, 0), (3, 0), (2, 1), (2, 2), (3, 2), (3, 3), (3, 4), (3, 6), (4, 8))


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
    """The designs for some starts that are within a budget."""

    def __init__(self, problem: Problem, budget: Budget, starts: Starts, best_case: bool) -> None:
        self.problem, self.budget, self.starts = problem, budget, starts
        self.free_start = starts.points[0] if best_case else None
        self.scaled = first_stand_in(problem, starts)
        self._outlines: dict[tuple[Relaxation, Layout, bool, bool], Program] = {}
        self._finer: dict[Relaxation, Relaxation | None] = {}

    def program(self, design: Design, guide: Moments | None = None) -> Program:
        """Its program. The windows are short where much happens in the `guide`."""
        outline = self._outline(design)
        if design.all_windows == 1:
            return outline
        activity, shortest = guide.activity() if guide else np.ones(1), 1 / _speed(design.scaled)
        form = replace(outline.form, knots=spaced_knots(design.windows, activity, design.layers, shortest))
        return Program(self.problem, design.layout, form, scaled=design.scaled, free_start=self.free_start)

    def _outline(self, design: Design) -> Program:
        """The program with a single window."""
        key = scaled, layout, stationary, waits = (
            design.scaled,
            design.layout,
            design.stationary,
            design.waits,
        )
        if key not in self._outlines:
            cut = None if self.budget.plain else entry_cut(scaled, scaled.boxes(self.starts))
            form = Form(cut, stationary, waits=waits)
            self._outlines[key] = Program(
                self.problem, layout, form, scaled=scaled, free_start=self.free_start
            )
        return self._outlines[key]

    def work(self, design: Design) -> float:
        """About how many seconds it takes."""
        return design.all_windows * self._outline(design).work

    def allows(self, design: Design) -> bool:
        """Whether it is within the budget's limits and the memory. A further window counts as a further degree."""
        if isinstance(design.layout, TotalDegree) and design.layout.degree > MAX_DEGREE:
            return False
        outline, count, budget = self._outline(design), design.all_windows, self.budget
        # A joint has about as many rows as the largest condition that is not the flow.
        rows = count * outline.rows + (count - 1) * max(outline.row_counts[1:], default=0)
        return (
            outline.fits
            and outline.degree <= MAX_DEGREE
            and count <= _MAX_WINDOWS
            and count * sum(size**2 for size in outline.row_counts) <= _MAX_ENTRIES
            and (budget.max_rows is None or rows <= budget.max_rows)
            and (budget.max_degree is None or outline.degree + count - 1 <= budget.max_degree)
        )

    @cached_property
    def first(self) -> Design | None:
        """Where to begin: one total degree if a useful one is quick, and otherwise a product."""
        total = self._quick_total(self.budget.stationary)
        if total and self._outline(total).degree >= 3 and self._outline(total).rows <= _QUICK_ROWS:
            return total
        product = self._quick_product(self.scaled, self.budget.stationary, "product")
        if product and self.work(product) <= self.budget.time_limit * _FIRST_SHARE:
            return product
        others = [root for root in self.roots(self.starts) if root.family.startswith("stand-in")]
        return min(filter(None, [product, *others]), key=self.work, default=total or self._quick_total(True))

    def roots(self, starts: Starts) -> Iterator[Design]:
        """A small member of each family of programs, and of each other stand-in."""
        stationary = self.budget.stationary
        total, product = (
            self._quick_total(stationary),
            self._quick_product(self.scaled, stationary, "product"),
        )
        found: list[Design | None] = (
            [product] if product and total and self._outline(total).degree < 2 else [total, product]
        )
        if not stationary:
            found += [self._quick_product(self.scaled, True, "stationary"), self._quick_windows()]
            found.append(self._quick_linear(starts))
        for number, scaled in enumerate(
            stand_ins(self.problem, affine=needs_affine(self.problem, self.starts))
        ):
            if scaled.to_dict() != self.scaled.to_dict():
                found.append(self._quick_product(scaled, stationary, f"stand-in {number}"))
        return filter(None, found)

    def _quick_total(self, stationary: bool) -> Design | None:
        chosen, design = (
            None,
            self._higher_degree(Design(self.scaled, TotalDegree(0), stationary, family="total")),
        )
        while self.allows(design):
            outline = self._outline(design)
            if chosen and (outline.rows > _QUICK_ROWS or outline.degree > _QUICK_DEGREE):
                break
            chosen, design = design, self._higher_degree(design)
        return chosen

    def _quick_product(self, scaled: Relaxation, stationary: bool, family: str) -> Design | None:
        chosen = None
        for order, level in [(0, level) for level in range(_QUICK_LEVEL + 1)] if stationary else _BALANCED:
            layout = Product(order, level, parameter_degree=self.budget.parameter_degree)
            design = Design(scaled, layout, stationary, family=family)
            too_slow = self.work(design) > (
                _QUICK_WORK if (order, level) != (2, 0) else self.budget.time_limit * _FIRST_SHARE
            )
            if not self.allows(design) or (chosen and too_slow):
                break
            chosen = design
        return chosen

    def _quick_windows(self) -> Design | None:
        """Many windows of a low degree."""
        layout = Product(2, parameter_degree=self.budget.parameter_degree)
        design = Design(self.scaled, layout, family="windows")
        design = replace(design, windows=min(int(_QUICK_WORK * 2 / self.work(design)), _FIRST_WINDOWS))
        return design if self._may_cut_time and design.windows >= 3 and self.allows(design) else None

    def _quick_linear(self, starts: Starts) -> Design | None:
        """The least degree in the states. It can be exact for a convex problem that ends at the horizon."""
        waits = can_wait(self.scaled, self.scaled.boxes(starts))
        if not (waits or self.scaled.fixed_time):
            return None
        layout = Product(3, -1, parameter_degree=self.budget.parameter_degree)
        design = Design(self.scaled, layout, waits=waits, family="linear")
        next_level = replace(design, layout=replace(layout, level=0))
        if not (self.allows(design) and (waits or _GROWTH * self.work(design) < self.work(next_level))):
            return None
        # Each state that an input passes through delays it, and the delays need a higher degree in time.
        for order in range(4, len(self.scaled.states)):
            higher = replace(design, layout=replace(layout, order=order))
            if not self.allows(higher) or self.work(higher) > self.budget.time_limit * _FIRST_SHARE:
                break
            design = higher
        return design

    @property
    def _may_cut_time(self) -> bool:
        # A mean over parameters is reported with its v and its law, each as one polynomial.
        return self.free_start is not None or not self.problem.uncertain

    def steps(self, design: Design) -> dict[str, Design]:
        """The next design in each direction."""
        layout, larger = design.layout, dict[str, Design]()
        if isinstance(layout, TotalDegree):
            larger["states"] = self._higher_degree(design)
        else:
            larger["states"] = self._grown(design, lambda n: replace(layout, level=layout.level + n))
            if not design.stationary:
                larger["time"] = self._grown(design, lambda n: replace(layout, order=layout.order + n))
            if layout.lean and not roles_of(design.scaled).loses_nothing(design.scaled):
                larger["all states"] = replace(design, layout=replace(layout, lean=False))
        if self._may_cut_time and not design.stationary:
            larger["windows"] = replace(design, windows=max(3, 2 * design.windows))
            if _speed(design.scaled) > _STIFF and design.layers < _MAX_LAYERS:
                larger["layers"] = replace(design, layers=max(1, 2 * design.layers))
        if design.scaled not in self._finer:
            self._finer[design.scaled] = design.scaled.finer()
        if finer := self._finer[design.scaled]:
            larger["stand-in"] = replace(design, scaled=finer)
        allowed = {direction: step for direction, step in larger.items() if self.allows(step)}
        if "states" in allowed and len(self._outline(allowed["states"]).basis) == len(
            self._outline(design).basis
        ):
            del allowed["states"]
        return allowed

    def _grown(self, design: Design, raised: Callable[[int], Layout]) -> Design:
        """The design with the first of the raised layouts that is markedly more work, or the last that is allowed."""
        enough = max(_GROWTH * self.work(design), _QUICK_WORK)
        step = replace(design, layout=raised(1))
        for extra in range(2, _LONGEST_STEP + 1):
            if self.work(step) >= enough or not self.allows(further := replace(design, layout=raised(extra))):
                break
            step = further
        return step

    def _higher_degree(self, design: Design) -> Design:
        """The next total degree. Of two with the same Gram bases, it is the higher."""
        assert isinstance(design.layout, TotalDegree)
        step, further = (self._of_degree(design, design.layout.degree + extra) for extra in (1, 2))
        if not self.allows(further):
            return step
        return (
            further
            if self._outline(further).shapes[0].degree == self._outline(step).shapes[0].degree
            else step
        )

    def _of_degree(self, design: Design, degree: int) -> Design:
        """That total degree, with as high a degree in the uncertain parameters as is cheap."""
        chosen = self.budget.parameter_degree
        design = replace(design, layout=TotalDegree(degree, chosen or 1))
        if chosen or not self.problem.uncertain or degree > MAX_DEGREE:
            return design
        for higher in range(2, degree + 1):
            wider = replace(design, layout=TotalDegree(degree, higher))
            if self._outline(wider).rows > _PARAMETER_ROWS:
                break
            design = wider
        return design


def _speed(scaled: Relaxation) -> float:
    """A bound on how often a state can cross its range within the horizon."""
    return (
        max(float(fraction(sum(map(abs, rate.values()), scaled.ring.domain(0)))) for rate in scaled.rates) / 2
    )
