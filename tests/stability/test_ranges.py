"""Proved ranges, against closed forms and a separate integration."""

import json
import math

import pytest
from closed_loops import assert_encloses, known

import sosctrl
from sosctrl import InvalidInput, Problem, prove_range
from sosctrl.relaxation.choice import relaxation_of
from sosctrl.stability.barriers.staying import prove_invariance

LAW = "24.5 + 0.1*(G - 110)"
PATIENT = {"time_limit": 3_600}
PLANE = {"x": (-3, 3), "y": (-3, 3)}


def test_the_peak_is_enclosed_to_a_hundredth_of_its_width():
    proof = prove_range(known("peak"), "x", **PATIENT)
    least, greatest = assert_encloses(proof, 5)
    assert (least, greatest) == pytest.approx(proof.attained, abs=1e-4)
    assert proof.upper - proof.lower < 1.01 * (0.30056 + 0.14490) and not proof.verify()


@pytest.mark.parametrize(
    ("problem", "floor"),
    [(sosctrl.load_problem("mvp"), 95), (known("mvp-any-meal"), 85)],
    ids=["fasting", "meal"],
)
def test_glucose_never_falls_low(problem, floor, tmp_path):
    proof = prove_range(problem, "G", law=LAW, forever=True, degree=5, **PATIENT)
    assert floor < proof.lower <= assert_encloses(proof, 3_000)[0] and proof.confined == problem.states
    proof.save(tmp_path / "range.json")
    assert sosctrl.verify(tmp_path / "range.json")


def test_every_uncertain_parameter_is_covered():
    problem = Problem(
        {"x": "a - x"},
        {"x": (-1e4, 1e4)},
        parameters={"a": {"value": 1.5, "bounds": (1, 2)}},
        initial={"x": 1.5},
    )
    forever = prove_range(problem, "x", forever=True, degree=5, **PATIENT)
    assert 0.99 < forever.lower <= 1 and 2 <= forever.upper < 2.01
    soon, reach = prove_range(problem.replace(horizon=1), "x", degree=5, **PATIENT), 0.5 * (1 - math.exp(-1))
    assert 1.5 + reach <= soon.upper < 1.51 + reach


def test_the_range_of_an_input_is_that_of_the_clipped_law():
    problem = Problem({"x": "u"}, {"x": (-3, 3)}, {"u": (-1, 1)}, initial={"x": (1, 2)}, horizon=1)
    proof = prove_range(problem, "u", law="-x", degree=9, **PATIENT)
    assert -1.01 < proof.lower <= -1 and -math.exp(-1) <= proof.upper < -0.33


def test_terms_need_not_be_polynomial():
    problem = Problem({"x": "-sin(x)"}, {"x": (-3, 3)}, initial={"x": (0.5, 2)}, horizon=1)
    proof = prove_range(problem, "cos(x)", degree=5, **PATIENT)
    least, greatest = assert_encloses(proof, 1)
    assert proof.upper - proof.lower < 1.03 * (greatest - least)


def test_a_limit_cycle_is_enclosed_for_ever():
    rates = {"x": "y + x*(1 - x^2 - y^2)", "y": "-x + y*(1 - x^2 - y^2)"}
    proof = prove_range(
        Problem(rates, PLANE, initial={"x": 0.5, "y": 0}), "x", forever=True, degree=5, **PATIENT
    )
    assert -1.05 < proof.lower <= -1 and 1 <= proof.upper < 1.05


def test_a_growth_too_slow_to_simulate_is_not_proved_for_ever():
    problem = Problem({"x": "y + 1e-9*x", "y": "-x"}, PLANE, initial={"x": 1, "y": 0}, horizon=5)
    assert prove_range(problem, "x", forever=True, degree=3, **PATIENT).status == "not_proved"
    assert prove_range(problem, "x", degree=3, **PATIENT).upper < 1.01


