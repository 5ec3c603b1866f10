"""Refusing a statement that is well formed and yet cannot be meant."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

import sympy as sp

from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Polynomial, fraction, variables_of
from sosctrl.algebra.sets import is_empty
from sosctrl.algebra.unit_box import UnitBox
from sosctrl.errors import InvalidInput
from sosctrl.problem.text import to_text
from sosctrl.problem.values import Interval


def require_sensible(
    *,
    variables: Mapping[str, Interval],
    symbols: Mapping[str, sp.Symbol],
    constants: Mapping[str, float],
    rates: Mapping[str, sp.Expr],
    costs: tuple[sp.Expr, sp.Expr],
    target: Sequence[sp.Rel],
    constraints: Sequence[sp.Rel],
    inputs: Sequence[str],
    fixed_time: bool,
) -> None:
    """Refuse an empty target or constraint set, inputs in terminal terms, and sizes beyond floats."""
    names, horizon = list(variables), exact(variables["t"][1])
    box = UnitBox(
        {symbols[name]: ends for name, ends in variables.items()},
        {symbols[name]: value for name, value in constants.items()},
    )
    speeds = [
        _size(box.polynomial(rate, f"states.{name}.rate")) * horizon / box.radii[names.index(name)]
        for name, rate in rates.items()
    ]
    running, terminal = box.polynomial(costs[0], "running_cost"), box.polynomial(costs[1], "terminal_cost")
    ending, holding = box.relations(target, "target"), box.relations(constraints, "constraints")

    controls = {names.index(name) for name in inputs}
    for where, polynomials in (("target", ending.polynomials), ("terminal_cost", [terminal])):
        if used := variables_of(*polynomials) & controls:
            raise InvalidInput(f"{where} uses the input {names[min(used)]}. It may use only t and states.")

    spread = _size(running) * horizon + _size(terminal - terminal.coeff(1)) or Fraction(1)
    if max(*speeds, _size(terminal) / spread) > 10**100 or not Fraction(1, 10**200) < spread < 10**200:
        raise InvalidInput("The rates or costs are too large or small for floating point. Change the units.")

    if is_empty(box.ring, holding):
        raise InvalidInput(f"No point within the bounds satisfies the constraints: {_listed(constraints)}.")
    ending &= holding.without(controls)
    if is_empty(box.ring, ending.at({0: Fraction(1)}) if fixed_time else ending):
        raise InvalidInput(
            f"The target is empty: no point within the bounds, constraints and horizon has {_listed(target)}. "
            "All of its relations must hold at once; write two pieces as one product, such as x^2 >= 1."
        )


def _size(polynomial: Polynomial) -> Fraction:
    return sum((abs(fraction(coefficient)) for coefficient in polynomial.values()), Fraction(0))


def _listed(relations: Sequence[sp.Rel]) -> str:
    return ", ".join(map(to_text, relations))[:200]
