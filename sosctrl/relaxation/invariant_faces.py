"""When a rate that never points outward on a bound keeps runs from passing it.

By Nagumo's theorem it does, if the rate changes with a finite slope between the box and the points just beyond it.
Otherwise runs need not be unique: x' = -√|x| has one that rests at 0, and one that passes it.
"""

import itertools
from fractions import Fraction

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.calculus import derivative, substituted
from sosctrl.algebra.enclosures.extremes import WORK, least, plain_floor
from sosctrl.algebra.intervals import interval_of
from sosctrl.algebra.polynomials import Sides
from sosctrl.algebra.terms import ZERO, Term, number, subterms, variable
from sosctrl.problem.equations import Equations

_FACE_WORK = WORK // 10  # a face that is not decided quickly only counts as an exit
_JUST_BEYOND = Fraction(1, 10**6)  # of a state's range; any positive share would be sound


def is_invariant_face(equations: Equations, index: int, side: int) -> bool:
    """Whether no run passes this bound of a state, whatever the inputs are. `side` is -1 or 1."""
    rate, box = equations.rates[index], equations.box
    if is_steep_beyond(equations, rate):
        return False
    end = box[index][side > 0]
    inward = number(-side) * rate
    return least(inward, {**box, index: (end, end)}, sign_only=True, work=_FACE_WORK).floor >= 0


def is_steep_beyond(equations: Equations, term: Term) -> bool:
    """Whether the term may have an infinite slope just beyond some bound of a state. Only a root can cause one."""
    for base in (part.args[0] for part in subterms(term) if _may_be_a_root(part)):
        faces = itertools.product(base.variables.intersection(equations.states), (-1, 1))
        if not all(_is_harmless_beyond(equations, base, index, side) for index, side in faces):
            return True
    return False


def _may_be_a_root(term: Term) -> bool:
    return term.op == "raise" or (term.op == "power" and 0 < term.value < 1)


def _is_harmless_beyond(equations: Equations, base: Term, index: int, side: int) -> bool:
    """Whether a root of `base` has no value beyond this bound, or else is zero or smooth there."""
    if _turns_negative(equations.box, base, index, side):
        return True
    slab = dict(equations.box)
    for state in equations.states:
        low, high = slab[state]
        slab[state] = low - _JUST_BEYOND * (high - low), high + _JUST_BEYOND * (high - low)
    end = equations.box[index][side > 0]
    slab[index] = (end, slab[index][1]) if side > 0 else (slab[index][0], end)
    try:
        lowest, highest = interval_of(base, slab)
    except NoValue:
        return False
    return lowest > 0 or lowest == highest == 0


def _turns_negative(box: Sides, base: Term, index: int, side: int) -> bool:
    """Whether it is linear in the state, zero on the bound, and negative beyond."""
    rise_inward = number(-side) * derivative(base, index)
    if not base.is_polynomial or index in rise_inward.variables:
        return False
    on_bound = substituted(base, {variable(index): number(box[index][side > 0])})
    return on_bound == ZERO and plain_floor(rise_inward, box) > 0
