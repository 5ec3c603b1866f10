"""The search for a ceiling: programs of rising size, each checked exactly as it is solved."""

import time
from dataclasses import replace
from fractions import Fraction

import numpy as np

from sosctrl.algebra.chebyshev import Series
from sosctrl.proofs.barrier import Barrier, Goal
from sosctrl.sos.basis import Basis
from sosctrl.sos.posing import at_most, column, constraint, linear_part, maximise
from sosctrl.sos.terms import Terms
from sosctrl.stability.barriers.degrees import Rung, rungs

_CHEAP_ROWS = 280  # up to here, other rates of contraction are tried too
_FACTOR = 3.0  # between the rates of contraction that are tried
_MOVES = 3  # such steps that one rung may take
_GAIN = 1e-3  # of the half-range in the window; less is no improvement
_PATIENCE = 3
_WORK_POWER = 2.3  # the time of a program grows about as this power of its rows


class Ascent:
    """The best ceiling so far for one goal, and the means to try the next rung."""

    def __init__(self, goal: Goal, pace: float, degree: int | None = None) -> None:
        """`pace` is a first guess at the rate of contraction, per span."""
        self.goal, self.pace, self.rungs = goal, pace, rungs(goal, degree)
        self.best: Barrier | None = None
        self.next = next(self.rungs, None)
        self.score = Fraction(1) if goal.bounded is None else goal.bound(None)  # the best proved bound
        self.seconds_per_work, self.idle = 0.0, 0

    @property
    def is_done(self) -> bool:
        """Whether a set is proved to be avoided."""
        return self.goal.bounded is None and self.best is not None

    @property
    def is_stuck(self) -> bool:
        """Whether several large programs in a row have not improved the bound."""
        return self.idle >= _PATIENCE

    def fits_before(self, deadline: float) -> bool:
        """Whether the next rung is likely to be solved in time."""
        rows = self.next.rows if self.next else 0
        return time.monotonic() + self.seconds_per_work * rows**_WORK_POWER < deadline

    def climb(self, deadline: float) -> None:
        """Solve the next rung, and while rungs are cheap also with other rates of contraction."""
        rung, self.next = self.next, next(self.rungs, None)
        assert rung is not None
        began, before = time.monotonic(), self.score
        score = self._tried(rung, 0.0 if rung.timed else self.pace, deadline)
        if rung.rows > _CHEAP_ROWS / 2:
            self.seconds_per_work = (time.monotonic() - began) / rung.rows**_WORK_POWER
        if not rung.timed and rung.rows <= _CHEAP_ROWS:
            self._tune(rung, score, deadline)
        self.idle = self.idle + (rung.rows > _CHEAP_ROWS / 3) if self.score > before - _GAIN else 0

    def _tune(self, rung: Rung, score: float, deadline: float) -> None:
        """Move the rate of contraction down, or else up, for as long as that pays."""
        first = self.pace
        for factor in (1 / _FACTOR, _FACTOR):
            for _ in range(_MOVES):
                if self.is_done or time.monotonic() > deadline:
                    return
                if not (other := self._tried(rung, self.pace * factor, deadline)) < score - _GAIN:
                    break
                score, self.pace = other, self.pace * factor
            if self.pace != first:
                return

    def _tried(self, rung: Rung, contraction: float, deadline: float) -> float:
        """Solve one program, keep its ceiling if it is the best, and return its score."""
        found = _solved(self.goal, rung, contraction, deadline)
        if found is None:
            return np.inf
        if self.goal.bounded is None:
            if found.offset < -1e-6 and self.goal.is_avoided(separating := _separating(found)):
                self.best = separating
            return found.offset
        if found.offset < self.score and (bound := self.goal.bound(found)) < self.score:
            self.best, self.score = found, bound
        return found.offset


def _solved(goal: Goal, rung: Rung, contraction: float, deadline: float) -> Barrier | None:
    """The least γ such that B + γ is at least the bounded polynomial; or, with γ >= -1, at least 0 on the set."""
    ring, count = goal.flow.ring, len(rung.exponents) + 1
    barrier, posed = Terms.of_basis(rung.exponents), []
    plain = rung.gram.without(set(range(ring.ngens)) - set(Basis(rung.exponents).variables))
    for demand in goal.demands(contraction):
        linear, constant = linear_part(demand, barrier), demand.offset
        if demand.kind == "goal":
            linear = Terms.total([linear, column(ring.one, count - 1)])
            constant = ring.zero if goal.bounded is None else constant
        posed.append(constraint(constant, linear, count, demand.domain, rung.gram if demand.rates else plain))
    lowest = -np.eye(count)[-1]
    floor = [at_most(ring, lowest)] if goal.bounded is None else []
    outcome = maximise([*posed, *floor], lowest, tolerance=1e-3 if floor else 1e-5, deadline=deadline)
    if outcome.unknowns is None or outcome.status in ("unbounded", "infeasible"):
        return None
    series = Series(rung.exponents, outcome.unknowns[:-1])
    return Barrier(series, contraction, float(outcome.unknowns[-1]), outcome.proofs[: len(posed)])


def _separating(found: Barrier) -> Barrier:
    """B >= -γ on the set, scaled to B >= 1."""
    scale = -1 / found.offset
    proofs = tuple(
        replace(
            proof,
            squares=tuple(replace(square, factor=square.factor * np.sqrt(scale)) for square in proof.squares),
            multiples=tuple((k, Series(q.exponents, q.coefficients * scale)) for k, q in proof.multiples),
        )
        for proof in found.proofs
    )
    return Barrier(
        Series(found.barrier.exponents, found.barrier.coefficients * scale), found.contraction, 0.0, proofs
    )
