"""Trial runs of a model that has no bounds yet. They only suggest: nothing is claimed from them."""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.integrate import LSODA

from sosctrl.algebra.reading import Reader
from sosctrl.dynamics.compiling import compiled
from sosctrl.errors import InvalidInput
from sosctrl.importing.draft import Draft
from sosctrl.problem.syntax.definitions import resolved
from sosctrl.problem.syntax.parser import parse_expression

_MAX_CALLS = 60_000  # of the rates, in one run
_TOLERANCE = 1e-7
_LARGEST = 1e60  # a state beyond this has blown up
_TIME_CONSTANTS = 5  # of the slowest mode, in a suggested horizon
_USUAL_HORIZON = 10.0  # for a model without a time scale
_NEUTRAL = 1e-7  # a mode this much slower than the fastest is a conservation law
RUNAWAY = 1e6  # growth by this factor leaves no useful bounds
# A horizon within which the run blows up is divided by so much, at most so often.
_SHORTENING = 4
_MAX_SHORTENINGS = 6
_LEAST_STEPS = 100  # in a run, whose extremes are seen only at its steps
_NUDGE = 1e-6  # of a state's size, for a finite difference


class Run(NamedTuple):
    """The least and greatest value of each state, until the time `reached`."""

    low: np.ndarray
    high: np.ndarray
    reached: float

    @property
    def size(self) -> np.ndarray:
        return np.maximum(-self.low, self.high)


class Trials:
    """The draft's rates as numbers. `needs` are for them to be defined, in the variables `names`."""

    def __init__(self, draft: Draft) -> None:
        self.names = ["t", *draft.rates, *draft.signals]
        symbols = {name: sp.Symbol(name) for name in (*self.names, *draft.parameters)}
        scope = symbols | resolved(draft.definitions, symbols)
        variables = [symbols[name] for name in self.names]
        constants = {symbols[name]: value for name, value in draft.parameters.items()}
        reader = Reader(variables, constants)
        rates = {x: parse_expression(rate, scope, f"The rate of {x}") for x, rate in draft.rates.items()}
        for x, rate in rates.items():
            reader.term(rate, f"The rate of {x}")
        self._rates = compiled(list(rates.values()), variables, constants)
        self.needs = reader.needs
        self.start = np.array(list(draft.initial.values()))
        self.usual = [
            min(max(draft.usual.get(u, 0.0), low), high) for u, (low, high) in draft.signals.items()
        ]
        for name, rate in zip(draft.rates, self.rates(0.0, self.start, self.usual)):
            if not math.isfinite(rate):
                raise InvalidInput(
                    f"The rate of {name} is undefined at the model's own start, as 0/0 or log(0) is. "
                    "Start the quantities in it a little above zero, or add a small constant to the denominator."
                )

    def rates(self, time: float, state: np.ndarray, inputs: Sequence[float]) -> np.ndarray:
        """NaN or infinite where a rate is undefined."""
        with np.errstate(all="ignore"):
            return np.array(self._rates(*np.concatenate([[time], state, inputs])), dtype=float)

    def run(self, horizon: float, inputs: Sequence[float]) -> Run:
        """Hold the inputs, and go as far as the integrator can."""
        low = high = self.start
        solver = LSODA(
            lambda time, state: self.rates(time, state, inputs),
            0.0,
            self.start,
            horizon,
            max_step=horizon / _LEAST_STEPS,
            rtol=_TOLERANCE,
            atol=_TOLERANCE**1.5 * self._scales(horizon),
        )
        reached = 0.0
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda")
            while solver.status == "running" and solver.nfev < _MAX_CALLS:
                solver.step()
                if not (np.abs(solver.y) < _LARGEST).all():
                    break
                low, high = np.minimum(low, solver.y), np.maximum(high, solver.y)
                reached = solver.t
        return Run(low, high, reached)

    def horizon(self) -> float:
        """A few time constants of the slowest mode at the start; less if the run blows up by then."""
        steps = _NUDGE * self._scales(1.0)
        rest = self.rates(0.0, self.start, self.usual)
        slopes = [
            (self.rates(0.0, self.start + move, self.usual) - rest) / move.sum() for move in np.diag(steps)
        ]
        speeds = np.abs(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0)))
        speeds = speeds[speeds > max(_NEUTRAL * speeds.max(), 1 / _LARGEST)]
        horizon = _one_digit(_TIME_CONSTANTS / speeds.min()) if len(speeds) else _USUAL_HORIZON
        for _ in range(_MAX_SHORTENINGS):
            run = self.run(horizon, self.usual)
            if run.reached >= horizon and run.size.max() <= RUNAWAY * self._scales(horizon).max():
                break
            lasted = run.reached if run.reached > 0 else horizon
            horizon = _one_digit(lasted / _SHORTENING)
        return horizon

    def _scales(self, horizon: float) -> np.ndarray:
        """A size for each state. One that starts at zero borrows from the others, or from the first rates."""
        sizes = np.abs(self.start)
        known = sizes if sizes.any() else horizon * np.abs(self.rates(0.0, self.start, self.usual))
        borrowed = known[known > 0].min() if known.any() else 1.0
        return np.where(sizes > 0, sizes, borrowed)


def _one_digit(value: float) -> float:
    return float(f"{value:.1g}")
