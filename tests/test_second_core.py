"""Work that runs beside other work gives what it would have given before it."""

import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from sosctrl import second_core
from sosctrl.cli.main import main
from sosctrl.errors import ON_COMMAND_LINE
from sosctrl.second_core import side_by_side

forks = pytest.mark.skipif(sys.platform != "linux", reason="work is forked only on Linux")


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(second_core, "_may_fork", lambda: True)


def test_the_library_starts_no_process():
    assert side_by_side(os.getpid, os.getpid) == (os.getpid(), os.getpid())


def test_a_command_line_in_a_program_with_threads_starts_no_process():
    def command():
        ON_COMMAND_LINE.set(True)
        processes.extend(side_by_side(os.getpid, os.getpid))

    processes = []
    (thread := threading.Thread(target=command)).start()
    thread.join()
    assert processes == [os.getpid()] * 2


@forks
def test_no_process_outlives_a_command_that_is_killed():
    program = (
        "import os, time; from sosctrl import second_core; second_core._may_fork = lambda: True; "
        "second_core.side_by_side(lambda: (time.sleep(30), os.write(1, b'alive')), lambda: os._exit(0))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], cwd=Path(__file__).parents[1]) == b""


@forks
def test_the_first_work_is_done_elsewhere(two_cores):
    first, second = side_by_side(os.getpid, os.getpid)
    assert first != second == os.getpid()


@forks
def test_the_work_of_a_process_that_dies_is_done_here(two_cores):
    here = os.getpid()
    assert side_by_side(lambda: "done" if os.getpid() == here else os._exit(1), list) == ("done", [])


@forks
@pytest.mark.parametrize("order", [1, -1])
def test_an_error_of_either_is_raised_once(two_cores, capfd, order):
    with pytest.raises(ZeroDivisionError):
        side_by_side(*[lambda: 1 / 0, list][::order])
    assert capfd.readouterr().err == ""


@forks
def test_a_regulator_is_the_same_on_one_core_and_on_two(monkeypatch, capsys):
    def result(may_fork):
        monkeypatch.setattr(second_core, "_may_fork", lambda: may_fork)
        assert main(["regulate", "cubic", "--at=x=0", "--region=x=-0.5:0.5", "--samples=20", "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    assert (alone := result(False))["report"]["samples"] == 20
    assert result(True) == alone
