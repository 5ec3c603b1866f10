"""Workers that are interrupted, die, or lack the package. Every cluster is on 127.0.0.1."""

import os
import signal
import subprocess
import sys
import textwrap
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from oracles import scalar

import sosctrl
from sosctrl.cohort import cluster
from sosctrl.cohort.journal import Journal
from sosctrl.errors import InvalidInput, SosctrlWarning

STARTS = np.linspace(-0.5, 0.5, 4)
FRAME = pd.DataFrame({"x": STARTS, "gain": [1, 1.1, 1.2, 1.3]})
STEERED = {"dynamics": {"x": "p*u"}, "parameters": {"p": 1}}


def assert_solved(**options):
    """Each row has its own parameter, and so its own task."""
    table = sosctrl.counterfactuals(scalar(**STEERED), FRAME, map={"p": "gain"}, **options)
    assert table["cost"].tolist() == pytest.approx(((1 - STARTS) / FRAME["gain"]) ** 2, rel=0.01)


@contextmanager
def local_cluster(workers):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(
        n_workers=workers, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options
    ) as local:
        yield local


def uninstall(local, count):
    def forget():
        sys.modules["sosctrl"] = None

    with Client(local, set_as_default=False) as client:
        client.run(forget, workers=sorted(client.nthreads())[:count])


def after_the_first_answer(monkeypatch, act):
    honest, waiting = Journal.add, [act]

    def add(journal, answers):
        honest(journal, answers)
        if waiting:
            waiting.pop()()

    monkeypatch.setattr(Journal, "add", add)


def test_a_worker_without_the_package_is_named_and_avoided(monkeypatch):
    with local_cluster(2) as local:
        uninstall(local, 1)
        with monkeypatch.context() as patch, pytest.warns(SosctrlWarning, match="1 of 2 .* cannot import"):
            patch.setattr("sosctrl.cohort.workers.answer_chunk", None)  # nothing is done here
            assert_solved(scheduler=local.scheduler_address)
        uninstall(local, 2)
        with pytest.warns(SosctrlWarning, match="2 of 2 .* cannot import .* solved here"):
            assert_solved(scheduler=local.scheduler_address)


@pytest.mark.parametrize("lost", ["workers", "scheduler"])
def test_a_cluster_that_goes_away_is_reported_and_the_run_finishes(monkeypatch, lost):
    def answer_only_once():
        import time

        from sosctrl.cohort import answers

        honest = answers.explain_many

        def once(*arguments):
            answers.explain_many = lambda *_: time.sleep(600)
            return honest(*arguments)

        answers.explain_many = once

    monkeypatch.setattr(cluster, "PATIENCE", 1.0)
    with local_cluster(1) as local:
        with Client(local, set_as_default=False) as client:
            client.run(answer_only_once)
        after_the_first_answer(monkeypatch, local.close if lost == "scheduler" else lambda: local.scale(0))
        with pytest.warns(SosctrlWarning) as said:
            assert_solved(scheduler=local.scheduler_address)
    assert any(lost in str(w.message) and "(3 cases) is solved here" in str(w.message) for w in said)


def test_a_scheduler_without_workers_says_so_at_once(monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 1.0)
    with (
        local_cluster(0) as local,
        pytest.warns(SosctrlWarning, match="no workers. Waiting"),
        pytest.raises(InvalidInput, match="dask worker"),
    ):
        assert_solved(scheduler=local.scheduler_address)


def script(tmp_path, in_worker):
    """Run a cohort in two jobs. A worker runs the given line as it starts, before any of the package's code."""
    (tmp_path / "rows.csv").write_text("x,gain\n0,1\n0.5,2\n")
    (tmp_path / "p.toml").write_text(
        'horizon = 1\ntarget = "x >= 1"\nparameters.p = 1\ninputs.u.bounds = [-3, 3]\n'
        'states.x = { rate = "p*u", bounds = [-2, 2] }\n'
    )
    (tmp_path / "main.py").write_text(
        textwrap.dedent(f"""
            import os, signal, sys, time
            if __name__ == "__main__":
                from sosctrl.cli.main import main
                signal.signal(signal.SIGINT, signal.default_int_handler)
                sys.exit(main("cohort p.toml rows.csv --map p=gain --jobs 2 --out out.csv".split()))
            {in_worker}
        """)
    )
    return subprocess.run(
        [sys.executable, "main.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.path.dirname(sosctrl.__path__[0])},
        start_new_session=True,
        capture_output=True,
        text=True,
        timeout=300,
    )


@pytest.mark.skipif(not hasattr(signal, "pthread_sigmask"), reason="needs process groups")
def test_ctrl_c_while_workers_start_leaves_no_traceback(tmp_path):
    finished = script(tmp_path, "os.killpg(0, signal.SIGINT); time.sleep(600)")
    assert (finished.returncode, finished.stderr) == (130, "sosctrl: interrupted.\n")


def test_workers_that_keep_dying_draw_a_warning(tmp_path):
    finished = script(tmp_path, "os._exit(1)")
    assert finished.returncode == 0 and "keep dying" in finished.stderr and "solved here" in finished.stderr
    assert pd.read_csv(tmp_path / "out.csv")["cost"].tolist() == pytest.approx([1, 0.0625], rel=0.01)
