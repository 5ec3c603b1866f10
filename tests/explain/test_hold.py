import json
import math
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles import scalar
from scipy.integrate import solve_ivp

import sosctrl
from sosctrl.cli.main import main

# x' = u - x reaches 1 at the cost 2 / (1 - exp(-2)), and u = 1 then keeps it there.
LEAKY = scalar(dynamics={"x": "u - x"}, inputs={"u": (0, 5)})
ARRIVAL = 2 / (1 - math.exp(-2))
SAMPLE = Path(__file__).parents[1] / "samples" / "format-3" / "held.json"


def integrated(result, rates):
    """Times and states under the result's input, by separate code."""
    times, inputs, state, parts = (
        result.trajectory.time,
        result.trajectory.inputs["u"],
        result.factual.values(),
        [],
    )
    for span in zip(times, times[1:]):
        run = solve_ivp(
            lambda t, x: rates(*x, np.interp(t, times, inputs)),
            span, list(state), "DOP853", np.linspace(*span, 30), rtol=1e-11, atol=1e-13,
        )  # fmt: skip
        state = run.y[:, -1]
        parts.append(np.vstack([run.t, run.y]))
    return np.hstack(parts)


def test_bergman_stays_for_an_hour():
    result = sosctrl.counterfactual(sosctrl.load_problem("bergman"), {"G": 250, "I": 0}, hold=60)
    time, G, *_ = integrated(
        result, lambda G, X, I, u: [7 - 0.035 * G - X * G, 2.8e-5 * I - 0.05 * X, 0.098 * u - 0.142 * I]
    )
    assert result.status == "optimal" and (result.final_time, time[-1]) == (80, 140)
    assert G[time >= 80].min() >= 80 and G[time >= 80].max() <= 126
    assert result.counterfactual["G"] == pytest.approx(G[time >= 80][0], rel=1e-8)
    assert "stay" in sosctrl.plots.plot_trajectory(result)[0].get_legend_handles_labels()[1]


@pytest.mark.parametrize("hold", [0, 0.001, 2])
def test_a_stay_has_its_closed_form(hold):
    result = pickle.loads(pickle.dumps(sosctrl.counterfactual(LEAKY, hold=hold)))
    assert result.status == "optimal" and result.lower_bound <= ARRIVAL + hold
    assert result.cost == pytest.approx(ARRIVAL + hold, rel=0.01) and result.problem == LEAKY


def test_a_stay_on_an_equality_is_found():
    result = sosctrl.counterfactual(scalar(target="x == 1"), hold=1, gap=0.05)
    time, x = integrated(result, lambda x, u: [u])
    assert result.status == "optimal" and result.lower_bound <= 1 and np.abs(x[time >= 1] - 1).max() < 1e-6


def test_one_input_stays_for_every_parameter(tmp_path):
    problem = LEAKY.replace(dynamics={"x": "p*u - x"}, parameters={"p": {"value": 1.2, "bounds": (1, 1.5)}})
    result = sosctrl.counterfactual(problem, hold=1, uncertainty="robust")
    time, x = integrated(result, lambda x, u: [u - x])
    assert result.status == "optimal" and result.lower_bound <= ARRIVAL + 1 and x[time >= 1].min() >= 1
    result.save(tmp_path / "r.json")
    assert sosctrl.verify(tmp_path / "r.json")


def test_a_target_that_can_be_touched_but_not_kept_is_unreachable(tmp_path):
    drifting = scalar(
        dynamics={"x": "u"}, inputs={"u": (1, 3)}, target="1 <= x <= 1.5", bounds={"x": (-1, 9)}
    )
    result = sosctrl.counterfactual(drifting, hold=1)
    result.save(tmp_path / "r.json")
    assert (
        result.status == "unreachable" and "stays" in result.message and sosctrl.verify(tmp_path / "r.json")
    )
    (tmp_path / "r.json").write_text(
        json.dumps(json.loads((tmp_path / "r.json").read_text()) | {"hold": 0.25})
    )
    assert not sosctrl.verify(tmp_path / "r.json")


def test_a_cohort_pays_for_the_stay_even_from_within_the_target(tmp_path):
    starts, journal = np.array([0, 0.2, 0.4, 0.6, 1.1, 1.2]), tmp_path / "journal"
    sosctrl.counterfactuals(
        LEAKY.replace(horizon=2, final_time="fixed"), pd.DataFrame({"x": [0]}), journal=journal
    )
    table = sosctrl.counterfactuals(LEAKY, pd.DataFrame({"x": starts}), hold=1, journal=journal)
    assert (
        set(table["status"]) == {"optimal"} and (table["cf_x"] >= 1).all() and set(table["final_time"]) == {1}
    )
    assert table["cost"].tolist() == pytest.approx(ARRIVAL * (1 - starts / math.e) ** 2 + 1, rel=0.01)


@pytest.mark.parametrize("hold", [None, 0.5, -1, "1"])
def test_a_saved_stay_verifies_only_as_it_was_asked(hold, tmp_path):
    (tmp_path / "r.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | {"hold": hold}))
    assert sosctrl.verify(SAMPLE) and not sosctrl.verify(tmp_path / "r.json")


def test_a_bad_stay_is_refused_in_the_users_own_words(capsys):
    with pytest.raises(sosctrl.InvalidInput, match="^hold= needs a target"):
        sosctrl.counterfactual(LEAKY.replace(target=()), hold=1)
    assert (
        main(["counterfactual", "cubic", "--hold", "-1"]) == 2 and "--hold is -1" in capsys.readouterr().err
    )
