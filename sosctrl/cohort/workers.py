"""Answering chunks of cases here, in other processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool

from sosctrl.cohort.journal import Answer
from sosctrl.cohort.reuse import explain_many
from sosctrl.cohort.rows import Case
from sosctrl.errors import InvalidInput
from sosctrl.explain.counterfactual import Counterfactual
from sosctrl.explain.settings import Settings
from sosctrl.problem.envelope import plain
from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Named

Chunk = tuple[Case, ...]
Answers = dict[Case, Answer]

# PICOS sets CVXOPT's global options, and a Dask worker runs tasks in threads.
_ONE_AT_A_TIME = threading.Lock()
_CRASHES = 3


def answer_chunk(problem: Problem, settings: Settings, chunk: Chunk) -> Answers:
    """The answers to cases that share their parameters."""
    try:
        own = problem.with_parameters(dict(chunk[0].parameters))
    except InvalidInput as error:
        return {case: {"status": "invalid", "message": str(error)} for case in chunk}
    with _ONE_AT_A_TIME:
        results = explain_many(own, [Named(zip(problem.states, case.start)) for case in chunk], settings)
    return dict(zip(chunk, map(_answer, results)))


def _answer(result: Counterfactual) -> Answer:
    ends = {f"cf_{name}": value for name, value in (result.counterfactual or {}).items()}
    figures = {name: getattr(result, name) for name in ("status", "final_time", "cost", "lower_bound", "gap")}
    return plain(ends | figures | {"message": " ".join([result.message, *result.warnings]).strip()})


def in_processes(
    problem: Problem, settings: Settings, chunks: Sequence[Chunk], jobs: int
) -> Iterator[Answers]:
    """When a worker dies, what is unfinished goes to a new pool; after repeated deaths it is done here."""
    pending, deaths = set(chunks), Counter[int]()
    while pending and deaths[len(pending)] < _CRASHES:
        pool = ProcessPoolExecutor(
            min(jobs, len(pending)), multiprocessing.get_context("spawn"), _start_worker
        )
        try:
            futures = {
                pool.submit(answer_chunk, problem, settings, each): each for each in chunks if each in pending
            }
            for future in as_completed(futures):
                yield future.result()
                pending.remove(futures[future])
        except BrokenProcessPool:
            deaths[len(pending)] += 1
        finally:
            workers = list((pool._processes or {}).values())
            pool.shutdown(wait=not pending, cancel_futures=True)
            for worker in workers:
                worker.terminate()
    yield from (answer_chunk(problem, settings, each) for each in pending)


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def on_cluster(
    problem: Problem, settings: Settings, chunks: Sequence[Chunk], address: str
) -> Iterator[Answers]:
    """Dask reschedules the tasks of a dead worker; those that it gives up on are done here."""
    try:
        import distributed
    except ImportError:
        raise InvalidInput("--scheduler needs Dask. Install sosctrl with its [dask] extra.") from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InvalidInput(
            f"Cannot reach a Dask scheduler at {address}: {error}. Start one with `dask scheduler`."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=30)
        except TimeoutError:
            raise InvalidInput(
                f"The scheduler has no workers. Start one with `dask worker {address}`."
            ) from None
        futures = {
            client.submit(_unpacked, _Task(problem, settings, each), pure=False): each for each in chunks
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            yield (
                future.result()
                if future.status == "finished"
                else answer_chunk(problem, settings, futures[future])
            )


class _Task:
    """Arguments that Dask passes on whole, instead of searching them for tasks of its own."""

    def __init__(self, problem: Problem, settings: Settings, chunk: Chunk) -> None:
        self.arguments = problem, settings, chunk


def _unpacked(task: _Task) -> Answers:
    return answer_chunk(*task.arguments)
