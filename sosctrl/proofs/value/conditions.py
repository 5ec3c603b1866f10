"""The inequalities that make v a subsolution. The program imposes them and the certificate checks them."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any, Literal

from sosctrl.algebra.polynomials import Polynomial, Range, pinned, variables_of
from sosctrl.algebra.sets import Domain, Relations, domain_of, within
from sosctrl.proofs.value.endings import Cut, ending_sets, passing_set, running_set
from sosctrl.proofs.value.time_intervals import intervals_of
from sosctrl.relaxation import TIME, Box, Relaxation

Kind = Literal["flow", "joint", "end", "clock", "start"]
OPENING, CLOSING = {TIME: Fraction(-1)}, {TIME: Fraction(1)}  # of a window, in its own time


@dataclass(frozen=True)
class Form:
    """Which program: with or without the entry cut, stationary or not, and with or without the costs.

    Without the costs every trajectory costs 0, so a positive bound proves that there is none.
    v may jump upwards at each of the `knots`, which are scaled times.
    With `waits`, every trajectory ends at the horizon, which loses nothing if it can wait at its start.
    """

    cut: Cut | None = None
    stationary: bool = False
    costless: bool = False
    knots: tuple[float, ...] = ()
    waits: bool = False


@dataclass(frozen=True)
class Condition:
    """One polynomial that must be nonnegative on a domain, in the time of window number `interval`.

    flow: ∂v/∂t + ∇v·f + φ, per window.    joint: the next window's v - this one's, at their knot.
    end: Φ - v, on the ending set number `piece`.    clock: ∂v/∂t.    start: v - γ, over the uncertain parameters.
    """

    kind: Kind
    domain: Domain
    cost: Polynomial
    interval: int = 0
    rates: tuple[Polynomial, ...] = ()
    piece: int = 0

    def polynomial(self, values: Sequence[Polynomial]) -> Polynomial:
        """The left side, given each window's v. That of `start` leaves γ out."""
        value = values[self.interval]
        if self.kind in ("flow", "clock"):
            return sum((value.diff(z) * rate for z, rate in zip(value.ring.gens, self.rates)), self.cost)
        if self.kind == "joint":
            return pinned(values[self.interval + 1], OPENING) - pinned(value, CLOSING)
        if self.kind == "end":
            return self.cost - value
        return value


def conditions(
    scaled: Relaxation, form: Form, pieces: Sequence[int] | None = None, start: Box | None = None
) -> list[Condition]:
    """The conditions for trajectories that end in the given pieces (by default, in any), window by window.

    With `start`, the initial measure is free over the uncertain parameters at that state.
    """
    sides = None if start is None else tuple(start.items())
    return list(_conditions(scaled, form, None if pieces is None else tuple(pieces), sides))


@lru_cache(maxsize=16)
def _conditions(
    scaled: Relaxation,
    form: Form,
    pieces: tuple[int, ...] | None,
    start: tuple[tuple[int, Range], ...] | None,
) -> list[Condition]:
    ring = scaled.ring
    intervals = intervals_of(form.knots)
    running = ring.zero if form.costless else scaled.running_cost
    terminal = ring.zero if form.costless else scaled.terminal_cost
    at_close = Relations((), (ring.gens[TIME] - 1,))
    endings = ending_sets(scaled, form.cut)
    if pieces is not None:
        endings = [endings[index] for index in pieces]
    if form.waits:
        endings = [ending & at_close for ending in endings]
    timeless = TIME not in variables_of(terminal, *(g for piece in endings for g in piece.polynomials))
    # If v never falls with time, v <= Φ at a window's close gives v <= Φ throughout the window.
    clocked = form.stationary and timeless
    required: list[Condition] = []

    def require(kind: Kind, relations: Relations, cost: Polynomial, **details: Any) -> None:
        domain = domain_of(ring, relations)
        if domain is not None:  # nothing is required on an empty set
            required.append(Condition(kind, domain, cost, **details))

    for index, interval in enumerate(intervals):
        rates = (scaled.rates[TIME], *map(interval.per_interval, scaled.rates[1:]))
        inside = interval.relations(running_set(scaled, form.cut))
        require("flow", inside, interval.per_interval(running), interval=index, rates=rates)
        if clocked:
            require("clock", Relations(), ring.zero, interval=index, rates=rates[:1])
        for piece, ending in enumerate(endings):
            where = interval.relations(ending)
            if clocked:
                where &= at_close
            require("end", where, interval.local(terminal), interval=index, piece=piece)
        if start is not None and index == 0:
            require("start", within(ring, dict(start)), ring.zero)
        if interval is not intervals[-1]:
            at_knot = interval.relations(passing_set(scaled, form.cut)) & at_close
            require("joint", at_knot, ring.zero, interval=index)
    return required
