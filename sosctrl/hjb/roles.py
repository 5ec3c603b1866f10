"""Which states a value function needs, and which it can do almost without."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sosctrl.algebra.polynomials import variables_of
from sosctrl.relaxation import Relaxation
from sosctrl.sos.chebyshev import Series

_SAMPLES = 500
_BACKFLOW = 0.01  # of the top speed; an enclosure's error may turn a rate of zero that far round


@dataclass(frozen=True)
class Roles:
    """The states in three groups. Whatever the groups are, a bound stays valid; only its strength depends on them.

    Nothing but its bounds and the end depends on a `tally`, and it moves one way, as a total dose does.
    One linear term of v puts a price on it. Nothing at all depends on an `idle` state, such as a sensor's reading.
    """

    active: tuple[int, ...]
    tallies: tuple[int, ...] = ()
    idle: tuple[int, ...] = ()

    def loses_nothing(self, scaled: Relaxation) -> bool:
        """Whether the states that are not active are all idle, and cannot reach their bounds either."""
        return not self.tallies and not (self.idle and any(index in self.idle for index, _ in scaled.exits))


@lru_cache(maxsize=32)
def roles_of(scaled: Relaxation) -> Roles:
    """The smallest set of active states that holds all that the cost, the constraints and the end depend on."""
    states = set(scaled.states)
    read = variables_of(*scaled.rates, scaled.running_cost, *scaled.constraints.polynomials)
    tallies = {index for index in states - read if _moves_one_way(scaled, index)}
    stated = (scaled.running_cost, scaled.terminal_cost, *(scaled.target & scaled.constraints).polynomials)
    needed = variables_of(*stated) & states | tallies
    while more := variables_of(*(scaled.rates[index] for index in needed)) & states - needed:
        needed |= more
    if needed == tallies:
        return Roles(tuple(scaled.states))
    return Roles(*(tuple(sorted(group)) for group in (needed - tallies, tallies, states - needed)))


def _moves_one_way(scaled: Relaxation, index: int) -> bool:
    """Judged by samples, since no proof rests on it."""
    low, high = np.array(scaled.box, dtype=float).T
    points = np.random.default_rng(0).uniform(low, high, (_SAMPLES, len(low)))
    speeds = Series.of(scaled.rates[index])(points)
    return bool(min(speeds.max(), -speeds.min()) <= _BACKFLOW * np.abs(speeds).max())
