"""The inequalities that make v a subsolution of the Hamilton-Jacobi-Bellman equation.

    flow    ∂v/∂t + ∇v·f + φ >= 0    in each interval of time, wherever a trajectory can run
    joint   v in the next interval >= v in this one, at their knot
    end     Φ - v >= 0               wherever a trajectory can end
    clock   ∂v/∂t >= 0               in the stationary form, which then needs `end` only at an interval's close
    start   v - γ >= 0               at one state, for all uncertain parameters, if a best case is bounded

Along a trajectory, cost = v(start) + ∫ flow dt + Σ joints + end, so v(start) bounds the cost from below (Lasserre,
Henrion, Prieur and Trélat, SIAM J. Control Optim. 47, 2008). Each is an `Inequality` in B = -v. The program imposes
them and the certificate checks them. Saved proofs follow their order.

One is left out only where `domain_of` shows its set to be empty, and those sets come from the problem alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

from sosctrl.algebra.polynomials import Polynomial, Range, variables_of
from sosctrl.algebra.sets import Relations, domain_of, within
from sosctrl.proofs.inequality import Inequality
from sosctrl.proofs.value.endings import Cut, ending_sets, passing_set, running_set, staying_set
from sosctrl.proofs.value.time_intervals import intervals_of
from sosctrl.relaxation import TIME, Box, Relaxation

OPENING = {TIME: Fraction(-1)}  # of an interval, in its own time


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
class EndInequality(Inequality):
    """Φ - v >= 0 on the ending set of this number."""

    piece: int = 0


def conditions(
    scaled: Relaxation, form: Form, pieces: Sequence[int] | None = None, start: Box | None = None
) -> list[Inequality]:
    """The conditions for trajectories that end in the given pieces (by default, in any), interval by interval.

    With `start`, the initial measure is free over the uncertain parameters at that state, and γ is left out.
    """
    sides = None if start is None else tuple(start.items())
    return list(_conditions(scaled, form, None if pieces is None else tuple(pieces), sides))


@lru_cache(maxsize=16)
def _conditions(
    scaled: Relaxation,
    form: Form,
    pieces: tuple[int, ...] | None,
    start: tuple[tuple[int, Range], ...] | None,
) -> list[Inequality]:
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
    # If v never falls with time, v <= Φ at an interval's close gives v <= Φ throughout the interval.
    clocked = form.stationary and timeless
    required: list[Inequality] = []

    def require(kind: str, where: Relations, offset: Polynomial, weight: int, **details: Any) -> None:
        domain = domain_of(ring, where)
        if domain is not None:
            made = EndInequality if kind == "end" else Inequality
            required.append(made(kind, domain, offset, ring(weight), **details))
        elif kind == "start":
            raise ValueError("the start of its best case lies outside the bounds")

    for index, interval in enumerate(intervals):
        rates = (scaled.rates[TIME], *map(interval.per_interval, scaled.rates[1:]))
        inside = interval.relations(running_set(scaled, form.cut) & staying_set(scaled, interval.opens))
        require("flow", inside, interval.per_interval(running), 0, interval=index, rates=rates)
        if clocked:
            require("clock", Relations(), ring.zero, 0, interval=index, rates=rates[:1])
        for piece, ending in enumerate(endings):
            where = interval.relations(ending)
            if clocked:
                where &= at_close
            require("end", where, interval.local(terminal), 1, interval=index, piece=piece)
        if start is not None and index == 0:
            require("start", within(ring, dict(start)), ring.zero, -1)
        if interval is not intervals[-1]:
            passing = passing_set(scaled, form.cut) & staying_set(scaled, interval.closes)
            at_knot = interval.relations(passing) & at_close
            to_opening = ((TIME, -ring.one),)
            require("joint", at_knot, ring.zero, 1, interval=index, jump=to_opening, next_interval=index + 1)
    return required
