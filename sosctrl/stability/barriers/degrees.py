"""The programs to try for a ceiling, from small to large, each in the smallest bases that hold it."""

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sosctrl.algebra.polynomials import variables_of
from sosctrl.proofs.barrier import Goal
from sosctrl.proofs.inequality import Inequality
from sosctrl.relaxation import TIME
from sosctrl.sos.basis import Basis
from sosctrl.sos.gram_bases import flow_basis, total_degree
from sosctrl.sos.sparsity import unknown_basis

MAX_ROWS = 4_500
MAX_HALF_DEGREE = 9
_LEAST_GROWTH = 1.25  # a program that is not this much larger than the last is not worth its time
_IN_TIME = ((1, 3), (1, 6), (2, 3), (2, 5), (3, 4))  # half the degree in the states, and half that in time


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
    lasting = [demand for demand in goal.demands(0.0) if demand.kind != "start"]
    flows = [demand for demand in lasting if demand.rates]
    sensed = sorted(goal.variables - {TIME, *scaled.inputs})
    varying = any(
        TIME in variables_of(demand.offset, *demand.rates, *demand.domain.cuts) for demand in lasting
    )
    tracks = [] if varying else [_track(flow.ring.ngens, sensed, flows, degree)]
    if not flow.forever:
        tracks.append(_track(flow.ring.ngens, [TIME, *sensed], flows, degree))
    if not flow.forever and len(sensed) > 2:
        tracks.append(_timed_track(flow.ring.ngens, sensed, flows, degree))
    return heapq.merge(*tracks, key=lambda rung: rung.rows)


def _track(width: int, variables: list[int], flows: list[Inequality], degree: int | None) -> Iterator[Rung]:
    """Each even degree in its smallest basis, and then the next odd one."""
    last = 0
    for half, more in itertools.product(range(1, MAX_HALF_DEGREE + 1), (0, 1)):
        if degree is not None and 2 * half + more > max(degree, 2):
            return
        if math.comb(len(variables) + 2 * (half + more), len(variables)) > MAX_ROWS:
            return
        rung = _rung(
            total_degree(width, variables, half), total_degree(width, variables, half + more), flows, degree
        )
        if rung.rows > MAX_ROWS:
            return
        if rung.rows > _LEAST_GROWTH * last or 2 * half + more == degree:
            last = rung.rows
            yield rung


def _timed_track(
    width: int, variables: list[int], flows: list[Inequality], degree: int | None
) -> Iterator[Rung]:
    """A high degree in time and a low one in the states, which is what many states can afford."""
    for half, in_time in _IN_TIME:
        if (2 * in_time + 1) * math.comb(len(variables) + 2 * half, 2 * half) > MAX_ROWS:
            return
        basis = Basis.powers(width, TIME, in_time) * total_degree(width, variables, half)
        if (rung := _rung(basis, basis, flows, degree)).rows > MAX_ROWS:
            return
        if degree is None or 2 * half <= degree:
            yield rung


def _rung(half: Basis, gram: Basis, flows: list[Inequality], degree: int | None) -> Rung:
    for flow in flows:
        gram |= flow_basis(half, flow.rates, flow.domain.equalities)
    exponents = gram.doubled().without(set(range(gram.width)) - set(half.variables)).exponents()
    for flow in flows:
        moving = {i: rate for i, rate in enumerate(flow.rates) if i in half.variables and rate}
        exponents = exponents[unknown_basis(gram, moving, half.variables).holds(exponents)]
    # Long rates leave room for powers that only make the other demands larger.
    limit = min(2 * half.degree + 1, degree or math.inf)
    return Rung(gram, exponents[exponents.sum(axis=1) <= limit])
