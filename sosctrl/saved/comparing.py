"""A saved file against what is rebuilt from it."""

import math
from collections.abc import Container, Iterator
from typing import Any

import numpy as np

from sosctrl.dynamics.compiling import stacked
from sosctrl.dynamics.model import model_of
from sosctrl.errors import InvalidInput
from sosctrl.problem import statement
from sosctrl.problem.problem import Problem

_CLOSE = 1e-9
_FORMULAS = ("value_function", "feedback", "lyapunov")


def understated(stated: float, proved: float) -> Iterator[str]:
    """A bound below the proved one is true, but it shows that the file was not written for this claim."""
    if stated < proved and not math.isclose(stated, proved, rel_tol=_CLOSE):
        yield f"It states the lower bound {stated:.9g}, but its certificate gives {proved:.9g}."


def differences(
    problem: Problem, stored: Any, rebuilt: Any, trusted: Container[str], key: str = ""
) -> Iterator[str]:
    """The dotted keys at which the file differs. A top-level key that an older format lacks is no difference."""
    if key in trusted or stored == rebuilt:
        return
    if isinstance(stored, dict) and isinstance(rebuilt, dict):
        if key and set(stored) != set(rebuilt):
            yield key
        for name in (name for name in rebuilt if name in stored):
            yield from differences(problem, stored[name], rebuilt[name], trusted, f"{key}.{name}".lstrip("."))
    elif isinstance(stored, list) and isinstance(rebuilt, list) and len(stored) == len(rebuilt):
        for one, other in zip(stored, rebuilt):
            yield from differences(problem, one, other, trusted, key)
    elif isinstance(stored, str) and isinstance(rebuilt, str):
        if not (key.split(".")[0] in _FORMULAS and _same_formula(problem, stored, rebuilt)):
            yield key
    elif not (_is_number(stored) and _is_number(rebuilt) and math.isclose(stored, rebuilt, rel_tol=_CLOSE)):
        yield key


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _same_formula(problem: Problem, first: str, second: str) -> bool:
    """Formulas may be printed in other ways, so their values are compared."""
    model = model_of(problem)
    try:
        function = model.compile(
            [statement.expression(text, problem.scope, "A formula") for text in (first, second)]
        )
    except InvalidInput:
        return False
    z = np.random.default_rng(0).uniform(model.low, model.high, (200, len(model.low))).T
    with np.errstate(all="ignore"):
        one, other = stacked(function(*z), z[0])
    return bool((np.abs(one - other) <= _CLOSE * (np.abs(other) + np.median(np.abs(other)))).all())
