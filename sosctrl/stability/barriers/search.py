"""The search for a barrier: programs of rising size and several rates of contraction, each checked as it is solved."""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import takewhile

from sosctrl.clock import Clock
from sosctrl.proofs.barriers.barrier import AnyBarrier, Goal
from sosctrl.sos.hierarchy import Hierarchy
from sosctrl.stability.barriers.degrees import BarrierBases, rising_bases
from sosctrl.stability.barriers.program import separating, solved
from sosctrl.stability.barriers.vector_program import COMPONENTS, VectorProgram

_CHEAP_ROWS = (
    280  # without signals, other rates of contraction are tried only up to here, since they matter less
)
# Between the rates that are tried; under signals a factor of 2 can cost a tenth of a range.
_FACTORS = (3.0, 1.7, 1.3)
_LONG_PERIOD = (
    0.03  # of the time to settle; a barrier that is linear in the clock loses little on a shorter one
)
_MOVES = 3  # steps by one factor
_GAIN = 1e-3  # of the half-range in the local domain; less is no improvement
_PATIENCE = 3  # large programs in a row that improve nothing


@dataclass(frozen=True)
class BarrierProgram:
    """Its bases, and its rate of contraction per span."""

    bases: BarrierBases
    contraction: float

    @property
    def rows(self) -> int:
        return self.bases.rows


class BarrierSearch:
    """The best barrier so far for one goal, its proved `bound`, and the `programs` that are still to try."""

    def __init__(
        self,
        goal: Goal,
        decay_rate: float,
        degree: int | None = None,
        factors: Sequence[float] = _FACTORS,
        most_rows: float = math.inf,
    ) -> None:
        """`decay_rate` is a first guess at the rate of contraction, per span. The `factors` move it in turn."""
        self.goal, self.contraction = goal, decay_rate
        self.best: AnyBarrier | None = None
        self.bound = Fraction(1) if goal.bounded is None else goal.bound(None)
        self._last = math.inf  # the unchecked optimum of the last program
        self.programs = Hierarchy(
            takewhile(lambda program: program.rows <= most_rows, self._programs(degree, factors))
        )

    @property
    def is_done(self) -> bool:
        """Whether a set is proved to be avoided."""
        return self.goal.bounded is None and self.best is not None

    def step(self, clock: Clock) -> None:
        """Solve the next program, and keep its barrier if the exact check shows it to be the best."""
        with self.programs.step() as program:
            self._last = math.inf
            if isinstance(program, VectorProgram):
                if vector := program.solved(clock.deadline):
                    self._keep(vector, vector.offset)
            elif found := solved(self.goal, program.bases, program.contraction, clock.deadline):
                self._last = found.offset + found.start * float(self.goal.decay(found.contraction))
                if self.goal.bounded is not None:
                    self._keep(found, self._last)
                elif found.offset < -1e-6:
                    self._keep(separating(found), 0.0)

    def _keep(self, found: AnyBarrier, promised: float) -> None:
        """`promised` is the unchecked bound, or for a set the unchecked share of 1 by which B falls short on it."""
        if self.goal.bounded is None:
            if promised < 1 / 2 and self.goal.is_avoided(found):
                self.best = found
        elif promised < self.bound and (bound := self.goal.bound(found)) < self.bound:
            self.best, self.bound = found, bound

    def _programs(
        self, degree: int | None, given: Sequence[float]
    ) -> Iterator[BarrierProgram | VectorProgram]:
        if self.goal.flow.relaxation.choices.polyhedral:
            yield from self._vector_programs()
            return
        premises = self.goal.flow.premises
        is_plain = premises.system.is_plain and not self.goal.after
        idle, factors = 0, list(given[: 1 if is_plain else None])
        has_long_period = (
            self.contraction * (premises.system.period or 0) > _LONG_PERIOD * premises.problem.span
        )
        for bases in rising_bases(self.goal, degree, clocked=has_long_period):
            before, first = self.bound, self.contraction
            yield BarrierProgram(bases, 0.0 if bases.timed else self.contraction)
            if factors and not bases.timed and (bases.rows <= _CHEAP_ROWS or not is_plain):
                least = yield from self._tuned(bases, factors[0], self._last)
                if has_long_period and not self.best and bases.rows <= _CHEAP_ROWS / 3:
                    # A sample cannot make up for much contraction before it, so a far lower rate may be needed.
                    least = yield from self._tuned(bases, factors[0] ** 2, least, upward=False)
                if self.contraction != first:
                    for factor in factors[1:2]:
                        yield from self._tuned(bases, factor, least)
                elif self.bound < before - _GAIN and not is_plain:
                    # The best rate has been bracketed, and moves little from one degree to the next.
                    del factors[0]
            idle = idle + (bases.rows > _CHEAP_ROWS / 3) if self.bound > before - _GAIN else 0
            if idle == _PATIENCE and self.goal.bounded is not None:
                return

    def _vector_programs(self) -> Iterator[VectorProgram]:
        for count in COMPONENTS:
            before = self.bound
            yield VectorProgram(self.goal, count, self.contraction)
            if self.best and self.bound > before - 8 * _GAIN:  # the next would gain about a quarter as much
                return

    def _tuned(
        self, bases: BarrierBases, factor: float, least: float, *, upward: bool = True
    ) -> Generator[BarrierProgram, None, float]:
        """Move the rate of contraction down, or else up, for as long as that lowers the optimum from `least`."""
        first = self.contraction
        for move in (1 / factor, factor)[: 1 + upward]:
            for _ in range(_MOVES):
                yield BarrierProgram(bases, self.contraction * move)
                if not self._last < least - _GAIN / 10:
                    break
                least, self.contraction = self._last, self.contraction * move
            if self.contraction != first:
                break
        return least
