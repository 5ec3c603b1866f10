"""What is rigorously known of one relation over a part of the bounds. False always means "not shown"."""

from collections.abc import Mapping
from itertools import product

import sympy as sp

from sosctrl.algebra.enclosures.floor import floor_of
from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Range
from sosctrl.problem.checks.sanity import shown_empty
from sosctrl.problem.equations import Comparison
from sosctrl.problem.floors import equations_of
from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Interval, Named

_HALVINGS = 20  # they find an initial set that is a millionth as wide as its region
_NEAR = 0.02  # of the width that is left; a closer fit would not help sampling


def _on_box(
    problem: Problem, relation: sp.Rel, ranges: Mapping[str, Interval]
) -> tuple[Comparison, dict[int, Range]]:
    equations = equations_of(problem)
    box = dict(equations.box)
    for name, (low, high) in ranges.items():
        box[equations.names.index(name)] = exact(low), exact(high)
    return equations.comparisons([relation], "constraints")[0], box


def holds_throughout(problem: Problem, relation: sp.Rel, ranges: Mapping[str, Interval]) -> bool:
    """Whether it holds wherever the named variables are in their `ranges`, and the others in their bounds."""
    stated, box = _on_box(problem, relation, ranges)
    floors = (
        floor_of(face, box, box)
        for face in ((stated.term, -stated.term) if stated.is_equality else (stated.term,))
    )
    return all(floor is not None and floor >= 0 for floor in floors)


def fails_throughout(problem: Problem, relation: sp.Rel, ranges: Mapping[str, Interval]) -> bool:
    """Whether it holds nowhere there."""
    stated, box = _on_box(problem, relation, ranges)
    return shown_empty([stated], box)


def around_initial_set(problem: Problem, region: Named[Interval]) -> Named[Interval]:
    """The region without those slabs along its sides that are shown to miss the initial set."""
    sides = dict(region)
    for relation, name, side in product(problem.initial_set, region, (0, 1)):
        if problem.symbols[name] not in relation.free_symbols:
            continue
        outer, inner = sides[name][side], sides[name][1 - side]
        for _ in range(_HALVINGS):
            middle = (outer + inner) / 2
            if fails_throughout(problem, relation, sides | {name: (min(outer, middle), max(outer, middle))}):
                outer = middle
            else:
                inner = middle
            if abs(outer - inner) <= _NEAR * abs(outer - sides[name][1 - side]):
                break
        sides[name] = (outer, sides[name][1]) if side == 0 else (sides[name][0], outer)
    return Named(sides)
