"""Policy improvement: the short gradient law that is nearest to the gradient law of a long value function."""

from math import comb

import numpy as np
from scipy import linalg

from sosctrl.laws.regulator.candidates.gains import Gains, gradient_law
from sosctrl.laws.regulator.plant import Plant, RegulatedRuns
from sosctrl.laws.regulator.polynomials import Deviations, exponents_between, monomial_slopes

_MAX_TERMS = 250  # of p; the fit then needs about 100 MB
_POINTS = 2_000  # several times the most terms
_WHOLE_GRADIENT = 1e-3  # the weight of the slopes that no input feels, which only make p unique
_PASSES = 4  # over the points at which one law saturates and the other does not


def improved(plant: Plant, value: Deviations, runs: RegulatedRuns, degree: int, method: str) -> Gains | None:
    """The gradient law of a polynomial p of one degree more, or None if p would be too long.

    A law costs ∫ (u - u°)ᵀR(u - u°) dt more than the minimiser u° of the Hamiltonian of `value`, so that is what
    is fitted along the runs. If `value` has no higher degree than p and ∂f/∂u is constant, p is `value` itself.
    """
    order = plant.order
    if comb(order + degree + 1, order) > _MAX_TERMS:
        return None
    points, shares = _occupied(runs)
    exponents = exponents_between(2, degree + 1, order, range(order))
    slopes = np.array(list(monomial_slopes(points[:order], exponents)))
    gradient = value.gradient(points[:order])

    # The inputs are multiplied by √R, so that the price of a difference is its square.
    root_weights = np.sqrt(plant.weights[order:, None])
    low, high = plant.low[order:] * root_weights, plant.high[order:] * root_weights
    wanted = -np.einsum("ijk,ik->jk", plant.slopes(points)[:, order:], gradient) / (2 * root_weights)
    basis = -np.einsum("ij,imk->jkm", plant.linearisation[1] / (2 * root_weights.T), slopes)

    light = plant.half_ranges[:order] * shares
    light *= _WHOLE_GRADIENT * np.linalg.norm(wanted * shares) / (np.linalg.norm(gradient * light) + 1e-300)
    whole = (slopes.transpose(0, 2, 1) * light[:, :, None]).reshape(-1, len(exponents))
    counted = (low < wanted) & (wanted < high)
    for _ in range(_PASSES):
        matrix = np.vstack([(basis * shares[:, None])[counted], whole])
        target = np.concatenate([(wanted.clip(low, high) * shares)[counted], (gradient * light).ravel()])
        norms = np.linalg.norm(matrix, axis=0) + 1e-300
        coefficients = linalg.lstsq(matrix / norms, target, cond=1e-9)[0] / norms
        counted |= (basis @ coefficients).clip(low, high) != wanted.clip(low, high)
    return gradient_law(plant, Deviations(exponents, coefficients), method)


def _occupied(runs: RegulatedRuns) -> tuple[np.ndarray, np.ndarray]:
    """States and inputs along the runs, and the root of the time that each point stands for."""
    points = np.vstack([runs.states, runs.inputs])
    durations = np.repeat(runs.steps, points.shape[2])
    chosen = np.random.default_rng(0).permutation(len(durations))[:_POINTS]
    return points.reshape(len(points), -1)[:, chosen], np.sqrt(durations[chosen])
