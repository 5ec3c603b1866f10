"""A law's formulas in deviations from the equilibrium, as a paper would print them."""

from collections.abc import Callable
from fractions import Fraction

import sympy as sp

from sosctrl.algebra.polynomials import Polynomial, fraction
from sosctrl.algebra.reading import Reader
from sosctrl.algebra.unit_box import on_unit_box
from sosctrl.errors import InvalidInput
from sosctrl.problem.syntax.text import to_text
from sosctrl.proofs.regulator.specification import Specification

Writer = Callable[[Fraction], str]
# A coefficient; for each state, its symbol, its value at the equilibrium and its power.
Term = tuple[Fraction, list[tuple[sp.Symbol, Fraction, int]]]


def in_deviations(task: Specification, formula: sp.Expr) -> Polynomial:
    """An exact polynomial in the states, in powers of their deviations."""
    states = [task.problem.symbols[name] for name in task.problem.states]
    if not formula.free_symbols <= set(states) or not formula.is_polynomial(*states):
        raise InvalidInput("A regulator's law must be a polynomial in the states.")
    # On a box of radius 1 about the equilibrium, the scaled variables are the deviations.
    box = {k: (task.equilibrium[x.name] - 1, task.equilibrium[x.name] + 1) for k, x in enumerate(states)}
    return on_unit_box(Reader(states, {}).term(formula, "The law"), box, range(len(states)), "The law")


def terms_of(task: Specification, formula: sp.Expr) -> list[Term]:
    """Its terms in deviations, by rising degree."""
    rests = {task.problem.symbols[x]: task.equilibrium[x] for x in task.problem.states}
    polynomial = in_deviations(task, formula)
    ordered = sorted(polynomial, key=lambda powers: (sum(powers), [-power for power in powers]))
    return [
        (fraction(polynomial[powers]), [(x, rests[x], k) for x, k in zip(rests, powers) if k])
        for powers in ordered
    ]


def exact_text(terms: list[Term]) -> str:
    """Such as `8875/98 + 0.6*(G - 100)`, in the problem-file syntax."""
    return _text(terms, _exactly, _exactly)


def short_text(terms: list[Term]) -> str:
    """Such as `90.56 + 0.6*(G - 100)`."""
    return _text(terms, _shortly, _as_typed)


def deviation_text(variable: sp.Symbol, rest: Fraction) -> str:
    """Such as `(G - 100)`."""
    return _factor(variable, rest, _as_typed)


def _exactly(value: Fraction) -> str:
    return to_text(sp.Rational(value))


def _shortly(value: Fraction) -> str:
    return f"{float(f'{float(value):.4g}'):g}"


def _as_typed(value: Fraction) -> str:
    """A short decimal in full, such as a set point of 310.15; any other number to four digits."""
    text = f"{float(value):.9g}"
    return text if Fraction(text) == value else _shortly(value)


def _factor(variable: sp.Symbol, rest: Fraction, number: Writer) -> str:
    return (
        f"({to_text(variable)} {'+' if rest < 0 else '-'} {number(abs(rest))})" if rest else to_text(variable)
    )


def _text(terms: list[Term], coefficient_text: Writer, rest_text: Writer) -> str:
    text = ""
    for coefficient, factors in terms:
        sign = "-" if coefficient < 0 else "+"
        text += f" {sign} {coefficient_text(abs(coefficient))}" if text else coefficient_text(coefficient)
        for state, rest, power in factors:
            text += f"*{_factor(state, rest, rest_text)}" + (f"^{power}" if power > 1 else "")
    return text or "0"


def unexpanded(terms: list[Term]) -> sp.Expr:
    """The same with floats, as a SymPy expression that is kept from multiplying out."""
    products = []
    for coefficient, factors in terms:
        powers = [
            (state - sp.Float(float(rest)) if rest else state) ** power for state, rest, power in factors
        ]
        products.append(sp.Mul(sp.Float(float(coefficient)), *powers, evaluate=False))
    return sp.Add(*products, evaluate=False)
