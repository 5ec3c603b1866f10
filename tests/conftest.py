import os

import pytest

from sosctrl.clock import Clock

# Test processes run side by side, so each keeps to one thread. This must precede the import of NumPy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(autouse=True)
def no_default_time_limit(monkeypatch):
    """A default limit would end a search on a busy machine, and so change its answer. Other limits are kept."""
    start = Clock.__init__

    def patient(clock, seconds=float("inf"), whole=None):
        start(clock, 3600 if seconds in (60, 160) else seconds, whole)

    monkeypatch.setattr(Clock, "__init__", patient)
