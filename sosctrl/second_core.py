"""Independent work on a second core. A forked process starts at once, with all that this one has loaded."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from sosctrl.clock import Alarm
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
    process = context.Process(target=_send, args=(first, sender), daemon=True)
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


def follow_parent() -> None:
    """In a new process: leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def _may_fork() -> bool:
    """Only Linux's libraries all survive a fork, and no lock does that another thread holds.

    A notebook or a pool's worker may run a command line too. The first has threads, and the second may not fork.
    """
    return (
        ON_COMMAND_LINE.get()
        and sys.platform == "linux"
        and len(os.sched_getaffinity(0)) > 1
        and sum(not isinstance(thread, Alarm) for thread in threading.enumerate()) == 1
        and multiprocessing.parent_process() is None
    )


def _send(work: Callable[[], Any], sender: Connection) -> None:
    follow_parent()
    with suppress(Exception):
        sender.send(work())
