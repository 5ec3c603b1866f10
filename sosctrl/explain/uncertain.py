"""Counterfactuals when parameters are known only to lie in a box."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import qmc

from sosctrl.algebra.numbers import frozen
from sosctrl.dynamics.model import model_of
from sosctrl.dynamics.open_loop import SAMPLES, Response, respond
from sosctrl.dynamics.refine import plan_of, refine
from sosctrl.dynamics.starts import Starts, corners
from sosctrl.dynamics.worst_case import Robust, robustify, survey_points
from sosctrl.explain import guesses
from sosctrl.explain.counterfactual import Counterfactual, relative_gap
from sosctrl.explain.search import Search
from sosctrl.explain.status import conclude
from sosctrl.hjb.certificate import Certificate
from sosctrl.hjb.ladder import Ladder, Library, Progress
from sosctrl.problem.problem import Problem
from sosctrl.problem.text import point_text
from sosctrl.problem.values import Named
from sosctrl.relaxation import relaxation_of


def _spread(problem: Problem, time: np.ndarray, responses: list[Response]) -> dict[str, Any]:
    """The band of the states at the given times, and the range of end states."""
    scaled, paths = relaxation_of(problem), []
    for response in responses:
        z = scaled.to_user(response.z[:, ::SAMPLES].T, range(scaled.ring.ngens))
        paths += [
            [np.append(np.interp(time, run[:, 0], run[:, i]), run[-1, i]) for i in scaled.states] for run in z
        ]
    low, high = np.min(paths, axis=0), np.max(paths, axis=0)
    return {
        "band": Named((x, frozen([a[:-1], b[:-1]])) for x, a, b in zip(problem.states, low, high)),
        "end_range": Named((x, (float(a[-1]), float(b[-1]))) for x, a, b in zip(problem.states, low, high)),
    }


def _search_at(library: Library, problem: Problem, start: Named[float], values: Named[float]) -> Search:
    search = Search(library(problem.with_parameters(values)), start)
    if known := search.ladder.best_known(start):
        search.learn(known.certificate, known.degree)
    return search


def _first_try(problem: Problem, seed: Search, nominal: Response) -> Response:
    """The nominal signal; or no input at all, if that serves the whole box as cheaply."""
    model, signal = model_of(relaxation_of(problem)), nominal.signal
    if seed.method == "feedback":
        coasting = guesses.holding(model, seed.point, model.rest, survey_points(model))
        if coasting.admissible and coasting.cost <= nominal.cost + seed.ladder.budget.gap * abs(nominal.cost):
            signal = coasting.signal
    return respond(model, seed.point, signal)


def _suspects(count: int, outcome: Robust | None) -> np.ndarray:
    """Scaled parameter values that may have the highest least cost, the likeliest first."""
    if outcome is None:
        return corners(-np.ones(count), np.ones(count), 4)
    route, scenarios = outcome.surveyed, outcome.scenarios.T[::-1]
    if not outcome.holds:
        return scenarios
    varies = np.ptp(route.costs) > 1e-6 * abs(route.costs.max())
    column = (route.costs if varies and route.failures.max() < -1e-3 else route.failures).argmax()
    return np.vstack([route.z[route.model.parameters, 0, column], scenarios])


def robust(
    library: Library, problem: Problem, start: Named[float], deadline: float, progress: Progress, seed: Search
) -> Counterfactual:
    """One signal and final time for every parameter value, from the nominal search `seed`.

    No signal can cost less than the least cost under one value, so the bound is the largest of those ladder.
    """
    scaled, gap = relaxation_of(problem), seed.ladder.budget.gap
    best, at = seed, Named((name, problem.parameters[name].value) for name in problem.uncertain)
    if progress:
        progress("searching the box for the worst parameters")
    outcome = robustify(_first_try(problem, seed, seed.route), deadline) if seed.route else None
    route = outcome.surveyed if outcome and outcome.holds else None
    cost, suspects = route.cost if route else None, _suspects(len(at), outcome)
    for values in {tuple(point): scaled.named(point, scaled.parameters) for point in suspects[:5]}.values():
        if best.bound == math.inf or relative_gap(problem, cost, best.bound) <= gap:
            break
        search = _search_at(library, problem, start, values)
        enough = math.inf if cost is None else cost - gap * abs(cost)
        if search.bound < enough:
            search.run(deadline, progress, enough, gap / 4 if route else gap)
        if search.bound > best.bound:
            best, at = search, values
    if route:
        note = "One input serves every parameter value that was tried: the box was searched, not proved."
        if relative_gap(problem, cost, best.bound) > gap:
            note += " The bound assumes known parameters, so part of the gap may be the price of not knowing them."
    elif best.bound == math.inf:
        note = f"The proof is for {point_text(at, {})}."
    else:
        note = "No single input was found for the whole box. Narrow it, or design a feedback law."
    found = best.result()
    result = conclude(
        problem,
        start,
        route,
        cost,
        best.bound,
        gap,
        note=note,
        certificate=best.certificate,
        degree=best.degree,
        method=seed.method if outcome and outcome.scenarios.shape[1] == 1 else "refined",
        uncertainty="robust",
        moment_estimate=found.moment_estimate,
        feedback_estimate=found.feedback_estimate,
        parameters=scaled.named(suspects[0], scaled.parameters) if route else at,
        bound_parameters=at,
    )
    return (
        replace(result, **_spread(problem, result.trajectory.time, [route]))
        if route and result.trajectory
        else result
    )


def optimistic(ladder: Ladder, start: Named[float], deadline: float, progress: Progress) -> Counterfactual:
    """The paper's Algorithm 3: the initial measure is free over the box, so it picks the easiest parameters."""
    search = Search(ladder, start, best_case=True)
    search.run(deadline, progress)
    note = "This is a best case: it assumes the most favourable parameters, and may fail under any others."
    result = search.result(uncertainty="optimistic", note=note)
    if not (search.route and result.trajectory):
        return result
    others = respond(search.model, search.point, search.route.signal, survey_points(search.model))
    spread = _spread(ladder.problem, result.trajectory.time, [search.route, others])
    return replace(result, parameters=result.trajectory.parameters, **spread)


