"""Which states a value function needs, and which it can do almost without."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sosctrl.algebra.chebyshev import Series
from sosctrl.algebra.polynomials import variables_of
from sosctrl.relaxation import Relaxation

_SAMPLES = 500  # a role that they misjudge only weakens a bound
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
        if self.tallies:
            return False
        return not self.idle or all(index not in self.idle for index, _ in scaled.exits)


@lru_cache(maxsize=32)
def roles_of(scaled: Relaxation) -> Roles:
    """The smallest set of active states that holds all that the cost, the constraints and the end depend on."""
    states = set(scaled.states)
    read = variables_of(*scaled.rates, scaled.running_cost, *scaled.constraints.polynomials)
    tallies = {index for index in states - read if _moves_one_way(scaled, index)}
    stated = (scaled.running_cost, scaled.terminal_cost, *(scaled.target & scaled.constraints).polynomials)
    needed = _with_drivers(scaled, (variables_of(*stated) & states) | tallies)
    if needed == tallies:
        return Roles(tuple(scaled.states))
    return Roles(
        active=tuple(sorted(needed - tallies)),
        tallies=tuple(sorted(tallies)),
        idle=tuple(sorted(states - needed)),
    )


def _with_drivers(scaled: Relaxation, states: set[int]) -> set[int]:
    """The states, and all that their rates depend on, directly or through other states."""
    while True:
        drivers = variables_of(*(scaled.rates[index] for index in states)) & set(scaled.states)
        if drivers <= states:
            return states
        states = states | drivers


def _moves_one_way(scaled: Relaxation, index: int) -> bool:
    """Judged by samples, since no proof rests on it."""
    low, high = np.array(scaled.box, dtype=float).T
    points = np.random.default_rng(0).uniform(low, high, (_SAMPLES, len(low)))
    speeds = Series.of(scaled.rates[index])(points)
    return bool(min(speeds.max(), -speeds.min()) <= _BACKFLOW * np.abs(speeds).max())
