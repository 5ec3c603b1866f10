"""Disturbances, sensors and laws with memory: stating them, and simulating them against closed forms."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import sosctrl
from sosctrl import FeedbackLaw, InvalidInput, Problem, simulate
from sosctrl.problem.loading import from_table, to_table

PROBLEMS = Path(__file__).parents[1] / "problems" / "disturbed"
PUSHED = Problem({"x": "w"}, {"x": (-9, 9)}, disturbances={"w": (-1, 2)}, initial={"x": 0}, horizon=2)
SAMPLED = sosctrl.load_problem(PROBLEMS / "sampled.toml").replace(horizon=4)


@pytest.mark.parametrize("name", ["energy", "two-discs", "mvp-meals", "sampled"])
def test_a_problem_keeps_its_signals_in_a_file_and_a_pickle(name):
    problem = sosctrl.load_problem(PROBLEMS / f"{name}.toml")
    assert from_table(to_table(problem)) == problem == pickle.loads(pickle.dumps(problem))


def test_a_disturbance_takes_its_nominal_course():
    assert simulate(PUSHED.replace(disturbances={"w": (0.5, 2)})).end["x"] == pytest.approx(1)
    varying = PUSHED.replace(disturbances={"w": {"bounds": (-1, 1), "value": "cos(t)"}})
    for problem in (varying, varying.undisturbed()):
        assert simulate(problem).end["x"] == pytest.approx(math.sin(2))


def test_a_scenario_is_linear_between_its_rows_and_may_jump(tmp_path):
    (path := tmp_path / "scenario.csv").write_text("T;w\n0;0\n1;1,0\n1;-1\n2;-1\n")
    run = simulate(PUSHED, scenario=path, points=5)
    assert run.states["x"] == pytest.approx([0, 0.125, 0.5, 0, -0.5], abs=1e-8) and list(run.table()) == [
        "t",
        "x",
        "w",
    ]
    with pytest.warns(sosctrl.SosctrlWarning, match="no proof covers"):
        assert simulate(PUSHED, scenario={"t": [0, 2], "w": [3, 3]}).end["x"] == pytest.approx(6)


def test_inputs_are_held_between_samples():
    run = simulate(SAMPLED, {"x": 1}, law="-1.5*y", points=9)
    assert run.states["x"][::2] == pytest.approx([(-0.5) ** k for k in range(5)]) and run.states["x"][
        1
    ] == pytest.approx(0.25)
    assert run.inputs["u"][:3] == pytest.approx([-1.5, -1.5, 0.75])


def test_the_memory_moves_for_a_period_under_the_held_reading_and_the_clipped_input():
    memory = {"m": {"rate": "y + u - m", "initial": "2*y"}}
    run = simulate(
        SAMPLED, {"x": 1}, law=FeedbackLaw(SAMPLED.replace(horizon=4), "-0.3*m", memory=memory), points=5
    )
    x, m = 1.0, 2.0
    for step in range(5):
        assert (run.states["x"][step], run.memory["m"][step]) == pytest.approx((x, m))
        u = -0.3 * m
        x, m = x + u, (x + u) + (m - x - u) * math.exp(-1)


def test_errors_come_from_a_seed_and_keep_their_bound():
    problem = SAMPLED.replace(sensors={"y": {"reads": "x", "error": 0.1, "period": 1}}, horizon=50)
    exact, one, again, other = (
        simulate(problem, {"x": 0}, law="-y", points=51, seed=seed).states["x"] for seed in (None, 1, 1, 2)
    )
    assert not exact.any() and (one == again).all() and (one != other).any()
    assert 0.08 < np.abs(one).max() <= 0.1 + 1e-9


def test_a_law_file_has_memory_and_gains(tmp_path):
    text = 'law.u = "-k*m"\nmemory.m = { rate = "y - m", initial = "y" }\ngains.k = { value = 0.5, bounds = [0, 1] }'
    (path := tmp_path / "lag.law.toml").write_text(text)
    law = sosctrl.load_law(SAMPLED, path)
    assert law({"y": 9, "m": 1}) == -0.5 and simulate(SAMPLED, {"x": 1}, law=str(path), points=5).states["x"][
        1
    ] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PUSHED.replace(disturbances={"w": {"value": 1}}), "disturbances.w.bounds is missing"),
        (lambda: PUSHED.replace(disturbances={"w": {"bounds": (0, 1), "value": 2}}), "outside its bounds"),
        (lambda: PUSHED.replace(disturbances={"w": {"bounds": (0, 1), "value": "x"}}), "only t and known"),
        (lambda: PUSHED.replace(initial_set="x^2 >= 1"), "initial set is empty"),
        (lambda: PUSHED.replace(initial_set="x <= w"), "only states"),
        (lambda: PUSHED.replace(assumptions="x >= 1"), "No start meets the assumptions"),
        (lambda: PUSHED.replace(sensors={"a": {"reads": "x", "period": 1}, "b": "w"}), "share one period"),
        (lambda: PUSHED.replace(sensors={"x": "x"}), "name 'x'"),
        (lambda: simulate(PUSHED, scenario={"t": [0, 1], "v": [0, 0]}), "no column 'w'"),
        (lambda: simulate(PUSHED, scenario={"t": [0, 2, 1], "w": [0, 0, 0]}), "row 3 has t = 1"),
        (lambda: simulate(PUSHED, scenario={"t": [0, 2], "w": [0, math.nan]}), "Row 2"),
        (
            lambda: FeedbackLaw(SAMPLED, "m", memory={"m": {"rate": "-m^3", "initial": 0}}),
            "linear in the memory",
        ),
        (lambda: FeedbackLaw(SAMPLED, "m", memory={"m": {"rate": "y"}}), "initial is missing"),
        (lambda: FeedbackLaw(SAMPLED.replace(disturbances={"w": (0, 1)}), "-w"), "Add a sensor"),
    ],
)
def test_bad_input_gets_a_message(make, message):
    with pytest.raises(InvalidInput, match=message):
        make()
