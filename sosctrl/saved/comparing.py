"""A saved file against what is rebuilt from it."""

import math
from collections.abc import Container, Iterator
from fractions import Fraction
from typing import Any

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.chebyshev import to_chebyshev
from sosctrl.algebra.expansion import expanded
from sosctrl.algebra.intervals import interval_of
from sosctrl.algebra.polynomials import Polynomial, rational, ring_of
from sosctrl.algebra.terms import Term
from sosctrl.errors import InvalidInput
from sosctrl.problem import statement
from sosctrl.problem.floors import equations_of
from sosctrl.problem.problem import Problem

_CLOSE = 1e-9
_EXACT = ("ranges", "domain", "limits")  # far from zero, a share of their ends may exceed their width
_FORMULAS = ("value_function", "feedback", "lyapunov")
# The formulas of these kinds are computed in floats, whose last digits differ between machines. All others are exact.
_ROUNDED_KINDS = ("solution", "counterfactual")


def understated(stated: float, proved: float) -> Iterator[str]:
    """A bound below the proved one is true, but it shows that the file was not written for this claim."""
    if stated < proved and not math.isclose(stated, proved, rel_tol=_CLOSE):
        yield f"It states the lower bound {stated:.9g}, but its certificate gives {proved:.9g}."


def differences(
    problem: Problem, saved: dict[str, Any], rebuilt: Any, trusted: Container[str]
) -> Iterator[str]:
    """The dotted keys at which the file differs. A top-level key that an older format lacks is no difference."""
    share = Fraction(_CLOSE if saved.get("kind") in _ROUNDED_KINDS else 0)

    def compare(stored: Any, own: Any, key: str) -> Iterator[str]:
        if key in trusted or stored == own:
            return
        if isinstance(stored, dict) and isinstance(own, dict):
            if key and set(stored) != set(own):
                yield key
            for name in (name for name in own if name in stored):
                yield from compare(stored[name], own[name], f"{key}.{name}".lstrip("."))
        elif isinstance(stored, list) and isinstance(own, list) and len(stored) == len(own):
            for one, other in zip(stored, own):
                yield from compare(one, other, key)
        elif isinstance(stored, str) and isinstance(own, str):
            if not (key.split(".")[0] in _FORMULAS and same_formula(problem, stored, own, share)):
                yield key
        elif key.split(".")[0] in _EXACT or not _are_close(stored, own):
            yield key

    return compare(saved, rebuilt, "")


def _are_close(one: Any, other: Any) -> bool:
    are_numbers = all(isinstance(x, int | float) and not isinstance(x, bool) for x in (one, other))
    return are_numbers and math.isclose(one, other, rel_tol=_CLOSE)


def same_formula(problem: Problem, stored: str, own: str, share: Fraction) -> bool:
    """Whether it is proved that, all over the bounds, the formulas differ by at most a share of the second's size.

    Both are multiplied out, with a variable on [-1, 1] for each part that is not polynomial. The sum of the Chebyshev
    coefficients of their difference bounds it, and the size is the largest such coefficient.
    """
    equations = equations_of(problem)
    try:
        terms = [
            equations.reader.term(statement.expression(text, problem.scope, "A formula"), "A formula")
            for text in (stored, own)
        ]
        if terms[0] == terms[1]:
            return True
        factors = list(dict.fromkeys(factor for term in terms for factor in _factors(term)))
        ring = ring_of(len(factors) or 1)

        def scaled(factor: Term) -> Polynomial:
            low, high = interval_of(factor, equations.box)
            return ring.gens[factors.index(factor)] * rational((high - low) / 2) + rational((high + low) / 2)

        first, second = (expanded(term, ring, scaled, "A formula") for term in terms)
    except (InvalidInput, NoValue):
        return False
    size = max(map(abs, to_chebyshev(second).values()), default=0)
    return bool(sum(map(abs, to_chebyshev(first - second).values())) <= rational(share) * size)


def _factors(term: Term) -> Iterator[Term]:
    """The variables, and the outermost parts that are not polynomial."""
    if term.op in ("number", "sum", "product") or (term.op == "power" and term.value % 1 == 0 < term.value):
        for part in term.args:
            yield from _factors(part)
    else:
        yield term
