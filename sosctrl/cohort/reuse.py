"""Counterfactuals of many nearby starts, which share programs, value functions and inputs."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from sosctrl.clock import Clock
from sosctrl.dynamics.model import TIME, model_of
from sosctrl.dynamics.optimisation.plan import EVEN_MESH, Plan, first_mesh
from sosctrl.dynamics.optimisation.refine import MARGIN, refine
from sosctrl.dynamics.optimisation.steering import blended, steered
from sosctrl.dynamics.simulation.open_loop import Response, integrated
from sosctrl.explain.counterfactual import Counterfactual
from sosctrl.explain.search import Search
from sosctrl.explain.settings import Settings
from sosctrl.explain.single import in_mode, require_admissible_start
from sosctrl.hjb.hierarchy.bounds import ValueHierarchy, hierarchy_of
from sosctrl.hjb.program import Program
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.values import Named
from sosctrl.proofs.value.conditions import Form
from sosctrl.sos.solver.threads import blas_threads

_STARTS_FOR_AN_ANCHOR = 80  # an anchor is optimised, and its neighbours take its input
# Beyond its anchors a blend extrapolates. Its cost is then still within the gap, but its end state may be far off.
_SPANNING_ANCHORS = 12
_FEW = 4  # starts, for which optimising each is quicker than correcting them together
_GAIN = 0.2  # of the allowed gap: if optimising a corrected input saves this much, its neighbours need a nearer anchor
_CROWD = 60  # starts, for which a richer program may be quicker than many solves of the first
# That search stops at any of these: no more than a share of the crowd is open, after at least so many seconds a start.
_RICH_ENOUGH = ((0.15, 0.0), (0.7, 0.002), (1.0, 0.01))
_REPRESENTATIVES = 100  # starts in the objective of a shared program; each is checked exactly


def explain_many(
    problem: Problem, starts: Sequence[Named[float]], settings: Settings
) -> list[Counterfactual]:
    """One result for each start. Only a start that the shared work leaves open gets a search of its own."""
    mode, results = settings.mode(problem), []
    for start in starts if problem.uncertain else ():
        require_admissible_start(problem, start, mode)
    with blas_threads(0):
        shared = _shared_by(problem.nominal(), settings)
        searches = [Search(shared.hierarchy, start) for start in starts]
        if mode != "optimistic":
            shared.close(_open(searches))
        for search in searches:
            # The solution's estimates would cost another simulation, and a table does not show them.
            search.solution = None
            clock = Clock(settings.time_limit)
            results.append(
                in_mode(problem, settings, search, lambda variant: hierarchy_of(variant, settings), clock)
            )
    return results


def _open(searches: Sequence[Search]) -> list[Search]:
    return [search for search in searches if not search.closed]


class _Shared:
    """What one process has learnt of a problem: value functions, the programs that paid, and optimal paths."""

    def __init__(self, hierarchy: ValueHierarchy) -> None:
        self.hierarchy, self.model = hierarchy, model_of(hierarchy.problem)
        self.programs: dict[Form, Program] = {}
        self.anchors: dict[Form, deque[np.ndarray]] = {}
        self.raised: set[Form] = set()
        self.widths = np.ones(self.model.order)

    def close(self, searches: list[Search]) -> None:
        """Close as many of the gaps as can be."""
        if searches:
            self._coast(searches)
        groups: dict[Form, list[Search]] = {}
        for search in _open(searches):
            groups.setdefault(self.hierarchy.form(search.starts), []).append(search)
        for form, group in groups.items():
            # Distances count in the spread of the starts, since the bounds may be far wider.
            spread = np.ptp(_points(group), axis=0)
            self.widths = np.where(spread > 0, spread, (self.model.high - self.model.low)[self.model.states])
            self._route(form, group)
            self._close_cluster(form, group)

    def _clock(self) -> Clock:
        """The time limit is for each step that serves one row or one cluster of rows."""
        return Clock(self.hierarchy.budget.time_limit)

    def _coast(self, searches: list[Search]) -> None:
        """Try no input from all starts at once; those that it brings near the target get a run of their own."""
        model = self.model
        knots = np.repeat(model.at_start(_points(searches).T)[:, None], len(EVEN_MESH), axis=1)
        knots[TIME] = model.horizon * EVEN_MESH[:, None]
        response = Response(model, *integrated(model, knots))
        enters = (model.target.violations(response.z) <= 0).all(axis=0).any(axis=0)
        for run in np.flatnonzero(enters):
            if model.stay_from is None:
                searches[run].offer(response.take([run]).stopped_at_entry(MARGIN), "feedback")
            else:
                searches[run].coast()  # with a knot where the stay begins

    def _route(self, form: Form, group: list[Search]) -> None:
        """Optimise a few starts that lie far apart, and correct their inputs for the rest."""
        anchors = self.anchors.setdefault(form, deque(maxlen=200))
        if form not in self.programs or not anchors:
            self._search_alone(form, self._middle(group))
        points = _points(group)
        spanning = min(len(group) // _FEW, _SPANNING_ANCHORS)
        for _ in range(max(len(group) // _STARTS_FOR_AN_ANCHOR + 1, spanning) if anchors else 0):
            self._optimise(form, group[int(self._distances(form, points).min(axis=1).argmax())])
        self._steer(form, [search for search in _open(group) if search.method != "refined"])

    def _distances(self, form: Form, points: np.ndarray) -> np.ndarray:
        """By point and anchor."""
        starts = np.array([path[self.model.states, 0] for path in self.anchors[form]])
        return np.linalg.norm((points[:, None] - starts) / self.widths, axis=2)

    def _middle(self, searches: list[Search]) -> Search:
        points = _points(searches) / self.widths
        return searches[int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmin())]

    def _search_alone(self, form: Form, search: Search) -> None:
        search.run(self._clock())
        if search.program is not None and (
            form not in self.programs or (search.closed and form not in self.raised)
        ):
            self.programs[form] = search.program
        self._keep(form, search)

    def _keep(self, form: Form, search: Search) -> None:
        """Make an anchor of its path. A replayed closed loop would pass its hundreds of knots on."""
        if search.route is None or len(search.route.signal.times) <= 2:
            return
        if search.method == "feedback":
            search.offer(refine(Plan.of(search.route), clock=self._clock()), "refined")
        plan = Plan.of(search.route)
        if search.method == "feedback":
            plan = plan.on(first_mesh(plan))
        self.anchors[form].append(plan.z[:, :, 0])

    def _optimise(self, form: Form, search: Search) -> None:
        if search.closed or search.method == "refined":
            return
        if self.anchors[form]:
            nearest = self.anchors[form][int(self._distances(form, search.point[None]).argmin())]
            search.refine([Plan(self.model, nearest[:, :, None]).leaving_from(search.point)], self._clock())
        if search.route is None and (known := self.hierarchy.best_known(search.start)):
            search.follow(replace(known, starts=search.starts), self._clock())
        self._keep(form, search)

    def _steer(self, form: Form, searches: list[Search]) -> None:
        # A correction mends only the end of a run, and not a stay.
        if len(searches) <= _FEW or not self.anchors[form] or self.model.stay_from is not None:
            for search in searches:
                self._optimise(form, search)
            return
        counts = np.array([path.shape[1] for path in self.anchors[form]])
        nearest = counts[self._distances(form, _points(searches)).argmin(axis=1)]
        for count in np.unique(nearest):
            alike = [search for search, own in zip(searches, nearest) if own == count]
            paths = np.stack([path for path in self.anchors[form] if path.shape[1] == count], axis=2)
            points = _points(alike)
            for position, response in steered(
                self.model, blended(self.model, paths, points, self.widths), points
            ).items():
                alike[position].offer(response, "corrected")

    def _close_cluster(self, form: Form, searches: list[Search]) -> None:
        """Mend whichever side holds the gaps open; then halve what is still open, along its widest state."""
        searches = self._consult(form, searches)
        if any(search.route is None for search in searches):
            searches = self._mend_routes(form, searches)
        if len(searches) > 1 and form in self.programs:
            before, searches = len(searches), self._mend_bounds(form, searches)
            if 2 * len(searches) > before:
                searches = self._mend_routes(form, searches)
        if len(searches) == 1:
            self._search_alone(form, searches[0])
        elif searches:
            widest = (np.ptp(_points(searches), axis=0) / self.widths).argmax()
            searches.sort(key=lambda search: search.point[widest])
            self._close_cluster(form, searches[: len(searches) // 2])
            self._close_cluster(form, searches[len(searches) // 2 :])

    def _mend_routes(self, form: Form, searches: list[Search]) -> list[Search]:
        """Optimise the middle one, and if that is a clear gain, correct the others from it. Returns the open ones."""
        middle = self._middle([search for search in searches if search.route is None] or searches)
        before = middle.cost
        self._optimise(form, middle)
        if middle.cost is not None and (before is None or before - middle.cost > _GAIN * middle.allowed):
            self._steer(form, [search for search in searches if search.method != "refined"])
        return self._consult(form, searches)

    def _mend_bounds(self, form: Form, searches: list[Search]) -> list[Search]:
        """Maximise the mean of v over the starts. For a crowd, the order is raised, once. Returns the open ones."""
        routed = [search for search in searches if search.route is not None]
        chosen = self._spread_out(routed or searches)
        starts = Starts(tuple(search.start for search in chosen))
        cost = float(np.mean([search.cost or 0.0 for search in chosen])) if routed else None
        if len(routed) < _CROWD or form in self.raised:
            self.hierarchy.solve(self.programs[form], starts, self._clock(), cost)
            return self._consult(form, searches)
        self.raised.add(form)
        still, work, highest, clock = searches, 0.0, -np.inf, self._clock()
        for program in self.hierarchy.programs(starts, clock, None):
            bound = self.hierarchy.solve(program, starts, clock, cost).lower_bound
            if bound > highest:
                self.programs[form], highest = program, bound
            still, work = self._consult(form, still), work + program.work
            left_open, spent = len(still) / len(searches), work / len(searches)
            if any(left_open <= share and spent >= seconds for share, seconds in _RICH_ENOUGH):
                break
        return still

    def _spread_out(self, searches: list[Search]) -> list[Search]:
        """Some starts that lie far apart. A mean over all would give up the edges, where the gaps are widest."""
        points, chosen = _points(searches) / self.widths, [0]
        distances = np.full(len(points), np.inf)
        while len(chosen) < min(_REPRESENTATIVES, len(points)):
            distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
            chosen.append(int(distances.argmax()))
        return [searches[position] for position in chosen]

    def _consult(self, form: Form, searches: list[Search]) -> list[Search]:
        """The searches that stay open. The exact check is spent only where a value function promises to close one."""
        searches = [search for search in searches if not search.plainly_closed]
        if not searches:
            return []
        for search, solution, promise in zip(
            searches, *self.hierarchy.best_known_many(_points(searches), form)
        ):
            if solution is not None and (len(searches) == 1 or search.would_close(promise)):
                search.learn(solution.certificate, solution.degree)
        return [
            search
            for search in searches
            if not (search.closed if len(searches) == 1 else search.plainly_closed)
        ]


def _points(searches: Sequence[Search]) -> np.ndarray:
    return np.array([search.point for search in searches])


@lru_cache(maxsize=8)
def _shared_by(problem: Problem, settings: Settings) -> _Shared:
    return _Shared(hierarchy_of(problem, settings))
