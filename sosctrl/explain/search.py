"""Closing the gap for one start: the cheapest verified trajectory against the highest checked bound."""

import math
import time
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from sosctrl.clock import Clock
from sosctrl.dynamics.model import model_of
from sosctrl.dynamics.optimisation.plan import INTERVALS, Plan, adapted_mesh
from sosctrl.dynamics.optimisation.refine import MARGIN, refine
from sosctrl.dynamics.simulation.open_loop import SAMPLES, Response
from sosctrl.dynamics.starts import in_target
from sosctrl.explain import guesses
from sosctrl.explain.counterfactual import Counterfactual
from sosctrl.explain.gap import allowance, contradicts, plain_allowance
from sosctrl.explain.status import CONTRADICTED, conclude
from sosctrl.hjb.certificate import Certificate
from sosctrl.hjb.hierarchy.bounds import Progress, ValueHierarchy
from sosctrl.hjb.program import Program
from sosctrl.hjb.solution import Solution
from sosctrl.problem.starts import Starts
from sosctrl.problem.values import Named

_FINEST_MESH = 4 * INTERVALS  # a finer one costs more time than it saves effort
_WORTHWHILE = 1e-3  # the share of the allowed gap that another trajectory must save
_FRUITLESS = 3  # rounds of other guesses without a cheaper trajectory, after which the time goes to the bound
_MAX_LEAD = 3.0  # seconds of CPU by which bettering a trajectory may outlast the programs
_UNSTABLE = 16  # an error that grows by e to this power swamps the tolerances
_TOO_UNSTABLE = (
    "The system is unstable at the start, and over so long a horizon no integration may reproduce an open-loop input. "
    "Shorten the horizon, or design feedback with law or regulate."
)


