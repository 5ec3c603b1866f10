"""Which functions of the states can be states themselves, with a rate from the chain rule."""

from collections.abc import Callable
from functools import cache

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.calculus import derivative
from sosctrl.algebra.enclosures.extremes import WORK, range_of
from sosctrl.algebra.polynomials import Sides
from sosctrl.algebra.terms import SMOOTH, Term

_WIDEST_EXPONENT = 20  # over more, a state would spend most of its time within rounding of its bound
_ROUGH_WORK = WORK // 50  # the test needs only to know that there are bounds, and about how wide


def state_test(moving: range, box: Sides) -> Callable[[Term], bool]:
    """The test of whether a term can be a state: a function of the `moving` variables with a bounded derivative."""

    @cache
    def is_state(term: Term) -> bool:
        is_atom = term.op in SMOOTH or (term.op == "power" and 0 < term.value < 1)
        if not (is_atom and term.is_smooth and term.variables and term.variables <= set(moving)):
            return False
        try:
            if term.op in ("exp", "tanh"):
                low, high = range_of(term.args[0], box, _ROUGH_WORK)
                if high - low > _WIDEST_EXPONENT:
                    return False
            for index in term.variables:
                range_of(derivative(term, index), box, _ROUGH_WORK)
        except NoValue:
            return False
        return True

    return is_state
