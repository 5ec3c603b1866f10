"""From terms to polynomials, with an extra variable for each part that is not polynomial.

Every rule keeps one invariant: when each extra variable has the value of the term that it stands for, it lies in
[-1, 1], its lifting constraints hold, and each polynomial equals its term. So every true trajectory is
one of the relaxation's.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from fractions import Fraction

from sosctrl.algebra.expansion import expanded, power_of, product_of, sum_of
from sosctrl.algebra.polynomials import Polynomial, rational
from sosctrl.algebra.structure import ARGUMENT, core_of, function_of, normal_form
from sosctrl.algebra.terms import (
    ZERO,
    Term,
    applied,
    greatest,
    parts,
    power,
    product,
    split_power,
    subterms,
    total,
)
from sosctrl.errors import InvalidInput
from sosctrl.relaxation.auxiliaries import Auxiliaries
from sosctrl.relaxation.enclosing import Encloser
from sosctrl.relaxation.enclosures import Enclosures

MAX_ROOT = 4  # the highest order of a root that gets an exact relation
_STEEP = 1_000  # the ratio of a base's ends beyond which no polynomial follows a root of it


class Lifter:
    """Stands a polynomial in for any term. After `close`, only for those that need no further variable.

    `exact` prefers a relation to an enclosure for fractions and roots. Terms for which `is_state` holds become
    states, and those in `free` need no link to their argument. Enclosures lose their error at the `centre`.
    """

    def __init__(
        self,
        extras: Auxiliaries,
        enclosures: Enclosures,
        *,
        exact: bool,
        is_state: Callable[[Term], bool],
        free: Collection[Term],
        centre: Mapping[int, Fraction],
        parameters: Collection[int],
    ) -> None:
        self.extras = extras
        self.enclosures = enclosures
        self.ring = extras.ring
        self._exact = exact
        self._is_state = is_state
        self._free = free
        self._apart = frozenset(parameters if centre else ())
        self._encloser = Encloser(extras, enclosures, centre)
        self._enclosed_terms: set[Term] = set()
        self._done: dict[Term, Polynomial] = {}
        self._cores: dict[Term, Term] = {}
        self._where = ""
        self._closed = False

    def close(self) -> None:
        """Add no more variables."""
        self._closed = True

    def polynomial(self, term: Term, where: str) -> Polynomial:
        """What stands for the term, which is part of `where`."""
        self._where = where
        if self._is_plain(term):
            return expanded(term, self.ring, lambda leaf: self.extras.own[int(leaf.value)], where)
        if term not in self._done:
            scale, normal = normal_form(term)
            if normal not in self._done:
                self._done[normal] = self._lifted(normal)
            self._done[term] = self._done[normal] * rational(scale)
        return self._done[term]

    def _is_plain(self, term: Term) -> bool:
        """Whether it needs no further variable."""
        return term.is_polynomial

    def _of(self, term: Term) -> Polynomial:
        return self.polynomial(term, self._where)

    def _lifted(self, term: Term) -> Polynomial:
        if term.op == "sum":
            polynomial = total(part for part in term.args if part.is_polynomial)
            enclosed, rest = self._grouped([part for part in term.args if not part.is_polynomial], total)
            return sum_of(self.ring, [*enclosed, *map(self._of, [polynomial, *rest])], self._where)
        if not term.variables or term in self._free or self._is_state(term):
            return self._ranging(term)
        enclosed, rest = self._grouped(parts(term, "product"), product)
        below = [factor for factor in rest if _is_reciprocal(factor)]
        if below and enclosed:
            return product_of(self.ring, [*enclosed, self._of(product(rest))], self._where)
        if below:
            return self._fraction(term, below)
        if term.op == "product" or enclosed:
            return product_of(self.ring, [*enclosed, *map(self._of, rest)], self._where)
        return self._atom(term)

    def _atom(self, term: Term) -> Polynomial:
        first = term.args[0]
        match term.op:
            case "abs":
                return 2 * self._ramp(first) - self._of(first)
            case "max":
                others = greatest(term.args[1:])
                return self._of(others) + self._ramp(first - others)
            case "power" if term.value.denominator == 1:
                return power_of(self._of(first), int(term.value), self._where)
            case "power":
                return self._root(term)
            case "raise":
                return self._raised(term)
        return self._insisted(term, applied(term.op, ARGUMENT), first)

    def _ranging(self, term: Term) -> Polynomial:
        """A variable that is held only to the term's range, until it is constrained."""
        self._require_open(term)
        return self.extras.ranging(
            term, "state" if self._is_state(term) else "auxiliary", self.enclosures.range(term)
        )

    def _require_open(self, term: Term) -> None:
        if self._closed:
            raise InvalidInput(f"{self._where}: {self.enclosures.name(term)} is not polynomial.")

    # Exact relations.

    def _ramp(self, difference: Term) -> Polynomial:
        """max(d, 0), with one variable for all the multiples of d."""
        scale, normal = normal_form(difference)
        ramp = greatest([normal, ZERO])
        d = self._of(normal)
        if ramp not in self._done:
            self._done[ramp] = self._ranging(ramp)
            self._constrain_ramp(ramp, self._done[ramp], normal)
        r = self._done[ramp]
        if scale > 0:
            return r * rational(scale)
        return (r - d) * rational(-scale)  # max(-d, 0) = max(d, 0) - d

    def _constrain_ramp(self, ramp: Term, r: Polynomial, argument: Term) -> None:
        """r = max(d, 0) is the one number with r >= 0, r >= d and r·(r - d) = 0."""
        d = self._of(argument)
        self.extras.constrain(
            ramp, nonnegative=(r, r - d), zero=(product_of(self.ring, [r, r - d], self._where),)
        )

    def _fraction(self, term: Term, below: list[Term]) -> Polynomial:
        """About a centre, x/p is x times 1/p: a variable for all of it would move there with the parameter p."""
        fixed = product(factor for factor in below if factor.variables <= self._apart)
        if fixed.is_number or fixed == term:
            return self._quotient(term, product(below))
        return product_of(self.ring, [self._of(fixed), self._of(term / fixed)], self._where)

    def _quotient(self, term: Term, reciprocal: Term) -> Polynomial:
        """w = n/d is the one number with w·d = n."""
        denominator = power(reciprocal, -1)
        above = self._of(term * denominator)
        below = self._of(denominator)
        if below.is_ground and below != 0:
            return above / below.LC
        w = self._ranging(term)
        self.extras.constrain(term, zero=(product_of(self.ring, [w, below], self._where) - above,))
        return w

    def _root(self, term: Term) -> Polynomial:
        """Any power whose exponent is not whole."""
        base, exponent = split_power(term)
        whole = math.floor(exponent)
        if whole != 0:
            fractional = power(base, exponent - whole)
            if self._is_state(fractional):
                return product_of(
                    self.ring, [self._of(fractional), self._of(power(base, whole))], self._where
                )
        if exponent.denominator > MAX_ROOT:
            return self._enclosed_root(term)
        if abs(exponent.numerator) > 1:
            root = Term("power", (base,), exponent / abs(exponent.numerator))
            return power_of(self._of(root), abs(exponent.numerator), self._where)
        return self._exact_root(term)

    def _exact_root(self, term: Term) -> Polynomial:
        """r = a^(1/q) is the one number r >= 0 with r^q = a, and r = a^(-1/q) the one with r^q·a = 1."""
        base, exponent = split_power(term)
        order = exponent.denominator
        a = self._of(base)
        r = self._ranging(term)
        raised = power_of(r, order, self._where)
        # This says nothing new, but it makes programs give r the degree that they need to tell it from its chord.
        above = r - rational(self.enclosures.range(term)[0])
        self.extras.constrain(term, nonnegative=(power_of(above, 2 * order - 1, self._where),))
        relation = raised - a if exponent > 0 else product_of(self.ring, [raised, a], self._where) - 1
        self.extras.constrain(term, zero=(relation,))
        if base.op == "max" and len(base.args) == 2 and ZERO in base.args:
            # Where max(d, 0) is 0, r^q = 0 holds r only to a higher order. This holds it to the first.
            d = self._of(total(base.args))
            self.extras.constrain(term, zero=(product_of(self.ring, [r, a - d], self._where),))
        return r

    def _enclosed_root(self, term: Term) -> Polynomial:
        """A root of too high an order for a relation. Where it is steep, it is a function of a lower root."""
        self._require_open(term)
        base, exponent = split_power(term)
        low, high = self.enclosures.range(base)
        if 0 < exponent < 1 and low * _STEEP < high:
            root = Term("power", (base,), Fraction(1, MAX_ROOT))
            return self._insisted(term, power(ARGUMENT, exponent * MAX_ROOT), root)
        return self._insisted(term, power(ARGUMENT, exponent), base)

    def _raised(self, term: Term) -> Polynomial:
        """a^b is exp(b·log a). Where a may be zero, it lies between the powers at the ends of b's range."""
        self._require_open(term)
        base, exponent = term.args
        if base.is_number:
            return self._insisted(term, Term("raise", (base, ARGUMENT)), exponent)
        if self.enclosures.range(base)[0] > 0:
            return self._of(applied("exp", exponent * applied("log", base)))
        ends = [self._of(power(base, end)) for end in self.enclosures.range(exponent) if end > 0]
        w = self._ranging(term)
        if len(ends) == 2:
            between = product_of(self.ring, [w - ends[0], ends[1] - w], self._where)
            self.extras.constrain(term, nonnegative=(between,))
        return w

    # Enclosures.

    def _grouped(
        self, members: Iterable[Term], join: Callable[[Iterable[Term]], Term]
    ) -> tuple[list[Polynomial], list[Term]]:
        """One enclosure for all the summands or factors that are functions of one thing; and the others."""
        enclosed, rest = [], []
        for core, group in self._groups(members).items():
            scale, whole = normal_form(join(group))
            if whole not in self._done:
                found = self._attempted(whole, core)
                if found is not None:
                    self._done[whole] = found
            if whole in self._enclosed_terms and whole in self._done:
                enclosed.append(self._done[whole] * rational(scale))
            else:
                rest += group
        return enclosed, rest

    def _groups(self, members: Iterable[Term]) -> dict[Term, list[Term]]:
        groups = defaultdict(list)
        for member in members:
            groups[self._core(member)].append(member)
        return groups

    def _core(self, term: Term) -> Term:
        return core_of(term, self._is_opaque, self._cores)

    def _is_opaque(self, term: Term) -> bool:
        return term in self._free or self._is_state(term)

    def _attempted(self, term: Term, core: Term) -> Polynomial | None:
        """The term enclosed as a function of its core, or None if it is better taken apart."""
        if self._closed or term.is_polynomial or not core.variables:
            return None
        is_saved = self.enclosures.saved is not None
        if is_saved and not self.enclosures.has_enclosure(term, core):
            return None  # a saved relaxation has made the choice
        function = function_of(term, core)
        if function is None or function.is_polynomial:
            return None
        inner = [part for part in subterms(function) if not part.is_polynomial]
        if not is_saved:
            if self.enclosures.is_constant(core):
                return None
            prefers_relations = self._exact or core.op != "variable"
            if prefers_relations and all(map(_has_exact_relation, inner)):
                return None
        has_simple_power = any(part.op == "power" and part.args[0].is_polynomial for part in inner)
        has_alternative = has_simple_power and function.op in ("sum", "product", "power")
        return self._enclosed(term, function, core, insist=not has_alternative)

    def _insisted(self, term: Term, function: Term, core: Term) -> Polynomial:
        self._require_open(term)
        low, high = self.enclosures.range(core)
        found = self._enclosed(term, function, core, insist=True) if low < high else None
        return self._ranging(term) if found is None else found

    def _enclosed(self, term: Term, function: Term, core: Term, *, insist: bool) -> Polynomial | None:
        if insist:
            self._of(core)  # a deep nest runs out of variables while its parts are still small
        enclosure = self._encloser.enclosure(term, function, core, insist=insist)
        if enclosure is None:
            return None
        self._enclosed_terms.add(term)
        return self._encloser.polynomial(term, function, core, self._of(core), enclosure, self._where)


def _is_reciprocal(term: Term) -> bool:
    """Whether it is a negative whole power."""
    return term.op == "power" and term.value < 0 and term.value.denominator == 1


def _has_exact_relation(term: Term) -> bool:
    return term.op in ("sum", "product") or (term.op == "power" and term.value.denominator <= MAX_ROOT)