class Search:
    """The best trajectory and the best bound so far. With `best_case`, the uncertain parameters are free."""

    def __init__(self, hierarchy: ValueHierarchy, start: Named[float], best_case: bool = False) -> None:
        self.hierarchy, self.problem, self.best_case = hierarchy, hierarchy.problem, best_case
        self.start, self.starts = start, Starts((start,))
        self.model, self.point = model_of(self.problem), np.array(list(start.values()))
        self.certificate = Certificate(self.problem)
        self.bound = self.certificate.lower_bound(self.starts)
        self.tolerance = hierarchy.budget.gap
        self.degree: int | None = None
        self.solution: Solution | None = None
        self.route: Response | None = None
        self.method: str | None = None
        self.discarded = self.timed_out = False
        self.program: Program | None = None  # the one that gave `solution`
        self._allowed: float | None = None
        self._fruitless, self._floor = 0, self.bound
        self._lead = 0.0  # seconds by which bettering a trajectory has taken longer than the programs
        if not self.model.fixed_time and in_target(self.problem, start):
            self.offer(guesses.staying(self.model, self.point), None)

    @property
    def cost(self) -> float | None:
        return self.route.cost if self.route else None

    @property
    def allowed(self) -> float:
        """By how much the bound may lie below the cost."""
        if self.route is None:
            return 0.0
        if self._allowed is None:
            self._allowed = allowance(
                self.problem, self.route.z[:, ::SAMPLES, 0], self.route.cost, self.tolerance
            )
        return self._allowed

    def would_close(self, bound: float) -> bool:
        """Whether this bound would settle the search, by the plain allowance, which is quick to tell."""
        cost = self.cost
        return bound == math.inf or (
            cost is not None and cost - bound <= plain_allowance(self.problem, cost, self.tolerance)
        )

    @property
    def plainly_closed(self) -> bool:
        return self.would_close(self.bound)

    @property
    def closed(self) -> bool:
        """Whether the target is proved unreachable, or the gap is within the tolerance."""
        return self.plainly_closed or (self.cost is not None and self.cost - self.bound <= self.allowed)

    def offer(self, response: Response | None, method: str | None) -> None:
        """Keep an admissible trajectory if it is cheaper by more than rounding, or as cheap and no longer grazes."""
        if response is None:
            return
        if self.route is not None:
            saving = _WORTHWHILE * plain_allowance(self.problem, self.route.cost, max(self.tolerance, 1e-4))
            if response.is_inside and not self.route.is_inside:
                saving = -saving
            if not response.cost < self.route.cost - saving:
                return
        if response.admissible and not self._contradicted(response):
            self.route, self.method, self._allowed = response, method, None

    def learn(self, certificate: Certificate, degree: int) -> None:
        """Keep a certificate if its bound is at least as high."""
        bound = certificate.lower_bound(self.starts, best_case=self.best_case)
        if bound >= self.bound:
            self.certificate, self.bound, self.degree = certificate, bound, degree
            if self.route and self._contradicted(self.route):
                self.route = None

    def _contradicted(self, route: Response) -> bool:
        wrong = bool(contradicts(self.problem, route.z[:, ::SAMPLES, 0], route.cost, self.bound))
        self.discarded |= wrong
        return wrong

    def coast(self) -> None:
        """Try the input nearest to zero."""
        self.offer(guesses.coasting(self.model, self.point).stopped_at_entry(MARGIN), "feedback")

    def refine(self, plans: Iterable[Plan], clock: Clock, mesh: np.ndarray | None = None) -> None:
        """Refine from each plan, until the gap closes or the time is spent."""
        if self.closed:
            return
        for plan in plans:
            began, bettering = time.thread_time(), self.route is not None
            self.offer(refine(plan, mesh=mesh, free_parameters=self.best_case, clock=clock), "refined")
            self._lead += (time.thread_time() - began) * bettering
            if self.closed or clock.late:
                return

    def follow(self, solution: Solution, clock: Clock) -> None:
        """Keep the solution's closed loop if it is good enough, and otherwise refine."""
        if self.closed:
            return
        runs = solution.closed_loop
        if runs is not None and runs.reached[0]:
            self.offer(guesses.replayed(runs), "feedback")
        self.refine(guesses.from_solution(self.model, self.point, solution), clock)

    def run(
        self,
        clock: Clock,
        progress: Progress = None,
        *,
        enough: float = math.inf,
        tolerance: float | None = None,
        any_route: bool = False,
    ) -> None:
        """Raise the order until the gap closes, the bound is `enough`, `any_route` is found, or the time is spent."""
        if tolerance is not None:
            self.tolerance, self._allowed = tolerance, None
        clock.run(partial(self._close_gap, clock, progress, enough, any_route))
        self.timed_out |= clock.timed_out

    def _close_gap(self, clock: Clock, progress: Progress, enough: float, any_route: bool) -> None:
        if not self.closed:
            self.coast()
        if self.closed:
            return
        for count, program in enumerate(
            self.hierarchy.programs(self.starts, clock, progress, self.best_case)
        ):
            solution = self._solve(program, clock)
            if self.bound >= enough:
                return
            if progress:
                progress(f"degree {program.degree}: bound {self.bound:.6g}; simulating and refining")
            # A program that gains nothing was a probe in another direction, and has no new hints.
            if self.route is None or (solution.lower_bound >= self.bound and self._has_hints(solution)):
                self._seek_route(solution, count, clock)
            if not self.closed and solution.moments and len(solution.moments.occupied_pieces) > 1:
                self._solve_by_piece(program, clock)
            if self.closed or (any_route and self.route):
                return
        self._persist(0, clock)

    def _solve(self, program: Program, clock: Clock) -> Solution:
        began = time.thread_time()
        # Without a trajectory there is no answer at all, so half of the time is kept for finding one.
        solution = self.hierarchy.solve(
            program, self.starts, clock if self.route else clock.share(0.5), self.cost
        )
        self._lead -= time.thread_time() - began
        self.learn(solution.certificate, program.degree)
        if self.solution is None or _merit(solution) >= _merit(self.solution):
            self.solution, self.program = solution, program
        return solution

    def _solve_by_piece(self, program: Program, clock: Clock) -> None:
        parts = self.hierarchy.by_piece(program, self.starts, clock, self.cost)
        cases = tuple(case for part in parts for case in part.certificate.cases)
        self.learn(Certificate(self.problem, cases), program.degree)
        for part in parts:
            if self.route is None or (self._has_hints(part) and not self.would_close(part.lower_bound)):
                self.follow(part, clock)

    def _has_hints(self, solution: Solution) -> bool:
        """Whether its v says anything, and trajectories have not already had more than their share of the time."""
        return solution.lower_bound > self._floor and self._lead < _MAX_LEAD

    def _seek_route(self, solution: Solution, count: int, clock: Clock) -> None:
        """Follow a new value function; after several that led nowhere better, only every third."""
        if self._fruitless >= _FRUITLESS and count % _FRUITLESS:
            return
        before = self.cost
        self.follow(solution, clock)
        if (count and self._fruitless < _FRUITLESS) or self.route is None:
            self._persist(count, clock)
        if before is not None and self.cost is not None and before - self.cost < self.allowed / 10:
            self._fruitless += 1

    def _persist(self, seed: int, clock: Clock) -> None:
        """The trajectory may be what holds the gap open: try other guesses, and a finer mesh that follows it."""
        self.refine(guesses.blind(self.model, self.point, seed), clock)
        intervals = len(self.route.signal.times) - 1 if self.route else 0
        if self.route and 1 < intervals < _FINEST_MESH:
            plan, finer = Plan.of(self.route), 2 * INTERVALS if intervals <= INTERVALS else _FINEST_MESH
            self.refine([plan], clock, adapted_mesh(plan, finer))

    def _growth(self) -> float:
        """The logarithm of the factor by which an error at the start would grow over the horizon."""
        model, z = self.model, self.model.at_start(self.point)
        return (
            float(np.linalg.eigvals(model.jacobian(z, model.natural_sizes(z))[:, model.states]).real.max())
            * model.horizon
        )

    def evidence(self, clock: Clock) -> dict[str, Any]:
        """The fields of a Counterfactual that come from the bound's side. The estimates are left out if time is up."""
        found: dict[str, Any] = {"certificate": self.certificate, "degree": self.degree}
        is_about_end = self.model.stay_from is None  # as the estimates are
        for name in ("moment_estimate", "feedback_estimate") if self.solution and is_about_end else ():
            found[name] = clock.run(partial(getattr, self.solution, name))
        return found

    def result(self, clock: Clock, note: str = "", **changes: Any) -> Counterfactual:
        """What is known now."""
        if self.discarded and self.route is None:
            note = f"{CONTRADICTED} {note}"
        if self.route is None and self.bound < math.inf and self._growth() > _UNSTABLE:
            note = f"{_TOO_UNSTABLE} {note}"
        if self.hierarchy.refusal and not self.closed:
            note = f"No SOS program was posed: {self.hierarchy.refusal} {note}"
        found: dict[str, Any] = self.evidence(clock) | {"method": self.method, "note": note} | changes
        found["timed_out"] = self.timed_out or clock.timed_out
        return conclude(
            self.problem, self.start, self.route, self.cost, self.bound, self.hierarchy.budget.gap, **found
        )


def _merit(solution: Solution) -> tuple[bool, float]:
    """Which solution's estimates to show."""
    return solution.moments is not None, solution.lower_bound