def test_runs_that_leave_the_bounds_are_named():
    proof = prove_range(Problem({"x": "x"}, {"x": (-3, 3)}, initial={"x": 1}, horizon=2), "x")
    assert (proof.status, proof.upper) == (
        "not_proved",
        None,
    ) and "leaves the bounds of x by t = 1.1" in proof.message


def test_a_state_that_only_accumulates_does_not_stand_in_the_way():
    problem = Problem(
        {"x": "-x", "dose": "x"}, {"x": (0, 3), "dose": (0, 5)}, initial={"x": (1, 2), "dose": 0}
    )
    proof = prove_range(problem, "x", forever=True, degree=3, **PATIENT)
    assert proof.confined == ("x",) and 2 <= proof.upper < 2.01 and not proof.verify()


def test_a_start_on_an_equality_to_its_last_digit_is_not_dropped():
    problem = sosctrl.load_problem("circle").replace(
        initial={"c": math.cos(1), "s": math.sin(1)}, horizon=0.4
    )
    proof = prove_range(problem, "s", law=1, **PATIENT)
    assert (
        math.sin(1) - 0.01 < proof.lower <= math.sin(1)
        and math.sin(1.4) <= proof.upper < math.sin(1.4) + 0.01
    )


@pytest.mark.parametrize(
    ("problem", "expression", "options", "message"),
    [
        (known("van-der-pol"), "x", {}, "forever=True"),
        (known("van-der-pol"), "x*t", {"forever": True}, "uses t"),
        (known("peak"), "sqrt(x)", {}, "sqrt"),
        (known("peak"), "z", {}, "z"),
        (known("peak"), "x", {"degree": 99}, "too large"),
        (known("mvp-any-meal"), "G", {}, "needs a law for u"),
    ],
)
def test_bad_input_gets_a_message(problem, expression, options, message):
    with pytest.raises(InvalidInput, match=message):
        prove_range(problem, expression, **options)


def test_rates_that_depend_on_time_have_no_range_for_ever():
    assert "depend on t" in prove_range(known("peak"), "x", forever=True).message


def test_starts_may_touch_a_constraint_that_runs_move_away_from():
    square = {"x": (0.5, 2), "y": (0.5, 2)}
    problem = Problem({"x": "-x", "y": "-0.5*y"}, {"x": (-9, 9), "y": (-9, 9)}, initial=square)
    assert not prove_invariance(problem.replace(constraints=["x + y <= 3.5"]), **PATIENT).objections()
    crossing = problem.replace(constraints=["x + y >= 1.5"])
    assert prove_invariance(crossing, time_limit=2) is None


def test_a_state_that_matters_only_beyond_a_threshold_is_not_spared(tmp_path):
    # No sample finds the narrow band of p in which x passes 1, and on a window below 1 the rate of y is just -y.
    rates = {"x": "-x + 3*max(0, 1 - 1000*abs(p - 0.3137))", "y": "-y + max(x - 1, 0)"}
    uncertain, starts = {"p": {"value": 0.5, "bounds": (0, 1)}}, {"x": (0, 0.1), "y": (0, 0.1)}
    problem = Problem(rates, {"x": (-5, 5), "y": (-5, 5)}, parameters=uncertain, initial=starts, horizon=5)
    proof = prove_range(problem, "y", degree=2, **PATIENT)
    assert not proof.proved or proof.upper > 1.887

    prove_range(problem.replace(dynamics=rates | {"x": "-x"}), "y", degree=2).save(
        path := tmp_path / "r.json"
    )
    data = json.loads(path.read_text())
    data["problem"]["states"]["x"]["rate"], data["certificate"]["spared"], data["confined"] = (
        "3 - x",
        ["x"],
        ["y"],
    )
    path.write_text(json.dumps(data))
    assert "stay within the bounds" in sosctrl.verify(path).objections[0]


def test_a_constraint_does_not_cut_values_of_a_parameter_out_of_the_claim():
    uncertain = {"p": {"value": 0.7, "bounds": (0, 1)}}
    problem = Problem(
        {"x": "p - x"},
        {"x": (-1, 2)},
        constraints=["x <= p"],
        parameters=uncertain,
        initial={"x": 0.5},
        horizon=5,
    )
    assert -0.1 < prove_range(problem, "x", degree=5, **PATIENT).lower <= 0.5 * math.exp(-5)
    assert prove_invariance(problem, time_limit=1) is None


