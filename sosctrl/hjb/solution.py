"""What one subsolution program gives: a checked bound, a law, moments and two estimates of the counterfactual."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from sosctrl.dynamics.model import model_of
from sosctrl.dynamics.simulation.closed_loop import Runs, rough_closed_loop
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.dynamics.starts import saved_starts
from sosctrl.files import PathLike
from sosctrl.hjb.certificate import Certificate
from sosctrl.hjb.hamiltonian import PiecewiseGradient, closed_form, minimising_policy
from sosctrl.hjb.measures.moments import MomentEstimate, Moments
from sosctrl.hjb.reports import (
    CrossCheck,
    FeedbackEstimate,
    SolverReport,
    cross_check_text,
    estimate_text,
    formula_text,
    solver_text,
)
from sosctrl.problem.envelope import plain, store
from sosctrl.problem.posed import left_out
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.syntax.display import Lines, Summarised
from sosctrl.problem.syntax.outward import lower_text
from sosctrl.problem.syntax.text import point_text, to_text
from sosctrl.problem.values import Named
from sosctrl.proofs.positivity import series_from_dict, series_to_dict
from sosctrl.proofs.value.subsolution import Subsolution
from sosctrl.relaxation import TIME


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Summarised):
    """One solved program. `lower_bound` is checked exactly; it is inf if the target is proved unreachable.

    Over several starts or uncertain parameters it bounds the mean cost, or with `best_case` the least one.
    What the solver did not deliver is None.
    """

    problem: Problem
    starts: Starts
    degree: int
    lower_bound: float
    certificate: Certificate
    moments: Moments | None
    solver: SolverReport
    best_case: bool = False

    on_trust: ClassVar[tuple[str, ...]] = (
        "moment_estimate",
        "feedback_estimate",
        "cross_check",
        "solver",
        "duals",
    )

    @property
    def status(self) -> str:
        """`bounded`, `unreachable`, or `not_found` if the solver gave nothing to check."""
        if self.lower_bound == math.inf:
            return "unreachable"
        return "not_found" if self._subsolution is None else "bounded"

    @property
    def bound_on(self) -> str:
        """What `lower_bound` is a bound on, in words."""
        if self.best_case:
            return "the best case"
        if self.starts.points and self.starts.region:
            return f"the mean least cost over {len(self.starts.points)} sampled admissible starts"
        single = len(self.starts.points) == 1 and not self.problem.uncertain
        return "the least cost" if single else "the mean least cost"

    @property
    def _subsolution(self) -> Subsolution | None:
        return next((case for case in self.certificate.cases if not case.form.costless), None)

    @cached_property
    def value_function(self) -> sp.Expr | None:
        """v in the user's units, lowered by the residual of its certificate."""
        return self._subsolution.value_function() if self._subsolution else None

    @cached_property
    def laws(self) -> tuple[FeedbackLaw, ...]:
        """The gradient law in each piece of time, if the Hamiltonian has a minimiser in closed form."""
        case = self._subsolution
        if case is None:
            return ()
        values = (interval.overall(value) for interval, value in zip(case.intervals, case.polynomials))
        policies = (closed_form(case.scaled, value) for value in values)
        return tuple(FeedbackLaw.of_policy(case.problem, policy) for policy in policies if policy)

    @property
    def law(self) -> FeedbackLaw | None:
        """The gradient law, if it is one formula for the whole horizon."""
        return self.laws[0] if len(self.laws) == 1 else None

    @property
    def feedback(self) -> Named[sp.Expr] | None:
        """u* for each input, clipping included."""
        case = self._subsolution
        if case is None or not self.laws:
            return None
        pieces = [law.feedback for law in self.laws]
        return Named(
            (name, case.by_interval([piece[name] for piece in pieces])) for name in self.problem.inputs
        )

    @property
    def gram_matrices(self) -> Named[tuple[np.ndarray, ...]]:
        """For each condition, the Gram matrices of its multipliers, in the scaled Chebyshev basis."""
        return Named(
            (f"{condition.kind} {index}", tuple(square.gram for square in proof.squares))
            for case in self.certificate.cases
            for index, (condition, proof) in enumerate(zip(case.conditions(), case.proofs))
        )

    @cached_property
    def moment_estimate(self) -> MomentEstimate | None:
        """Algorithm 1."""
        return self.moments.estimate() if self.moments else None

    @cached_property
    def closed_loop(self) -> Runs | None:
        """The run under the gradient law, from the start or the middle of the starts."""
        if self._subsolution is None:
            return None
        model = model_of(self.certificate.problem)
        parameters = model.nominal
        if self.best_case and self.moment_estimate:
            parameters = np.array(list(self.moment_estimate.parameters.values()))
        start = np.append(list(self.starts.centre().values()), parameters)
        policy = minimising_policy(model.problem, PiecewiseGradient(self._subsolution))
        runs = rough_closed_loop(model, policy, start)
        return runs if np.isfinite(runs.costs).all() else None

    def mean_path(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean states and inputs under the occupation measure: a row for each, and a column for each time."""
        assert self.moments is not None
        scaled = self.moments.occupation.scaled
        own = [*scaled.own_states, *scaled.own_inputs]
        path = scaled.to_user(self.moments.mean_path(2 * times / self.problem.span - 1, own), own).T
        return path[: len(scaled.own_states)], path[len(scaled.own_states) :]

    @cached_property
    def feedback_estimate(self) -> FeedbackEstimate | None:
        """Algorithm 2."""
        runs = self.closed_loop
        if runs is None:
            return None
        model = runs.model
        z = runs.ends[:, 0]
        cost = runs.costs[0]
        if runs.depth[0] < 0 and self.moment_estimate:
            share = np.clip(self.moment_estimate.final_time / self.problem.span, 0, 1)
            step = round(share * (runs.z.shape[1] - 1))
            z = runs.z[:, step, 0]
            cost = runs.running_costs[step, 0] + model.terminal_cost(z)
        end = model.named(z[model.states], model.states)
        return FeedbackEstimate(end, float(z[TIME]), float(cost), bool(runs.reached[0]))

    @property
    def cross_check(self) -> CrossCheck | None:
        """The Liouville residual, the primal against the dual value, and Algorithm 1 against Algorithm 2."""
        case = self._subsolution
        if case is None or self.moments is None:
            return None
        checked = case.bound(case.scaled.boxes(self.starts), best_case=self.best_case)
        primal = float(checked + case.correction * case.scaled.cost_scale)
        return CrossCheck(self.moments.liouville_residual, primal, self.moments.cost, self._distance())

    def _distance(self) -> float | None:
        """Between the two estimates, as a share of the bounds in the state where it is largest."""
        if self.moment_estimate is None or self.feedback_estimate is None:
            return None
        first = self.moment_estimate.counterfactual
        second = self.feedback_estimate.counterfactual
        return max(abs(first[x] - second[x]) / (high - low) for x, (low, high) in self.problem.bounds.items())

    def to_dict(self) -> dict[str, Any]:
        """The JSON form. Each `feedback` is a polynomial to be clipped, unless its input is in `switching`."""
        value = self.value_function
        law = self.law
        feedback = None if law is None else {u: to_text(formula) for u, formula in law.polynomials.items()}
        return plain(
            {
                "status": self.status,
                "lower_bound": self.lower_bound,
                "degree": self.degree,
                "starts": self.starts.to_dict(),
                "best_case": self.best_case,
                "bound_on": self.bound_on,
                "value_function": None if value is None else to_text(value),
                "feedback": feedback,
                "switching": law.switching if law else (),
                "moment_estimate": self.moment_estimate,
                "feedback_estimate": self.feedback_estimate,
                "cross_check": self.cross_check,
                "solver": self.solver,
                "message": left_out(self.problem),
            }
        )

    def save(self, path: PathLike) -> None:
        """Write it with its problem and certificate, for `load` and `verify`."""
        duals = None if self.moments is None else [series_to_dict(dual) for dual in self.moments.duals]
        content = self.to_dict() | {"certificate": self.certificate.to_dict(), "duals": duals}
        store(path, "solution", self.problem, content)

    @classmethod
    def from_saved(cls, problem: Problem, data: dict[str, Any]) -> "Solution":
        """Undo `save`."""
        certificate = Certificate.from_dict(problem, data["certificate"])
        starts = saved_starts(problem, data["starts"])
        report = SolverReport(**data["solver"])
        moments = None
        if data["duals"]:
            case = certificate.cases[0]
            duals = tuple(series_from_dict(dual, case.scaled.ring.ngens) for dual in data["duals"])
            moments = Moments(case, duals, data["cross_check"]["liouville_residual"], starts)
        bound = math.inf if data["status"] == "unreachable" else float(data["lower_bound"])
        return cls(
            problem, starts, data["degree"], bound, certificate, moments, report, bool(data["best_case"])
        )

    def verify(self) -> list[str]:
        """The claims that the certificate does not support; none if it holds."""
        objections = self.certificate.objections(self.lower_bound, self.starts, best_case=self.best_case)
        degrees = {int(case.value.exponents.sum(axis=1).max()) for case in self.certificate.cases}
        if degrees - {self.degree}:
            objections.append(f"Its value function has degree {max(degrees)}, not {self.degree}.")
        return objections

    def __getstate__(self) -> dict[str, Any]:
        # Compiled runs do not pickle.
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _summary(self) -> tuple[str, Lines]:
        problem = self.problem
        origin = "from" if len(self.starts.points) == 1 else "starts around"
        lines = [
            (origin, point_text(self.starts.centre(), problem.units)),
            ("lower bound", self._bound_text()),
        ]
        if self.moment_estimate is not None:
            lines.append(("moments (Alg. 1)", estimate_text(self.moment_estimate, problem)))
        if self.feedback_estimate is not None:
            lines.append(("feedback (Alg. 2)", estimate_text(self.feedback_estimate, problem)))
        check = self.cross_check
        if check is not None:
            lines.append(("cross-check", cross_check_text(check)))
        if self.value_function is not None:
            lines.append(("v", formula_text(self.value_function)))
        if self.law is not None:
            for name, formula in self.law.polynomials.items():
                lines.append((f"{name}* before limits", formula_text(formula)))
        if self._subsolution is not None and not self.laws:
            lines.append(("u*", "no closed form; the Hamiltonian is minimised on a grid"))
        lines.append(("solver", solver_text(self.solver)))
        if note := left_out(problem):
            lines.append(("note", note))
        return f"{problem.name or 'Problem'}: {self.status} at degree {self.degree}", lines

    def _bound_text(self) -> str:
        if self.status != "unreachable":
            return f"{lower_text(self.lower_bound)} on {self.bound_on}, checked exactly"
        origin = "" if len(self.starts.points) == 1 else " from some starts"
        return f"no admissible input reaches the target in time{origin}, proved"
