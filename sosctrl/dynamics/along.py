"""A function of time and the states, and its rate of change along the dynamics."""

from typing import Any

import numpy as np
import sympy as sp

from sosctrl.dynamics.compiling import ON_ARRAYS, Library, stacked
from sosctrl.dynamics.model import Model

# A step of imaginary length gives a derivative without cancellation. Kinks choose their side by the real part.
_ON_COMPLEX: Library = {
    **ON_ARRAYS,
    "Abs": lambda x: np.where(np.real(x) < 0, -x, x),
    "Min": lambda a, b: np.where(np.real(a) < np.real(b), a, b),
    "Max": lambda a, b: np.where(np.real(a) > np.real(b), a, b),
    "power": lambda base, exponent: np.power(base + 0j, exponent),
}
_STEP = 1e-60


class Along:
    """At points z that hold the inputs too."""

    def __init__(self, model: Model, expression: sp.Expr) -> None:
        self.model, self._function = model, model.compile([expression], _ON_COMPLEX)

    def _at(self, z: Any) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._function(*z)[0] + np.zeros(np.shape(z[0]), dtype=complex)

    def value(self, z: np.ndarray) -> np.ndarray:
        return self._at(z).real

    def parts(self, z: np.ndarray, rates: Any = None) -> np.ndarray:
        """∂/∂t, and each state's ∂/∂x times its rate, by default the model's. They sum to the rate of change."""
        speeds = [1.0, *(self.model.rates_at(z)[:-1] if rates is None else rates)]
        moved = ([*z[:row], z[row] + 1j * _STEP * speed, *z[row + 1 :]] for row, speed in enumerate(speeds))
        return stacked([self._at(point).imag / _STEP for point in moved], z[0])
