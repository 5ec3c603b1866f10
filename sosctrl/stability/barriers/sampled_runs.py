"""What simulation says of the runs that a claim is about: where they go, how fast they settle, and which is worst."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from sosctrl.dynamics.loop_model import OUTSIDE, LoopModel
from sosctrl.dynamics.model import TIME, model_of
from sosctrl.dynamics.policy import at_rest
from sosctrl.dynamics.population import Population
from sosctrl.dynamics.simulation.closed_loop import run_closed_loop
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.dynamics.simulation.settling import until_settled
from sosctrl.dynamics.simulation.under_signals import run_under
from sosctrl.errors import option
from sosctrl.problem.syntax.text import point_text, with_unit
from sosctrl.proofs.barriers.premises import Premises

if TYPE_CHECKING:
    from sosctrl.dynamics.optimisation.shooting import Experiment
    from sosctrl.dynamics.optimisation.worst_case import Extreme, WorstCase

_SAMPLES, _FACE_POINTS = 64, 512
_STEPS = 1_000  # until a horizon
_RUN_AWAY = 1e100  # a memory has no bounds, and is sampled only this far, so that nothing overflows
_FINER = 4  # times within a step of the search, at which its worst run is looked at


@dataclass(frozen=True, eq=False)
class WorstRun:
    """A run as SciPy integrates it, until the time at which an expression takes its greatest `value`."""

    value: float
    experiment: "Experiment"
    z: np.ndarray

    @property
    def is_at_start(self) -> bool:
        """Whether the expression is greatest before the run has moved."""
        return self.z.shape[1] == 1

    @property
    def at_steps(self) -> np.ndarray:
        """z at the times of the search, at which alone the signals change, and at the end."""
        steps = self.z[TIME] / self.experiment.step
        kept = (np.abs(steps - steps.round()) < 1e-9) | (not self.experiment.signals.size)
        kept[-1] = True
        return self.z[:, kept]


class SampledRuns:
    """`z` is indexed by variable, as in a `LoopModel`, and by step and run. It is NaN once a run no longer counts.

    Without signals, memory or conditions they are integrated together by SciPy. Otherwise they are the search's.
    """

    def __init__(self, premises: Premises) -> None:
        self.premises, self.problem = premises, premises.problem
        self.model = LoopModel(premises.system)
        self.population = Population(model_of(self.problem), premises.starts)
        self.is_plain = premises.system.is_plain and not (premises.within_bounds or self.problem.assumptions)
        self._found: dict[tuple[str, int], Extreme] = {}

    @cached_property
    def z(self) -> np.ndarray:
        """From the corners of the region and of the parameters, from samples, and for each state its extremes."""
        if not self.is_plain:
            runs = [z for _, z in self._search.plain_runs] + [extreme.z for extreme in self._extremes]
            return np.stack([np.where(self.model.counted(z), z, np.nan) for z in runs], axis=2)
        samples = self.population.sample(_SAMPLES, np.random.default_rng(0), edges=True)
        rows, model, law = (
            np.unique(np.vstack([self.population.corners(), samples]), axis=0),
            self.population.model,
            self.premises.law,
        )
        assert law is None or isinstance(law, FeedbackLaw)
        if self.premises.forever:
            return until_settled(self.problem, law, rows)[: model.inputs.start]
        return run_closed_loop(model, law.policy if law else at_rest(model), rows, _STEPS).z[
            : model.inputs.start
        ]

    @cached_property
    def _search(self) -> "WorstCase":
        from sosctrl.dynamics.optimisation.worst_case import search_over  # CasADi is slow to load

        return search_over(self.model, self.population, None if self.premises.forever else self.problem.span)

    @cached_property
    def _extremes(self) -> list["Extreme"]:
        return [
            self._extreme(x, side) for x in (*self.problem.states, *self.model.loop.memory) for side in (0, 1)
        ]

    def _extreme(self, name: str, side: int) -> "Extreme":
        if (name, side) not in self._found:
            aim = (2 * side - 1) * self.model.loop.symbol(name)
            self._found[name, side] = self._search.maximise(aim, quick=True)
        return self._found[name, side]

    @cached_property
    def hull(self) -> np.ndarray:
        """The least and the greatest of each variable under plain signals, which takes no search."""
        z = self.z if self.is_plain else np.stack([z for _, z in self._search.plain_runs], axis=2)
        return np.array([reduce(z, axis=(1, 2)) for reduce in (np.fmin.reduce, np.fmax.reduce)])

    @cached_property
    def leaving(self) -> tuple[np.ndarray, "Experiment | None"] | None:
        """z along a run until it has left the bounds, if one does, and its signals if it has any."""
        model, runs = self.model, []
        if not self.is_plain:
            extremes = (self._extreme(name, side) for name, side in self._open_sides())
            runs = [*self._search.plain_runs, *((extreme.experiment, extreme.z) for extreme in extremes)]
        z = (
            self.z
            if self.is_plain
            else np.stack([np.where(model.counted(z), z, np.nan) for _, z in runs], axis=2)
        )
        leaves = ~model.is_inside(z, OUTSIDE) & np.isfinite(z[model.plant]).all(axis=0)
        if not leaves.any():
            return None
        step, run = np.argwhere(leaves)[0].tolist()
        if self.is_plain:
            return z[:, : step + 1, run], None
        # The search's steps are too rough to trust.
        path = self._integrated(runs[run][0], min(step + 2, len(z[TIME]) - 1))
        outside = ~model.is_inside(path, OUTSIDE) & model.counted(path)
        return (path[:, : outside.argmax() + 1], runs[run][0]) if outside.any() else None

    def _open_sides(self) -> Iterator[tuple[str, int]]:
        """The bounds at which a sample of the rates points outward. No search is needed at the others."""
        model, ends = self.model, np.array([self.model.low, self.model.high])
        hull = self.hull.clip(-_RUN_AWAY, _RUN_AWAY)
        wide = hull + np.outer((-1, 1), np.ptp(hull, axis=0))
        low, high = np.where(np.isfinite(ends), ends, wide)[:, :, None]
        shares = np.random.default_rng(0).uniform(-1, 2, (len(low), _FACE_POINTS)).clip(0, 1)
        points = low + (high - low) * shares
        for (index, name), side in itertools.product(enumerate(self.problem.states), (0, 1)):
            face = points.copy()
            face[1 + index] = ends[side, 1 + index]
            with np.errstate(all="ignore"):
                is_closed = np.all((2 * side - 1) * model.rates()(*face)[index] <= 0)
            if not is_closed:
                yield name, side

    def escape(self) -> str:
        """How a run leaves the bounds, if one does and the claim is that none does."""
        model, problem = self.model, self.problem
        if self.premises.within_bounds:
            return ""
        if self.leaving is None:
            return (
                "The simulation of the runs failed."
                if self.is_plain and not np.isfinite(self.z).all()
                else ""
            )
        path = self.leaving[0]
        low, high = model.low[model.plant], model.high[model.plant]
        name = problem.states[int(np.abs((2 * path[model.plant, -1] - low - high) / (high - low)).argmax())]
        start = {x: path[model.names.index(x), 0] for x in (*problem.states, *problem.uncertain)}
        return (
            f"In simulation the run from {point_text(start, problem.units)} leaves the bounds of {name} "
            f"by t = {with_unit(path[TIME, -1], problem.time_unit, 3)}"
            f"{', under the worst signals found' if model.loop.signals else ''}. Widen states.{name}.bounds, "
            "narrow the region, or ask only about runs that stay, "
            f"with {option('--within-bounds', 'within_bounds=True')}."
        )

    def values(self, expression: sp.Expr) -> np.ndarray:
        """By step and run."""
        return self.model.values([expression], self.z)[0]

    def worst(
        self, expression: sp.Expr, suspects: Sequence["Experiment"] | None = None, *, quick: bool = False
    ) -> WorstRun | None:
        """The run on which the expression is greatest, as far as a search finds. None if no run lasts to count.

        The search also starts from some `suspects`, by default the runs that take each state furthest.
        """
        from sosctrl.dynamics.optimisation.worst_case import WorstCase, search_over

        after, model = self.premises.after, self.model
        if self.is_plain:
            values = np.where(self.z[TIME] >= min(after, self.z[TIME].max()), self.values(expression), np.nan)
            step, run = np.unravel_index(np.nanargmax(np.nan_to_num(values, nan=-np.inf)), values.shape)
            times = self.z[TIME, :, 0]
            duration = max(2 * times[max(int(step), 5)], 1.5 * after)
            search = search_over(
                model, self.population, duration if self.premises.forever else self.problem.span, self.z
            )
            known = [search.shooting.experiment(self.z[1:, 0, run], np.zeros(0))]
        else:
            search = self._search
            suspects = [extreme.experiment for extreme in self._extremes] if suspects is None else suspects
            known = list(map(search.shooting.resampled, suspects))
            if self.premises.forever and after:
                search, known = (
                    search_over(model, self.population, search.shooting.times[-1] + after, self.z),
                    [],
                )
        search = WorstCase(search.shooting, self.population, after) if after else search
        found = search.maximise(expression, quick=quick or self.is_plain, known=known)
        runs = [self._worst_on(expression, found.experiment, min(found.step + 2, search.shooting.count))]
        if self.is_plain:  # fixed steps may pass over a pulse in t
            runs.append(self._worst_on(expression, known[0], 0, times[: step + 2]))
        return max(filter(None, runs), key=lambda run: run.value, default=None)

    def _integrated(self, experiment: "Experiment", steps: int, more: np.ndarray | None = None) -> np.ndarray:
        times = np.linspace(0, steps * experiment.step, _FINER * steps + 1) if more is None else more
        times = np.union1d(
            times if self.premises.forever else times.clip(max=self.problem.span), self.premises.after
        )
        return run_under(self.model, experiment.start, experiment.courses(), times)[0]

    def _worst_on(
        self, expression: sp.Expr, experiment: "Experiment", steps: int, times: np.ndarray | None = None
    ) -> WorstRun | None:
        model, z = self.model, self._integrated(experiment, steps, times)
        values = model.values([expression], z)[0]
        counted = model.counted(z, self.premises.after) & model.is_inside(z, OUTSIDE) & np.isfinite(values)
        step = int(np.where(counted, values, -np.inf).argmax())
        return WorstRun(float(values[step]), experiment, z[:, : step + 1]) if counted.any() else None

    @cached_property
    def decay_rate(self) -> float:
        """Per span, about the rate at which runs under constant signals settle, or else swing to and fro."""
        z = self.z if self.is_plain else np.stack([z for _, z in self._search.steady_runs], axis=2)
        times, states = (
            z[TIME, :, 0],
            np.nan_to_num(z[1 : self.model.plant.stop + len(self.model.loop.memory)]),
        )
        if not self.is_plain:
            lasting = self.model.is_inside(z, OUTSIDE).all(axis=0)
            states = states[:, :, lasting] if lasting.any() else states
        spread = np.ptp(states, axis=(1, 2))[:, None, None] + 1e-300
        unsettled = (np.abs(states - states[:, -1:]) > 0.1 * spread).any(axis=(0, 2))
        settling = (1 if self.is_plain else math.log(10)) / times[
            np.flatnonzero(unsettled).max(initial=0) or -1
        ]
        late = times >= times[-1] / 2
        swinging = (np.abs(np.diff(states[:, late], axis=1)) / spread).sum(axis=1).max() / times[-1]
        return float(self.problem.span * max(settling, swinging))
