"""Answering chunks of cases in other processes of this machine."""

import multiprocessing
import signal
import threading
import warnings
from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager

from sosctrl.cohort.answers import Answers, Chunk, answer_chunk
from sosctrl.errors import SosctrlWarning
from sosctrl.explain.settings import Settings
from sosctrl.problem.problem import Problem
from sosctrl.second_core import follow_parent

# Workers are given up on when this many tries in a row finish nothing.
FRUITLESS_TRIES = 3


def in_processes(
    problem: Problem, settings: Settings, chunks: Sequence[Chunk], jobs: int
) -> Generator[Answers, None, None]:
    """When a worker dies, what is unfinished goes to a new pool; after repeated deaths it is done here."""
    pending, deaths = dict(enumerate(chunks)), Counter[int]()
    while pending and deaths[len(pending)] < FRUITLESS_TRIES:
        pool = ProcessPoolExecutor(
            min(jobs, len(pending)), multiprocessing.get_context("spawn"), follow_parent
        )
        try:
            with _interrupts_held():
                futures = {
                    pool.submit(answer_chunk, problem, settings, chunk): index
                    for index, chunk in pending.items()
                }
            for future in as_completed(futures):
                yield future.result()
                del pending[futures.pop(future)]
        except (BrokenProcessPool, OSError):
            deaths[len(pending)] += 1
        finally:
            _stop(pool)
    cause = (
        "The worker processes keep dying. They may be short of memory, "
        'or a script may lack the guard `if __name__ == "__main__":`.'
    )
    yield from instead_here(problem, settings, pending.values(), cause)


def instead_here(
    problem: Problem, settings: Settings, chunks: Iterable[Chunk], cause: str
) -> Iterator[Answers]:
    """Answer in this process what workers were meant to, and say why."""
    left = list(chunks)
    if left:
        count = sum(map(len, left))
        warnings.warn(
            f"{cause} What is left ({count:,} case{'s' if count > 1 else ''}) is solved here, in one process.",
            SosctrlWarning,
            stacklevel=2,
        )
    for chunk in left:
        yield answer_chunk(problem, settings, chunk)


def _stop(pool: ProcessPoolExecutor) -> None:
    with _interrupts_held():
        for worker in list((pool._processes or {}).values()):
            worker.kill()
    pool.shutdown(wait=True)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Put Ctrl-C off until the block ends. Processes started inside it inherit the mask, and never get the signal.

    Otherwise a worker that is still importing, or whose parent stops half way through starting it, prints a traceback.
    """
    received: list[int] = []
    with ExitStack() as undo:
        if (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is not None
        ):
            handler = signal.signal(signal.SIGINT, lambda number, _: received.append(number))
            undo.callback(signal.signal, signal.SIGINT, handler)
        if hasattr(signal, "pthread_sigmask"):
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield
    if received:
        signal.raise_signal(signal.SIGINT)
