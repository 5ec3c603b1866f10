"""What is claimed of a tuned law for ever, as relations: the user's own, the constraints, and the bounds."""

import math
from collections.abc import Iterator
from fractions import Fraction

import sympy as sp

from sosctrl.algebra.numbers import exact, outward
from sosctrl.problem.syntax.text import to_text
from sosctrl.problem.values import Interval, Named
from sosctrl.proofs.regulator.premises import enclosure
from sosctrl.proofs.regulator.specification import Specification
from sosctrl.stability.barriers.results.safety_proof import SafetyProof


def asked(task: Specification) -> tuple[str, ...]:
    """The relations to keep, and the problem's constraints."""
    return (*task.keep, *task.problem.texts()["constraints"])


def claimed(task: Specification) -> tuple[str, ...]:
    """Those, and the range that the bounds give each state and each quantity of the set point."""
    ranges = ((to_text(sp.Symbol(name)), ends) for name, ends in _plain_ranges(task))
    return (*asked(task), *(f"{low!r} <= {name} <= {high!r}" for name, (low, high) in ranges))


def proved_ranges(task: Specification, proof: SafetyProof) -> Named[Interval]:
    """Of each quantity of the set point, from the margins of all the relations that bound it."""
    found = {}
    for name in task.at:
        ends: list[Fraction | float] = [-math.inf, math.inf]
        for requirement in proof.requirements:
            for side, sign in enumerate((1, -1)):
                constant = requirement.margin - sign * task.problem.scope[name]
                if constant.is_Rational and requirement.text in proof.proved_margins:
                    end = sign * (
                        exact(proof.proved_margins[requirement.text]) - Fraction(constant.p, constant.q)
                    )
                    ends[side] = max(ends[0], end) if sign > 0 else min(ends[1], end)
        low, high = ends
        if isinstance(low, Fraction) and isinstance(high, Fraction):
            found[name] = outward(low, high)
    return Named(found)


def _plain_ranges(task: Specification) -> Iterator[tuple[str, Interval]]:
    problem = task.problem
    yield from problem.bounds.items()
    sides = {name: (exact(low), exact(high)) for name, (low, high) in problem.bounds.items()}
    for name in task.at:
        if name not in problem.bounds and (ends := enclosure(problem, problem.scope[name], sides)):
            width = ends[1] - ends[0]  # room for the error of the definition's own relaxation
            yield name, outward(ends[0] - width, ends[1] + width)
