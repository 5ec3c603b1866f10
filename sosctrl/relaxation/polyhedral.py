"""From terms to affine polynomials, with linear lifting constraints (McCormick 1976; Tawarmalani and Sahinidis 2005).

Each product, kink and function of one quantity gets a variable, which lies between some planes. That keeps the
invariant of `lifting.py`. It is coarser than a polynomial, but a proof on it takes only a linear program.
"""

import itertools
from fractions import Fraction

from sosctrl.algebra.enclosures.lines import is_below, lines_below
from sosctrl.algebra.expansion import sum_of
from sosctrl.algebra.polynomials import Polynomial, Range, rational
from sosctrl.algebra.structure import function_of
from sosctrl.algebra.terms import ONE, Term, number, parts, product, split_coefficient, total
from sosctrl.relaxation.enclosures import saved_decimals
from sosctrl.relaxation.lifting import Lifter

_MAX_LINES = 64  # of a saved function; more would only slow the check


class PolyhedralLifter(Lifter):
    """Stands an affine polynomial in for any term."""

    def _is_plain(self, term: Term) -> bool:
        return _is_affine(term)

    def _lifted(self, term: Term) -> Polynomial:
        if term.op in ("abs", "max"):
            return self._atom(term)
        if self._curve(term):
            return self._between_planes(term, term, ONE)
        if term.op == "sum":
            return sum_of(self.ring, list(map(self._of, self._by_core(term))), self._where)
        if term.op != "product":
            return self._ranging(term)
        first, *others = sorted(self._by_core(term), key=lambda factor: not self._curve(factor))
        return (self._between_planes if self._curve(first) else self._bilinear)(term, first, product(others))

    def _curve(self, term: Term) -> Term | None:
        """The smooth function that the term is of its core, unless that is affine."""
        function = function_of(term, self._core(term))
        return None if function is None or _is_affine(function) else function

    def _by_core(self, term: Term) -> list[Term]:
        """At least two summands or factors. Those that are functions of one quantity stay together if they can."""
        join = total if term.op == "sum" else product
        groups = self._groups(term.args).values()
        return list(map(join, groups)) if len(groups) > 1 else list(term.args)

    def _between_planes(self, term: Term, curved: Term, factor: Term) -> Polynomial:
        """For w = a·f(x). That is linear in a, so a plane that is below it at both ends of a's range is so between."""
        function, core = self._curve(curved), self._core(curved)
        assert function is not None
        low, high = (factor.value,) * 2 if factor.is_number else self.enclosures.range(factor)
        share = (
            (self._of(factor) - rational(low)) * rational(1 / (high - low)) if low < high else self.ring.zero
        )
        x, w = self._of(core), self._ranging(term)
        lines = (map(rational, line) for line in self._lines(term, function, core, (low, high)))
        planes = (w * side - x * slope - share * (last - first) - first for side, slope, first, last in lines)
        self.extras.constrain(term, nonnegative=tuple(planes))
        return w

    def _lines(self, term: Term, function: Term, core: Term, factors: Range) -> list[tuple[Fraction, ...]]:
        """For term = a·function(core): rows of a side ±1, a slope, and an intercept for each end of a's range.

        With a at that end, side·term >= slope·core + intercept. Saved rows are proved again.
        """
        name, over, saved = self.enclosures.name(term), self.enclosures.range(core), self.enclosures.saved
        edges = {Fraction(side): [number(side * a) * function for a in factors] for side in (1, -1)}
        if saved is None:
            lines = [(side, *line) for side, signed in edges.items() for line in lines_below(signed, over)]
        else:
            lines = [tuple(saved_decimals(line)) for line in saved["lines"][name][:_MAX_LINES]]
            for side, slope, first, last in lines:
                ends = zip(edges.get(side, ()), (first, last))
                if side not in edges or not all(is_below(f, over, slope, intercept) for f, intercept in ends):
                    raise ValueError(f"its relaxation states a line beside {name} that does not hold")
        self.enclosures.entries.setdefault("lines", {})[name] = [list(map(float, line)) for line in lines]
        return lines

    def _bilinear(self, term: Term, first: Term, second: Term) -> Polynomial:
        """For w = a·b, and ends α and β of their ranges, (a - α)(b - β) has a known sign and is linear in a, b, w."""
        a, b, w = self._of(first), self._of(second), self._ranging(term)
        ends = (zip((1, -1), map(rational, self.enclosures.range(factor))) for factor in (first, second))
        planes = (
            (w - a * beta - b * alpha + alpha * beta) * (sign * other_sign)
            for (sign, alpha), (other_sign, beta) in itertools.product(*ends)
        )
        self.extras.constrain(term, nonnegative=tuple(planes))
        return w

    def _constrain_ramp(self, ramp: Term, r: Polynomial, argument: Term) -> None:
        d, ends = self._of(argument), self.enclosures.range(argument)
        self.extras.constrain(ramp, nonnegative=(r, r - d, below_chord(r, d, ends)))
        for extra in self.extras.made:
            if extra.term == ramp:
                extra.argument = d


def below_chord(ramp: Polynomial, argument: Polynomial, ends: Range) -> Polynomial:
    """What is at least 0 while d is between the ends, since the ramp max(d, 0) is convex."""
    low, high = map(rational, ends)
    return (high - argument) * max(low, 0) + (argument - low) * max(high, 0) - ramp * (high - low)


def _is_affine(term: Term) -> bool:
    return all(split_coefficient(summand)[1].op in ("number", "variable") for summand in parts(term, "sum"))
