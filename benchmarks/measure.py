"""Running a measurement in a process of its own, and writing its figures as a table."""

import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).parent / "results"


def timed(call: Callable[[], Any], repeats: int = 5, budget: float = 20.0) -> tuple[Any, float]:
    """The last answer and the median time. A slow call is repeated only until `budget` seconds are spent."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < budget:
        began = time.perf_counter()
        answer = call()
        times.append(time.perf_counter() - began)
    return answer, statistics.median(times)


def isolated(
    function: Callable[..., Any], *arguments: Any, limit: float = 3600.0
) -> tuple[Any, float] | None:
    """The function's answer and the peak memory in MB of a fresh process; None if it dies or passes the limit."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_report, args=(sender, function, arguments))
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(limit) else None
    except EOFError:
        return None
    finally:
        process.kill()
        process.join()


def _report(sender: Any, function: Callable[..., Any], arguments: Sequence[Any]) -> None:
    answer, status = function(*arguments), Path("/proc/self/status")
    if sys.platform == "linux":  # where ru_maxrss would include the parent's peak
        peak = int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    else:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2
    sender.send((answer, peak))


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Markdown."""
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
