"""The feedback that a value function implies: the minimiser of the Hamiltonian."""

import itertools
from fractions import Fraction

import numpy as np
import sympy as sp

from sosctrl.algebra.polynomials import Polynomial, degree_of, pinned, variables_of
from sosctrl.dynamics.model import Evaluator, model_of
from sosctrl.dynamics.policy import Clipped, Policy
from sosctrl.relaxation import Relaxation


class Pointwise:
    """The least value of the Hamiltonian on a grid of inputs that meet the constraints."""

    continuous = False

    def __init__(self, scaled: Relaxation, hamiltonian: Polynomial) -> None:
        self.model = model_of(scaled)
        count = len(scaled.inputs)
        levels = np.linspace(-1, 1, max(2, min(101, int(1000 ** (1 / count)))))
        self.grid = np.array(list(itertools.islice(itertools.product(levels, repeat=count), 4096))).T
        # Split by powers of the inputs, so that the long coefficients are evaluated once for each state.
        first = scaled.inputs.start
        parts: dict[tuple[int, ...], dict] = {(0,) * count: {}}
        for powers, c in hamiltonian.items():
            parts.setdefault(powers[first:], {})[powers[:first] + (0,) * count] = c
        self.coefficients = Evaluator([scaled.ring.from_dict(terms) for terms in parts.values()])
        self.powers = np.prod(self.grid ** np.array(list(parts))[:, :, None], axis=1)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        values = np.moveaxis(self.coefficients(z), 0, -1) @ self.powers
        everywhere = [*z[..., None], *self.grid]
        for g in self.model.constraints(*everywhere):
            values = values + 1e6 * np.maximum(-g, 0)
        for h in self.model.equalities(*everywhere):
            values = values + 1e2 * np.abs(h)
        return self.grid[:, np.nan_to_num(values).argmin(axis=-1)]


def closed_form(scaled: Relaxation, value: Polynomial) -> Clipped | None:
    """The minimiser of H = ∇v·f + φ over the inputs' bounds, where H is ½ uᵀRu + sᵀu + ... with R constant.

    It is clip(-R⁻¹s), which is exact if R is diagonal or no input saturates. An input without a square switches.
    """
    hamiltonian = scaled.lie_derivative(value) + scaled.running_cost
    inputs = [scaled.ring.gens[i] for i in scaled.inputs]
    gradient = [hamiltonian.diff(u) for u in inputs]
    hessian = [[slope.diff(u) for u in inputs] for slope in gradient]
    if degree_of(hamiltonian, scaled.inputs) > 2 or variables_of(*itertools.chain(*hessian)):
        return None
    weight = sp.Matrix([[entry.as_expr() for entry in row] for row in hessian])
    # A concave input is best at an end too, and in [-1, 1] its linear term says which.
    switching = [bool(weight[k, k] <= 0) for k in range(len(inputs))]
    for k in np.flatnonzero(switching).tolist():
        weight[k, k] = 1
        if sum(entry != 0 for entry in weight[k, :]) > 1:
            return None
    if not weight.is_positive_definite:
        return None
    slopes = [pinned(slope, dict.fromkeys(scaled.inputs, Fraction(0))) for slope in gradient]
    rows = weight.inv().tolist()
    return Clipped([-sum(s * sp.QQ(c.p, c.q) for c, s in zip(row, slopes)) for row in rows], switching)


def gradient_policy(scaled: Relaxation, value: Polynomial) -> Policy:
    """The minimiser of the Hamiltonian: in closed form where there is one and no constraint holds an input."""
    constrained = variables_of(*scaled.constraints.polynomials) & set(scaled.inputs)
    policy = None if constrained else closed_form(scaled, value)
    return policy or Pointwise(scaled, scaled.lie_derivative(value) + scaled.running_cost)
