"""A smooth function of one quantity as p + ε·e: its Chebyshev approximation, and an error helper e in [-1, 1]."""

from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.expansion import product_of
from sosctrl.algebra.extremes import value_at
from sosctrl.algebra.polynomials import Polynomial, degree_of, rational, variables_of
from sosctrl.algebra.terms import Term
from sosctrl.relaxation.extras import Extras
from sosctrl.relaxation.ledger import Enclosure, Ledger

_COARSE = Fraction(
    1, 20
)  # of a term's variation; an enclosure with a greater error is also held to its range


class Encloser:
    """Makes the variables and ties of enclosures. Their errors vanish at the `centre`, if there is one."""

    def __init__(self, extras: Extras, ledger: Ledger, centre: Mapping[int, Fraction]) -> None:
        self.extras, self.ledger, self._centre = extras, ledger, dict(centre)
        self._named: dict[Term, Polynomial] = {}

    def enclosure(self, term: Term, function: Term, core: Term, *, insist: bool) -> Enclosure | None:
        """The numbers for a term that is `function` of `core`."""
        anchor = None
        if core.variables <= self._centre.keys():
            with suppress(NoValue):
                anchor = value_at(core, self._centre)[0]
        return self.ledger.enclosure(term, function, core, anchor, insist=insist)

    def polynomial(
        self, term: Term, core: Term, inner: Polynomial, enclosure: Enclosure, where: str
    ) -> Polynomial:
        """What stands for the term, given the polynomial `inner` that stands for its core."""
        ring = self.extras.ring
        s, approximation = self._argument(core, inner, enclosure), ring.zero
        for coefficient in reversed(enclosure.powers):
            approximation = product_of(ring, [approximation, s], where) + rational(coefficient)
        w = self.extras.add(term, "error", approximation, enclosure.error)
        if enclosure.anchor is not None:
            sector = (s - rational(enclosure.anchor)) ** 2 * rational(enclosure.slope**2)
            if enclosure.blur:  # (a + b)² <= (1 + 1/16)·a² + 17·b²
                sector = sector * rational(Fraction(17, 16)) + rational(17 * enclosure.blur**2)
            self.extras.tie(term, nonnegative=(sector - (w - approximation) ** 2,))
        if enclosure.error > _COARSE * enclosure.variation:
            low, high = self.ledger.range(term)
            self.extras.tie(term, nonnegative=(w - rational(low), rational(high) - w))
        return w

    def _argument(self, core: Term, inner: Polynomial, enclosure: Enclosure) -> Polynomial:
        """The core, scaled to [-1, 1]. Unless it is linear in one or two variables, it gets one of its own."""
        if degree_of(inner) > 1 or len(variables_of(inner)) > 2:
            if core not in self._named:
                self._named[core] = self.extras.ranging(core, "helper", enclosure.over)
                self.extras.tie(core, zero=(self._named[core] - inner,))
            inner = self._named[core]
        low, high = enclosure.over
        return (inner - rational((low + high) / 2)) * rational(2 / (high - low))
