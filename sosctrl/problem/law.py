"""A feedback law as exact formulas, which is all that a proof needs to know of it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from sosctrl.algebra.numbers import exact
from sosctrl.errors import InvalidInput
from sosctrl.problem import statement
from sosctrl.problem.problem import Problem, require_inputs, require_problem
from sosctrl.problem.syntax.text import replaced
from sosctrl.problem.values import Named


@dataclass(frozen=True, eq=False, repr=False, init=False)
class StatedLaw:
    """A formula for each input, which is clipped to that input's bounds unless the input is `switching`."""

    problem: Problem
    polynomials: Named[sp.Expr]
    switching: tuple[str, ...]
    exact: Named[sp.Expr]  # the same formulas with their numbers as they were stated, for proofs

    def __init__(self, problem: Problem, polynomials: Any, switching: Iterable[str] = ()) -> None:
        require_problem(problem)
        if not hasattr(polynomials, "items"):
            require_inputs(problem, "A law")
            polynomials = {next(iter(problem.inputs)): polynomials}
        given = statement.mapping(polynomials, "The law")
        statement.require_known([*given, *(switching := tuple(switching))], problem.inputs, "input")
        known = {
            problem.symbols[name]: sp.Rational(exact(value)) for name, value in problem.constants.items()
        }
        stated = {}
        for name in problem.inputs:
            if name not in given:
                raise InvalidInput(f"The law gives no formula for the input {name}.")
            formula = statement.expression(given[name], problem.scope, f"The law for {name}")
            if {symbol.name for symbol in formula.free_symbols} & set(problem.inputs):
                raise InvalidInput(f"The law for {name} uses an input. It may use only t and states.")
            stated[name] = replaced(formula, known)
        floats = Named((name, statement.with_floats(formula)) for name, formula in stated.items())
        vars(self).update(problem=problem, polynomials=floats, switching=switching, exact=Named(stated))
