"""Bounds on an expression along every run.

Theorem. If runs stay in a box, as `invariant_box.py` shows, then each barrier of `barrier.py` holds throughout. One for
an expression bounds it from above, and one for its negative bounds it from below.
"""

from fractions import Fraction

import sympy as sp

from sosctrl.algebra.numbers import round_up
from sosctrl.algebra.polynomials import constant_of, norm_of, rational
from sosctrl.proofs.barriers.barrier import Goal
from sosctrl.proofs.barriers.flow import Flow


class UpperBound:
    """The goal that bounds `sign` times an expression, which is scaled to [-1, 1] for it."""

    def __init__(self, flow: Flow, expression: sp.Expr, sign: int = 1) -> None:
        polynomial = sign * flow.polynomial(expression)
        self.middle = constant_of(polynomial)
        varying = polynomial - rational(self.middle)
        self.radius = norm_of(varying) or Fraction(1)
        self.goal = Goal(flow, bounded=varying / rational(self.radius), after=flow.after)

    def exactly(self, bound: Fraction) -> Fraction:
        """A bound on the goal, in the user's units."""
        return self.middle + self.radius * bound

    def rounded(self, bound: Fraction) -> float:
        """The same, rounded up."""
        return round_up(self.exactly(bound))
