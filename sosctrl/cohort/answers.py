"""The answers to one chunk of cases, wherever it is run. A case that fails does not take the others with it."""

import threading
from typing import Any

from sosctrl.cohort.reuse import explain_many
from sosctrl.cohort.rows import Case
from sosctrl.errors import InvalidInput, quoted
from sosctrl.explain.counterfactual import Counterfactual
from sosctrl.explain.settings import Settings
from sosctrl.problem.envelope import plain
from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Named

Chunk = tuple[Case, ...]
Answer = dict[str, Any]  # by column; `failed` marks one that a second try might better
Answers = dict[Case, Answer]

# PICOS sets CVXOPT's global options, and a Dask worker runs tasks in threads.
_ONE_AT_A_TIME = threading.Lock()


def answer_chunk(problem: Problem, settings: Settings, chunk: Chunk) -> Answers:
    """The answers to cases that share their parameters."""
    try:
        own = problem.with_parameters(dict(chunk[0].parameters))
    except Exception as error:
        return dict.fromkeys(chunk, _failure(error))
    with _ONE_AT_A_TIME:
        return _answers(own, settings, chunk)


def _answers(problem: Problem, settings: Settings, chunk: Chunk) -> Answers:
    """After a failure each half is tried by itself, until the cases at fault stand alone."""
    try:
        results = explain_many(problem, [Named(zip(problem.states, case.start)) for case in chunk], settings)
        return dict(zip(chunk, map(_answer, results)))
    except Exception as error:
        failure = _failure(error)
    if len(chunk) == 1:
        return {chunk[0]: failure}
    middle = len(chunk) // 2
    return _answers(problem, settings, chunk[:middle]) | _answers(problem, settings, chunk[middle:])


def _answer(result: Counterfactual) -> Answer:
    ends = {f"cf_{name}": value for name, value in (result.counterfactual or {}).items()}
    figures = {name: getattr(result, name) for name in ("status", "final_time", "cost", "lower_bound", "gap")}
    return plain(ends | figures | {"message": " ".join([result.message, *result.warnings]).strip()})


def _failure(error: Exception) -> Answer:
    if isinstance(error, InvalidInput):
        return {"status": "invalid", "message": str(error)}
    # Compiled code may report Ctrl-C as an error of its own.
    if isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
        raise KeyboardInterrupt from None
    return {
        "status": "not_found",
        "message": f"The search failed unexpectedly, with {quoted(error, 200)}. "
        "Run `sosctrl counterfactual` from this start to see more.",
        "failed": True,
    }
