"""Weighted sums of the states that the rates conserve, as in a closed reaction network."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction

import sympy as sp

from sosctrl.algebra.numbers import exact
from sosctrl.algebra.terms import Term, parts, product, split_coefficient
from sosctrl.dynamics.equilibria.field import VectorField
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.text import to_text

_MAX_SUMMANDS = 200  # a product that would multiply out to more is taken as it stands


def with_conserved_sums(field: VectorField, at: Mapping[str, float]) -> Problem:
    """The problem with an equality constraint for each conserved sum that it does not state yet.

    A total is that of `at`, if it names all of the sum's states. Otherwise it is that of the initial values, with
    the middle of the range or the bounds for a state that has none.
    """
    problem, rates = field.problem, field.exact
    anywhere = {i: (low + (high - low) / (i + Fraction(17, 7)),) * 2 for i, (low, high) in rates.box.items()}
    known = [
        list(row[:, 0]) for row in rates.jacobian([h for h in rates.equalities if h.is_polynomial], anywhere)
    ]
    usual = {x: sum(map(exact, problem.initial.get(x, ends))) / 2 for x, ends in problem.bounds.items()}
    constraints, initial = list(problem.texts()["constraints"]), dict(problem.initial)
    for weights in _left_null_space(rates.rates):
        if sp.Matrix([*known, weights]).rank() == (sp.Matrix(known).rank() if known else 0):
            continue
        known.append(weights)
        used = {x: weight for x, weight in zip(problem.states, weights) if weight}
        values = {x: exact(at[x]) for x in used} if used.keys() <= at.keys() else usual
        total = sum(weight * sp.Rational(values[x]) for x, weight in used.items())
        amount = sp.Add(*(weight * problem.symbols[x] for x, weight in used.items()))
        constraints.append(f"{to_text(amount)} == {to_text(total)}")
        initial = {x: ends for x, ends in initial.items() if values is usual or x not in used}
    if len(constraints) == len(problem.constraints):
        return problem
    changes = {} if len(initial) == len(problem.initial) else {"initial": initial}
    return problem.replace(constraints=constraints, **changes)


def _left_null_space(rates: list[Term]) -> list[list[sp.Rational]]:
    """A basis of the weights under which the rates' summands cancel, each with 1 as its first."""
    rows = defaultdict[Term, list[Fraction]](lambda: [Fraction(0)] * len(rates))
    for k, rate in enumerate(rates):
        for coefficient, rest in map(split_coefficient, _summands(rate)):
            rows[rest][k] += coefficient
    vectors = sp.Matrix(list(rows.values())).nullspace()
    return [list(vector / next(filter(None, vector))) for vector in vectors]


def _summands(term: Term) -> list[Term]:
    if term.op == "sum":
        return [summand for part in term.args for summand in _summands(part)]
    if term.op != "product":
        return [term]
    factors = [_summands(factor) for factor in parts(term, "product")]
    if math.prod(map(len, factors)) > _MAX_SUMMANDS:
        return [term]
    return [summand for choice in itertools.product(*factors) for summand in parts(product(choice), "sum")]
