"""Closing the gap for one start: the cheapest verified trajectory against the highest checked bound."""

import math
import time
from collections.abc import Iterable
from typing import Any

import numpy as np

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

_FINEST_MESH = 4 * INTERVALS
_WORTHWHILE = 1e-3  # the share of the allowed gap that another trajectory must save
_FRUITLESS = 3  # rounds of other guesses without a cheaper trajectory, after which the time goes to the bound
_MAX_LEAD = 3.0
_UNSTABLE = 16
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
        self.discarded = False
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
        """Keep a trajectory if it is admissible and cheaper by more than rounding."""
        if response is None:
            return
        if (cost := self.cost) is not None:
            saving = _WORTHWHILE * plain_allowance(self.problem, cost, max(self.tolerance, 1e-4))
            if not response.cost < cost - saving:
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

    def refine(
        self, plans: Iterable[Plan], deadline: float = math.inf, mesh: np.ndarray | None = None
    ) -> None:
        """Refine from each plan, until the gap closes or the time is spent."""
        if self._has_enough(deadline):
            return
        for plan in plans:
            began, bettering = time.monotonic(), self.route is not None
            self.offer(refine(plan, mesh=mesh, free_parameters=self.best_case, deadline=deadline), "refined")
            self._lead += (time.monotonic() - began) * bettering
            if self._has_enough(deadline):
                return

    def _has_enough(self, deadline: float) -> bool:
        # Without any trajectory there is no answer at all, so that search may run a little late.
        return self.closed or time.monotonic() > deadline + (
            0 if self.route else self.hierarchy.budget.time_limit / 2
        )

    def follow(self, solution: Solution, deadline: float) -> None:
        """Keep the solution's closed loop if it is good enough, and otherwise refine."""
        if self.closed:
            return
        runs = solution.closed_loop
        if runs is not None and runs.reached[0]:
            self.offer(guesses.replayed(runs), "feedback")
        self.refine(guesses.from_solution(self.model, self.point, solution), deadline)

    def run(
        self,
        deadline: float,
        progress: Progress = None,
        *,
        enough: float = math.inf,
        tolerance: float | None = None,
        any_route: bool = False,
    ) -> None:
        """Climb the ladder until the gap closes, the bound is `enough`, `any_route` is found, or the time is spent."""
        if tolerance is not None:
            self.tolerance, self._allowed = tolerance, None
        if not self.closed:
            self.coast()
        if self.closed:
            return
        for count, program in enumerate(
            self.hierarchy.programs(self.starts, deadline, progress, self.best_case)
        ):
            solution = self._solve(program, deadline)
            if self.bound >= enough:
                return
            if progress:
                progress(f"degree {program.degree}: bound {self.bound:.6g}; simulating and refining")
            # A rung that gains nothing was a probe in another direction, and has no new hints.
            if self.route is None or (solution.lower_bound >= self.bound and self._has_hints(solution)):
                self._seek_route(solution, count, deadline)
            if not self.closed and solution.moments and len(solution.moments.occupied_pieces) > 1:
                self._solve_by_piece(program, deadline)
            if self.closed or (any_route and self.route):
                return
        self._persist(0, deadline)

    def _solve(self, program: Program, deadline: float) -> Solution:
        solution = self.hierarchy.solve(program, self.starts, deadline, self.cost)
        self._lead -= solution.solver.seconds
        self.learn(solution.certificate, program.degree)
        if self.solution is None or _merit(solution) >= _merit(self.solution):
            self.solution, self.program = solution, program
        return solution

    def _solve_by_piece(self, program: Program, deadline: float) -> None:
        parts = self.hierarchy.by_piece(program, self.starts, deadline, self.cost)
        cases = tuple(case for part in parts for case in part.certificate.cases)
        self.learn(Certificate(self.problem, cases), program.degree)
        for part in parts:
            if self.route is None or (self._has_hints(part) and not self.would_close(part.lower_bound)):
                self.follow(part, deadline)

    def _has_hints(self, solution: Solution) -> bool:
        """Whether its v says anything, and trajectories have not already had more than their share of the time."""
        return solution.lower_bound > self._floor and self._lead < _MAX_LEAD

    def _seek_route(self, solution: Solution, count: int, deadline: float) -> None:
        """Follow a new value function; after several that led nowhere better, only every third."""
        if self._fruitless >= _FRUITLESS and count % _FRUITLESS:
            return
        before = self.cost
        self.follow(solution, deadline)
        if (count and self._fruitless < _FRUITLESS) or self.route is None:
            self._persist(count, deadline)
        if before is not None and self.cost is not None and before - self.cost < self.allowed / 10:
            self._fruitless += 1

    def _persist(self, seed: int, deadline: float) -> None:
        """The trajectory may be what holds the gap open: try other guesses, and a finer mesh that follows it."""
        self.refine(guesses.blind(self.model, self.point, seed), deadline)
        intervals = len(self.route.signal.times) - 1 if self.route else 0
        if self.route and 1 < intervals < _FINEST_MESH:
            plan, finer = Plan.of(self.route), 2 * INTERVALS if intervals <= INTERVALS else _FINEST_MESH
            self.refine([plan], deadline, adapted_mesh(plan, finer))

    def _growth(self) -> float:
        """The logarithm of the factor by which an error at the start would grow over the horizon."""
        model, z = self.model, self.model.at_start(self.point)
        return (
            float(np.linalg.eigvals(model.jacobian(z, model.natural_sizes(z))[:, model.states]).real.max())
            * model.horizon
        )

    def evidence(self) -> dict[str, Any]:
        """The fields of a Counterfactual that come from the bound's side."""
        found: dict[str, Any] = {"certificate": self.certificate, "degree": self.degree}
        if self.solution is not None:
            found["moment_estimate"] = self.solution.moment_estimate
            found["feedback_estimate"] = self.solution.feedback_estimate
        return found

    def result(self, note: str = "", **changes: Any) -> Counterfactual:
        """What is known now."""
        if self.discarded and self.route is None:
            note = f"{CONTRADICTED} {note}"
        if self.route is None and self.bound < math.inf and self._growth() > _UNSTABLE:
            note = f"{_TOO_UNSTABLE} {note}"
        if self.hierarchy.refusal and not self.closed:
            note = f"No SOS program was posed: {self.hierarchy.refusal} {note}"
        found: dict[str, Any] = self.evidence() | {"method": self.method, "note": note} | changes
        return conclude(
            self.problem, self.start, self.route, self.cost, self.bound, self.hierarchy.budget.gap, **found
        )


def _merit(solution: Solution) -> tuple[bool, float]:
    """Which solution's estimates to show."""
    return solution.moments is not None, solution.lower_bound
