"""What is rigorously known of one relation over a part of the bounds. False always means "not shown"."""

from collections.abc import Mapping

import sympy as sp

from sosctrl.algebra.polynomials import enclose
from sosctrl.algebra.sets import UNIT, Relations, is_empty
from sosctrl.algebra.unit_box import UnitBox
from sosctrl.errors import InvalidInput
from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Interval


def _on_box(
    problem: Problem, relation: sp.Rel, ranges: Mapping[str, Interval]
) -> tuple[UnitBox, Relations] | None:
    box = UnitBox(
        {problem.symbols[name]: ranges.get(name, ends) for name, ends in problem.variables.items()},
        {problem.symbols[name]: value for name, value in problem.constants.items()},
    )
    try:
        return box, box.relations([relation], "constraints")
    except InvalidInput:
        return None


def holds_throughout(problem: Problem, relation: sp.Rel, ranges: Mapping[str, Interval]) -> bool:
    """Whether it holds wherever the named variables are in their `ranges`, and the others in their bounds."""
    if (found := _on_box(problem, relation, ranges)) is None:
        return False
    box, relations = found
    return all(enclose(face, [UNIT] * box.ring.ngens)[0] >= 0 for face in relations.faces)


def fails_throughout(problem: Problem, relation: sp.Rel, ranges: Mapping[str, Interval]) -> bool:
    """Whether it holds nowhere there."""
    found = _on_box(problem, relation, ranges)
    return found is not None and is_empty(found[0].ring, found[1])
