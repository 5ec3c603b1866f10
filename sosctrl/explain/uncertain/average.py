"""Parameters that are uniform over their box, and known to the controller."""

import math
import time
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sosctrl.dynamics.model import model_of
from sosctrl.dynamics.optimisation.refine import MARGIN, refine
from sosctrl.dynamics.optimisation.worst_parameters import worst_parameters
from sosctrl.dynamics.simulation.open_loop import SAMPLES, Response, respond
from sosctrl.explain import guesses
from sosctrl.explain.counterfactual import Counterfactual
from sosctrl.explain.gap import allowance
from sosctrl.explain.search import Search
from sosctrl.explain.status import conclude
from sosctrl.explain.uncertain.quadrature import Mean, Point, mean_of
from sosctrl.explain.uncertain.robust import search_at
from sosctrl.explain.uncertain.spread import with_spread
from sosctrl.hjb.certificate import Certificate
from sosctrl.hjb.hierarchy.bounds import Library, Progress
from sosctrl.hjb.solution import Solution
from sosctrl.problem.floors import cost_floor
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
        self, library: Library, problem: Problem, seed: Search, nominal: Response, deadline: float
    ) -> None:
        self.library = library
        self.model = model_of(problem)
        self.start = seed.start
        self.deadline = deadline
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
            options.append(refine(guesses.under(nearest, column), deadline=self.deadline))
        if admissible := [route for route in options if route and route.admissible]:
            return min(admissible, key=lambda route: route.cost)
        named = model.named(column[:, 0], model.parameters)
        search = search_at(self.library, model.problem, self.start, named)
        search.run(self.deadline, any_route=True)
        if search.route is None:
            raise _NoRoute(search, named)
        return respond(model, search.point, search.route.signal, column)


def average(
    library: Library, problem: Problem, start: Named[float], deadline: float, progress: Progress, seed: Search
) -> Counterfactual:
    """The mean of the least cost, from the nominal search `seed`. The cost is a quadrature, raised by its error."""
    model, tolerance = model_of(problem), seed.hierarchy.budget.gap
    if seed.route is None:
        return _without_mean(problem, start, seed, model.named(model.nominal, model.parameters))
    halfway = (time.monotonic() + deadline) / 2
    routes = _Routes(library, problem, seed, seed.route, deadline)

    def allowed(cost: float) -> float:
        return allowance(problem, routes.nominal.z[:, ::SAMPLES, 0], cost, tolerance)

    def accurate(mean: Mean) -> bool:
        return (
            mean.error + routes.unseen() <= _ERROR_SHARE * allowed(mean.value) or time.monotonic() > halfway
        )

    if progress:
        progress("finding a trajectory for each of a grid of parameters")
    try:
        mean = mean_of(routes.cost_at, len(problem.uncertain), accurate)
        mean = Mean(mean.value, mean.error + routes.unseen())
    except _NoRoute as failure:
        return _without_mean(problem, start, failure.search, failure.values)
    cost = mean.value + mean.error
    best = _best_bound(library, problem, start, cost, cost - allowed(cost), deadline, progress)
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
        method="refined",
        uncertainty="average",
        **evidence,
    )
    if result.status == "already_in_target" and any(
        len(route.signal.times) > 1 for route in routes.found.values()
    ):
        result = replace(result, status="optimal")
    if best is not None and best.value_function is not None:
        result = replace(
            result,
            value_function=best.value_function,
            feedback=best.law.polynomials if best.law else None,
            moment_estimate=best.moment_estimate,
            feedback_estimate=best.feedback_estimate,
        )
    return with_spread(result, [routes.nominal, *routes.found.values()])


def _best_bound(
    library: Library,
    problem: Problem,
    start: Named[float],
    cost: float,
    enough: float,
    deadline: float,
    progress: Progress,
) -> Solution | None:
    hierarchy, starts, best = library(problem), Starts((start,)), None
    bound = Certificate(problem).lower_bound(starts)
    for program in hierarchy.programs(starts, deadline, progress):
        solution = hierarchy.solve(program, starts, deadline, cost)
        if solution.lower_bound >= bound:
            best, bound = solution, solution.lower_bound
        if bound >= enough:
            break
    return best


def _without_mean(
    problem: Problem, start: Named[float], search: Search, values: Named[float]
) -> Counterfactual:
    """One value without a trajectory leaves the box without a finite mean."""
    tolerance, where = search.hierarchy.budget.gap, point_text(values, {})
    if search.bound == math.inf:
        note, evidence = f"The proof is for {where}, so there is no finite mean cost.", search.evidence()
        return conclude(
            problem,
            start,
            None,
            None,
            math.inf,
            tolerance,
            note=note,
            uncertainty="average",
            bound_parameters=values,
            **evidence,
        )
    certificate = Certificate(problem)
    floor, note = certificate.lower_bound(Starts((start,))), f"That is for {where}, so no mean cost is known."
    return conclude(
        problem,
        start,
        None,
        None,
        floor,
        tolerance,
        note=note,
        uncertainty="average",
        certificate=certificate,
    )
