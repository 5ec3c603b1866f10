"""Refusing a statement that is well formed and yet cannot be meant. Only what is shown to be wrong is refused."""

from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

import sympy as sp

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.enclosures.extremes import WORK, least
from sosctrl.algebra.intervals import interval_of
from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Sides, ring_of
from sosctrl.algebra.sets import is_empty
from sosctrl.algebra.terms import Term
from sosctrl.errors import InvalidInput
from sosctrl.problem.checks.definedness import doubtful
from sosctrl.problem.equations import Comparison, Equations, Stated, polynomial_relations
from sosctrl.problem.limits import LARGEST_COST, LARGEST_SPEED
from sosctrl.problem.syntax.text import to_text

_ROUNDING = Fraction(1, 10**12)  # of the width of a bound
BEYOND_FLOATS = "The rates or costs are too large or small for floating point. Change the units."


def require_sensible(problem: Stated, equations: Equations) -> None:
    """Refuse an undefined term, inputs in terminal terms, sizes beyond floats, and an empty target or constraints."""
    box, inputs = equations.box, {*equations.inputs, *equations.disturbances}
    initial_set = equations.comparisons(problem.initial_set, "initial_set")
    assumptions = equations.comparisons(problem.assumptions, "assumptions")
    for name, sensor in problem.sensors.items():
        equations.reader.term(sensor.reads, f"sensors.{name}.reads")
    doubtful(equations.reader.needs, box, equations.settings)

    target = [comparison.term for comparison in equations.target]
    for where, terms in (("target", target), ("terminal_cost", [equations.terminal_cost])):
        if used := {index for term in terms for index in term.variables} & inputs:
            name, role = (
                equations.names[min(used)],
                "input" if min(used) in equations.inputs else "disturbance",
            )
            raise InvalidInput(f"{where} uses the {role} {name}. It may use only t and states.")

    _require_within_floats(equations)

    if shown_empty(equations.constraints, box):
        raise InvalidInput(
            f"No point within the bounds satisfies the constraints: {_listed(problem.constraints)}."
        )
    on_states = tuple(held for held in equations.constraints if not held.term.variables & inputs)
    at_start = {**box, 0: (Fraction(0), Fraction(0))}
    for name, (low, high) in problem.initial.items():
        at_start[equations.names.index(name)] = exact(low), exact(high)
    if initial_set and shown_empty(initial_set + on_states, at_start):
        raise InvalidInput(
            f"The initial set is empty: no start within the initial ranges and constraints has "
            f"{_listed(problem.initial_set)}."
        )
    if assumptions and shown_empty(assumptions + initial_set, at_start):
        raise InvalidInput(
            f"No start meets the assumptions {_listed(problem.assumptions)}, so no claim would last."
        )
    at_end = {**box, 0: (box[0][1],) * 2} if problem.final_time == "fixed" else box
    if shown_empty(equations.target + on_states, at_end):
        widened = {
            i: (low - (high - low) * _ROUNDING, high + (high - low) * _ROUNDING)
            for i, (low, high) in at_end.items()
        }
        if not shown_empty(equations.target + on_states, widened):
            raise InvalidInput(
                f"The target is empty, but only just: {_listed(problem.target)} lies outside the bounds by no more "
                "than rounding, as pi does beside the number that stands for it. Widen the bounds a little."
            )
        raise InvalidInput(
            "The target is empty: no point within the bounds, constraints and horizon has "
            f"{_listed(problem.target)}. "
            "All of its relations must hold at once; write two pieces as one product, such as x^2 >= 1."
        )


def _require_within_floats(equations: Equations) -> None:
    box, horizon = equations.box, equations.box[0][1]
    for index, rate in equations.rates.items():
        if _exceeds(rate, box, LARGEST_SPEED * (box[index][1] - box[index][0]) / 2 / horizon):
            name = equations.names[index]
            raise InvalidInput(
                f"states.{name}.rate is too large for floating point within the bounds. "
                "Narrow them, or change the units."
            )
    running, terminal = equations.running_cost, equations.terminal_cost
    if _exceeds(running, box, LARGEST_COST / horizon) or _exceeds(terminal, box, Fraction(LARGEST_COST)):
        raise InvalidInput(BEYOND_FLOATS)
    with suppress(NoValue):
        low, high = interval_of(terminal, box)
        spread = max(map(abs, interval_of(running, box))) * horizon + high - low or Fraction(1)
        if spread * LARGEST_COST < 1 or max(low, -high) > LARGEST_SPEED * spread:
            raise InvalidInput(BEYOND_FLOATS)


def _exceeds(term: Term, box: Sides, limit: Fraction) -> bool:
    with suppress(NoValue):
        if max(map(abs, interval_of(term, box))) <= limit:
            return False
    return any(least(signed, box, work=WORK // 10).attained < -limit for signed in (term, -term))


def shown_empty(comparisons: Sequence[Comparison], box: Sides) -> bool:
    """Polynomial relations are taken together, and any other alone."""
    work = 4 * WORK // (len(comparisons) + 3)
    for comparison in comparisons:
        sides = (-comparison.term, comparison.term) if comparison.is_equality else (-comparison.term,)
        if not comparison.term.is_polynomial and any(least(side, box, work=work).floor > 0 for side in sides):
            return True
    used, relations = polynomial_relations(comparisons, box)
    return is_empty(ring_of(len(used)), relations)


def _listed(relations: Sequence[sp.Rel]) -> str:
    return ", ".join(map(to_text, relations))[:200]
