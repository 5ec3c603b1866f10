"""One run that breaks a claim, and its check by integrating it again. That is numerical evidence, and no proof."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.algebra.numbers import frozen
from sosctrl.dynamics.loop_model import OUTSIDE, LoopModel
from sosctrl.dynamics.model import TIME, model_of
from sosctrl.dynamics.simulation.under_signals import Course, run_under
from sosctrl.dynamics.starts import start_of
from sosctrl.problem.envelope import plain
from sosctrl.problem.values import Named
from sosctrl.proofs.barriers.premises import Premises

# Of each state's size: a breach that so small a change undoes could be the integrator's error.
_PLAINLY = 1e-7
# Likewise, of the start: a little more than the error of one step, to see how the run amplifies it.
_NUDGE = 1e-9
_ASTRAY = 0.1  # likewise: a nudged run that ends further away than this is another run
_SAME = 1e-4  # likewise of a state, between two integrations
_FINER = 4  # times within each step at which the assumptions are looked at
_LOOKS = 1_000  # further such times, evenly spread, since a step may be of any length
_SERIES = ("states", "inputs", "memory", "disturbances", "errors")


@dataclass(frozen=True, eq=False)
class Witness:
    """A run that ends where it breaks the claim. Disturbances and errors are constant from each time to the next."""

    time: np.ndarray
    states: Named[np.ndarray]
    inputs: Named[np.ndarray]
    memory: Named[np.ndarray]
    disturbances: Named[np.ndarray]
    errors: Named[np.ndarray]
    parameters: Named[float]

    @classmethod
    def of_run(cls, model: LoopModel, z: np.ndarray) -> "Witness":
        """From z by variable and time, where the signals change only at those times."""
        problem, loop = model.problem, model.loop

        def named(names: Any) -> Named[np.ndarray]:
            return Named(zip(names, map(frozen, model.values(list(map(loop.symbol, names)), z))))

        errors = named(loop.errors.values())
        return cls(
            frozen(z[TIME]),
            named(problem.states),
            named(problem.inputs),
            named(loop.memory),
            named(problem.disturbances),
            Named(
                (y, errors[loop.errors[y]] if y in loop.errors else frozen(0 * z[TIME]))
                for y in problem.sensors
            ),
            Named(zip(problem.uncertain, z[model.parameters, 0].tolist())),
        )

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        return plain(self)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Witness":
        """Undo `to_dict`."""
        series = {key: Named((name, frozen(values)) for name, values in data[key].items()) for key in _SERIES}
        parameters = Named((name, float(value)) for name, value in data["parameters"].items())
        return cls(time=frozen(data["time"]), parameters=parameters, **series)

    def replayed(self, model: LoopModel, finer: int = 1) -> np.ndarray:
        """z from its start, parameters and signals alone, with `finer` times in each of its steps."""
        return self._run(model, self._times(finer))

    def _times(self, finer: int) -> np.ndarray:
        steps = np.arange(len(self.time))
        return np.interp(np.arange(steps[-1] * finer + 1) / finer, steps, self.time)

    def _run(self, model: LoopModel, times: np.ndarray, nudge: Any = 0.0) -> np.ndarray:
        problem = model.problem
        start = np.array([self.states[x][0] for x in problem.states]) + nudge
        row = np.append(
            start.clip(model.low[model.plant], model.high[model.plant]),
            [self.parameters[p] for p in problem.uncertain],
        )
        signals = [
            *(self.disturbances[w] for w in problem.disturbances),
            *(self.errors[y] for y in model.loop.errors),
        ]
        changes = (np.flatnonzero(np.diff(values, prepend=np.nan) != 0) for values in signals)
        courses = [Course(self.time[index], values[index]) for index, values in zip(changes, signals)]
        # A run that breaks the claim at once still needs a length to be integrated over.
        longer = times if len(times) > 1 else np.array([0.0, 1e-9 * problem.span])
        return run_under(model, row, courses, longer)[0][:, : len(times)]

    def objections(self, premises: Premises, margins: Sequence[sp.Expr]) -> list[str]:
        """None if it is one of the runs that are meant, and at its end one of the `margins` is plainly negative."""
        if reason := self._why_not_meant(premises):
            return [f"The witness is not one of the runs that the claim is about: {reason}."]
        model = LoopModel(premises.system)
        times = np.union1d(self._times(_FINER), np.linspace(0, self.time[-1], _LOOKS))
        z = self._run(model, times)
        again = Witness.of_run(model, z[:, np.searchsorted(times, self.time)])
        for key in _SERIES[:3]:
            for name, values in getattr(again, key).items():
                if not (np.abs(getattr(self, key)[name] - values) <= _SAME * _size(values)).all():
                    return [f"Integrating the witness does not give its {name}."]
        is_inside = model.is_inside(z, OUTSIDE).all() and (model.values(model.assumed, z) >= 0).all()
        if not is_inside:
            return ["The witness breaks an assumption or leaves the bounds before it breaks the claim."]
        if not self._breaks_plainly(model, z, margins):
            return ["The witness does not break the claim by more than the error of integrating it."]
        return []

    def _breaks_plainly(self, model: LoopModel, z: np.ndarray, margins: Sequence[sp.Expr]) -> bool:
        """Whether a margin is negative at the end, also with each state a little off, and from two nudged starts."""
        sizes, end = np.zeros(len(z)), z[:, -1:].clip(model.low[:, None], model.high[:, None])
        sizes[model.states] = list(map(_size, z[model.states]))
        if not (model.values(margins, end) < 0).any():
            return False
        uneven = np.sqrt(np.arange(1, len(model.problem.states) + 1))  # so that no symmetry hides the nudge
        nudged = [
            self._run(model, self.time, side * _NUDGE * uneven * sizes[model.plant]) for side in (-1, 1)
        ]
        ends = np.array([run[:, -1] for run in nudged]).T
        if not (np.abs(ends - z[:, -1:])[model.plant] <= _ASTRAY * sizes[model.plant, None]).all():
            return False
        off = _PLAINLY * np.diag(sizes)
        values = model.values(margins, np.hstack([end, ends, end + off, end - off]))
        rounding = [_PLAINLY * _size(path) for path in model.values(margins, z)]
        return bool((values[:, 0] + np.nansum(np.abs(values - values[:, :1]), axis=1) + rounding < 0).any())

    def _why_not_meant(self, premises: Premises) -> str:
        problem, time = premises.problem, self.time
        series = [values for key in _SERIES for values in getattr(self, key).values()]
        if (
            time.ndim != 1
            or any(values.shape != time.shape for values in series)
            or not np.isfinite([time, *series]).all()
        ):
            return "its lists are not finite and of one length"
        if time[0] != 0 or (np.diff(time) <= 0).any() or not (premises.forever or time[-1] <= problem.span):
            return "its times do not rise from 0 to the horizon or less"
        limits = [
            *((x, self.states[x][0], ends) for x, ends in premises.region.items()),
            *((p, self.parameters[p], ends) for p, ends in problem.uncertain.items()),
            *((w, self.disturbances[w], entry.bounds) for w, entry in problem.disturbances.items()),
            *(
                (f"the error of {y}", self.errors[y], (-entry.error, entry.error))
                for y, entry in problem.sensors.items()
            ),
        ]
        for name, values, (low, high) in limits:
            if not low <= np.min(values) <= np.max(values) <= high:
                return f"{name} is outside its range"
        model = model_of(problem)
        if premises.starts.region is None:
            start_of(problem, premises.starts.points[0])  # it refuses a start that breaks a constraint
        start = model.at_start([self.states[x][0] for x in problem.states])
        return (
            "" if model.judge(premises.cuts).holds_at(start).all() else "its start is not in the initial set"
        )


def _size(values: np.ndarray) -> float:
    return float(np.ptp(values) + np.abs(values).max())
