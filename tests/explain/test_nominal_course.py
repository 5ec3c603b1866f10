"""Optimal control takes disturbances on their nominal course, and says so."""

import pandas as pd
import pytest
from oracles import scalar

import sosctrl

# The drift adds 1/2 by t = 1, so the least effort is (1/2)^2.
DRIFTING = scalar(
    dynamics={"x": "u + w"},
    disturbances={"w": {"bounds": (-2, 2), "value": "t"}},
    assumptions="x <= 0.1",
    final_time="fixed",
)
SENSED = DRIFTING.replace(sensors={"y": {"reads": "x", "period": 0.5}})
SAID = "nominal course of w"


@pytest.mark.parametrize(
    "answer",
    [
        lambda: sosctrl.counterfactual(SENSED),
        lambda: sosctrl.solve(SENSED, degree=3),
        lambda: sosctrl.synthesize(DRIFTING, degree=3, law_degree=1, samples=5),
    ],
    ids=["counterfactual", "solve", "law"],
)
def test_a_result_is_for_the_nominal_course_and_is_saved_as_such(answer, tmp_path):
    result = answer()
    result.save(tmp_path / "r.json")
    assert 0.2499 < result.lower_bound <= 0.25 and sosctrl.verify(tmp_path / "r.json")
    for each in (result, sosctrl.load(tmp_path / "r.json")):
        assert (
            SAID in repr(each) and SAID in each.to_dict()["message"] and "assumptions are not" in repr(each)
        )
        assert each.problem.disturbances and ("sensors are not used" in repr(each)) == bool(
            each.problem.sensors
        )


def test_sweeps_programs_and_tables_say_so_too():
    assert SAID in repr(sosctrl.sweep(SENSED, degrees=[2])) and SAID in sosctrl.export_sdpa(SENSED, degree=2)
    table = sosctrl.counterfactuals(SENSED, pd.DataFrame({"x": [0.0]}))
    assert table["cost"][0] == pytest.approx(0.25, rel=0.01) and SAID in table["message"][0]
    assert SAID in repr(sosctrl.summarise_cohort(SENSED, table))


def test_a_reach_law_does_not_read_states_behind_the_sensors():
    with pytest.raises(sosctrl.InvalidInput, match="has the sensors y"):
        sosctrl.synthesize(SENSED)


def test_an_initial_set_cuts_the_region(tmp_path):
    solution = sosctrl.solve(scalar(initial={"x": (-2, 1)}, initial_set="x^2 <= 0.01"), degree=4)
    solution.save(tmp_path / "r.json")
    assert solution.lower_bound == pytest.approx(1, abs=0.03) and sosctrl.verify(tmp_path / "r.json")
