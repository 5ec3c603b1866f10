"""Parameters that are uniform over their box, and known to the controller."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sosctrl.clock import Clock
from sosctrl.dynamics.model import model_of
from sosctrl.dynamics.optimisation.refine import MARGIN, refine
from sosctrl.dynamics.optimisation.worst_parameters import worst_parameters
from sosctrl.dynamics.simulation.open_loop import SAMPLES, Response, respond
from sosctrl.explain import guesses
from sosctrl.explain.counterfactual import Counterfactual
from sosctrl.explain.gap import allowance
from sosctrl.explain.search import Search
from sosctrl.explain.status import conclude
from sosctrl.explain.uncertain.quadrature import Mean, Point, means_of
from sosctrl.explain.uncertain.robust import search_at
from sosctrl.explain.uncertain.spread import with_spread
from sosctrl.hjb.certificate import Certificate
from sosctrl.hjb.hierarchy.bounds import Library, Progress, ValueHierarchy
from sosctrl.hjb.solution import Solution
from sosctrl.problem.floors import cost_floor
from sosctrl.problem.posed import stay_from
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.syntax.text import number_text, point_text
from sosctrl.problem.values import Named

_ERROR_SHARE = 0.05  # of the allowed gap, that the quadrature's error may take


class _NoRoute(Exception):
    """A search under these known parameters ended without a trajectory."""

    def __init__(self, search: Search, values: Named[float]) -> None:
        self.search, self.values = search, values


class _Routes:
    """A trajectory for each point of the unit cube of parameters, refined from that of the nearest one before."""

    def __init__(
        self, library: Library, problem: Problem, seed: Search, nominal: Response, clock: Clock
    ) -> None:
        self.library = library
        self.model = model_of(problem)
        self.start = seed.start
        self.clock = clock
        self.low, self.high = self.model.low[self.model.parameters], self.model.high[self.model.parameters]
        self.nominal = respond(self.model, seed.point, nominal.signal)
        floor = cost_floor(problem)
        self.floor = -math.inf if floor is None else float(floor)
        self.found: dict[Point, Response] = {}

    def cost_at(self, point: Point) -> float:
        if point not in self.found:
            self.found[point] = self._route_at(self.low + np.array(point) * (self.high - self.low))
        return self.found[point].cost

    def unseen(self) -> float:
        """If all values so far cost alike, a quadrature sees no error. This is how much it may have passed over."""
        costs = [route.cost for route in self.found.values()]
        if np.ptp(costs) > 1e-9 * np.abs(costs).max():
            return 0.0
        return self._unseen_by_nominal

    @cached_property
    def _unseen_by_nominal(self) -> float:
        runs = worst_parameters(self.nominal).response
        if runs.admissible:
            return 0.0
        dearest = self._route_at(runs.parameters[:, runs.failures.argmax()])
        return abs(dearest.cost - self.nominal.cost) * float((~runs.passes).mean())

    def _route_at(self, values: np.ndarray) -> Response:
        model, column = self.model, values.clip(self.low, self.high)[:, None]
        known = [self.nominal, *self.found.values()]
        nearest = min(
            known, key=lambda route: np.abs((route.parameters - column).T / (self.high - self.low)).sum()
        )
        options: list[Response | None] = (
            [] if model.fixed_time else [guesses.staying(model, nearest.start, column)]
        )
        options.append(guesses.coasting(model, nearest.start, column).stopped_at_entry(MARGIN))
        if not any(route and route.admissible and route.cost <= self.floor for route in options):
            options.append(refine(guesses.under(nearest, column), clock=self.clock))
        if admissible := [route for route in options if route and route.admissible]:
            return min(admissible, key=lambda route: route.cost)
        named = model.named(column[:, 0], model.parameters)
        search = search_at(self.library, model.problem, self.start, named)
        search.run(self.clock, any_route=True)
        if search.route is None:
            raise TimeoutError if search.bound < math.inf and self.clock.late else _NoRoute(search, named)
        return respond(model, search.point, search.route.signal, column)


def average(
    library: Library, problem: Problem, start: Named[float], clock: Clock, progress: Progress, seed: Search
) -> Counterfactual:
    """The mean of the least cost, from the nominal search `seed`. The cost is a quadrature, raised by its error."""
    model, tolerance = model_of(problem), seed.hierarchy.budget.gap
    nominal = model.named(model.nominal, model.parameters)
    route = seed.route
    routes = clock.run(lambda: _Routes(library, problem, seed, route, clock)) if route else None
    if routes is None:
        return _without_mean(problem, seed, nominal, clock)

    def allowed(cost: float) -> float:
        return allowance(problem, routes.nominal.z[:, ::SAMPLES, 0], cost, tolerance)

    def finer_means(half: Clock) -> Iterator[Mean]:
        """The other half of the time is for the bound."""
        with suppress(TimeoutError):
            for mean in means_of(routes.cost_at, len(problem.uncertain)):
                error = mean.error + routes.unseen()
                yield Mean(mean.value, error)
                if error <= _ERROR_SHARE * allowed(mean.value) or half.late:
                    return

    if progress:
        progress("finding a trajectory for each of a grid of parameters")
    try:
        mean = clock.last(finer_means(clock.share(0.5)), None)
    except _NoRoute as failure:
        return _without_mean(problem, failure.search, failure.values, clock)
    if mean is None:
        return _without_mean(problem, seed, None, clock)
    cost = mean.value + mean.error
    best = clock.last(_bounds(library(problem), start, cost, cost - allowed(cost), clock, progress), None)
    certificate = best.certificate if best else Certificate(problem)
    bound = certificate.lower_bound(Starts((start,)))
    note = (
        f"The bound and the cost are means over the box. The cost is sampled: a quadrature at {len(routes.found)} "
        f"values, plus its estimated error of {number_text(mean.error, 2)}."
    )
    evidence: dict[str, Any] = {"certificate": certificate, "degree": best.degree if best else None}
    result = conclude(
        problem,
        start,
        routes.nominal,
        cost,
        bound,
        tolerance,
        note=note,
        timed_out=clock.timed_out,
        method="refined",
        uncertainty="average",
        **evidence,
    )
    if result.status == "already_in_target" and any(
        len(route.signal.times) > 1 for route in routes.found.values()
    ):
        result = replace(result, status="optimal")
    formulas = best and clock.run(lambda: _formulas_of(best))
    return with_spread(replace(result, **formulas or {}), [routes.nominal, *routes.found.values()])


def _formulas_of(solution: Solution) -> dict[str, Any]:
    """The fields of a Counterfactual that only this mode has, and the estimates. A stay has no one formula."""
    if stay_from(solution.problem) is not None or solution.value_function is None:
        return {}
    names = ("value_function", "moment_estimate", "feedback_estimate")
    return {name: getattr(solution, name) for name in names} | {
        "feedback": solution.law and solution.law.polynomials
    }


def _bounds(
    hierarchy: ValueHierarchy,
    start: Named[float],
    cost: float,
    enough: float,
    clock: Clock,
    progress: Progress,
) -> Iterator[Solution]:
    """Solutions with rising bounds on the mean."""
    starts = Starts((start,))
    bound = Certificate(hierarchy.problem).lower_bound(starts)
    for program in hierarchy.programs(starts, clock, progress):
        solution = hierarchy.solve(program, starts, clock, cost)
        if solution.lower_bound >= bound:
            bound = solution.lower_bound
            yield solution
        if bound >= enough:
            return


def _without_mean(
    problem: Problem, search: Search, values: Named[float] | None, clock: Clock
) -> Counterfactual:
    """One value without a trajectory leaves the box without a finite mean."""
    found: dict[str, Any] = {"uncertainty": "average", "timed_out": clock.timed_out}
    if values and search.bound == math.inf:
        bound, note = math.inf, f"The proof is for {point_text(values, {})}, so there is no finite mean cost."
        found |= search.evidence(clock) | {"bound_parameters": values}
    else:
        found["certificate"] = Certificate(problem)
        bound = found["certificate"].lower_bound(search.starts)
        where = point_text(values, {}) if values else "some values of the parameters"
        note = f"That is for {where}, so no mean cost is known."
    return conclude(problem, search.start, None, None, bound, search.hierarchy.budget.gap, note=note, **found)
