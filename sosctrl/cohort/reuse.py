"""Counterfactuals of many nearby starts, which share programs, value functions and guesses."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sosctrl.dynamics.plan import Plan
from sosctrl.dynamics.starts import Starts
from sosctrl.explain.counterfactual import Counterfactual
from sosctrl.explain.search import Search
from sosctrl.explain.settings import Settings
from sosctrl.explain.single import in_mode
from sosctrl.hjb.ladder import Ladder, ladder_of
from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Named
from sosctrl.sos.threads import blas_threads


def explain_many(
    problem: Problem, starts: Sequence[Named[float]], settings: Settings
) -> list[Counterfactual]:
    """One result for each start. Only a start that the shared work leaves open gets a search of its own."""
    with blas_threads(0):
        ladder = ladder_of(problem.nominal(), settings)
        searches = [Search(ladder, start) for start in starts]
        if settings.mode(problem) != "optimistic":
            _close_gaps(ladder, [search for search in searches if not search.closed])
        return [
            in_mode(
                problem,
                settings,
                search,
                lambda each: ladder_of(each, settings),
                time.monotonic() + settings.time_limit,
            )
            for search in searches
        ]


def _close_gaps(ladder: Ladder, searches: list[Search]) -> None:
    groups: dict[object, list[Search]] = {}
    for search in searches:
        search.coast()
        if not search.closed:
            groups.setdefault(ladder.form(search.starts), []).append(search)
    for group in groups.values():
        _consult(ladder, group)
        if len(group) > 1 and any(search.degree is None for search in group):
            _solve_for(ladder, group)
        done: list[Search] = []
        for search in group:
            nearest = min(
                done,
                key=lambda other: float((np.abs(other.point - search.point) / _widths(search)).sum()),
                default=None,
            )
            if nearest and nearest.route:
                search.refine([Plan.of(nearest.route).leaving_from(search.point)])
            if search.route is None and (known := ladder.best_known(search.start)):
                search.follow(replace(known, starts=search.starts), np.inf)
            if search.route and len(search.route.signal.times) > 1:
                done.append(search)
        _close_cluster(ladder, group)


def _close_cluster(ladder: Ladder, searches: list[Search]) -> None:
    """Maximise the mean of v over the open starts; then halve what is still open, along its widest state."""
    _consult(ladder, searches)
    if sum(not search.closed for search in searches) > 1:
        _solve_for(ladder, [search for search in searches if not search.closed])
    still = [search for search in searches if not search.closed]
    if len(still) == 1:
        still[0].run(time.monotonic() + ladder.budget.time_limit)
        # Its estimates would cost another simulation, and a table does not show them.
        still[0].solution = None
    elif still:
        widest = np.ptp([search.point / _widths(search) for search in still], axis=0).argmax()
        still.sort(key=lambda search: search.point[widest])
        _close_cluster(ladder, still[: len(still) // 2])
        _close_cluster(ladder, still[len(still) // 2 :])


def _solve_for(ladder: Ladder, searches: list[Search]) -> None:
    starts = Starts(tuple(search.start for search in searches))
    for program in ladder.programs(starts)[:1]:
        ladder.solve(program, starts, time.monotonic() + ladder.budget.time_limit)
    _consult(ladder, searches)


def _consult(ladder: Ladder, searches: list[Search]) -> None:
    for search in searches:
        if not search.closed and (known := ladder.best_known(search.start)):
            search.learn(known.certificate, known.degree)


def _widths(search: Search) -> np.ndarray:
    return (search.model.high - search.model.low)[search.model.states]
