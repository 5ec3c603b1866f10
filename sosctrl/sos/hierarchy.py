"""Raising the relaxation order under a time limit."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Generic, Protocol, TypeVar

from sosctrl.clock import Clock

WORK_POWER = 2.3  # the time of a program grows about as this power of its rows
_TIMED_ROWS = 140  # in a smaller program, the time to set it up hides that of the solver


class Sized(Protocol):
    """A program that has not been built yet."""

    @property
    def rows(self) -> int: ...


Order = TypeVar("Order", bound=Sized)


class Hierarchy(Generic[Order]):
    """Programs of rising size. `next` is the one to come, if there is one."""

    def __init__(self, orders: Iterable[Order]) -> None:
        self._orders = iter(orders)
        self._seconds_per_work = 0.0
        self.next: Order | None = next(self._orders, None)

    def fits(self, clock: Clock) -> bool:
        """Whether there is a next program, and the time of the last one suggests that it would be solved in time."""
        return self.next is not None and clock.allows(self._seconds_per_work * self.next.rows**WORK_POWER)

    @contextmanager
    def step(self) -> Iterator[Order]:
        """The next program, for a block that solves it once and is timed."""
        order, began = self.next, time.monotonic()
        assert order is not None
        yield order
        if order.rows > _TIMED_ROWS:
            self._seconds_per_work = (time.monotonic() - began) / order.rows**WORK_POWER
        self.next = next(self._orders, None)

    def within(self, clock: Clock) -> Iterator[Order]:
        """Each program in turn, for as long as they fit."""
        while self.fits(clock):
            with self.step() as order:
                yield order
