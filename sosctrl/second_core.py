"""Independent work on a second core. A forked process starts at once, with all that this one has loaded."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from sosctrl.errors import ON_COMMAND_LINE

First = TypeVar("First")
Second = TypeVar("Second")


def side_by_side(first: Callable[[], First], second: Callable[[], Second]) -> tuple[First, Second]:
    """The results of both. That of the first must pickle, and whatever else it changes may be lost.

    If the other process fails, its work is done again here, where any error is raised as usual.
    """
    if not _may_fork():
        return first(), second()
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_send, args=(first, sender, receiver))
    with receiver:
        try:
            with sender:
                process.start()
        except OSError:
            return first(), second()
        try:
            own = second()
            with suppress(EOFError, OSError):
                return receiver.recv(), own
        finally:
            process.kill()
            process.join()
    return first(), own


def _may_fork() -> bool:
    """A program that calls the library may have threads of its own, and only Linux's libraries all survive a fork."""
    return ON_COMMAND_LINE.get() and sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1


def _send(work: Callable[[], Any], sender: Connection, receiver: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to answer
    receiver.close()  # so that sending fails, and does not wait, if the parent is gone
    with suppress(Exception):
        sender.send(work())
