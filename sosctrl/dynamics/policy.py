"""Feedback as a function of numbers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

import numpy as np
import sympy as sp

from sosctrl.dynamics.compiling import stacked
from sosctrl.dynamics.model import Model


class Policy(Protocol):
    """Maps rows of time, states and uncertain parameters to rows of inputs, all in the user's units."""

    continuous: bool

    def __call__(self, sensed: np.ndarray) -> np.ndarray: ...


class Clipped(ABC):
    """Each input is a formula clipped to its bounds; or, if it switches, at the bound that the formula's sign picks."""

    def __init__(self, model: Model, switching: Sequence[bool] | None = None) -> None:
        self.model = model
        self.switching = (
            np.zeros(len(model.rest), dtype=bool) if switching is None else np.array(switching, bool)
        )
        self.continuous = not self.switching.any()

    @abstractmethod
    def unclipped(self, sensed: np.ndarray) -> np.ndarray:
        """The formulas' values."""

    @abstractmethod
    def formulas(self) -> list[sp.Expr]:
        """The formulas in the user's symbols."""

    def __call__(self, sensed: np.ndarray) -> np.ndarray:
        values, model = self.unclipped(sensed).T, self.model
        low, high = model.low[model.inputs], model.high[model.inputs]
        if not self.continuous:
            switched = np.where(np.isnan(values), np.nan, np.where(values > 0, high, low))
            values = np.where(self.switching, switched, values)
        return np.minimum(np.maximum(values, low), high).T


class Written(Clipped):
    """Formulas in the user's symbols."""

    def __init__(
        self, model: Model, formulas: Sequence[sp.Expr], switching: Sequence[bool] | None = None
    ) -> None:
        super().__init__(model, switching)
        self._formulas, self._function = list(formulas), model.compile(formulas)

    def unclipped(self, sensed: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return stacked(self._function(*sensed[: self.model.inputs.start], *self.model.rest), sensed[0])

    def formulas(self) -> list[sp.Expr]:
        return self._formulas


def at_rest(model: Model) -> Written:
    """The inputs nearest to zero."""
    return Written(model, [sp.Float(value) for value in model.rest])
