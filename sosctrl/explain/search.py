"""Closing the gap for one start: the cheapest verified trajectory against the highest checked bound."""

import math
import time
from collections.abc import Iterable
from typing import Any

import numpy as np

from sosctrl.dynamics.model import model_of
from sosctrl.dynamics.open_loop import Response
from sosctrl.dynamics.refine import INTERVALS, adapted_mesh, plan_of, refine
from sosctrl.dynamics.starts import Starts, in_target
from sosctrl.dynamics.transcription import Plan
from sosctrl.explain import guesses
from sosctrl.explain.counterfactual import Counterfactual, relative_gap
from sosctrl.explain.status import conclude
from sosctrl.hjb.certificate import Certificate
from sosctrl.hjb.ladder import Ladder, Progress
from sosctrl.hjb.solution import Solution
from sosctrl.problem.values import Named
from sosctrl.relaxation import relaxation_of

_FINEST_MESH = 4 * INTERVALS


class Search:
    """The best trajectory and the best bound so far. With `best_case`, the uncertain parameters are free."""

    def __init__(self, ladder: Ladder, start: Named[float], best_case: bool = False) -> None:
        self.ladder, self.problem, self.best_case = ladder, ladder.problem, best_case
        self.start, self.starts = start, Starts((start,))
        scaled = relaxation_of(self.problem)
        self.model, self.point = model_of(scaled), scaled.to_unit(list(start.values()), scaled.states)
        self.certificate = Certificate(self.problem)
        self.bound = self.certificate.lower_bound(self.starts)
        self.gap = ladder.budget.gap
        self.degree: int | None = None
        self.solution: Solution | None = None
        self.route: Response | None = None
        self.method: str | None = None
        if not scaled.fixed_time and in_target(self.problem, start):
            self.offer(guesses.staying(self.model, self.point), None)

    @property
    def cost(self) -> float | None:
        return self.route.cost if self.route else None

    @property
    def closed(self) -> bool:
        return self.bound == math.inf or relative_gap(self.problem, self.cost, self.bound) <= self.gap

    def offer(self, response: Response | None, method: str | None) -> None:
        """Keep a trajectory if it is admissible and cheaper by more than rounding."""
        if (
            response
            and response.admissible
            and (self.cost is None or response.cost < self.cost - 1e-7 * abs(self.cost))
        ):
            self.route, self.method = response, method

    def learn(self, certificate: Certificate, degree: int) -> None:
        """Keep a certificate if its bound is at least as high."""
        bound = certificate.lower_bound(self.starts, best_case=self.best_case)
        if bound >= self.bound:
            self.certificate, self.bound, self.degree = certificate, bound, degree

    def coast(self) -> None:
        """Try the input nearest to zero."""
        self.offer(guesses.holding(self.model, self.point, self.model.rest), "feedback")

    def refine(
        self, plans: Iterable[Plan], deadline: float = math.inf, mesh: np.ndarray | None = None
    ) -> None:
        """Refine from each plan until the gap closes."""
        plans = iter(plans)
        while (
            not self.closed
            and (self.route is None or time.monotonic() < deadline)
            and (plan := next(plans, None))
        ):
            expected = max(abs(self.bound), abs(self.cost or 0) / 10) / float(
                relaxation_of(self.problem).cost_scale
            )
            size = float(np.clip(expected or 0.1, 1e-8, 1))
            self.offer(
                refine(self.model, plan, size=size, mesh=mesh, free_parameters=self.best_case), "refined"
            )

    def follow(self, solution: Solution, deadline: float) -> None:
        """Keep the solution's closed loop if it is good enough, and otherwise refine."""
        runs = None if self.closed else solution.closed_loop
        if runs is not None and runs.reached[0]:
            self.offer(guesses.replayed(runs), "feedback")
        self.refine(guesses.from_solution(self.model, self.point, solution), deadline)

    def run(
        self, deadline: float, progress: Progress = None, enough: float = math.inf, gap: float | None = None
    ) -> None:
        """Raise the degree until the gap closes, the bound is `enough`, or the budget is spent."""
        self.gap = self.gap if gap is None else gap
        if self.closed:
            return
        self.coast()
        for rung, program in enumerate(self.ladder.rungs(self.starts, deadline, progress, self.best_case)):
            solution = self.ladder.solve(program, self.starts, deadline, self.cost)
            self.learn(solution.certificate, program.degree)
            self.solution = solution if solution.moments or not self.solution else self.solution
            if self.bound >= enough:
                return
            if progress:
                progress(f"degree {program.degree}: bound {self.bound:.6g}; simulating and refining")
            self.follow(solution, deadline)
            if not self.closed and solution.moments and len(solution.moments.occupied_pieces) > 1:
                parts = self.ladder.by_piece(program, self.starts, deadline, self.cost)
                self.learn(
                    Certificate(self.problem, sum((part.certificate.cases for part in parts), ())),
                    program.degree,
                )
                for part in parts:
                    self.follow(part, deadline)
            if rung or self.route is None:
                self._persist(rung, deadline)
            if self.closed:
                return
        self._persist(0, deadline)

    def _persist(self, seed: int, deadline: float) -> None:
        """The trajectory may be what holds the gap open: try other starts and a finer mesh."""
        self.refine(guesses.blind(self.model, self.point, 2, seed), deadline)
        intervals = len(self.route.signal.times) - 1 if self.route else 0
        if self.route and 1 < intervals < _FINEST_MESH:
            finer = 2 * INTERVALS if intervals <= INTERVALS else _FINEST_MESH
            self.refine([plan_of(self.route)], deadline, adapted_mesh(self.route, finer))

    def result(self, **changes: Any) -> Counterfactual:
        """What is known now."""
        estimates = self.solution and {
            "moment_estimate": self.solution.moment_estimate,
            "feedback_estimate": self.solution.feedback_estimate,
        }
        found = {
            "certificate": self.certificate,
            "degree": self.degree,
            "method": self.method,
            **(estimates or {}),
        }
        return conclude(
            self.ladder.problem,
            self.start,
            self.route,
            self.cost,
            self.bound,
            self.ladder.budget.gap,
            **found | changes,
        )
