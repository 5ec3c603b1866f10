"""Time limits. A search asks the clock between its steps, and a step that overruns is interrupted."""

import ctypes
import math
import sys
import threading
import time
from collections.abc import Callable, Iterable
from numbers import Real
from typing import TypeVar

from sosctrl.errors import InvalidInput, quoted

Answer = TypeVar("Answer")

_GRACE = 0.7  # seconds in which a solver that stops at the deadline can have its last iterate checked
_AGAIN = 0.25  # seconds between interruptions, since a library may swallow one


class Clock:
    """The time that a search may take. `timed_out` says whether the clock, and not the method, ended any of it."""

    def __init__(self, seconds: float = math.inf, whole: "Clock | None" = None) -> None:
        self.deadline = time.monotonic() + seconds
        self.timed_out = False
        self._whole = whole

    @classmethod
    def of(cls, limit: "float | Clock") -> "Clock":
        """For a user's time limit, or for a larger search's share of its own."""
        if isinstance(limit, Clock):
            return limit
        if isinstance(limit, bool) or not isinstance(limit, Real) or not 0 < limit < math.inf:
            raise InvalidInput(f"time_limit must be a positive number of seconds, not {quoted(limit)}.")
        return cls(float(limit))

    @property
    def left(self) -> float:
        """In seconds."""
        return max(self.deadline - time.monotonic(), 0.0)

    @property
    def late(self) -> bool:
        """Whether the time is up. Ask only where work is then given up, since that counts as timing out."""
        return not self.allows(0.0)

    def allows(self, seconds: float) -> bool:
        """Whether a step of this length would end in time. If not, the search has timed out."""
        if time.monotonic() + seconds <= self.deadline:
            return True
        self._time_out()
        return False

    def share(self, share: float) -> "Clock":
        """A clock for a part of the search, with this share of the time that is left."""
        return Clock(share * self.left, self)

    def last(self, answers: Iterable[Answer], default: Answer) -> Answer:
        """The last of some improving answers that comes in time."""
        latest = [default]

        def follow() -> None:
            for answer in answers:
                latest[0] = answer

        self.run(follow)
        return latest[0]

    def run(self, work: Callable[[], Answer]) -> Answer | None:
        """The result of the work, or None if it had to be interrupted, as Ctrl-C would, just after the deadline."""
        if self.left > threading.TIMEOUT_MAX / 2:
            return work()
        alarm = Alarm(self.deadline + _GRACE)
        try:
            try:
                alarm.start()
                return work()
            finally:
                alarm.cancel()
        except (alarm.interruption, Exception) as error:
            alarm.cancel()  # the first call may itself have been interrupted
            if isinstance(error, Exception) and not alarm.has_rung:  # compiled code may turn it into another
                raise
            return None
        finally:
            if time.monotonic() > self.deadline:
                self._time_out()

    def _time_out(self) -> None:
        self.timed_out = True
        if self._whole is not None:
            self._whole._time_out()


class Alarm(threading.Thread):
    """Raises its own exception in the thread that made it. Unlike a signal, this works in any thread and system."""

    def __init__(self, moment: float) -> None:
        super().__init__(daemon=True)
        self.interruption: type[BaseException] = type("OutOfTime", (BaseException,), {})
        self.has_rung = False
        self._moment, self._worker = moment, threading.get_ident()
        self._cancelled, self._lock = threading.Event(), threading.Lock()

    def run(self) -> None:
        delay = self._moment - time.monotonic()
        while not self._cancelled.wait(max(delay, 0.0)):
            with self._lock:
                if not self._cancelled.is_set() and not self._worker_is_importing():
                    self.has_rung = True
                    self._raise(ctypes.py_object(self.interruption))
            delay = _AGAIN

    def cancel(self) -> None:
        """Ring no more."""
        with self._lock:
            self._cancelled.set()

    def _raise(self, exception: object) -> None:
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(self._worker), exception)

    def _worker_is_importing(self) -> bool:
        """A library that is interrupted while it loads stays broken. An import around the whole search is no matter."""
        frame = sys._current_frames().get(self._worker)
        while frame is not None and frame.f_code is not Clock.run.__code__:
            if frame.f_code.co_filename.startswith("<frozen importlib"):
                return True
            frame = frame.f_back
        return False
