"""The subsolution program at one degree: assembled once, then solved for any starts."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from sosctrl.algebra.numbers import frozen
from sosctrl.algebra.polynomials import degree_of, pinned, variables_of
from sosctrl.algebra.sets import UNIT
from sosctrl.dynamics.starts import Starts
from sosctrl.errors import InvalidInput
from sosctrl.hjb.certificate import Subsolution
from sosctrl.hjb.conditions import Condition, Form, conditions
from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Named
from sosctrl.relaxation import TIME, Box, Relaxation, relaxation_of
from sosctrl.sos.chebyshev import Series, Terms
from sosctrl.sos.program import Outcome, PutinarProblem
from sosctrl.sos.putinar import Putinar
from sosctrl.sos.shape import Shape

MAX_ROWS = 5_000
MAX_GRAM = 450
MAX_DEGREE = 40
PENALTY = 1e-8


@dataclass(frozen=True, eq=False)
class Attempt:
    """One solver run, with the checked subsolution that came of it, if any."""

    outcome: Outcome
    subsolution: Subsolution | None
    seconds: float


class Program:
    """Maximise the mean of v over the starts, subject to the conditions of a subsolution."""

    def __init__(
        self,
        problem: Problem,
        degree: int,
        form: Form,
        *,
        pieces: tuple[int, ...] | None = None,
        free_start: Named[float] | None = None,
        parameter_degree: int = 1,
    ) -> None:
        self.problem, self.degree, self.form = problem, degree, form
        self.pieces, self.free_start = pieces, free_start
        if degree > MAX_DEGREE:
            raise InvalidInput(
                f"Degree {degree} is too large: the limit is {MAX_DEGREE}, and far less with several states."
            )
        scaled = relaxation_of(problem)
        start = None if free_start is None else relaxation_of(problem).boxes(Starts((free_start,)))[0]
        self.conditions = conditions(scaled, form, pieces, start)
        moving = list(scaled.states) if form.stationary else [TIME, *scaled.states]
        self.value_shape = Shape.of(
            scaled.ring.ngens, degree, [(moving, degree), (scaled.parameters, parameter_degree)]
        )
        self.shapes = [self._gram_shape(scaled, condition) for condition in self.conditions]
        self.rows = sum(shape.doubled().count() for shape in self.shapes)

    def _gram_shape(self, scaled: Relaxation, condition: Condition) -> Shape:
        """The smallest basis whose squares hold the condition and leave room for each relation of its domain."""
        domain = condition.domain
        data = [pinned(condition.cost, domain.pins), *domain.cuts]
        rates = scaled.rates[1:] if condition.kind == "flow" else ()
        used = variables_of(*data, *rates) | set(
            self.value_shape.variables if condition.kind != "clock" else ()
        )
        used -= set(domain.pins)

        def needed(group: Sequence[int] | None, in_value: int) -> int:
            through = [in_value - (group is None) + degree_of(rate, group) for rate in rates]
            top = max(in_value, *through, *(degree_of(each, group) for each in data))
            return max(1, (top + 1) // 2)

        free = used & {TIME, *scaled.states}
        in_parameters = dict(self.value_shape.caps).get(tuple(scaled.parameters), 0)
        degree = needed(None, self.degree)
        groups = [
            (sorted(free), degree),
            (sorted(used & set(scaled.parameters)), needed(scaled.parameters, in_parameters)),
            (sorted(used & set(scaled.inputs)), needed(scaled.inputs, 0)),
        ]
        return Shape.of(scaled.ring.ngens, degree, groups)

    @property
    def fits(self) -> bool:
        """Whether it is within the limits on size."""
        largest = max((shape.count() for shape in self.shapes), default=0)
        return self.rows <= MAX_ROWS and largest <= MAX_GRAM

    def require_fit(self) -> None:
        """Refuse a program that is too large, before anything is allocated."""
        if not self.fits:
            raise InvalidInput(
                f"Degree {self.degree} is too large: the program would have {self.rows:,} rows, and the limits are "
                f"{MAX_ROWS:,} rows and Gram matrices of order {MAX_GRAM}. "
                "Lower the degree, or use the stationary form."
            )

    @cached_property
    def basis(self) -> np.ndarray:
        """The exponents of v. The stationary form has a single term in time."""
        exponents = self.value_shape.exponents()
        clock = np.eye(1, exponents.shape[1], TIME, dtype=exponents.dtype)
        return np.vstack([exponents, clock]) if self.form.stationary else exponents

    @cached_property
    def sos(self) -> PutinarProblem:
        """The program in SumOfSquares. Its unknowns are v's coefficients, then γ if the start is free."""
        self.require_fit()
        scaled, value = relaxation_of(self.problem), Terms.of_basis(self.basis)
        level = Terms(self.basis[:1], np.ones(1), np.array([len(self.basis)]))
        unknowns = len(self.basis) + (self.free_start is not None)

        def linear(condition: Condition) -> Terms:
            if condition.kind == "flow":
                return value.along(scaled.rates)
            if condition.kind == "clock":
                return value.along(scaled.rates[:1])
            return -value if condition.kind == "end" else Terms.total([value, -level])

        return PutinarProblem(
            [
                Putinar(
                    pinned(condition.cost, condition.domain.pins),
                    linear(condition),
                    unknowns,
                    condition.domain,
                    shape,
                )
                for condition, shape in zip(self.conditions, self.shapes)
            ]
        )

    def objective(self, boxes: Sequence[Box]) -> np.ndarray:
        """The mean of each basis function over the starts; or γ, if the start is free."""
        if self.free_start is not None:
            return np.eye(1, len(self.basis) + 1, len(self.basis))[0]
        nodes, weights = np.polynomial.legendre.leggauss(self.degree // 2 + 1)
        means = np.ones((len(boxes), len(self.basis)))
        for axis in range(self.basis.shape[1]):
            low, high = np.array([box.get(axis, UNIT) for box in boxes], dtype=float).T[:, :, None]
            table = chebyshev.chebvander((low + high) / 2 + (high - low) / 2 * nodes, self.degree)
            means *= np.einsum("n,bnk->bk", weights / 2, table)[:, self.basis[:, axis]]
        return means.mean(axis=0)

    def liouville_residual(self, boxes: Sequence[Box], duals: Sequence[np.ndarray]) -> float:
        """The largest error in ∫ v dμ_τ = ∫ v dμ_0 + ∫ (∂v/∂t + ∇v·f) dμ over the basis of v."""
        flows = (each.linear.T @ moments for each, moments in zip(self.sos.sdp.constraints, duals))
        return float(np.abs(sum(flows, self.objective(boxes))).max())

    def attempt(
        self,
        boxes: Sequence[Box],
        *,
        solver: str = "cvxopt",
        penalty: float = PENALTY,
        tolerance: float = 1e-6,
        size: float = 1.0,
        deadline: float = math.inf,
    ) -> Attempt:
        """Solve once. If the program is unbounded, the solver's ray is a costless subsolution."""
        began = time.perf_counter()
        outcome = self.sos.maximise(
            self.objective(boxes),
            penalty=penalty,
            tolerance=tolerance,
            size=size,
            solver=solver,
            deadline=deadline,
        )
        seconds = time.perf_counter() - began
        if outcome.unknowns is None:
            return Attempt(outcome, None, seconds)
        subsolution = Subsolution(
            self.problem,
            replace(self.form, costless=True) if outcome.status == "unbounded" else self.form,
            self.pieces,
            Series(self.basis, frozen(outcome.unknowns[: len(self.basis)])),
            outcome.proofs,
            0.0 if self.free_start is None else float(outcome.unknowns[-1]),
            self.free_start,
        )
        return Attempt(outcome, subsolution, seconds)
