"""Feedback in scaled variables, and the feedback that a value function implies."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from sosctrl.algebra.polynomials import Polynomial
from sosctrl.dynamics.model import Evaluator


class Policy(Protocol):
    """Maps (time, states, parameters), each a row, to rows of inputs."""

    continuous: bool

    def __call__(self, z: np.ndarray) -> np.ndarray: ...


class Clipped:
    """Each input is a polynomial clipped to [-1, 1], or, if it switches, the polynomial's sign."""

    def __init__(self, polynomials: Sequence[Polynomial], switching: Sequence[bool]) -> None:
        self.polynomials, self.switching = tuple(polynomials), np.array(switching, dtype=bool)
        self.continuous = not self.switching.any()
        self.unclipped = Evaluator(polynomials)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        values = self.unclipped(z)
        if not self.continuous:
            values[self.switching] = np.where(values[self.switching] > 0, 1.0, -1.0)
        return values.clip(-1, 1)
