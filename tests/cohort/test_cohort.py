import multiprocessing
import signal

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from oracles import scalar

import sosctrl
from sosctrl.cohort import run
from sosctrl.cohort.journal import Journal

STARTS = np.linspace(-0.5, 0.5, 26)
FRAME = pd.DataFrame({"id": "007", " X ": [*STARTS, 1.5, 9, None]})


def assert_right(table, horizon=1):
    assert table["status"].tolist() == ["optimal"] * 26 + ["already_in_target", "invalid", "invalid"]
    assert table["cost"][:26].tolist() == pytest.approx((1 - STARTS) ** 2 / horizon, rel=0.01)
    assert (table["lower_bound"][:26] <= (1 - STARTS) ** 2 / horizon).all() and "X" in table["message"][28]


def test_two_jobs():
    table = sosctrl.counterfactuals(scalar(), FRAME, jobs=2)
    assert_right(table)
    assert sosctrl.summarise_cohort(scalar(), table).counts["optimal"] == 26
    assert sosctrl.plots.plot_cohort(scalar(), table)[0].get_xlabel() == "x"


def test_dask():
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert_right(sosctrl.counterfactuals(scalar(), FRAME, scheduler=cluster.scheduler_address))


def test_resuming_reuses_only_what_is_current(tmp_path, monkeypatch):
    honest, asked, journal = run.answer_chunk, [], tmp_path / "journal"

    def interrupted_once(problem, settings, chunk):
        asked.append(chunk)
        if len(asked) == 2:
            raise KeyboardInterrupt
        return honest(problem, settings, chunk)

    monkeypatch.setattr(run, "answer_chunk", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        sosctrl.counterfactuals(scalar(), FRAME, journal=journal)
    journal.write_text(journal.read_text() + '["torn')
    assert_right(sosctrl.counterfactuals(scalar(), FRAME, journal=journal))
    assert sum(map(len, asked[2:])) == 27 - len(asked[0])
    assert_right(sosctrl.counterfactuals(scalar(horizon=2), FRAME, journal=journal), horizon=2)
    edited = sosctrl.counterfactuals(scalar(), pd.DataFrame({"x": [-1.0, STARTS[0]]}), journal=journal)
    assert edited["cost"].tolist() == pytest.approx([4, 2.25], rel=0.01)


def test_mapped_arithmetic_and_parameters():
    problem, frame = (
        scalar(dynamics={"x": "p*u"}, parameters={"p": 1}),
        pd.DataFrame({"cm": [50, 0], "cost": [1, 2]}),
    )
    table = sosctrl.counterfactuals(problem, frame, map={"x": "cm/100", "p": "cost"})
    assert table["cost"].tolist() == pytest.approx([0.25, 0.25], rel=0.01)
    assert table["input_cost"].tolist() == [1, 2]


def test_a_dead_worker_loses_no_rows(monkeypatch):
    honest, killed = Journal.add, []

    def add_and_kill(journal, answers):
        if not killed:
            killed.append(multiprocessing.active_children()[0])
            killed[0].kill()
        honest(journal, answers)

    monkeypatch.setattr(Journal, "add", add_and_kill)
    assert_right(sosctrl.counterfactuals(scalar(), FRAME, jobs=2))
    assert killed[0].exitcode == -signal.SIGKILL


def test_an_uncertain_cohort_pays_for_the_weakest_gain():
    problem = scalar(
        dynamics={"x": "p*u"}, parameters={"p": {"value": 1, "bounds": (0.9, 1.1)}}, inputs={"u": (0, 3)}
    )
    table = sosctrl.counterfactuals(problem, pd.DataFrame({"x": [0, 0.5, 1.2]}))
    assert table["status"].tolist() == ["optimal", "optimal", "already_in_target"]
    assert table["cost"].tolist() == pytest.approx([1 / 0.81, 0.25 / 0.81, 0], rel=0.01)


def test_rows_that_borrow_an_input_end_near_their_own_optimum():
    bergman, random = sosctrl.load_problem("bergman"), np.random.default_rng(1)
    frame = pd.DataFrame({"G": random.uniform(130, 260, 48), "I": random.uniform(0, 30, 48)})
    ends = sosctrl.counterfactuals(bergman, frame)["cf_I"]
    # Optimised one by one, they end near I = 15.7. From two anchors, some of these rows end above 20.
    assert ends.between(15, 18.5).all()
