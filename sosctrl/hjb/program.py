"""The subsolution program of one layout: assembled once, then solved for any starts."""

import gc
import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from sosctrl.algebra.chebyshev import Series
from sosctrl.algebra.numbers import frozen
from sosctrl.algebra.polynomials import pinned
from sosctrl.algebra.sets import UNIT
from sosctrl.errors import InvalidInput
from sosctrl.hjb.layouts import Layout, TotalDegree
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.values import Named
from sosctrl.proofs.inequality import Inequality
from sosctrl.proofs.value.conditions import Form, conditions
from sosctrl.proofs.value.subsolution import Subsolution
from sosctrl.relaxation import Box, Relaxation
from sosctrl.relaxation.choice import relaxation_of
from sosctrl.sos.posing import linear_part
from sosctrl.sos.program import Outcome, PutinarProblem
from sosctrl.sos.putinar import Putinar
from sosctrl.sos.terms import Terms

# With more rows in one interval, or a Gram matrix of a higher order, a solve takes many minutes and gigabytes.
MAX_ROWS = 5_000
MAX_GRAM = 450
MAX_DEGREE = 40  # beyond it, floats no longer resolve the coefficients of v
PENALTY = 1e-8  # on the traces of the Gram matrices, which could otherwise grow without limit
# Seconds for a condition's rows, and for each Gram matrix by its order.
# They only rank programs, and tell what fits before a deadline.
_PER_ROW_CUBED = 5e-10
_PER_ROW_SQUARED = 5e-8
_PER_ORDER_CUBED = 7e-8
_PER_BLOCK = 9e-3


@dataclass(frozen=True, eq=False)
class Attempt:
    """One solver run, with the checked subsolution that came of it, if any."""

    outcome: Outcome
    subsolution: Subsolution | None
    seconds: float


