"""The law that a proof is about: as the user gives it, and in a saved file."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import sympy as sp

from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw, law_for
from sosctrl.errors import InvalidInput, option
from sosctrl.problem.checks.definedness import require_defined
from sosctrl.problem.equations import Equations
from sosctrl.problem.problem import Problem, require_problem
from sosctrl.problem.syntax.text import to_text
from sosctrl.proofs.closed_loop import formulas_of

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def applied_law(problem: Problem, law: Any, purpose: str) -> FeedbackLaw | None:
    """A law, a formula or a mapping of formulas as a plain law of this problem; None for a system without inputs."""
    require_problem(problem)
    if law is None and problem.inputs:
        example = " ".join(
            f"--law {u}={max(low, min(high, 0)):g}" for u, (low, high) in problem.inputs.items()
        )
        in_python = f"law={ {u: max(low, min(high, 0)) for u, (low, high) in problem.inputs.items()} }"
        raise InvalidInput(
            f"{purpose} needs a law for {', '.join(problem.inputs)}. Give one, as in {option(example, in_python)}."
        )
    adapted = law_for(problem, law)
    for name, formula in adapted.exact.items() if adapted.is_state_feedback else ():
        require_values(problem, formula, f"The law for {name}")
    return (
        FeedbackLaw(problem, adapted.exact, adapted.switching, memory=adapted.memory)
        if problem.inputs
        else None
    )


def require_values(problem: Problem, expression: sp.Expr, where: str) -> None:
    """Refuse an expression that has no value somewhere within the bounds, such as the log of a negative."""
    equations = Equations(problem)
    equations.reader.term(expression, where)
    require_defined(equations.reader.needs, equations.box, equations.settings)


def feedback_text(law: FeedbackLaw | None) -> dict[str, str] | None:
    """Each input's formula, exactly."""
    return None if law is None else dict(zip(law.problem.inputs, map(to_text, formulas_of(law))))


def law_from_text(problem: Problem, feedback: Any, memory: Any = None) -> FeedbackLaw | None:
    """Undo `feedback_text`."""
    law = None if feedback is None else FeedbackLaw(problem, dict(feedback), memory=memory)
    return applied_law(problem, law, "The proof")


def problem_first(function: Callable[Arguments, Result]) -> Callable[..., Result]:
    """Let a function whose first argument is a law also be called as the others are: with a problem, and `law=`."""

    @wraps(function)
    def either(*given: Any, **named: Any) -> Result:
        if given and isinstance(given[0], Problem):
            given = (law_for(given[0], named.pop("law", None)), *given[1:])
        return function(*given, **named)

    return either
