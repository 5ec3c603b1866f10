"""The programs to try for a barrier, from small to large, each in the smallest bases that hold it."""

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sosctrl.algebra.polynomials import variables_of
from sosctrl.proofs.barriers.barrier import Goal
from sosctrl.proofs.inequality import Inequality
from sosctrl.relaxation import TIME
from sosctrl.sos.basis import Basis
from sosctrl.sos.gram_bases import flow_basis, total_degree
from sosctrl.sos.sparsity import unknown_basis

MAX_ROWS = 4_500  # of one inequality; a larger program takes many minutes
MAX_HALF_DEGREE = 9
_LEAST_GROWTH = 1.25  # a program that is not this much larger than the last is not worth its time
_IN_TIME = ((1, 3), (1, 6), (2, 3), (2, 5), (3, 4))  # half the degree in the states, and half that in time
_CLOCK_DEGREES = (2, 4)  # beyond 1; they pay only where a period is long beside the dynamics
_CLOCKED_ROWS = 600  # and are affordable only up to this size


@dataclass(frozen=True)
class BarrierBases:
    """One program: the Gram basis of its flow, and the exponents of B. Both leave out the clock of a sampled law."""

    gram: Basis
    exponents: np.ndarray
    clock_degree: int = 0

    @property
    def rows(self) -> int:
        return self.gram.doubled().count() * (self.clock_degree + 1 if self.clock_degree > 1 else 1)

    @property
    def timed(self) -> bool:
        return bool(self.exponents[:, TIME].any())


def rising_bases(goal: Goal, degree: int | None = None, *, clocked: bool = False) -> Iterator[BarrierBases]:
    """Programs by rising size: with B free of time, and until a horizon also with time.

    `degree` limits that of B. It is linear in the clock of a sampled law, and if `clocked` also of higher degrees.
    """
    flow, width = goal.flow, goal.flow.ring.ngens
    lasting = [inequality for inequality in goal.inequalities(0.0) if inequality.kind != "start"]
    flows = [inequality for inequality in lasting if inequality.rates]
    moving = sorted(goal.variables - {TIME, flow.clock, *flow.relaxation.inputs})
    varying = any(
        TIME in variables_of(each.offset, *each.rates, *each.domain.cuts, *dict(each.jump).values())
        for each in lasting
    )
    tracks = [] if varying else [_track(width, moving, flows, degree, odd=flow.clock is None)]
    if not flow.forever:
        tracks.append(_track(width, [TIME, *moving], flows, degree, odd=flow.clock is None))
    if not flow.forever and len(moving) > 2:
        tracks.append(_timed_track(width, moving, flows, degree))
    merged = heapq.merge(*tracks, key=lambda bases: bases.rows)
    return merged if flow.clock is None else _with_clock(merged, _CLOCK_DEGREES if clocked else ())


def _with_clock(programs: Iterator[BarrierBases], degrees: tuple[int, ...]) -> Iterator[BarrierBases]:
    for bases in programs:
        yield replace(bases, clock_degree=1)
        higher = (replace(bases, clock_degree=degree) for degree in degrees)
        yield from (each for each in higher if each.rows <= _CLOCKED_ROWS)


def _track(
    width: int, variables: list[int], flows: list[Inequality], degree: int | None, *, odd: bool
) -> Iterator[BarrierBases]:
    """Each even degree in its smallest basis, and then perhaps the next odd one."""
    last = 0
    for half, more in itertools.product(range(1, MAX_HALF_DEGREE + 1), range(1 + odd)):
        if degree is not None and 2 * half + more > max(degree, 2):
            return
        if math.comb(len(variables) + 2 * (half + more), len(variables)) > MAX_ROWS:
            return
        halves = (total_degree(width, variables, half), total_degree(width, variables, half + more))
        bases = _bases(*halves, flows, degree if odd else 2 * half)
        if bases.rows > MAX_ROWS:
            return
        if bases.rows > _LEAST_GROWTH * last or 2 * half + more == degree:
            last = bases.rows
            yield bases


def _timed_track(
    width: int, variables: list[int], flows: list[Inequality], degree: int | None
) -> Iterator[BarrierBases]:
    """A high degree in time and a low one in the states, which is what many states can afford."""
    for half, in_time in _IN_TIME:
        if (2 * in_time + 1) * math.comb(len(variables) + 2 * half, 2 * half) > MAX_ROWS:
            return
        basis = Basis.powers(width, TIME, in_time) * total_degree(width, variables, half)
        if (bases := _bases(basis, basis, flows, degree)).rows > MAX_ROWS:
            return
        if degree is None or 2 * half <= degree:
            yield bases


def _bases(half: Basis, gram: Basis, flows: list[Inequality], degree: int | None) -> BarrierBases:
    for flow in flows:
        gram |= flow_basis(half, flow.rates, flow.domain.equalities)
    exponents = gram.doubled().without(set(range(gram.width)) - set(half.variables)).exponents()
    for flow in flows:
        if moving := {i: rate for i, rate in enumerate(flow.rates) if i in half.variables and rate}:
            exponents = exponents[unknown_basis(gram, moving, half.variables).holds(exponents)]
    # Long rates leave room for powers that only make the other inequalities larger.
    limit = min(2 * half.degree + 1, degree or math.inf)
    return BarrierBases(gram, exponents[exponents.sum(axis=1) <= limit])
