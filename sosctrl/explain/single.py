"""The counterfactual of one factual."""

import warnings
from dataclasses import replace
from typing import Any

from sosctrl.clock import Clock
from sosctrl.dynamics.model import model_of
from sosctrl.dynamics.starts import broken_start, in_target, start_of
from sosctrl.errors import SosctrlWarning
from sosctrl.explain.counterfactual import Counterfactual
from sosctrl.explain.search import Search
from sosctrl.explain.settings import Settings
from sosctrl.hjb.hierarchy.bounds import Library, Progress, ValueHierarchy
from sosctrl.problem.posed import left_out, posed
from sosctrl.problem.problem import Problem, require_steerable
from sosctrl.problem.syntax.text import point_text
from sosctrl.problem.values import Named
from sosctrl.sos.solver.threads import blas_threads


def counterfactual(
    problem: Problem,
    start: Any = None,
    *,
    gap: float = 0.01,
    hold: float | None = None,
    uncertainty: str | None = None,
    time_limit: float = 60.0,
    max_degree: int | None = None,
    max_rows: int | None = None,
    plain: bool = False,
    stationary: bool = False,
    parameter_degree: int | None = None,
    solver: str = "cvxopt",
    progress: Progress = None,
) -> Counterfactual:
    """The least effort that takes `start` into the target, where it ends, and how far from optimal that can be.

    The degree of v rises until a verified trajectory is within `gap` of a checked bound, or until the next
    program would pass `max_degree` or `max_rows`. After `time_limit` seconds the best answer so far is returned,
    with `timed_out`. `uncertainty` is robust (the default), optimistic, average or nominal. `progress` is called
    with a line of text at each step.

    With `hold`, the run is in the target at the horizon and for that much longer. The counterfactual is then the
    state at the horizon, and the cost runs to the end. Disturbances take their nominal course.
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
    factual, clock = start_of(problem, start), Clock(time_limit)
    mode = settings.mode(problem)
    stated = problem.nominal() if mode == "nominal" else problem
    problem = posed(stated, hold)
    with blas_threads(0):
        search = Search(ValueHierarchy(problem.nominal(), settings), factual)
        require_admissible_start(problem, factual, mode)
        if mode == "nominal":
            search.run(clock, progress)
        elif mode != "optimistic":
            # The nominal trajectory is only a first guess, and the time belongs to the mode that was asked for.
            search.run(clock.share(0.5), progress, any_route=True)
        result = in_mode(
            problem, settings, search, lambda variant: ValueHierarchy(variant, settings), clock, progress
        )
    for warning in result.warnings:
        warnings.warn(warning, SosctrlWarning, stacklevel=2)
    message = f"{result.message} {left_out(stated)}".strip()
    return replace(result, problem=stated, hold=None if hold is None else float(hold), message=message)


def in_mode(
    problem: Problem,
    settings: Settings,
    nominal: Search,
    library: Library,
    clock: Clock,
    progress: Progress = None,
) -> Counterfactual:
    """Go on from the nominal search as the mode asks. `library` gives the hierarchy of a problem."""
    mode, start = settings.mode(problem), nominal.start
    if mode == "nominal":
        return nominal.result(clock)
    model = model_of(problem)
    settled = model.stops_at_entry and not model.constraints.holding(model.parameters).any()
    if settled and in_target(problem, start):
        values = model.named(model.nominal, model.parameters) if mode == "robust" else Named()
        return Search(library(problem), start).result(clock, uncertainty=mode, bound_parameters=values)
    # These bring in scipy.stats, which is slow to load.
    from sosctrl.explain.uncertain.average import average
    from sosctrl.explain.uncertain.optimistic import optimistic
    from sosctrl.explain.uncertain.robust import robust

    if mode == "optimistic":
        return optimistic(library(problem), start, clock, progress)
    return (average if mode == "average" else robust)(library, problem, start, clock, progress, nominal)


def require_admissible_start(problem: Problem, start: Named[float], mode: str) -> None:
    """Refuse a start that breaks a constraint under parameter values that the mode must serve."""
    model = model_of(problem)
    judge = model.constraints
    decided = judge.holding(model.parameters) & ~judge.holding(model.inputs)
    if mode == "optimistic" or not decided.any():
        return
    from sosctrl.dynamics.optimisation.worst_parameters import parameter_samples

    points = model.nominal[:, None] if mode == "nominal" else parameter_samples(model)
    broken = ~judge.holds_at(model.at_start(list(start.values()), points)) & decided[:, None]
    for relation, point in zip(*broken.nonzero()):
        values = point_text(model.named(points[:, point], model.parameters), {})
        raise broken_start(problem, start, judge.stated[relation], f" for {values}")
