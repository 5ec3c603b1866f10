"""The search for a ceiling: programs of rising size, each checked exactly as it is solved."""

import heapq
import itertools
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from sosctrl.algebra.polynomials import variables_of
from sosctrl.relaxation import TIME
from sosctrl.sos.basis import Basis
from sosctrl.sos.chebyshev import Series, Terms
from sosctrl.sos.sparsity import unknown_basis
from sosctrl.stability.bases import flow_basis, total_degree
from sosctrl.stability.ceilings import Ceiling, Goal
from sosctrl.stability.demands import Demand
from sosctrl.stability.posing import at_most, column, constraint, maximise

MAX_ROWS = 4_500
MAX_HALF_DEGREE = 9
_CHEAP_ROWS = 500  # up to here, other rates of contraction are tried too
_FACTOR = 3.0  # between the rates of contraction that are tried
_LEAST_GROWTH = 1.25  # a program that is not this much larger than the last is not worth its time


@dataclass(frozen=True)
class Rung:
    """One program: the Gram basis of its flow, and the exponents of B."""

    gram: Basis
    exponents: np.ndarray

    @property
    def rows(self) -> int:
        return self.gram.doubled().count()

    @property
    def timed(self) -> bool:
        return bool(self.exponents[:, TIME].any())


def rungs(goal: Goal, degree: int | None = None) -> Iterator[Rung]:
    """Programs by rising size: with B free of time, and until a horizon also with time. `degree` limits that of B."""
    flow, scaled = goal.flow, goal.flow.loop.relaxation
    flows = [demand for demand in goal.demands(0.0) if demand.rates]
    sensed = sorted(goal.variables - {TIME, *scaled.inputs})
    varying = TIME in variables_of(
        *(
            part
            for d in goal.demands(0.0)
            if d.kind != "start"
            for part in (d.offset, *d.rates, *d.domain.cuts)
        )
    )
    tracks = [] if varying else [_track(flow.ring.ngens, sensed, flows, degree)]
    if not flow.forever:
        tracks.append(_track(flow.ring.ngens, [TIME, *sensed], flows, degree))
    if not flow.forever and len(sensed) > 2:
        tracks.append(_timed_track(flow.ring.ngens, sensed, flows, degree))
    return heapq.merge(*tracks, key=lambda rung: rung.rows)


def _track(width: int, variables: list[int], flows: list[Demand], degree: int | None) -> Iterator[Rung]:
    """Each even degree in its smallest basis, and then the next odd one."""
    last = 0
    for half, more in itertools.product(range(1, MAX_HALF_DEGREE + 1), (0, 1)):
        if degree is not None and 2 * half + more > max(degree, 2):
            return
        if total_degree(width, variables, half + more).count() ** 2 > 60 * MAX_ROWS:
            return
        rung = _rung(
            total_degree(width, variables, half), total_degree(width, variables, half + more), flows, degree
        )
        if rung.rows > MAX_ROWS:
            return
        if rung.rows > _LEAST_GROWTH * last or 2 * half + more == degree:
            last = rung.rows
            yield rung


def _timed_track(width: int, variables: list[int], flows: list[Demand], degree: int | None) -> Iterator[Rung]:
    """A high degree in time and a low one in the states, which is what many states can afford."""
    for half, in_time in ((1, 3), (1, 6), (2, 3), (2, 5), (3, 4)):
        basis = Basis.powers(width, TIME, in_time) * total_degree(width, variables, half)
        if basis.count() ** 2 > 60 * MAX_ROWS or (rung := _rung(basis, basis, flows, degree)).rows > MAX_ROWS:
            return
        if degree is None or 2 * half <= degree:
            yield rung


def _rung(half: Basis, gram: Basis, flows: list[Demand], degree: int | None) -> Rung:
    for flow in flows:
        gram |= flow_basis(half, flow.rates, flow.domain.equalities)
    exponents = gram.doubled().without(set(range(gram.width)) - set(half.variables)).exponents()
    for flow in flows:
        moving = {i: rate for i, rate in enumerate(flow.rates) if i in half.variables and rate}
        exponents = exponents[unknown_basis(gram, moving, half.variables).holds(exponents)]
    # Long rates leave room for powers that only make the other demands larger.
    limit = min(2 * half.degree + 1, degree or 99)
    return Rung(gram, exponents[exponents.sum(axis=1) <= limit])


class Ascent:
    """The best ceiling so far for one goal, and the means to try the next rung."""

    def __init__(self, goal: Goal, pace: float, degree: int | None = None) -> None:
        """`pace` is a first guess at the rate of contraction, per span."""
        self.goal, self.pace, self.rungs = goal, pace, rungs(goal, degree)
        self.best: Ceiling | None = None
        self.next = next(self.rungs, None)
        # For a set to avoid, the score is how far its barrier is from separating; it is proved below 0.
        self.score = Fraction(1) if goal.bounded is None else goal.bound(None)
        self.seconds_per_work = 0.0

    @property
    def expected_seconds(self) -> float:
        """Of the next rung."""
        return self.seconds_per_work * self.next.rows**2.3 if self.next else np.inf

    def climb(self, deadline: float) -> None:
        """Solve the next rung. While rungs are cheap, move the rate of contraction for as long as that pays."""
        rung, self.next, began = self.next, next(self.rungs, None), time.monotonic()
        assert rung is not None
        score = self._tried(rung, 0.0 if rung.timed else self.pace, deadline)
        if rung.rows > _CHEAP_ROWS / 2:
            self.seconds_per_work = (time.monotonic() - began) / rung.rows**2.3
        if rung.timed or rung.rows > _CHEAP_ROWS:
            return
        for factor in (1 / _FACTOR, _FACTOR):
            first = self.pace
            while not self.is_done and time.monotonic() < deadline and abs(np.log(self.pace / first)) < 3:
                if not (other := self._tried(rung, self.pace * factor, deadline)) < score - 1e-3:
                    break
                score, self.pace = other, self.pace * factor
            if self.pace != first:
                break

    @property
    def is_done(self) -> bool:
        """Whether a set is proved to be avoided."""
        return self.goal.bounded is None and self.best is not None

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


def _solved(goal: Goal, rung: Rung, contraction: float, deadline: float) -> Ceiling | None:
    """The least γ such that B + γ is at least the bounded polynomial; or, with γ >= -1, at least 0 on the set."""
    ring, count = goal.flow.ring, len(rung.exponents) + 1
    barrier, posed = Terms.of_basis(rung.exponents), []
    plain = rung.gram.without(set(range(ring.ngens)) - set(Basis(rung.exponents).variables))
    # The flow is posed per time of contraction, in which its residual is charged.
    for demand in goal.demands(contraction):
        linear, constant = demand.terms(barrier), demand.offset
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
    return Ceiling(series, contraction, float(outcome.unknowns[-1]), outcome.proofs[: len(posed)])


def _separating(found: Ceiling) -> Ceiling:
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
    return Ceiling(
        Series(found.barrier.exponents, found.barrier.coefficients * scale), found.contraction, 0.0, proofs
    )
