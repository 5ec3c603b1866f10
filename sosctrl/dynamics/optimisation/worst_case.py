"""The search for the start, parameters and signals at which an expression is greatest along a closed-loop run.

By the maximum principle the worst signal for the value at one time is at its bounds, by the sign of its switching
function. So the search takes conditional-gradient steps for several such times, from the worst of some plain signals.
It is local: the true worst may lie beyond what it finds.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp
from scipy import optimize

from sosctrl.dynamics.compiling import stacked
from sosctrl.dynamics.loop_model import OUTSIDE, LoopModel
from sosctrl.dynamics.optimisation.shooting import Experiment, Shooting, Stepper
from sosctrl.dynamics.population import Population
from sosctrl.dynamics.sampling import admissible_starts, corners

_TIMES = 12  # for which the worst signal is sought at first; four halvings of their spacing follow
_HALVINGS = 4
_STEPS, _QUICK_STEPS = 15, 4  # of conditional gradient; a linear system needs one
_FLIPPED = (1.0, 0.3, 0.08)  # the shares of a signal that a step moves to its bounds, the most telling first
_BLENDS = (0.3, 0.05)  # shorter steps, for an optimum within the bounds
_STARTS = 256  # of a region that is not a box, among which the worst is chosen
_STEADY_RUNS = 16
_SWITCHES = (
    12  # runs in which the signals change once: a law that has settled on one level is caught out by another
)
_PIECES = (3, 3, 5, 8, 16, 40)  # of each random signal
_CHATTERING = 3  # of the signals; the sensors' errors come last
_SEEDS = 3  # of the worst plain runs, from each of which a thorough search goes on
_SPECTRA = 200  # points at which the rates are linearised, to choose the step
# A run for ever grows by this factor until it has settled.
_FIRST_PERIODS, _LONGER, _LENGTHENINGS = 50, 2.0, 30
_SETTLED = 0.005  # of a state's spread; a decay is then within 0.1% of its end
_PRICES = (1e2, 1e4, 1e6)  # of breaking an assumption, in turn
_STILL = 1e-5  # of the expression's spread; a smaller gain is none
_ASSUMED = 1e-5  # of an assumption's spread: kept in hand, so that it holds in an exact integration too


@dataclass(frozen=True, eq=False)
class Extreme:
    """A run, and the step at which the expression takes its greatest `value` on it."""

    value: float
    step: int
    experiment: Experiment
    z: np.ndarray


class WorstCase:
    """Runs count from the time `after`, and for as long as they keep the assumptions and the bounds."""

    def __init__(self, shooting: Shooting, population: Population, after: float = 0.0) -> None:
        self.shooting, self.population, self.model = shooting, population, shooting.model
        self.after = after
        self.first = min(math.ceil(after / shooting.step - 1e-9), shooting.count)
        self.low, self.high = (
            self.model.low[self.model.signals, None],
            self.model.high[self.model.signals, None],
        )
        problem = self.model.problem
        self.assumed = self.model.assumed
        self._is_cut = bool(problem.constraints or problem.initial_set)

    @cached_property
    def starts(self) -> np.ndarray:
        """Rows from the corners and the rest of the region."""
        sampled = self.population.sample(_STARTS if self._is_cut else 8, np.random.default_rng(0), edges=True)
        return np.unique(np.vstack([self.population.corners(), sampled]), axis=0)

    @cached_property
    def steady_runs(self) -> list[tuple[Experiment, np.ndarray]]:
        """Under constant signals: at rest, and at the corners of their bounds."""
        return self._runs(self._levels, _STEADY_RUNS)

    @cached_property
    def plain_runs(self) -> list[tuple[Experiment, np.ndarray]]:
        """Those, and some under signals that go from corner to corner: once, or often and at random."""
        random, count, ends = np.random.default_rng(0), self.shooting.count + 1, range(1, len(self._levels))
        once = random.permutation(list(itertools.permutations(ends, 2)))[:_SWITCHES]
        orders = [*once, *(random.choice(ends, pieces) for pieces in _PIECES)] if len(self.low) else []
        signals = [self._levels[order][np.arange(count) * len(order) // count].T for order in orders]
        return [*self.steady_runs, *self._runs(signals, 0), *self.chattering_runs]

    @cached_property
    def chattering_runs(self) -> list[tuple[Experiment, np.ndarray]]:
        """One signal flips at every sample. Clipping turns that into a bias, which no slope of a calmer run shows."""
        return self._runs(list(self._chattering()), 0)

    def _chattering(self) -> Iterator[np.ndarray]:
        shooting, levels = self.shooting, self._levels[[0, min(1, len(self._levels) - 1), -1]]
        is_high = np.floor(shooting.times / (self.model.loop.period or shooting.step) + 1e-6) % 2 == 1
        for index in range(len(self.low))[-_CHATTERING:] if self.model.loop.formulas else ():
            for others in np.unique(levels * (np.arange(len(self.low)) != index), axis=0):
                signals = np.tile(others[:, None], len(is_high))
                signals[index] = np.where(is_high, self.high[index], self.low[index])
                yield signals

    @cached_property
    def _levels(self) -> np.ndarray:
        return np.vstack([np.clip(0, self.low, self.high).T, corners(self.low[:, 0], self.high[:, 0], 8)])

    def _runs(
        self, signals: Sequence[np.ndarray] | np.ndarray, least: int
    ) -> list[tuple[Experiment, np.ndarray]]:
        rows = np.resize(
            np.random.default_rng(0).permutation(len(self.starts))[: least or None],
            max(len(signals), min(least, len(self.starts))),
        )
        experiments = [
            self.shooting.experiment(self.starts[row], signal)
            for row, signal in zip(rows, itertools.cycle(signals))
        ]
        return [(experiment, self.shooting.run(experiment)) for experiment in experiments]

    @np.errstate(invalid="ignore")  # a run may overflow
    def maximise(
        self, expression: sp.Expr, *, quick: bool = False, known: Sequence[Experiment] = ()
    ) -> Extreme:
        """The worst run that is found, also from some `known` to be bad. A `quick` search tries few times."""
        runs = [*self.plain_runs, *((experiment, self.shooting.run(experiment)) for experiment in known)]
        seeds = sorted((self._judged(expression, *run) for run in runs), key=lambda seed: -seed.value)
        best, last = seeds[0], self.shooting.count
        if not len(self.low) and (self.population.low == self.population.high).all():
            return best
        if self.assumed and len(self.low):
            seeds = [
                self._within_assumptions(expression, best, step, quick)
                for step in {last, max(best.step, self.first, 1)}
            ]
            return max([best, *seeds], key=lambda found: found.value)
        tried = [self._ascended(expression, best, step, _QUICK_STEPS) for step in {best.step, last}]
        tried += [self._ascended(expression, seed, last, 2) for seed in seeds[1 : 1 if quick else 1 + _SEEDS]]
        if not quick:
            spacing = (last - self.first) / _TIMES
            for index in range(_TIMES):
                step = round(self.first + (index + 0.5) * spacing)
                tried.append(self._ascended(expression, seeds[index % min(4, len(seeds))], step, 2))
            for halving in range(_HALVINGS):
                best = max(tried, key=lambda found: found.value)
                moves = (round(best.step + sign * spacing / 2 ** (halving + 1)) for sign in (-1, 1))
                tried += [
                    self._ascended(expression, best, step, 2) for step in moves if self.first <= step <= last
                ]
        best = max(tried, key=lambda found: found.value)
        return self._ascended(expression, best, None, _QUICK_STEPS if quick else _STEPS)

    def _judged(self, expression: sp.Expr, experiment: Experiment, z: np.ndarray) -> Extreme:
        values = np.nan_to_num(self.model.values([expression], z)[0], nan=-np.inf, neginf=-np.inf)
        values = np.where(self.model.counted(z, self.after), values, -np.inf)
        return Extreme(float(values.max()), int(values.argmax()), experiment, z)

    def _ascended(self, expression: sp.Expr, seed: Extreme, step: int | None, rounds: int) -> Extreme:
        """The worst run on the way to a greater value at one step, or with None at whichever is the worst so far."""
        best, experiment, z = seed, seed.experiment, seed.z
        for _ in range(rounds):
            aim = best.step if step is None else step
            values, weights = self.model.values([expression], z)[0], np.zeros_like(z)
            weights[:, [aim]] = self.model.gradient(expression, z, [aim])
            wanted = values[aim] + _STILL * np.nan_to_num(np.ptp(values))
            for moved in self._moves(
                experiment, *self.shooting.slopes(experiment, weights), wanted - values[aim]
            ):
                run = self.shooting.run(moved)
                best = max(best, self._judged(expression, moved, run), key=lambda found: found.value)
                if self.model.values([expression], run[:, aim])[0] > wanted:
                    experiment, z = moved, run
                    break
            else:
                break
        return best

    def _moves(
        self, experiment: Experiment, by_start: np.ndarray, by_signals: np.ndarray, least_gain: float
    ) -> Iterator[Experiment]:
        """From the bounds that the slopes point to, back towards the experiment."""
        start, signals = experiment.start, experiment.signals
        vertex = np.where(by_signals == 0, signals, np.where(by_signals > 0, self.high, self.low))
        gains, far = by_signals * (vertex - signals), self._furthest(start, by_start)
        if gains.sum() + by_start @ (far - start) <= least_gain:
            return
        for share in _FLIPPED if gains.any() else (1.0,):
            flipped = gains >= (np.quantile(gains[gains > 0], 1 - share) if gains.any() else 0)
            yield replace(
                experiment, start=far if share == 1 else start, signals=np.where(flipped, vertex, signals)
            )
        for share in _BLENDS:
            between = self._admissible((start + share * (far - start))[None], start)
            yield replace(experiment, start=between[0], signals=signals + share * (vertex - signals))

    def _furthest(self, start: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The start that lies furthest in a direction; in a cut region, of the known ones and some near this one."""
        low, high = self.population.low, self.population.high
        vertex = np.where(direction == 0, start, np.where(direction > 0, high, low))
        if not self._is_cut:
            return vertex
        spreads = np.geomspace(0.2, 1e-3, _STARTS)[:, None] * (high - low)
        near = (start + spreads * np.random.default_rng(0).normal(size=spreads.shape)).clip(low, high)
        rows = np.vstack([start, self.starts, self._admissible(np.vstack([vertex, near]), start)])
        return rows[(rows @ direction).argmax()]

    def _admissible(self, rows: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        kept = admissible_starts(self.population.model, rows, self.population.low, self.population.high)
        return kept if len(kept) else otherwise[None]

    def _within_assumptions(self, expression: sp.Expr, seed: Extreme, step: int, quick: bool) -> Extreme:
        """Assumptions move the worst signal off its bounds. So breaking one is priced, ever more dearly."""
        shooting, width, so_far = self.shooting, self.high - self.low, np.arange(step + 1)
        runs = np.hstack([z for _, z in self.plain_runs])
        spreads = np.nan_to_num(np.ptp(self.model.values([expression, *self.assumed], runs), axis=1)) + 1e-300
        start = seed.experiment.start

        def experiment_of(shares: np.ndarray) -> Experiment:
            return shooting.experiment(start, self.low + width * shares.reshape(len(width), -1))

        def loss(shares: np.ndarray, price: float) -> tuple[float, np.ndarray, np.ndarray]:
            z = shooting.run(experiment := experiment_of(shares))
            breaches = (_ASSUMED - self.model.values(self.assumed, z)[:, so_far] / spreads[1:, None]).clip(0)
            weights = np.zeros_like(z)
            weights[:, [step]] = -self.model.gradient(expression, z, [step]) / spreads[0]
            for g, breach, spread in zip(self.assumed, breaches, spreads[1:]):
                if len(broken := np.flatnonzero(breach)):
                    weights[:, broken] -= (
                        2 * price * breach[broken] * self.model.gradient(g, z, broken) / spread
                    )
            total = price * (breaches**2).sum() - self.model.values([expression], z[:, step])[0] / spreads[0]
            by_start, by_signals = shooting.slopes(experiment, weights)
            return float(np.nan_to_num(total, nan=1e30)), (by_signals * width).ravel(), by_start

        rest = np.broadcast_to(
            (np.clip(0, self.low, self.high) - self.low) / width, seed.experiment.signals.shape
        )
        shares = 0.98 * rest.ravel() + 0.02 * ((seed.experiment.signals - self.low) / width).ravel()
        for price in _PRICES[: 2 if quick else None]:
            start = self._furthest(start, -loss(shares, price)[2])
            options = {"maxfun": 10 if quick else 40, "ftol": 1e-7, "gtol": 0}
            bounds = optimize.Bounds(0, 1)
            shares = optimize.minimize(
                lambda s, p=price: loss(s, p)[:2], shares, jac=True, bounds=bounds, options=options
            ).x
        # What is left of a breach goes as the signal is drawn towards rest.
        nearer = (
            experiment_of(shares + share * (rest.ravel() - shares))
            for share in (0, 1e-3, 3e-3, 0.01, 0.03, 0.1)
        )
        found = (self._judged(expression, experiment, shooting.run(experiment)) for experiment in nearer)
        return max(found, key=lambda extreme: extreme.value)


def search_over(
    model: LoopModel, population: Population, duration: float | None, z: np.ndarray | None = None
) -> WorstCase:
    """A search over runs of this duration; with None, of one in which runs under constant signals settle.

    Its steps suit the rates along some runs `z`, by default its own.
    """
    stepper, period = Stepper(model), model.loop.period or 0.0

    def spectrum_along(points: np.ndarray) -> tuple[float, float]:
        points = points.reshape(len(points), -1)
        points = points[:, np.isfinite(points).all(axis=0) & model.is_inside(points, OUTSIDE)]
        return stepper.spectrum(points[:, :: max(points.shape[1] // _SPECTRA, 1)])

    def search(length: float) -> WorstCase:
        return WorstCase(Shooting(stepper, length, spectrum), population)

    if z is not None and duration:
        spectrum = spectrum_along(z)
        return search(duration)
    rest = np.clip(0, model.low[model.signals], model.high[model.signals])
    starts = np.array([model.at_start(row, rest) for row in population.sample(8, np.random.default_rng(0))]).T
    starts[model.states] = stacked(model.start()(*starts), starts[0])
    spectrum = spectrum_along(starts)
    length = duration or max(
        _FIRST_PERIODS * period, 4 / spectrum[0] if spectrum[0] > 1e-12 else model.problem.span
    )
    for _ in range(_LENGTHENINGS):
        found = search(length)
        runs = [run for _, run in (*found.steady_runs, *found.chattering_runs)]
        before, spectrum = spectrum, tuple(np.maximum(spectrum, spectrum_along(np.hstack(runs))))
        is_fine = spectrum[0] <= 1.5 * before[0] and spectrum[1] <= 1.5 * before[1]
        if is_fine and (duration or found.shooting.is_longest or _are_settled(model, runs)):
            break
        length *= _LONGER if is_fine else 1
    return found


def _are_settled(model: LoopModel, runs: list[np.ndarray]) -> bool:
    """Whether each run that still counts covers the same values in its last quarter as in the one before."""
    states = np.array([z[model.states] for z in runs if model.counted(z)[-1]])
    if not len(states):
        return True
    quarters = np.array_split(states, 4, axis=2)[2:]
    changes = np.abs(np.diff([(part.min(axis=2), part.max(axis=2)) for part in quarters], axis=0))
    sizes = np.ptp(states, axis=(0, 2)) + 1e-6 * np.abs(states).max(axis=(0, 2))
    return bool((changes <= _SETTLED * sizes).all())
