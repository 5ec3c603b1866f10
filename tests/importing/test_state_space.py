import sys

import control
import numpy as np
import pytest
from scipy.integrate import trapezoid

import sosctrl
from sosctrl.errors import InvalidInput, SosctrlWarning

A, B = [[0, 1], [-2, -1 / 3]], [[0], [1.5]]
PLANT = control.ss(A, B, np.eye(2), 0, states=["x", "v"], inputs=["u"], outputs=["x", "v"], name="spring")
TIMES = np.linspace(0, 4, 41)


def closed_in_control(plant, law, start):
    loop = control.interconnect([plant, law.to_control()], inputs=[], outputs=plant.output_labels)
    tight = {"rtol": 1e-10, "atol": 1e-12}
    return control.input_output_response(loop, TIMES, initial_state=start, solve_ivp_kwargs=tight).outputs


def test_a_system_keeps_its_default_labels_and_its_outputs():
    system = control.ss(A, [[0, 1], [1.5, 0]], [[2, -1]], [[0.5, 0]])
    problem = sosctrl.from_control(
        system, (-9, 9), [(-1, 1)], parameters={"u[1]": 0.25}, horizon=4, running_cost="`y[0]`"
    )
    run = sosctrl.simulate(problem, {"x[0]": 1, "x[1]": 0}, law=0.5, points=len(TIMES))
    held = np.outer([0.5, 0.25], np.ones(4001))
    response = control.forced_response(system, np.linspace(0, 4, 4001), held, [1, 0], squeeze=False)
    assert np.array(list(run.states.values())) == pytest.approx(response.states[:, ::100], abs=1e-7)
    assert run.cost == pytest.approx(trapezoid(response.outputs[0], response.time), rel=1e-5)


def test_a_law_that_saturates_runs_the_same_inside_python_control():
    problem = sosctrl.from_control(PLANT, {"v": (-5, 5), "x": (-3, 3)}, {"u": (-0.5, 1)}, horizon=4)
    law = sosctrl.FeedbackLaw(problem, {"u": "-3*v - x*t"})
    run = sosctrl.simulate(problem, [2, 0], law=law, points=len(TIMES))
    assert problem.name == "spring" and problem.bounds["x"] == (-3, 3) and max(run.inputs["u"]) == 1
    assert np.array(list(run.states.values())) == pytest.approx(
        closed_in_control(PLANT, law, [2, 0]), abs=1e-6
    )


def test_a_regulator_runs_the_same_inside_python_control():
    starts = {"x": (-0.5, 0.5), "v": (-0.5, 0.5)}
    problem = sosctrl.from_control(PLANT, (-3, 3), (-4, 4), horizon=4, initial=starts)
    regulator = sosctrl.regulate(problem, {"x": 0.25}, gap=0.5)
    run = sosctrl.simulate(problem, [-0.5, 0.5], law=regulator, points=len(TIMES))
    assert np.ptp(run.inputs["u"]) > 0.01
    closed = closed_in_control(PLANT, regulator, [-0.5, 0.5])
    assert np.array(list(run.states.values())) == pytest.approx(closed, abs=1e-6)


def test_an_output_that_hides_a_state_is_left_out_with_a_warning():
    with pytest.warns(SosctrlWarning, match="output x is left out"):
        sosctrl.from_control(control.ss(-1, 1, 2, 0, states="x", outputs="x"), (-1, 1), (-1, 1))


@pytest.mark.parametrize(
    ("system", "options", "cause"),
    [
        (PLANT.sample(0.1), {}, "discrete time"),
        (control.tf(1, [1, 1]), {}, "control.ss"),
        (control.ss(np.nan, 1, 1, 0), {}, "matrix A"),
        (PLANT, {"bounds": {"x": (-1, 1)}}, r"no \(low, high\) for v"),
        (PLANT, {"bounds": [(-1, 1)] * 3}, "3 pairs"),
        (PLANT, {"inputs": {"U": (0, 1)}}, "Did you mean 'u'"),
        (PLANT, {"horizn": 1}, "Did you mean 'horizon'"),
    ],
)
def test_what_cannot_be_taken_is_named(system, options, cause):
    with pytest.raises(InvalidInput, match=cause):
        sosctrl.from_control(system, **{"bounds": (-1, 1), "inputs": (-1, 1)} | options)


def test_without_the_extra_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(InvalidInput, match=r"sosctrl\[control\]"):
        sosctrl.from_control(PLANT)


def test_a_law_takes_every_state_or_only_those_that_it_reads():
    problem = sosctrl.Problem({"x": "v", "v": "u"}, {"x": (-2, 2), "v": (-2, 2)}, {"u": (-1, 1)})
    law = sosctrl.FeedbackLaw(problem, "-v/2")
    whole, partial = law.to_control(), law.to_control(all_states=False)
    assert (whole.input_labels, partial.input_labels) == (["x", "v"], ["v"])
    assert whole.output(0, [], [2, 1]) == partial.output(0, [], [1]) == -0.5
