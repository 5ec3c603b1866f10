"""What is rigorously known of one relation over a part of the bounds. False always means "not shown"."""

from collections.abc import Mapping

import sympy as sp

from sosctrl.algebra.enclosures.floor import floor_of
from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Range
from sosctrl.problem.checks.sanity import shown_empty
from sosctrl.problem.equations import Comparison
from sosctrl.problem.floors import equations_of
from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Interval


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