def test_tanks_that_start_empty_or_run_dry_stay_in_their_bounds(tmp_path):
    rates = {"a": "u - sqrt(a)", "b": "sqrt(a) - sqrt(b)"}
    tanks = Problem(rates, {"a": (0, 4), "b": (0, 4)}, {"u": (0, 2)}, initial={"a": (0, 1), "b": 0})
    filled = prove_range(tanks, "b", law="1", forever=True, degree=2, **PATIENT)
    assert filled.proved and filled.lower <= 0 and 1 <= filled.upper < 1.5  # both settle at u²
    filled.save(tmp_path / "range.json")
    assert sosctrl.verify(tmp_path / "range.json")
    assert prove_range(tanks, "b", law="0", forever=True, degree=2, **PATIENT).proved


@pytest.mark.parametrize(
    ("rates", "law"),
    [
        ({"x": "-sqrt(abs(x))"}, None),
        ({"x": "-sqrt(sqrt(x^2))"}, None),
        ({"x": "k*sqrt(x) - sqrt(abs(x))"}, None),
        ({"x": "-sqrt(max(-x, 0)) - x"}, None),
        ({"x": "-sqrt(max(-y, 0)) - x", "y": "-sqrt(max(-x, 0)) - y"}, None),
        ({"x": "u - x"}, "-sqrt(max(-x, 0))"),
    ],
)
def test_a_bound_is_not_sealed_if_one_of_several_runs_passes_it(rates, law):
    """From 0 each has a run that stays, and one that starts as -t²/4."""
    bounds, inputs = dict.fromkeys(rates, (0, 1)), {"u": (-1, 1)} if law else {}
    problem = Problem(rates, bounds, inputs, horizon=4, parameters={"k": 0}, running_cost="sqrt(x)")
    assert not prove_range(problem, "x", law=law, degree=2).proved
    assert (1, -1) in relaxation_of(problem).exits


@pytest.mark.parametrize("outflow", ["sqrt(x)", "sqrt(max(x, 0))", "x + sqrt(max(x - 0.5, 0))"])
def test_a_root_that_ends_or_is_flat_beyond_a_bound_leaves_it_sealed(outflow):
    proof = prove_range(Problem({"x": f"-({outflow})"}, {"x": (0, 1)}, horizon=4), "x", degree=2)
    assert (proof.lower, proof.upper) == (0, 1)


@pytest.mark.parametrize("cut", ["x^2 + y^2 <= 1", "x^2 + y^2 <= 0.1"])
def test_a_constraint_may_cut_the_corners_off_the_starts(cut):
    starts = {"x": (-1, 1), "y": (-1, 1)}
    problem = Problem({"x": "y - x", "y": "-x - y"}, PLANE, initial=starts, constraints=cut, horizon=2)
    radius = math.sqrt(float(cut.split()[-1]))
    assert radius <= prove_range(problem, "x", degree=2).upper < 1.01 * radius


def test_a_definition_is_printed_by_its_name():
    problem = Problem({"x": "-x"}, {"x": (-2, 2)}, initial={"x": (0, 1)}, definitions={"effect": "3*x + 1"})
    assert "<= effect <= 4" in str(prove_range(problem, "effect", forever=True, degree=2))


def test_a_population_is_kept_apart_from_a_threshold_close_below_it():
    threshold = {"A": {"value": 20, "bounds": (15, 22)}}
    rate = "0.3*N*(N/A - 1)*(1 - N/100)"
    herd = Problem({"N": rate}, {"N": (0, 150)}, initial={"N": (25, 140)}, parameters=threshold)
    proof = prove_range(herd, "N", forever=True, degree=2)
    assert 24 < proof.lower <= 25 and 140 <= proof.upper < 141 and not proof.verify()
