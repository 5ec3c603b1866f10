"""What a user asks of the runs, checked and turned into premises."""

from typing import Any

import sympy as sp

from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw, problem_and_law
from sosctrl.dynamics.starts import region_of
from sosctrl.errors import InvalidInput, option
from sosctrl.problem import statement
from sosctrl.problem.syntax.text import excerpt
from sosctrl.problem.values import number, whole_number
from sosctrl.proofs.barriers.premises import Premises, names_in
from sosctrl.stability.barriers.degrees import MAX_HALF_DEGREE
from sosctrl.stability.given_law import applied_law, require_values


def premises_of(
    purpose: str,
    problem: Any,
    law: Any,
    starts: Any,
    region: Any,
    *,
    forever: bool,
    within_bounds: bool,
    after: Any = 0,
) -> tuple[Premises, FeedbackLaw | None]:
    """`region` changes the problem's initial ranges, and `starts` takes their place."""
    problem, law = problem_and_law(problem, law)
    if region is not None:
        if starts is not None:
            raise InvalidInput("Give the starts once: as region= or as starts=.")
        problem = problem.replace(initial={**problem.initial, **statement.mapping(region, "The region")})
    law = applied_law(problem, law, purpose)
    if not forever and problem.horizon is None:
        raise InvalidInput(
            f"{purpose} needs a horizon, and horizon is missing. Give one, as in "
            f"{option('--horizon 10', 'horizon = 10')}, or use {option('--forever', 'forever=True')}."
        )
    after = number(0 if after is None else after, option("--after", "after"))
    if after < 0 or not (forever or after <= problem.span):
        raise InvalidInput(f"{option('--after', 'after')} = {after:g} must lie between 0 and the horizon.")
    return Premises(problem, law, region_of(problem, starts), bool(forever), bool(within_bounds), after), law


def require_claimable(premises: Premises, expression: sp.Expr, where: str) -> None:
    """Refuse an expression that has no value somewhere within the bounds, or that uses t in a claim for ever."""
    if reason := premises.ambiguity(expression):
        raise InvalidInput(reason)
    if not names_in(expression) & set(premises.system.memory):
        require_values(premises.problem, expression, where)
    if premises.forever and "t" in names_in(expression):
        raise InvalidInput(
            f"{where} {excerpt(expression, 60)} uses t, so a claim on it holds only until a horizon."
        )


def require_degree(degree: int | None) -> None:
    """Refuse one for which no program could be solved."""
    if degree is not None and whole_number(degree, "The degree") > 2 * MAX_HALF_DEGREE + 1:
        raise InvalidInput(
            f"Degree {degree} is too large for a barrier. The limit is {2 * MAX_HALF_DEGREE + 1}."
        )
