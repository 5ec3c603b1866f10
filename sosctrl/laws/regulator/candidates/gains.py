"""Candidate laws as numbers: the constant input, the Riccati law, and the gradient law of a value function."""

from dataclasses import dataclass, replace

import numpy as np
import sympy as sp
from scipy import linalg

from sosctrl.algebra.numbers import exact
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.laws.regulator.formulas import in_deviations
from sosctrl.laws.regulator.plant import Plant, RegulatedRuns
from sosctrl.laws.regulator.polynomials import (
    Deviations,
    deviation_symbols,
    exponents_between,
    monomials,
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
        return self.coefficients @ monomials(deviations, self.exponents)

    @property
    def terms(self) -> int:
        return 1 + int(np.count_nonzero(self.coefficients, axis=1).max())

    @property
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

    def law(self, task: Specification, problem: Problem) -> FeedbackLaw:
        """The law with exact coefficients, so that it gives exactly u* at the equilibrium."""
        factors = deviation_symbols(task)
        products = [sp.Mul(*map(pow, factors, powers)) for powers in self.exponents.tolist()]
        formulas = {
            name: sp.Add(
                sp.Rational(task.equilibrium[name]),
                *(sp.Rational(exact(c)) * p for c, p in zip(row, products)),
            )
            for name, row in zip(problem.inputs, self.coefficients)
        }
        return FeedbackLaw(problem, formulas)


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
    states = sp.symbols(f"d:{plant.order}")
    gradient = sp.Matrix([value.in_symbols(states)]).jacobian(states).T
    steering, input_weights = plant.linearisation[1], plant.weights[plant.order :]
    laws = [sp.Poly(law, *states) for law in -sp.Matrix((steering / input_weights).T) * gradient / 2]
    degree = int(value.exponents.sum(axis=1).max()) - 1
    exponents = exponents_between(1, degree, plant.order, range(plant.order))
    coefficients = [
        [float(law.coeff_monomial(tuple(powers))) for powers in exponents.tolist()] for law in laws
    ]
    return Gains(method, exponents, np.array(coefficients), value).rounded(plant)


def riccati_law(plant: Plant, caution: float = 1.0) -> Gains | None:
    """The gradient law of the linearisation's value, with the inputs `caution` times as dear, if it attracts."""
    order, half = plant.order, plant.half_ranges[:, 0]
    drift, steering = plant.linearisation
    scaled = (drift * half[:order] / half[:order, None], steering * half[order:] / half[:order, None])
    rate_scale = np.abs(np.hstack(scaled)).max() or 1.0
    weights = plant.weights * half**2
    # A neutral mode that no weight sees has no stabilising optimum, until it is given a little weight.
    for least in (0.0, 1e-4 * weights.max()):
        costs = (np.diag(weights[:order].clip(least)), np.diag(weights[order:] * caution))
        try:
            solution = linalg.solve_continuous_are(
                *(m / rate_scale for m in scaled), *(m / weights.max() for m in costs)
            )
        except (linalg.LinAlgError, ValueError):
            continue
        matrix = solution * weights.max() / rate_scale / np.outer(half[:order], half[:order]) / caution
        exponents = exponents_between(2, 2, order, range(order))
        pairs = [np.repeat(np.arange(order), powers) for powers in exponents]
        value = Deviations(exponents, np.array([matrix[i, j] * (1 + (i != j)) for i, j in pairs]))
        gains = gradient_law(plant, value, "Riccati")
        if decay_rate(plant, gains.linear):
            return gains
    return None
