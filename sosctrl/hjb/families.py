"""Where a climb can begin: a small design of each family of programs."""

from dataclasses import replace
from functools import cached_property

from sosctrl.hjb.designs import Design, Designs
from sosctrl.hjb.layouts import Product, TotalDegree
from sosctrl.hjb.posing import needs_affine
from sosctrl.hjb.steps import FEWEST_WINDOWS, GROWTH, QUICK_WORK, higher_degree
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
_FIRST_WINDOWS = 8  # at most; later steps double them
_WINDOW_ORDER = 2  # in time, for a v in many short windows
_LINEAR_ORDER = 3  # in time, at least, for a v that is linear in the states
# The order and level of products that suit a problem of which nothing is known, by rising size.
_BALANCED = ((1, 0), (2, 0), (3, 0), (2, 1), (2, 2), (3, 2), (3, 3), (3, 4), (3, 6), (4, 8))
_LEAST_USEFUL = (2, 0)  # of those; it is worth having even if it is not quick


class Families:
    """The first member of each family among some designs."""

    def __init__(self, designs: Designs) -> None:
        self.designs = designs
        self.budget = designs.budget
        self._first_work = designs.budget.time_limit * _FIRST_SHARE

    @cached_property
    def first(self) -> Design | None:
        """Where to begin: one total degree if a useful one is quick, and otherwise a product."""
        designs = self.designs
        total = self._quick_total(self.budget.stationary)
        if total is not None:
            outline = designs.outline(total)
            if outline.degree >= _LEADING_DEGREE and outline.rows <= _QUICK_ROWS:
                return total
        product = self._quick_product(designs.scaled, self.budget.stationary, "product")
        if product is not None and designs.work(product) <= self._first_work:
            return product
        products = [design for design in (product, *self._other_stand_ins()) if design is not None]
        if products:
            return min(products, key=designs.work)
        if total is not None:
            return total
        return self._quick_total(stationary=True)

    def roots(self, starts: Starts) -> list[Design]:
        """A small member of each family of programs, and of each other relaxation."""
        designs = self.designs
        total = self._quick_total(self.budget.stationary)
        product = self._quick_product(designs.scaled, self.budget.stationary, "product")
        if product is not None and total is not None and designs.outline(total).degree < _USEFUL_DEGREE:
            total = None
        found = [total, product]
        if not self.budget.stationary:
            found.append(self._quick_product(designs.scaled, stationary=True, family="stationary"))
            found.append(self._quick_windows())
            found.append(self._quick_linear(starts))
        found += self._other_stand_ins()
        return [design for design in found if design is not None]

    def _other_stand_ins(self) -> list[Design | None]:
        designs = self.designs
        affine = needs_affine(designs.problem, designs.starts)
        return [
            self._quick_product(scaled, self.budget.stationary, f"relaxation {number}")
            for number, scaled in enumerate(relaxations(designs.problem, affine=affine))
            if scaled.to_dict() != designs.scaled.to_dict()
        ]

    def _quick_total(self, stationary: bool) -> Design | None:
        """The highest total degree that is quick, or else the lowest."""
        designs = self.designs
        chosen = None
        design = higher_degree(designs, Design(designs.scaled, TotalDegree(0), stationary, family="total"))
        while designs.allows(design):
            outline = designs.outline(design)
            is_slow = outline.rows > _QUICK_ROWS or outline.degree > _QUICK_DEGREE
            if chosen is not None and is_slow:
                break
            chosen = design
            design = higher_degree(designs, design)
        return chosen

    def _quick_product(self, scaled: Relaxation, stationary: bool, family: str) -> Design | None:
        """The largest product that is quick, or else the smallest."""
        sizes = [(0, level) for level in range(_QUICK_LEVEL + 1)] if stationary else _BALANCED
        chosen = None
        for order, level in sizes:
            layout = Product(order, level, parameter_degree=self.budget.parameter_degree)
            design = Design(scaled, layout, stationary, family=family)
            most_work = self._first_work if (order, level) == _LEAST_USEFUL else QUICK_WORK
            is_slow = self.designs.work(design) > most_work
            if not self.designs.allows(design) or (chosen is not None and is_slow):
                break
            chosen = design
        return chosen

    def _quick_windows(self) -> Design | None:
        """Many windows of a low degree."""
        designs = self.designs
        layout = Product(_WINDOW_ORDER, parameter_degree=self.budget.parameter_degree)
        single = Design(designs.scaled, layout, family="windows")
        affordable = int(2 * QUICK_WORK / designs.work(single))
        design = replace(single, windows=min(affordable, _FIRST_WINDOWS))
        if designs.may_cut_time and design.windows >= FEWEST_WINDOWS and designs.allows(design):
            return design
        return None

    def _quick_linear(self, starts: Starts) -> Design | None:
        """The least degree in the states. It can be exact for a convex problem that ends at the horizon."""
        designs = self.designs
        scaled = designs.scaled
        waits = can_wait(scaled, scaled.boxes(starts))
        if not (waits or scaled.fixed_time):
            return None
        layout = Product(_LINEAR_ORDER, level=-1, parameter_degree=self.budget.parameter_degree)
        design = Design(scaled, layout, waits=waits, family="linear")
        if not designs.allows(design):
            return None
        next_level = replace(design, layout=replace(layout, level=0))
        if not waits and GROWTH * designs.work(design) >= designs.work(next_level):
            return None  # it saves too little beside an ordinary product
        # Each state that an input passes through delays it, and the delays need a higher degree in time.
        for order in range(_LINEAR_ORDER + 1, len(scaled.states)):
            higher = replace(design, layout=replace(layout, order=order))
            if not designs.allows(higher) or designs.work(higher) > self._first_work:
                break
            design = higher
        return design
