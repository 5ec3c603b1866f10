"""BLAS threads, which cost more than they gain on small matrices."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_THREADED_ROWS = 3_000


def blas_threads(rows: int) -> AbstractContextManager[Any]:
    """One thread for a program with few rows; otherwise whatever the user has set."""
    return _controller().limit(limits=1, user_api="blas") if rows < _THREADED_ROWS else nullcontext()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