class Program:
    """Maximise the mean of v over the starts, subject to the conditions of a subsolution.

    A number for the layout is the total degree of v. `scaled` is the relaxation, by default the problem's first.
    """

    def __init__(
        self,
        problem: Problem,
        layout: Layout | int,
        form: Form,
        *,
        scaled: Relaxation | None = None,
        pieces: tuple[int, ...] | None = None,
        free_start: Named[float] | None = None,
    ) -> None:
        self.problem = problem
        self.form = form
        self.scaled = relaxation_of(problem) if scaled is None else scaled
        self.layout = TotalDegree(layout) if isinstance(layout, int) else layout
        self.pieces = pieces
        self.free_start = free_start
        self.degree = self.layout.value_degree(self.scaled, form.stationary)
        if isinstance(self.layout, TotalDegree) and self.degree > MAX_DEGREE:
            raise InvalidInput(
                f"Degree {self.degree} is too large: the limit is {MAX_DEGREE}, and far less with several states."
            )
        start = None if free_start is None else self.scaled.boxes(Starts((free_start,)))[0]
        self.conditions = conditions(self.scaled, form, pieces, start)
        self.intervals = len(form.knots) + 1
        self.shapes = [
            self.layout.gram(self.scaled, form.stationary, condition) for condition in self.conditions
        ]
        self.row_counts = [shape.doubled().count() for shape in self.shapes]
        self.rows = sum(self.row_counts)

    @property
    def fits(self) -> bool:
        """Whether each interval is within the limits on size."""
        by_interval = Counter[int]()
        for condition, rows in zip(self.conditions, self.row_counts):
            by_interval[condition.interval] += rows
        largest = max((shape.count() for shape in self.shapes), default=0)
        return max(by_interval.values(), default=0) <= MAX_ROWS and largest <= MAX_GRAM

    @cached_property
    def work(self) -> float:
        """About how many seconds it takes to assemble, solve and check, on one core."""
        total = 0.0
        for condition, shape, rows in zip(self.conditions, self.shapes, self.row_counts):
            blocks = 1 + len(shape.variables) + len(condition.domain.cuts)
            total += _PER_ROW_CUBED * rows**3 + _PER_ROW_SQUARED * blocks * rows**2
            total += blocks * (_PER_ORDER_CUBED * shape.count() ** 3 + _PER_BLOCK)
        return total

    def ending_in(self, piece: int) -> "Program":
        """The same program for the trajectories that end in one piece of the target."""
        return Program(
            self.problem,
            self.layout,
            self.form,
            scaled=self.scaled,
            pieces=(piece,),
            free_start=self.free_start,
        )

    def release(self) -> None:
        """Free the assembled matrices. They are built again if it is solved again."""
        if vars(self).pop("sos", None) is not None:
            gc.collect()  # a PICOS problem refers to itself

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
        """The exponents of v in each interval."""
        return self.layout.value(self.scaled, self.form.stationary)

    @property
    def unknowns(self) -> int:
        """v's coefficients interval by interval, and then γ if the start is free."""
        coefficients = self.intervals * len(self.basis)
        return coefficients if self.free_start is None else coefficients + 1

    @cached_property
    def sos(self) -> PutinarProblem:
        """The program in SumOfSquares."""
        self.require_fit()
        constraints: list[Putinar] = []
        for condition, shape in zip(self.conditions, self.shapes):
            domain = condition.domain
            linear = self._linear(condition)
            cost = pinned(condition.offset, domain.pins)
            twins = [other for other in constraints if other.shape == shape and other.domain == domain]
            if twins:
                constraints.append(twins[0].with_left(cost, linear))
            else:
                constraints.append(Putinar(cost, linear, self.unknowns, domain, shape))
        return PutinarProblem(constraints)

    def _linear(self, condition: Inequality) -> Terms:
        """The part of its left side that each unknown multiplies. It is stated in B = -v."""
        count = len(self.basis)
        negated = (
            Terms(self.basis, -np.ones(count), k * count + np.arange(count)) for k in range(self.intervals)
        )
        linear = linear_part(condition, *negated)
        if condition.kind != "start":
            return linear
        return Terms.total([linear, Terms(self.basis[:1], -np.ones(1), np.array([self.unknowns - 1]))])

    def objective(self, boxes: Sequence[Box]) -> np.ndarray:
        """The mean of each basis function over the starts; or γ, if the start is free."""
        if self.free_start is not None:
            return np.eye(1, self.unknowns, self.unknowns - 1)[0]
        nodes, weights = np.polynomial.legendre.leggauss(self.degree // 2 + 1)
        means = np.ones((len(boxes), len(self.basis)))
        for axis in range(self.basis.shape[1]):
            low, high = np.array([box.get(axis, UNIT) for box in boxes], dtype=float).T[:, :, None]
            table = chebyshev.chebvander((low + high) / 2 + (high - low) / 2 * nodes, self.degree)
            means *= np.einsum("n,bnk->bk", weights / 2, table)[:, self.basis[:, axis]]
        return np.pad(means.mean(axis=0), (0, self.unknowns - len(self.basis)))

    def liouville_residual(self, boxes: Sequence[Box], duals: Sequence[np.ndarray]) -> float:
        """The largest error in ∫ v dμ_τ = ∫ v dμ_0 + ∫ (∂v/∂t + ∇v·f) dμ over the basis of v."""
        flows = (
            constraint.linear.T @ moments for constraint, moments in zip(self.sos.sdp.constraints, duals)
        )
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
        coefficients = outcome.unknowns[: self.intervals * len(self.basis)].reshape(self.intervals, -1)
        subsolution = Subsolution(
            self.scaled,
            replace(self.form, costless=True) if outcome.status == "unbounded" else self.form,
            self.pieces,
            tuple(Series(self.basis, frozen(row)) for row in coefficients),
            outcome.proofs,
            0.0 if self.free_start is None else float(outcome.unknowns[-1]),
            self.free_start,
        )
        return Attempt(outcome, subsolution, seconds)
