"""Output feedback: a polynomial law in some of the states, tuned on simulated runs. No value function gives one."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, optimize

from sosctrl.clock import Clock
from sosctrl.dynamics.monomials import monomials
from sosctrl.laws.regulator.candidates.gains import TIME_CONSTANTS, Gains, decay_rate
from sosctrl.laws.regulator.plant import Plant
from sosctrl.laws.regulator.polynomials import exponents_between

_STEP = 1e-3  # for differences, in units where a step of 1 about doubles the cost
_INSET = 0.01  # of a range: runs that keep this far within the bounds leave room for a proof
_EXCESS_PRICE = 4e4  # runs that stay 0.5% of a range outside cost twice as much
_ROUNDS = 25  # integrations; the directions are scaled so well that more gain little
_FAILED = 50.0  # the logarithm of a cost that could not be integrated


def stabilising(plant: Plant, read: Sequence[int], guide: Gains) -> Gains | None:
    """A linear law in the states to `read` that attracts runs near the equilibrium. `guide` reads them all."""
    exponents = exponents_between(1, 1, plant.order, read)
    half_ranges = plant.half_ranges[: plant.order]
    # A gain of one unit moves an input as far, over its state's range, as the guide does over all of them.
    unit = (np.abs(guide.linear) @ half_ranges) / (exponents @ half_ranges).T
    unit = np.where(unit > 0, unit, 1.0)
    drift, steering = plant.linearisation

    def growth(shares: np.ndarray) -> float:
        gain = (shares.reshape(unit.shape) * unit) @ exponents
        # Being faster than the guide is no gain, and would drive the coefficients up without end.
        return max(linalg.eigvals(drift + steering @ gain).real.max() / decay_rate(plant, guide.linear), -0.5)

    guesses = [(guide.linear @ exponents.T / unit).ravel(), np.zeros(unit.size)]
    if min(map(growth, guesses)) > -0.05:
        random = np.random.default_rng(0)
        starts = [*guesses, *(size * random.normal(size=unit.size) for size in (0.3, 1, 1, 3, 3, 10))]
        guesses += [optimize.minimize(growth, start, method="Nelder-Mead").x for start in starts]
    # Of those that are about as fast, the guide's own gains come first, and then the smallest.
    guesses[1:] = sorted(guesses[1:], key=lambda shares: np.abs(shares).max())
    best = min(guesses, key=lambda shares: round(growth(shares), 1))
    gains = Gains("tuned", exponents, best.reshape(unit.shape) * unit)
    return gains if decay_rate(plant, gains.linear) else None


def tuned(
    plant: Plant,
    first: Gains,
    read: Sequence[int],
    degree: int,
    starts: np.ndarray,
    shares: np.ndarray,
    clock: Clock,
) -> Gains:
    """Lower the cost of the runs, weighted by `shares`, from a first law that attracts and reads no other states."""
    exponents = exponents_between(1, degree, plant.order, read)
    origin = first.coefficients @ (first.exponents[:, None] == exponents).all(axis=2)
    duration = TIME_CONSTANTS / decay_rate(plant, first.linear)
    runs = plant.run(first, starts, duration)
    if not 0 < (typical := shares @ runs.costs) < np.inf:
        return first
    # The cost's Hessian is about 2R ⊗ ∫ψψᵀ dt, so in these directions it is about 1.
    values = monomials(runs.states.reshape(plant.order, -1), exponents)
    moments = (values * np.outer(runs.steps, shares).ravel()) @ values.T
    sizes = np.sqrt(moments.diagonal()) + 1e-300
    spreads, axes = linalg.eigh(moments / np.outer(sizes, sizes))
    felt = spreads > 1e-8
    whitening = (axes[:, felt] / np.sqrt(spreads[felt])).T / sizes
    scales = np.sqrt(typical / (2 * plant.weights[plant.order :, None]))
    count, width = starts.shape[1], len(scales) * len(whitening)

    def coefficients(step: np.ndarray) -> np.ndarray:
        return origin + scales * step.reshape(len(scales), -1) @ whitening

    def objective(step: np.ndarray) -> tuple[float, np.ndarray]:
        """All the differences come from one integration, so they share its steps and are smooth."""
        tried_laws = np.array(
            [coefficients(step + offset) for offset in _STEP * np.eye(width + 1, width, -1)]
        )
        if clock.late or not decay_rate(plant, Gains("", exponents, tried_laws[0]).linear):
            return _FAILED, np.zeros(width)
        by_run = np.repeat(tried_laws, count, axis=0)

        def feedback(states: np.ndarray) -> np.ndarray:
            if clock.late:
                raise TimeoutError  # a wild step can keep the integrator busy for long
            terms = monomials(states, exponents).reshape(len(exponents), -1, len(by_run))
            return np.einsum("rim,mtr->itr", by_run, terms).reshape(len(scales), -1)

        try:
            batch = plant.run(feedback, np.tile(starts, width + 1), duration, inset=_INSET)
        except TimeoutError:
            return _FAILED, np.zeros(width)
        costs, excess = batch.costs.reshape(-1, count), batch.excess.reshape(-1, count)
        totals = np.log(costs @ shares / typical + _EXCESS_PRICE * excess.sum(axis=1))
        if not np.isfinite(totals).all():
            return _FAILED, np.zeros(width)
        bias = _STEP / 2  # of a one-sided difference
        return totals[0], (totals[1:] - totals[0]) / _STEP - bias

    if not width:
        return first
    options = {"maxfun": _ROUNDS, "ftol": 2e-5, "gtol": 2e-3, "maxls": 8}
    best = optimize.minimize(objective, np.zeros(width), jac=True, method="L-BFGS-B", options=options).x
    return Gains("tuned", exponents, coefficients(best)).rounded(plant)
