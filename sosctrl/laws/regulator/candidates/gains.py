"""Candidate laws as numbers: the constant input, the LQR law, and the gradient law of a value function."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp
from scipy import linalg

from sosctrl.algebra.numbers import exact
from sosctrl.dynamics.monomials import monomials
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.laws.regulator.formulas import in_deviations
from sosctrl.laws.regulator.plant import Plant, RegulatedRuns
from sosctrl.laws.regulator.polynomials import (
    Deviations,
    exponents_between,
)
from sosctrl.problem.problem import Problem
from sosctrl.proofs.regulator.specification import Specification

_DIGITS = 6  # of a coefficient: its rounding changes the cost by about 1e-12
_NEGLIGIBLE = 1e-8  # of a law's largest term
TIME_CONSTANTS = 10  # after so many, a linear system has settled
_LONGER = (1, 3, 9)  # saturation and nonlinearity can slow a run


@dataclass(frozen=True, eq=False)
class Gains:
    """u = u* + coefficients · d^exponents, with a row of coefficients for each input, before clipping.

    If it is a gradient law, `value` is the polynomial p of u = u* - ½R⁻¹Bᵀ∇p.
    """

    method: str
    exponents: np.ndarray
    coefficients: np.ndarray
    value: Deviations | None = None

    @classmethod
    def of_law(cls, task: Specification, law: FeedbackLaw) -> "Gains":
        """Undo `law`."""
        laws = [in_deviations(task, formula) for formula in law.exact.values()]
        rows = sorted({powers for polynomial in laws for powers in polynomial if any(powers)})
        coefficients = [[float(polynomial.get(powers, 0)) for powers in rows] for polynomial in laws]
        exponents = np.array(rows, dtype=int).reshape(len(rows), len(task.problem.states))
        return cls("given", exponents, np.array(coefficients).reshape(len(laws), len(rows)))

    def __call__(self, deviations: np.ndarray) -> np.ndarray:
        if self._is_linear:
            return self.linear @ deviations
        return self.coefficients @ monomials(deviations, self.exponents)

    @cached_property
    def _is_linear(self) -> bool:
        return bool((self.exponents.sum(axis=1) == 1).all())

    @property
    def terms(self) -> int:
        return 1 + int(np.count_nonzero(self.coefficients, axis=1).max())

    @cached_property
    def linear(self) -> np.ndarray:
        """The gain at the equilibrium, by input and state."""
        first = self.exponents.sum(axis=1) == 1
        return self.coefficients[:, first] @ self.exponents[first]

    def rounded(self, plant: Plant) -> "Gains":
        """With short decimals, and without the terms that only rounding put there."""
        sizes = np.abs(self.coefficients) * monomials(plant.half_ranges[: plant.order], self.exponents).T
        kept = np.where(sizes > _NEGLIGIBLE * sizes.max(initial=0), self.coefficients, 0.0)
        short = np.array([float(f"{c:.{_DIGITS}g}") for c in kept.ravel()]).reshape(kept.shape)
        return replace(self, coefficients=short)

    def formulas(self, task: Specification) -> dict[str, sp.Expr]:
        """With exact coefficients, so that they give exactly u* at the equilibrium."""
        factors = [task.deviation(x) for x in task.problem.states]
        products = [sp.Mul(*map(pow, factors, powers)) for powers in self.exponents.tolist()]
        return {
            u: sp.Add(sp.Rational(task.rest(u)), *(sp.Rational(exact(c)) * p for c, p in zip(row, products)))
            for u, row in zip(task.problem.inputs, self.coefficients)
        }

    def law(self, task: Specification, problem: Problem) -> FeedbackLaw:
        """The `formulas` as a law on one of the task's problems."""
        return FeedbackLaw(problem, self.formulas(task))


def decay_rate(plant: Plant, gain: np.ndarray) -> float:
    """That of the slowest mode under a linear gain; 0 unless every mode plainly decays."""
    drift, steering = plant.linearisation
    eigenvalues = linalg.eigvals(drift + steering @ gain)
    slowest = -float(eigenvalues.real.max())
    return slowest if slowest > 1e-7 * np.abs(eigenvalues).max() else 0.0


def settle(plant: Plant, gains: Gains, starts: np.ndarray) -> RegulatedRuns | None:
    """The runs until they settle or it is plain that they do not. None if the equilibrium does not attract."""
    if not (rate := decay_rate(plant, gains.linear)):
        return None
    for factor in _LONGER:
        runs = plant.run(gains, starts, factor * TIME_CONSTANTS / rate)
        if (runs.settled | ~runs.inside).all() or np.isinf(runs.costs).any():
            break
    return runs


def constant_law(plant: Plant) -> Gains:
    """u = u*."""
    none = np.zeros((0, plant.order), dtype=int)
    return Gains(
        "constant", none, np.zeros((len(plant.weights) - plant.order, 0)), Deviations(none, np.zeros(0))
    )


def gradient_law(plant: Plant, value: Deviations, method: str) -> Gains:
    """Minimise the Hamiltonian pointwise: u = u* - ½R⁻¹Bᵀ∇p, where B is ∂f/∂u at the equilibrium."""
    exponents = exponents_between(
        1, int(value.exponents.sum(axis=1).max()) - 1, plant.order, range(plant.order)
    )
    lowered = value.exponents - np.eye(plant.order, dtype=int)[:, None]  # by state, term of p and variable
    lands_on = (lowered[:, :, None] == exponents).all(axis=3)
    gradient = np.einsum("it,itm->im", value.exponents.T * value.coefficients, lands_on)
    coefficients = -(plant.linearisation[1] / plant.weights[plant.order :]).T @ gradient / 2
    return Gains(method, exponents, coefficients, value).rounded(plant)


def lqr_law(plant: Plant, caution: float = 1.0) -> Gains | None:
    """The gradient law of the linearisation's value, with the inputs `caution` times as dear, if it attracts."""
    order, half = plant.order, plant.half_ranges[:, 0]
    drift, steering = plant.linearisation
    scaled = (drift * half[:order] / half[:order, None], steering * half[order:] / half[:order, None])
    rate_scale = np.abs(np.hstack(scaled)).max() or 1.0
    state_weights = plant.state_weights * np.outer(half[:order], half[:order])
    input_weights = np.diag(plant.weights[order:] * half[order:] ** 2)
    largest = max(state_weights.max(), input_weights.max())
    # A neutral mode that no weight sees has no stabilising optimum, until it is given a little weight.
    for least in (0.0, 1e-4 * largest):
        costs = (state_weights + np.diag((least - state_weights.diagonal()).clip(0)), input_weights * caution)
        try:
            solution = linalg.solve_continuous_are(
                *(m / rate_scale for m in scaled), *(m / largest for m in costs)
            )
        except (linalg.LinAlgError, ValueError):
            continue
        matrix = solution * largest / rate_scale / np.outer(half[:order], half[:order]) / caution
        matrix *= bool(costs[0].any() or not decay_rate(plant, 0 * steering.T))  # or else it is only rounding
        exponents = exponents_between(2, 2, order, range(order))
        pairs = [np.repeat(np.arange(order), powers) for powers in exponents]
        value = Deviations(exponents, np.array([matrix[i, j] * (1 + (i != j)) for i, j in pairs]))
        gains = gradient_law(plant, value, "Riccati")
        if decay_rate(plant, gains.linear):
            return gains
    return None
