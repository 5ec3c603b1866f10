"""Answering chunks of cases on a Dask cluster, without ever waiting for it in silence."""

import logging
import pickle
import queue
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from sosctrl import __version__
from sosctrl.cohort.answers import Answers, Chunk, answer_chunk
from sosctrl.cohort.workers import FRUITLESS_TRIES, instead_here
from sosctrl.errors import InvalidInput, SosctrlWarning, option, quoted
from sosctrl.explain.settings import Settings
from sosctrl.problem.problem import Problem

PATIENCE = 20.0  # seconds, enough for a worker to be started again
_POLL = 0.5  # seconds between looks at the list of workers
_CONNECTING, _SILENCE = 10, 20  # seconds after which the scheduler counts as absent


class _Unusable(Exception):
    """The cluster can do no more. The message says why."""


def on_cluster(
    problem: Problem, settings: Settings, chunks: Sequence[Chunk], address: str
) -> Generator[Answers, None, None]:
    """Dask reschedules the tasks of a dead worker. Whatever the cluster cannot finish is done here."""
    run = _ClusterRun(_connect(address), problem, settings, chunks)
    try:
        if chunks and not run.await_workers():
            raise InvalidInput(f"The scheduler has no workers. Start one with `dask worker {address}`.")
        yield from run.answers()
    except _Unusable as error:
        run.cause = str(error)
    except (OSError, CancelledError):
        run.cause = f"The connection to the Dask scheduler at {address} was lost."
    finally:
        _close(run.client)
    yield from instead_here(problem, settings, [*run.pending.values(), *run.abandoned], run.cause)


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InvalidInput(
            f"{option('--scheduler')} needs Dask. Install sosctrl with its [dask] extra."
        ) from None
    try:
        return distributed.Client(address, timeout=_CONNECTING, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InvalidInput(
            f"Cannot reach a Dask scheduler at {address}: {error}. Start one with `dask scheduler`."
        ) from None


def _close(client: Any) -> None:
    """A client that is still trying to reach a lost scheduler logs a traceback when it is closed."""
    logger = logging.getLogger("distributed.client")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        with suppress(OSError):
            client.close(timeout=_CONNECTING)
    finally:
        logger.disabled = was_disabled


class _ClusterRun:
    """The chunks that are `pending`, those that Dask has `abandoned`, and the last `cause` of trouble."""

    def __init__(self, client: Any, problem: Problem, settings: Settings, chunks: Sequence[Chunk]) -> None:
        self.client, self.problem, self.settings = client, problem, settings
        self.pending, self.abandoned = dict(enumerate(chunks)), list[Chunk]()
        self.cause = "The Dask workers keep leaving before they finish anything."

    def answers(self) -> Iterator[Answers]:
        """Hand out what is pending, and again whenever the workers that it went to are gone."""
        fruitless = 0
        while self.pending and fruitless < FRUITLESS_TRIES:
            if not self.await_workers():
                raise _Unusable("The Dask scheduler has no workers left.")
            before = len(self.pending)
            yield from self._hand_out(*self._fit_workers())
            fruitless = fruitless + 1 if len(self.pending) == before else 0

    def await_workers(self) -> bool:
        """Whether there is a worker, now or soon."""
        if self._workers():
            return True
        _warn(f"The Dask scheduler has no workers. Waiting up to {PATIENCE:g} s for one.")
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            time.sleep(_POLL)
            if self._workers():
                return True
        return False

    def _workers(self) -> set[str]:
        if self.client.status != "running":
            raise ConnectionError
        return set(self.client.sync(self.client.scheduler.ncores, callback_timeout=_SILENCE))

    def _fit_workers(self) -> tuple[set[str], bool]:
        """The workers that can run this version of the package, and whether all can."""
        versions = self.client.run(_by_value()[0], on_error="return")
        fit = {worker for worker, version in versions.items() if version == __version__}
        # A worker that has only just died is no fault of the installation.
        faults = {worker: versions[worker] for worker in (set(versions) - fit) & self._workers()}
        if faults:
            worker, fault = min(faults.items())
            cause = (
                f"{len(faults)} of {len(versions)} Dask workers cannot import sosctrl {__version__}: "
                f"{worker} has {quoted(fault, 200)}. Install it there."
            )
            if not fit:
                raise _Unusable(cause)
            _warn(f"{cause} The other workers are used.")
        return fit, not faults

    def _hand_out(self, fit: set[str], anywhere: bool) -> Iterator[Answers]:
        call, futures, done = _by_value()[1], {}, queue.SimpleQueue[Any]()
        for index, chunk in self.pending.items():
            task = pickle.dumps((answer_chunk, self.problem, self.settings, chunk))
            future = self.client.submit(call, task, pure=False, workers=None if anywhere else list(fit))
            future.add_done_callback(done.put)
            futures[future] = index
        while futures:
            try:
                future = done.get(timeout=_POLL)
            except queue.Empty:
                if self._workers() if anywhere else self._workers() & fit:
                    continue
                break
            index = futures.pop(future)
            if future.status == "finished":
                try:
                    answers = future.result(timeout=_SILENCE)
                except TimeoutError:  # its worker died with the result, so it stays pending
                    break
                yield answers
                del self.pending[index]
            elif future.status == "error" and not isinstance(future.exception(), ImportError):
                self.cause = f"Dask gave up on some tasks, with {quoted(future.exception(), 200)}."
                self.abandoned.append(self.pending.pop(index))
            else:  # cancelled, or taken by a new worker without the package
                self._workers()
        self.client.cancel(list(futures))


def _by_value() -> tuple[Callable[[], str], Callable[[bytes], Answers]]:
    """Local functions travel as code: the scheduler needs no sosctrl, and a worker can say that it has none."""

    def installed_version() -> str:
        import importlib

        importlib.import_module("sosctrl.cohort.answers")
        return str(importlib.import_module("sosctrl").__version__)

    def call(task: bytes) -> Any:
        function, *arguments = pickle.loads(task)
        return function(*arguments)

    return installed_version, call


def _warn(message: str) -> None:
    warnings.warn(message, SosctrlWarning, stacklevel=3)
