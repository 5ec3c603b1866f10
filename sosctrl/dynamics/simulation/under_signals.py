"""One closed-loop run under given signals, with its samples, integrated from each jump to the next."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sosctrl.dynamics.compiling import ON_FLOATS
from sosctrl.dynamics.loop_model import LoopModel
from sosctrl.dynamics.model import TIME, model_of
from sosctrl.dynamics.simulation.integrating import Effort, Scaling, in_fitting_scaling
from sosctrl.errors import InvalidInput

MAX_SAMPLES = 200_000
_ACCURACY = 1e-10
_EVALUATIONS, _EVALUATIONS_PER_JUMP = 400_000, 400  # of the rates, beyond which a run counts as failed
_TICKS = 10**12  # to a run; times that are closer than one are the same time
_LEAST_STEPS = 400  # of the integrator, which would otherwise stride over what happens between them


@dataclass(frozen=True, eq=False)
class Course:
    """One signal over time: constant from each time to the next, or else `linear`. It stays at its last value."""

    time: np.ndarray
    values: np.ndarray
    linear: bool = False

    def ends(self, opens: np.ndarray, closes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its values at both ends of some stretches, none of which holds one of its own times."""
        index = (np.searchsorted(self.time, (opens + closes) / 2, "right") - 1).clip(0)
        if not self.linear:
            return self.values[index], self.values[index]
        first, last = (
            np.interp(opens + share * (closes - opens), self.time, self.values) for share in (0.25, 0.75)
        )
        return first - (last - first) / 2, last + (last - first) / 2


def run_under(
    model: LoopModel, row: np.ndarray, courses: Sequence[Course], times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """z and the running cost at rising times from 0, from a row of the plant's states and the parameters.

    There is a course for each signal. At a jump, z is as just after it, but for the memory, which is the one that
    gave the held inputs. The run is followed beyond the bounds,
    and is NaN from where the integration fails.
    """
    end, period = float(times[-1]), model.loop.period
    if period and end / period > MAX_SAMPLES:
        raise InvalidInput(
            f"A run of {end:g} holds more than {MAX_SAMPLES:,} periods of {period:g}. Shorten the horizon."
        )

    def ticks(moments: np.ndarray) -> np.ndarray:
        if period:  # a time that is a sample's but for rounding must not fall just beside it
            nearest = period * np.round(moments / period)
            moments = np.where(np.abs(moments - nearest) <= 1e-12 * end, nearest, moments)
        return (
            np.round(moments[(moments >= 0) & (moments <= end * (1 + 2e-12))] / end * _TICKS)
            .astype(np.int64)
            .clip(max=_TICKS)
        )

    samples = ticks(period * np.arange(math.floor(end / period) + 2)) if period else np.zeros(0, np.int64)
    jumps = np.concatenate([samples, *(ticks(course.time) for course in courses)])
    grid = np.unique(np.concatenate([ticks(times), jumps, ticks(np.linspace(0, end, _LEAST_STEPS + 1))]))
    moments, is_sample = grid / _TICKS * end, np.isin(grid, samples)
    after = np.append(moments[1:], end * (1 + 1e-9))
    opening, closing = np.reshape(
        [course.ends(moments, after) for course in courses], (-1, 2, len(grid))
    ).swapaxes(0, 1)
    shares = model_of(model.problem).longest_steps(moments[:, None])
    longest = np.where(shares < 1, shares * np.diff(moments), end / _LEAST_STEPS)
    breaks = np.isin(grid, jumps)
    breaks[1:-1] |= ~np.isclose(longest[1:], longest[:-1], rtol=1e-3, atol=0)
    breaks[[0, -1]] = True

    z = np.repeat(model.at_start(row, opening[:, 0])[:, None], len(grid), axis=1)
    z[TIME], z[model.signals] = moments, opening
    rates, sample, parameters = (
        model.rates(ON_FLOATS, model.problem.running_cost),
        model.sample(),
        z[model.parameters, 0].tolist(),
    )
    with np.errstate(all="ignore"):
        first = np.array([*model.start()(*z[:, 0]), 0.0])

    def run(scaling: Scaling) -> np.ndarray:
        path, origin = np.full((len(grid), 1, len(first)), np.nan), scaling.origin[0]
        path[0, 0] = first
        scaling.effort.limit += _EVALUATIONS_PER_JUMP * int(breaks.sum())
        for begin, stop in itertools.pairwise([*np.flatnonzero(breaks), len(grid) - 1]):
            if is_sample[begin]:
                z[model.states, begin] = path[begin, 0, :-1]
                with np.errstate(all="ignore"):
                    path[begin, 0, :-1] = sample(*z[:, begin])
            if begin == stop or not np.isfinite(path[begin]).all():
                break
            opens, value = moments[begin], opening[:, begin]
            slope = (closing[:, stop - 1] - value) / (moments[stop] - opens)

            def derivative(deviations: np.ndarray, time: float) -> list[float]:
                signals = (value + slope * (time - opens)).tolist()  # noqa: B023  # it is used within this round
                try:
                    return rates(time, *(deviations + origin)[:-1].tolist(), *parameters, *signals)
                except (ArithmeticError, ValueError):
                    return [math.nan] * len(first)

            piece = slice(begin, stop + 1)
            path[piece] = scaling.through(derivative, path[begin], moments[piece], _ACCURACY, longest[begin])
        return np.where(np.isfinite(path), path, np.nan)

    half_ranges = np.append((model.high - model.low)[model.states] / 2, np.inf)
    sizes, anywhere = np.minimum(half_ranges, np.maximum(np.abs(first), 1.0)), np.full(len(first) - 1, np.inf)
    scaling = Scaling(np.zeros((1, len(first))), sizes[None] / 10, -anywhere, anywhere, Effort(_EVALUATIONS))
    path, wanted = in_fitting_scaling(scaling, run)[:, 0].T, np.searchsorted(grid, ticks(times))
    memory = slice(model.plant.stop, model.plant.stop + len(model.loop.memory))
    used = z[memory, np.maximum.accumulate(np.arange(len(grid)) * is_sample)]
    z[model.states] = path[:-1]
    if period:
        z[memory] = used
    z = z[:, wanted]
    z[TIME] = times
    return z, path[-1, wanted]
