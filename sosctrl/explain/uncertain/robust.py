"""One signal and final time for every value of the parameters."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sosctrl.clock import Clock
from sosctrl.dynamics.model import Model, model_of
from sosctrl.dynamics.optimisation.plan import Plan
from sosctrl.dynamics.optimisation.refine import MARGIN, refine
from sosctrl.dynamics.optimisation.worst_parameters import (
    WorstParameters,
    parameter_samples,
    worst_parameters,
)
from sosctrl.dynamics.sampling import corners
from sosctrl.dynamics.simulation.open_loop import SAMPLES, Response, respond
from sosctrl.explain import guesses
from sosctrl.explain.counterfactual import Counterfactual
from sosctrl.explain.gap import allowance
from sosctrl.explain.search import Search
from sosctrl.explain.status import conclude
from sosctrl.explain.uncertain.spread import with_spread
from sosctrl.hjb.hierarchy.bounds import Library, Progress
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.text import point_text
from sosctrl.problem.values import Named

_MARGIN = 1e-5  # wider than for one scenario, since the worst values move a little with the signal
_MAX_SCENARIOS, _ADDED_AT_ONCE = 16, 3  # each is a copy of all states in the nonlinear program
_COST_TOLERANCE = 1e-4  # by which the worst cost may exceed the scenarios' own before it becomes one
_SUSPECTS = 5  # values at which a bound is sought; each needs programs of its own

_SEARCHED = "One input serves every parameter value that was tried: the box was searched, not proved."
_PRICE = " The bound assumes known parameters, so part of the gap may be the price of not knowing them."
_NO_SIGNAL = "No single input was found for the whole box. Narrow it, or design a feedback law."


@dataclass(frozen=True, eq=False)
class _Outcome:
    """The last signal tried, at every searched value, and the scenarios that it was refined for."""

    searched: Response
    scenarios: np.ndarray


def robust(
    library: Library, problem: Problem, start: Named[float], clock: Clock, progress: Progress, seed: Search
) -> Counterfactual:
    """Go on from the nominal search `seed`.

    No signal can cost less than the least cost under one value, so the bound is the largest of those bounds.
    """
    model, tolerance = model_of(problem), seed.hierarchy.budget.gap
    if progress:
        progress("searching the box for the worst parameters")
    outcome = clock.last(_signals(model, seed, clock), None)
    route = outcome.searched if outcome and outcome.searched.admissible else None
    enough = math.inf
    if route is not None:
        enough = route.cost - allowance(problem, route.z[:, ::SAMPLES, 0], route.cost, tolerance)

    best = seed
    at = model.named(model.nominal, model.parameters)
    suspects = _suspects(model, outcome)
    for point in dict.fromkeys(map(tuple, suspects[:_SUSPECTS])):
        if best.bound >= enough or clock.late:
            break
        values = model.named(point, model.parameters)
        search = search_at(library, problem, start, values)
        if search.bound < enough:
            search.run(clock, progress, enough=enough, tolerance=tolerance / 4 if route else tolerance)
        if search.bound > best.bound:
            best, at = search, values

    if route is not None:
        note = _SEARCHED + _PRICE if best.bound < enough else _SEARCHED
    else:
        note = f"The proof is for {point_text(at, {})}." if best.bound == math.inf else _NO_SIGNAL
        if clock.timed_out and best.bound < math.inf:
            note = ""  # the box may be narrow enough
    result = conclude(
        problem,
        start,
        route,
        route.cost if route else None,
        best.bound,
        tolerance,
        note=note,
        timed_out=clock.timed_out,
        method=seed.method if outcome and outcome.scenarios.shape[1] == 1 else "refined",
        uncertainty="robust",
        parameters=model.named(suspects[0], model.parameters) if route else at,
        bound_parameters=at,
        **best.evidence(clock),
    )
    return with_spread(result, [route]) if route else result


def search_at(library: Library, problem: Problem, start: Named[float], values: Named[float]) -> Search:
    """A search under known parameters, with the best bound that is already known for them."""
    search = Search(library(problem.with_parameters(values)), start)
    if known := search.hierarchy.best_known(start):
        search.learn(known.certificate, known.degree)
    return search


def _first_try(model: Model, seed: Search, nominal: Response) -> Response:
    """The nominal signal; or no input at all, if that serves the whole box as cheaply."""
    signal = nominal.signal
    if seed.method == "feedback":
        coasting = guesses.coasting(model, seed.point, parameter_samples(model)).stopped_at_entry(MARGIN)
        allowed = allowance(seed.problem, nominal.z[:, ::SAMPLES, 0], nominal.cost, seed.tolerance)
        if coasting.admissible and coasting.cost <= nominal.cost + allowed:
            signal = coasting.signal
    return respond(model, seed.point, signal)


def _signals(model: Model, seed: Search, clock: Clock) -> Iterator[_Outcome]:
    """Add the values at which the signal does worst as scenarios, and refine, until it does badly at none.

    Once a signal serves the whole box, only others that do are given.
    """
    if seed.route is not None and seed.method == "feedback":
        # A cautious law may serve the whole box, and still be dear.
        seed.refine([Plan.of(seed.route)], clock)
    route = None if seed.route is None else _first_try(model, seed, seed.route)
    scenarios, has_served = model.nominal[:, None], False
    while route is not None:
        found = worst_parameters(route)
        worst = _bad_values(found, route)
        scenarios = np.hstack([scenarios, worst])
        if found.response.admissible or not has_served:
            has_served = found.response.admissible
            yield _Outcome(found.response, scenarios[:, : route.z.shape[2]] if has_served else scenarios)
        if not worst.shape[1] or scenarios.shape[1] > _MAX_SCENARIOS:
            return
        route = refine(guesses.under(route, scenarios), margin=_MARGIN, clock=clock)


def _bad_values(found: WorstParameters, route: Response) -> np.ndarray:
    """A few local worst cases at which a run fails, or costs noticeably more than the route does; the worst last."""
    runs, model = found.response, route.model
    allowed = allowance(model.problem, route.z[:, ::SAMPLES, 0], route.cost, _COST_TOLERANCE)
    excess = np.nan_to_num(runs.costs - route.cost, nan=np.inf)
    badness = np.where(runs.passes, 0.0, 1 + runs.failures)
    badness[runs.passes & (excess > allowed)] = 0.5
    order = np.lexsort([-excess, -badness])
    chosen: list[np.ndarray] = []
    for run in (order[0], *order[np.isin(order, found.peaks)]):
        values = runs.parameters[:, run]
        apart = all(
            (np.abs(values - other) > 0.02 * (model.high - model.low)[model.parameters]).any()
            for other in chosen
        )
        if badness[run] > 0 and apart:
            chosen.append(values)
    return np.array(chosen[:_ADDED_AT_ONCE][::-1]).reshape(-1, len(model.nominal)).T


def _suspects(model: Model, outcome: _Outcome | None) -> np.ndarray:
    """Parameter values that may have the highest least cost, the likeliest first."""
    if outcome is None:
        return np.vstack(
            [corners(model.low[model.parameters], model.high[model.parameters], 4), model.nominal]
        )
    runs, scenarios = outcome.searched, outcome.scenarios.T[::-1]
    if not runs.admissible:
        return scenarios
    cost_decides = np.ptp(runs.costs) > 1e-6 * abs(runs.cost) and runs.failures.max() < -1e-3
    return np.vstack(
        [runs.parameters[:, (runs.costs if cost_decides else runs.failures).argmax()], scenarios]
    )
