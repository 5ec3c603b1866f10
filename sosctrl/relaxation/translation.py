"""All the expressions of a problem, put through one lifter."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from sosctrl.algebra.calculus import derivative
from sosctrl.algebra.polynomials import Polynomial
from sosctrl.algebra.sets import Relations, normalised
from sosctrl.algebra.structure import branches
from sosctrl.algebra.terms import ONE, Term, total
from sosctrl.errors import InvalidInput
from sosctrl.problem.checks.definedness import require_defined
from sosctrl.problem.equations import Comparison, Equations
from sosctrl.problem.limits import MAX_VARIABLES
from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Interval
from sosctrl.relaxation.added_states import state_test
from sosctrl.relaxation.auxiliaries import MAX_AUXILIARIES, Auxiliaries
from sosctrl.relaxation.coordinates import Coordinates
from sosctrl.relaxation.enclosures import Enclosures
from sosctrl.relaxation.lifting import Lifter
from sosctrl.relaxation.lifting_choices import Lifting
from sosctrl.relaxation.trigonometric import constrain_to_circles, free_trigonometric_terms


def require_few_variables(problem: Problem) -> None:
    """Refuse a problem for which no program could be solved."""
    count = len(problem.variables) - 1  # time is not counted
    if count > MAX_VARIABLES:
        raise InvalidInput(
            f"The problem has {count} states, inputs and uncertain parameters, above the limit of {MAX_VARIABLES} "
            "for a bound or a proof. It can still be simulated."
        )


class Translation:
    """The problem's parts as polynomials in the lifter's ring, in the user's units. `rates` ends with added states'."""

    def __init__(
        self,
        problem: Problem,
        choices: Lifting,
        covering: Sequence[sp.Expr],
        bounds: Mapping[str, Interval],
        saved: Mapping[str, Any] | None,
    ) -> None:
        require_few_variables(problem)
        equations = Equations(problem, bounds)
        covered = [equations.reader.term(expression, "The expression") for expression in covering]
        require_defined(equations.reader.needs, equations.box, equations.settings)
        orders = {equations.names.index(name): order for name, order in choices.coordinates.items()}
        if not orders.keys() <= {*equations.states, *equations.inputs}:
            raise ValueError("its relaxation changes the coordinate of time or a parameter")
        self.coordinates = Coordinates(equations, orders)
        self.lifter = self._lifter(choices, covered, saved)

        rates = {index: self.coordinates.rate(index) for index in equations.states}
        self.rates = [self.lifter.polynomial(rates[i], f"states.{equations.names[i]}.rate") for i in rates]
        self.running_cost = self.polynomial(equations.running_cost, "running_cost")
        self.terminal_cost = self.polynomial(equations.terminal_cost, "terminal_cost")
        self.target = self.relations(equations.target, "target")
        self.constraints = self.relations(equations.constraints, "constraints")
        self.covered = [self.polynomial(term, "The expression") for term in covered]
        self.rates += self._added_rates({0: ONE, **rates})
        if not choices.polyhedral:
            constrain_to_circles(self.lifter)
        self.lifter.close()

    def _added_rates(self, own_rates: Mapping[int, Term]) -> list[Polynomial]:
        """The rate of each added state by the chain rule, given those of time and the user's states."""
        added = []
        for extra in self.lifter.extras.made:  # which grows, since the rate of a sine needs the cosine
            if extra.role == "state":
                rate = total(derivative(extra.term, index) * f for index, f in own_rates.items())
                added.append(
                    self.lifter.polynomial(rate, f"The rate of {self.lifter.enclosures.name(extra.term)}")
                )
        return added

    def _lifter(self, choices: Lifting, covered: list[Term], saved: Mapping[str, Any] | None) -> Lifter:
        box = self.coordinates.box
        equations = self.coordinates.equations
        is_plain = not (choices.coordinates or choices.polyhedral) and all(
            term.is_polynomial for term in (*equations.terms, *covered)
        )
        # A law, or a cost about a centre, needs the input itself and not only its sine.
        frees_inputs = not (
            is_plain or covered or choices.centre or choices.coordinates or choices.polyhedral
        )
        # Without added states, no variable counts as one that a state may be a function of.
        moving = range(equations.states.stop if choices.added_states else 0)
        kind = Lifter
        if choices.polyhedral:
            if choices.added_states or choices.coordinates:
                raise ValueError("its polyhedral relaxation is not in the problem's own states")
            from sosctrl.relaxation.polyhedral import PolyhedralLifter as kind  # few proofs need it
        return kind(
            Auxiliaries(box, 0 if is_plain else MAX_AUXILIARIES),
            Enclosures(box, self.coordinates.names, choices.level, saved),
            exact=choices.exact,
            is_state=state_test(moving, box),
            free=free_trigonometric_terms(equations.terms, equations.inputs) if frees_inputs else (),
            centre={equations.names.index(name): value for name, value in choices.centre.items()},
            parameters=equations.parameters,
        )

    def polynomial(self, term: Term, where: str) -> Polynomial:
        """What stands for a term of the user's variables."""
        return self.lifter.polynomial(self.coordinates.term(term), where)

    def relations(self, stated: Sequence[Comparison], where: str) -> Relations:
        """What stands for relations among the user's variables."""
        inequalities: list[Polynomial] = []
        equalities: list[Polynomial] = []
        for comparison in stated:
            if comparison.is_equality:
                equalities.append(self._side(comparison, where))
            else:
                inequalities += [
                    self._side(Comparison(term, False), where) for term in branches(comparison.term)
                ]
        return Relations(tuple(dict.fromkeys(inequalities)), tuple(dict.fromkeys(equalities)))

    def _side(self, comparison: Comparison, where: str) -> Polynomial:
        """The polynomial that a relation compares with zero."""
        term = self.coordinates.comparison(comparison).term
        return normalised(self.lifter.polynomial(term, where))
