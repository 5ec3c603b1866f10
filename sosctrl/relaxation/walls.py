"""Bounds that the true rates keep a state from passing, which the blur of a stand-in may hide."""

import math

from sosctrl.algebra.calculus import derivative, substituted
from sosctrl.algebra.extremes import WORK, least, plain_floor
from sosctrl.algebra.terms import ZERO, Term, number, variable
from sosctrl.problem.equations import Equations

_FACE_WORK = WORK // 10  # a face that is not decided quickly only counts as an exit


def is_wall(equations: Equations, index: int, side: int) -> bool:
    """Whether no run passes this bound of a state, whatever the inputs are. `side` is -1 or 1.

    The rate must not point outward there. That is enough only if it has a finite slope (Nagumo): x' = -√|x| has a
    run that passes 0. It is also enough if the rates have no value beyond, as for x' = -√x.
    """
    rate, box = equations.rates[index], equations.box
    slope = derivative(rate, index)
    is_steep = -math.inf in (plain_floor(slope, box), plain_floor(-slope, box))
    if is_steep and not _rates_end_at(equations, index, side):
        return False
    end = box[index][side > 0]
    inward = number(-side) * rate
    return least(inward, {**box, index: (end, end)}, sign_only=True, work=_FACE_WORK).floor >= 0


def _rates_end_at(equations: Equations, index: int, side: int) -> bool:
    """Whether some rate takes a root of what is zero on the bound, and negative beyond it."""
    on_face = {variable(index): number(equations.box[index][side > 0])}

    def turns_negative(argument: Term) -> bool:
        rise_inward = number(-side) * derivative(argument, index)
        is_linear = argument.is_polynomial and index not in rise_inward.variables
        return (
            is_linear
            and substituted(argument, on_face) == ZERO
            and plain_floor(rise_inward, equations.box) > 0
        )

    return any(
        need.sign == "nonnegative" and turns_negative(need.argument) for need in equations.needs_of_rates
    )
