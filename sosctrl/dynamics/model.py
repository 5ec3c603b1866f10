"""The scaled problem as functions of numbers."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import minimize

from sosctrl.algebra.polynomials import Polynomial
from sosctrl.dynamics.compiling import compiled, stacked
from sosctrl.relaxation import Relaxation

# How far a verified trajectory may break a constraint or miss an equality. Relations are scaled to vary by
# about 1 over the bounds.
TOLERANCE = 1e-7


class Model:
    """Rates, costs and relations. Arrays `z` have one variable on each row of their first axis."""

    def __init__(self, scaled: Relaxation) -> None:
        self.scaled = scaled
        self.order = len(scaled.states)
        self.states, self.parameters, self.inputs = (
            slice(group.start, group.stop) for group in (scaled.states, scaled.parameters, scaled.inputs)
        )
        self.rates = compiled([*scaled.rates[1:], scaled.running_cost], scaled)
        self.terminal_cost = compiled([scaled.terminal_cost], scaled)
        self.target = compiled(scaled.target.inequalities, scaled)
        self.target_equalities = compiled(scaled.target.equalities, scaled)
        self.constraints = compiled(scaled.constraints.inequalities, scaled)
        self.equalities = compiled(scaled.constraints.equalities, scaled)
        values = [scaled.problem.parameters[scaled.names[i]].value for i in scaled.parameters]
        self.nominal = scaled.to_unit(values, scaled.parameters)
        self.rest = scaled.to_unit(np.zeros(len(scaled.inputs)), scaled.inputs).clip(-1, 1)

    @cached_property
    def thickness(self) -> float:
        """How deep a point can lie in the target's inequalities, at most 1. Margins and tolerances shrink with it.

        If no interior is found, the target can only be met to a tolerance, and this is 1.
        """
        width, deepest = self.scaled.ring.ngens, 0.0

        def depths(z: np.ndarray) -> np.ndarray:
            return np.array([*self.target(*z), 1.0], dtype=float)

        for z in np.random.default_rng(0).uniform(-1, 1, (4, width)):
            found = minimize(
                lambda x: -x[-1],
                np.append(z, depths(z).min()),
                method="SLSQP",
                bounds=[(-1, 1)] * width + [(None, None)],
                constraints={"type": "ineq", "fun": lambda x: depths(x[:-1]) - x[-1]},
                options={"ftol": 1e-13, "maxiter": 40},
            )
            if (deepest := max(deepest, float(depths(found.x[:-1]).min()))) > 0.01:
                break
        return deepest if deepest > 1e-13 else 1.0

    def faces(self, z: np.ndarray, tolerance: float = TOLERANCE) -> np.ndarray:
        """Values that are all >= 0 in the target, with each equality widened to ±tolerance."""
        equalities = self.target_equalities(*z)
        widened = [*(tolerance + h for h in equalities), *(tolerance - h for h in equalities)]
        return stacked([*self.target(*z), *widened] or [1.0], z[0])

    def breaches(self, z: np.ndarray) -> np.ndarray:
        """By how much each state bound, inequality and equality is broken; negative where one holds strictly."""
        inequalities = (-g for g in self.constraints(*z))
        return stacked([*(abs(z[self.states]) - 1), *inequalities, *map(abs, self.equalities(*z))], z[0])


@lru_cache(maxsize=16)
def model_of(scaled: Relaxation) -> Model:
    """The compiled problem, kept for reuse."""
    return Model(scaled)


class Evaluator:
    """Polynomials with many terms, evaluated together through their shared monomials."""

    def __init__(self, polynomials: Sequence[Polynomial]) -> None:
        ring = polynomials[0].ring
        monomials = sorted({powers for each in polynomials for powers in each} | {ring.zero_monom})
        self.exponents = np.array(monomials)
        self.coefficients = np.array([[float(each.get(m, 0)) for m in monomials] for each in polynomials])

    def __call__(self, z: np.ndarray) -> np.ndarray:
        flat = z.reshape(len(z), -1)
        step = max(1, 2_000_000 // len(self.exponents))
        parts = [
            self.coefficients @ monomials(flat[:, first : first + step], self.exponents)
            for first in range(0, max(flat.shape[1], 1), step)
        ]
        return np.concatenate(parts, axis=1).reshape(len(self.coefficients), *z.shape[1:])


def monomials(z: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """z^α for each row α. `z` need only hold the leading variables, if the others do not occur."""
    powers = np.ones((exponents.max() + 1, *z.shape))
    for power in range(1, len(powers)):
        np.multiply(powers[power - 1], z, out=powers[power])
    values = powers[exponents[:, 0], 0]
    for axis in range(1, len(z)):
        values *= powers[exponents[:, axis], axis]
    return values
