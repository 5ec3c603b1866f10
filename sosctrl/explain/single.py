"""The counterfactual of one factual."""

import time
import warnings
from dataclasses import replace
from typing import Any

from sosctrl.dynamics.starts import in_target, start_of
from sosctrl.errors import SosctrlWarning
from sosctrl.explain.counterfactual import Counterfactual
from sosctrl.explain.search import Search
from sosctrl.explain.settings import Settings
from sosctrl.hjb.ladder import Ladder, Library, Progress
from sosctrl.problem.problem import Problem, require_steerable
from sosctrl.problem.values import Named
from sosctrl.relaxation import relaxation_of
from sosctrl.sos.threads import blas_threads


def counterfactual(
    problem: Problem,
    start: Any = None,
    *,
    gap: float = 0.01,
    uncertainty: str | None = None,
    time_limit: float = 60.0,
    max_degree: int = 20,
    max_rows: int = 3_000,
    plain: bool = False,
    stationary: bool = False,
    parameter_degree: int | None = None,
    solver: str = "cvxopt",
    progress: Progress = None,
) -> Counterfactual:
    """The least effort that takes `start` into the target, where it ends, and how far from optimal that can be.

    The degree of v rises until a verified trajectory is within `gap` of a checked bound, or until the next
    program would pass `max_degree`, `max_rows` or about `time_limit` seconds. `uncertainty` is robust (the
    default), optimistic, average or nominal. `progress` is called with a line of text at each step.
    """
    require_steerable(problem, "A counterfactual")
    settings = Settings(
        gap=gap,
        uncertainty=uncertainty,
        time_limit=time_limit,
        solver=solver,
        max_degree=max_degree,
        max_rows=max_rows,
        plain=plain,
        stationary=stationary,
        parameter_degree=parameter_degree,
    )
    factual, deadline = start_of(problem, start), time.monotonic() + time_limit
    with blas_threads(0):
        search = Search(Ladder(problem.nominal(), settings), factual)
        if settings.mode(problem) != "optimistic":
            search.run(deadline, progress)
        result = in_mode(problem, settings, search, lambda each: Ladder(each, settings), deadline, progress)
    for warning in result.warnings:
        warnings.warn(warning, SosctrlWarning, stacklevel=2)
    return result


def in_mode(
    problem: Problem,
    settings: Settings,
    nominal: Search,
    library: Library,
    deadline: float,
    progress: Progress = None,
) -> Counterfactual:
    """Go on from the nominal search as the mode asks. `library` gives the Ladder of a problem."""
    mode, start = settings.mode(problem), nominal.start
    if mode == "nominal":
        return nominal.result()
    if relaxation_of(problem).stops_at_entry and in_target(problem, start):
        values = Named((name, problem.parameters[name].value) for name in problem.uncertain)
        return replace(
            Search(library(problem), start).result(),
            uncertainty=mode,
            bound_parameters=values if mode == "robust" else Named(),
        )
    from sosctrl.explain import uncertain  # brings in scipy.stats, which is slow to load

    if mode == "optimistic":
        return uncertain.optimistic(library(problem), start, deadline, progress)
    if mode == "average":
        return uncertain.average(library(problem), start, deadline, progress, nominal)
    return uncertain.robust(library, problem, start, deadline, progress, nominal)
