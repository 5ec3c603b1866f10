"""Where the hierarchy can begin: a small outline of each family of programs."""

from dataclasses import replace
from functools import cached_property

from sosctrl.hjb.hierarchy.outlines import Outline, Outlines
from sosctrl.hjb.hierarchy.steps import FEWEST_INTERVALS, GROWTH, QUICK_WORK, higher_degree
from sosctrl.hjb.layouts import Product, TotalDegree
from sosctrl.hjb.posing import needs_affine
from sosctrl.problem.starts import Starts
from sosctrl.proofs.value.endings import can_wait
from sosctrl.relaxation import Relaxation
from sosctrl.relaxation.choice import relaxations

# Below these, a lower degree saves no time worth having.
_QUICK_ROWS = 600
_QUICK_DEGREE = 6
_QUICK_LEVEL = 12  # of a stationary product

_LEADING_DEGREE = 3  # the least total degree that is tried before any product
_USEFUL_DEGREE = 2  # the least that is tried at all, if there is a product
_FIRST_SHARE = 0.1  # of the time limit, which the first program of a family may take
_FIRST_INTERVALS = 8  # at most; later steps double them
_INTERVAL_ORDER = 2  # in time, for a v in many short intervals
_LINEAR_ORDER = 3  # in time, at least, for a v that is linear in the states
# The order and level of products that suit a problem of which nothing is known, by rising size.
_BALANCED = ((1, 0), (2, 0), (3, 0), (2, 1), (2, 2), (3, 2), (3, 3), (3, 4), (3, 6), (4, 8))
_LEAST_USEFUL = (2, 0)  # of those; it is worth having even if it is not quick


class Families:
    """The first member of each family among some outlines."""

    def __init__(self, outlines: Outlines) -> None:
        self.outlines = outlines
        self.budget = outlines.budget
        self._first_work = outlines.budget.time_limit * _FIRST_SHARE

    @cached_property
    def first(self) -> Outline | None:
        """Where to begin: one total degree if a useful one is quick, and otherwise a product."""
        outlines = self.outlines
        total = self._quick_total(self.budget.stationary)
        if total is not None:
            single = outlines.single_interval(total)
            if single.degree >= _LEADING_DEGREE and single.rows <= _QUICK_ROWS:
                return total
        product = self._quick_product(outlines.scaled, self.budget.stationary, "product")
        if product is not None and outlines.work(product) <= self._first_work:
            return product
        products = [outline for outline in (product, *self._other_relaxations()) if outline is not None]
        if products:
            return min(products, key=outlines.work)
        if total is not None:
            return total
        return self._quick_total(stationary=True)

    def roots(self, starts: Starts) -> list[Outline]:
        """A small member of each family of programs, and of each other relaxation."""
        outlines = self.outlines
        total = self._quick_total(self.budget.stationary)
        product = self._quick_product(outlines.scaled, self.budget.stationary, "product")
        if (
            product is not None
            and total is not None
            and outlines.single_interval(total).degree < _USEFUL_DEGREE
        ):
            total = None
        found = [total, product]
        if not self.budget.stationary:
            found.append(self._quick_product(outlines.scaled, stationary=True, family="stationary"))
            found.append(self._quick_intervals())
            found.append(self._quick_linear(starts))
        found += self._other_relaxations()
        return [outline for outline in found if outline is not None]

    def _other_relaxations(self) -> list[Outline | None]:
        outlines = self.outlines
        affine = needs_affine(outlines.problem, outlines.starts)
        return [
            self._quick_product(scaled, self.budget.stationary, f"relaxation {number}")
            for number, scaled in enumerate(relaxations(outlines.problem, affine=affine))
            if scaled.to_dict() != outlines.scaled.to_dict()
        ]

    def _quick_total(self, stationary: bool) -> Outline | None:
        """The highest total degree that is quick, or else the lowest."""
        outlines = self.outlines
        chosen = None
        outline = higher_degree(
            outlines, Outline(outlines.scaled, TotalDegree(0), stationary, family="total")
        )
        while outlines.allows(outline):
            single = outlines.single_interval(outline)
            is_slow = single.rows > _QUICK_ROWS or single.degree > _QUICK_DEGREE
            if chosen is not None and is_slow:
                break
            chosen = outline
            outline = higher_degree(outlines, outline)
        return chosen

    def _quick_product(self, scaled: Relaxation, stationary: bool, family: str) -> Outline | None:
        """The largest product that is quick, or else the smallest."""
        sizes = [(0, level) for level in range(_QUICK_LEVEL + 1)] if stationary else _BALANCED
        chosen = None
        for order, level in sizes:
            layout = Product(order, level, parameter_degree=self.budget.parameter_degree)
            outline = Outline(scaled, layout, stationary, family=family)
            most_work = self._first_work if (order, level) == _LEAST_USEFUL else QUICK_WORK
            is_slow = self.outlines.work(outline) > most_work
            if not self.outlines.allows(outline) or (chosen is not None and is_slow):
                break
            chosen = outline
        return chosen

    def _quick_intervals(self) -> Outline | None:
        """Many intervals of a low degree."""
        outlines = self.outlines
        layout = Product(_INTERVAL_ORDER, parameter_degree=self.budget.parameter_degree)
        single = Outline(outlines.scaled, layout, family="intervals")
        affordable = int(2 * QUICK_WORK / outlines.work(single))
        outline = replace(single, intervals=min(affordable, _FIRST_INTERVALS))
        if outlines.may_cut_time and outline.intervals >= FEWEST_INTERVALS and outlines.allows(outline):
            return outline
        return None

    def _quick_linear(self, starts: Starts) -> Outline | None:
        """The least degree in the states. It can be exact for a convex problem that ends at the horizon."""
        outlines = self.outlines
        scaled = outlines.scaled
        waits = can_wait(scaled, scaled.boxes(starts))
        if not (waits or scaled.fixed_time):
            return None
        layout = Product(_LINEAR_ORDER, level=-1, parameter_degree=self.budget.parameter_degree)
        outline = Outline(scaled, layout, waits=waits, family="linear")
        if not outlines.allows(outline):
            return None
        next_level = replace(outline, layout=replace(layout, level=0))
        if not waits and GROWTH * outlines.work(outline) >= outlines.work(next_level):
            return None  # it saves too little beside an ordinary product
        # Each state that an input passes through delays it, and the delays need a higher degree in time.
        for order in range(_LINEAR_ORDER + 1, len(scaled.states)):
            higher = replace(outline, layout=replace(layout, order=order))
            if not outlines.allows(higher) or outlines.work(higher) > self._first_work:
                break
            outline = higher
        return outline
