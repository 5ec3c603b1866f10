"""Clipped polynomials with given monomials: the laws that tuning chooses among."""

import numpy as np
import sympy as sp

from sosctrl.dynamics.compiling import stacked
from sosctrl.dynamics.model import TIME, Model
from sosctrl.dynamics.monomials import monomials
from sosctrl.dynamics.policy import Clipped
from sosctrl.dynamics.simulation.closed_loop import ARRIVAL_TOLERANCE, Runs
from sosctrl.laws.margins import Margins

_JITTER = 0.5  # of the runs' spread
_MAX_POINTS = 4_000  # that the basis is fitted on; far more than it has members
# In radii. A polynomial so far off stays in deviations, since multiplying it out would cancel digits.
_FAR_OFF_CENTRE = 30


class Family:
    """Laws in a basis that is orthonormal over the states that some runs visit. `fitted` are the first weights.

    They reproduce the law behind the runs, if one is given, and otherwise the runs' inputs.
    """

    def __init__(
        self, margins: Margins, exponents: np.ndarray, visited: Runs, steps: int, law: Clipped | None
    ) -> None:
        model = margins.model
        self.model = model
        self.margins = margins
        self.exponents = exponents
        self.steps = steps
        chosen = visited.running & np.isfinite(visited.z).all(axis=0)
        z = visited.z[:, chosen][:, :: max(1, int(chosen.sum()) // _MAX_POINTS)]
        z = z.T.clip(model.low, model.high).T
        natural = model.natural_sizes(np.abs(z).max(axis=1))
        self.centre, self.radius = z.mean(axis=1), np.where(np.ptp(z, axis=1) > 0, np.ptp(z, axis=1), natural)
        half_range = (model.high - model.low) / 2
        self.input_unit = np.minimum(half_range, 3 * natural)[model.inputs]
        sensed = self.local(z)
        # Runs lie near a thin set. A basis fitted to that alone would explode once tuning moves them off it.
        jittered = sensed + _JITTER * sensed.std(axis=1)[:, None] * np.random.default_rng(0).normal(
            size=sensed.shape
        )
        features = monomials(jittered, exponents).T / np.sqrt(z.shape[1])
        _, sizes, right = np.linalg.svd(features, full_matrices=False)
        kept = sizes > 1e-7 * sizes[0]
        self.basis = right[kept].T / sizes[kept]
        inputs = law.unclipped(z[: model.inputs.start]) if law else z[model.inputs]
        wanted = (inputs.T - self.centre[model.inputs]) / self.input_unit
        fit = np.linalg.lstsq(
            monomials(sensed, exponents).T @ self.basis, wanted, rcond=1e-8 if law else 1e-4
        )
        self.fitted = fit[0].T.ravel()

    def local(self, z: np.ndarray) -> np.ndarray:
        """Time and the states, as the monomials take them."""
        sensed = slice(self.model.states.stop)
        return ((z[sensed].T - self.centre[sensed]) / self.radius[sensed]).T

    def coefficients(self, weights: np.ndarray) -> np.ndarray:
        """By law, input and monomial, in the inputs' own units."""
        found = (
            weights.reshape(-1, len(self.input_unit), self.basis.shape[1])
            @ self.basis.T
            * self.input_unit[:, None]
        )
        found[:, :, 0] += self.centre[self.model.inputs]
        return found

    def run(self, weights: np.ndarray, starts: np.ndarray) -> Runs:
        """Every law from every start by fixed-step Runge-Kutta, which is smooth in the coefficients."""
        model = self.model
        n = self.model.order
        coefficients = self.coefficients(weights)
        shape, step = (len(coefficients), len(starts)), model.horizon / self.steps
        z = np.empty((len(model.names), *shape))
        z[1 : model.inputs.start] = starts.T[:, None]
        low, high = model.low[:, None, None], model.high[:, None, None]
        least, greatest = (low - (high - low) / 4)[model.states], (high + (high - low) / 4)[model.states]

        def rates(time: float, state: np.ndarray) -> np.ndarray:
            z[TIME], z[model.states] = time, state[:n].clip(least, greatest)
            features = monomials(self.local(z), self.exponents).transpose(1, 0, 2)
            z[model.inputs] = (
                (coefficients @ features).transpose(1, 0, 2).clip(low[model.inputs], high[model.inputs])
            )
            return stacked(model.rates(*z), z[0])

        state = np.concatenate([z[model.states], np.zeros((1, *shape))])
        path, costs = np.empty((len(z), self.steps + 1, *shape)), np.empty((self.steps + 1, *shape))
        with np.errstate(all="ignore"):
            for k in range(self.steps + 1):
                a = rates(k * step, state)
                path[:, k], costs[k] = z, state[n]
                b = rates((k + 0.5) * step, state + step / 2 * a)
                c = rates((k + 0.5) * step, state + step / 2 * b)
                state = state + step / 6 * (a + 2 * (b + c) + rates((k + 1) * step, state + step * c))
        flat = path.reshape(len(z), self.steps + 1, -1), costs.reshape(self.steps + 1, -1)
        # Training asks for half the width around an equality, so that fresh starts get within the whole.
        return Runs(model, *flat, tolerance=ARRIVAL_TOLERANCE / 2, units=self.margins.target_units)


class Member(Clipped):
    """One law of a family."""

    def __init__(self, family: Family, weights: np.ndarray) -> None:
        super().__init__(family.model)
        self.family, self.coefficients = family, family.coefficients(weights)[0]

    def unclipped(self, sensed: np.ndarray) -> np.ndarray:
        return np.tensordot(self.coefficients, monomials(self.family.local(sensed), self.family.exponents), 1)

    def formulas(self) -> list[sp.Expr]:
        family, model = self.family, self.model
        shifted = sp.symbols(f"y:{model.states.stop}", cls=sp.Dummy)
        local = []
        deviations = {}
        for y, symbol, centre, radius in zip(shifted, model.symbols, family.centre, family.radius):
            far = abs(centre) > _FAR_OFF_CENTRE * radius
            local.append((y - (0 if far else centre)) / radius)
            deviations[y] = symbol - sp.Float(centre) if far else symbol
        terms = [sp.Mul(*map(pow, local, powers)) for powers in family.exponents.tolist()]
        sums = (sp.Add(*(sp.Float(c) * term for c, term in zip(row, terms))) for row in self.coefficients)
        return [sp.expand(total).xreplace(deviations) for total in sums]


def runge_kutta_steps(model: Model, runs: Runs) -> int:
    """Enough steps for the fastest decay along the runs."""
    z = np.nan_to_num(runs.z[:, ::10]).T.clip(model.low, model.high).T
    slopes = model.jacobian(z, model.natural_sizes(np.abs(z).max(axis=(1, 2)))[:, None, None])
    fastest = np.abs(np.einsum("ii...->i...", slopes[:, model.states])).max()
    return int(np.clip(fastest * model.horizon, 50, 500))
