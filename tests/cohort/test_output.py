"""Where the table of results may go."""

import json
import os
import threading

import pytest

from sosctrl.cli.commands.tables import cohort
from sosctrl.cli.main import main

RESULT = (
    "G,I,status,cf_G,cf_X,cf_I,final_time,cost,lower_bound,gap,message\n90,5,already_in_target,90.0,0.0,5.0"
)
pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs pipes with names")


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rows.csv").write_text("G,I\n90,5\n95,-9\n")
    return lambda out, *more: main(["cohort", "bergman", "rows.csv", "--out", str(out), *more])


@pytest.mark.parametrize("name", ["-", "/dev/stdout"])
def test_standard_output_gets_the_table_alone(run, capfd, name):
    assert run(name, "--json", "--missing", "0,I=99,-9") == 0
    printed, rest = capfd.readouterr()
    assert printed.startswith(RESULT) and printed.endswith("I is missing (code -9).\n")
    assert json.loads(rest)["rows"] == 2 and os.listdir() == ["rows.csv"]


def test_a_pipe_gets_the_table(run):
    os.mkfifo("pipe")
    received = []

    def read():
        with open("pipe") as pipe:
            received.append(pipe.read())

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    assert run("pipe") == 0
    reader.join()
    assert received[0].startswith(RESULT) and sorted(os.listdir()) == ["pipe", "rows.csv"]


def test_the_longest_name_leaves_room_for_a_journal(run):
    name = "r" * 251 + ".csv"
    assert run(name) == 0 and sorted(os.listdir()) == ["rows.csv", name]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent/out.csv", "the folder absent does not exist"),
        ("link.csv", "absent does not exist"),
        ("rows.csv/out.csv", "the folder rows.csv does not exist"),
        ("r" * 300 + ".csv", "too long"),
        ("results/", "is a folder"),
        ("", "Give a file name"),
    ],
)
def test_a_name_that_cannot_be_written_is_refused_before_the_work(run, capsys, monkeypatch, name, cause):
    os.symlink("absent/out.csv", "link.csv")
    monkeypatch.setattr(cohort, "read_table", None)
    assert run(name) == 2 and cause in capsys.readouterr().err
