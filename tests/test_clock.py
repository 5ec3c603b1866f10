"""A search that never looks at the clock still ends, with its best answer so far."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import pytest

from sosctrl.clock import Clock


def endless():
    yield 1
    yield 2
    for _ in itertools.count():
        pass


def test_the_last_answer_is_kept_in_any_thread():
    clock = Clock(0.01)
    with ThreadPoolExecutor() as pool:
        assert pool.submit(clock.last, endless(), None).result() == 2
    assert clock.timed_out


def test_a_part_that_runs_out_leaves_the_whole_going_and_marks_it():
    whole = Clock(1e6)
    assert whole.run(lambda: whole.share(1e-9).last(endless(), 0) + 1) == 3
    assert whole.timed_out and whole.left > 0


def test_work_that_ends_in_time_has_not_timed_out_and_keeps_its_errors():
    clock = Clock(1e6)
    assert clock.last(iter([1, 2]), 0) == 2 and not clock.timed_out
    with pytest.raises(ZeroDivisionError):
        clock.run(lambda: 1 / 0)
    assert not clock.allows(2e6) and clock.timed_out
