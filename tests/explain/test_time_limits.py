"""A search that runs out of time gives its best answer so far, and says so. No test here measures a time."""

import itertools
import math

import pandas as pd
import pytest
from oracles import scalar

import sosctrl
from sosctrl.clock import Clock
from sosctrl.hjb.hierarchy.bounds import ValueHierarchy
from sosctrl.hjb.program import Program

UNCERTAIN = scalar(dynamics={"x": "p*u"}, parameters={"p": {"value": 1.2, "bounds": (1, 1.5)}})


def verified(result, folder):
    result.save(folder / "result.json")
    return sosctrl.verify(folder / "result.json") and sosctrl.load(folder / "result.json").timed_out


def for_ever(*_, **__):
    for _ in itertools.count():
        pass


@pytest.mark.parametrize("mode", ["nominal", "robust", "optimistic", "average"])
def test_each_mode_says_that_it_had_no_time(mode, tmp_path):
    result = sosctrl.counterfactual(UNCERTAIN, uncertainty=mode, time_limit=1e-9)
    assert result.status != "optimal" and result.to_dict()["timed_out"] and "time limit" in repr(result)
    assert verified(result, tmp_path)


def test_a_program_that_never_ends_is_interrupted(monkeypatch):
    monkeypatch.setattr(Program, "attempt", for_ever)
    assert sosctrl.counterfactual(scalar(), time_limit=0.1).timed_out


@pytest.mark.filterwarnings("ignore::sosctrl.SosctrlWarning")
def test_the_best_answer_so_far_is_kept(monkeypatch, tmp_path):
    honest = ValueHierarchy.programs

    def only_one_in_time(self, starts, clock, *rest):
        programs = honest(self, starts, clock, *rest)
        yield next(programs)
        clock.deadline = -math.inf
        yield from programs

    problem = sosctrl.load_problem("minimum-time")
    assert not sosctrl.counterfactual(problem, max_degree=2).timed_out
    monkeypatch.setattr(ValueHierarchy, "programs", only_one_in_time)
    result = sosctrl.counterfactual(problem, gap=1e-6)
    assert result.status == "feasible" and 3 < result.lower_bound <= 3.5 <= result.cost < 3.6
    assert "time limit" in result.message and verified(result, tmp_path)


def test_a_cohort_says_that_rows_had_no_time():
    table = sosctrl.counterfactuals(scalar(), pd.DataFrame({"x": [0.0]}), time_limit=1e-9)
    assert "time limit" in table["message"][0] and sosctrl.summarise_cohort(scalar(), table).timed_out


def test_a_law_that_there_was_no_time_to_design_claims_nothing(monkeypatch, tmp_path):
    monkeypatch.setattr(Clock, "run", lambda clock, work: None if clock.late else work())
    law = sosctrl.synthesize(scalar(), region={"x": (-0.5, 0.5)}, time_limit=1e-9)
    assert law.report.samples == 0 and "no time" in repr(law) and verified(law, tmp_path)
