"""The problem, the law and the values that a command's options give."""

from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw, law_for
from sosctrl.errors import InvalidInput, quoted
from sosctrl.problem import statement
from sosctrl.problem.envelope import is_saved
from sosctrl.problem.loading import load_problem
from sosctrl.problem.problem import Problem
from sosctrl.saved.opening import saved_law


def assignments(entries: Sequence[str] | None, option: str, *, ranges: bool = False) -> dict[str, Any]:
    """`G=250,I=0` as a mapping. With `ranges`, a value may be `low:high`."""
    values: dict[str, Any] = {}
    for part in (part for entry in entries or () for part in entry.split(",") if part.strip()):
        name, _, text = (side.strip() for side in part.rpartition("="))
        if not name:
            raise InvalidInput(f"{option} takes NAME=VALUE pairs with decimal points, not {quoted(part)}.")
        if name in values:
            raise InvalidInput(f"{option} gives {name} twice.")
        numbers = tuple(_number(word, f"{option} {name}") for word in (text.split(":") if ranges else [text]))
        values[name] = numbers if len(numbers) > 1 else numbers[0]
    return values


def _number(text: str, where: str) -> float:
    """A number, or a constant expression such as pi/2."""
    with suppress(ValueError):
        return float(text)
    try:
        return float(statement.constant(text, where))
    except InvalidInput:
        raise InvalidInput(f"{where} = {quoted(text)} is not a number.") from None


def problem_of(arguments: Namespace, base: Problem | None = None) -> Problem:
    """The problem that is named, or else the `base`, after --set, --horizon and --region."""
    problem = (base or load_problem(arguments.problem)).with_parameters(assignments(arguments.set, "--set"))
    if arguments.horizon is not None:
        problem = problem.replace(horizon=arguments.horizon)
    if region := assignments(getattr(arguments, "region", None), "--region", ranges=True):
        problem = problem.replace(initial={**problem.initial, **region})
    return problem


def law_of(arguments: Namespace, problem: Problem) -> FeedbackLaw | None:
    """What --law gives, on this problem: formulas such as u=0.5*x, a law file, or a saved law or regulator."""
    if not arguments.law:
        return None
    return law_for(problem, arguments.law[0] if len(arguments.law) == 1 else arguments.law)


def problem_and_law(arguments: Namespace) -> tuple[Problem, FeedbackLaw | None]:
    """For a command whose PROBLEM may instead be a saved law, which brings its own."""
    if not is_saved(arguments.problem):
        problem = problem_of(arguments)
        return problem, law_of(arguments, problem)
    law = saved_law(arguments.problem)
    problem = problem_of(arguments, law.problem)
    return problem, law_of(arguments, problem) or law_for(problem, law)