def average(
    ladder: Ladder, start: Named[float], deadline: float, progress: Progress, seed: Search
) -> Counterfactual:
    """Parameters are uniform over the box and known to the controller. The mean cost is a quadrature."""
    problem, gap, starts = ladder.problem, ladder.budget.gap, Starts((start,))
    model, routes, cost = model_of(relaxation_of(problem)), [], None
    nodes, weights = _quadrature(len(problem.uncertain))
    nominal = seed.route and respond(model, seed.point, seed.route.signal)
    for node in nodes if nominal else ():
        assert nominal is not None
        same = respond(model, seed.point, nominal.signal, node[:, None])
        better = refine(model, plan_of(same), size=float(np.clip(abs(nominal.costs[0]), 1e-4, 1)))
        options = [each for each in (same, better) if each and each.admissible]
        routes += [min(options, key=lambda each: each.cost)] if options else []
    if len(routes) == len(nodes):
        cost = float(weights @ [route.cost for route in routes])
    certificate, best = Certificate(problem), None
    bound = certificate.lower_bound(starts)
    for program in ladder.rungs(starts, deadline, progress):
        solution = ladder.solve(program, starts, deadline, cost)
        if solution.lower_bound >= bound:
            best, certificate, bound = solution, solution.certificate, solution.lower_bound
        if bound == math.inf or relative_gap(problem, cost, bound) <= gap:
            break
    note = f"The bound and the cost are means over the box, the cost by quadrature at {len(nodes)} values."
    result = conclude(
        problem,
        start,
        nominal,
        cost,
        bound,
        gap,
        note=note if cost is not None else "This holds for some values in the box.",
        certificate=certificate,
        degree=best and best.degree,
        method="refined",
        uncertainty="average",
    )
    if best and best.value_function is not None:
        result = replace(
            result,
            value_function=best.value_function,
            feedback=best.law.polynomials if best.law else None,
            moment_estimate=best.moment_estimate,
            feedback_estimate=best.feedback_estimate,
        )
    return (
        replace(result, **_spread(problem, result.trajectory.time, routes)) if result.trajectory else result
    )


def _quadrature(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights of the uniform measure: Gauss-Legendre for few parameters, and Sobol for many."""
    if count > 3:
        return 2 * qmc.Sobol(count, seed=0).random(64) - 1, np.full(64, 1 / 64)
    nodes, weights = np.polynomial.legendre.leggauss(7 if count == 1 else 3)
    products = np.prod(list(itertools.product(weights / 2, repeat=count)), axis=1)
    return np.array(list(itertools.product(nodes, repeat=count))), products
