"""Regions of attraction, against known areas and levels and a separate integration."""

import contextlib
import copy
import math
import pickle

import numpy as np
import pytest
from closed_loops import assert_attracts, function_of, known

import sosctrl
from sosctrl import InvalidInput, Problem, find_lyapunov
from sosctrl.clock import Clock

ORIGIN, PLANE = {"x": 0, "y": 0}, {"x": (-3, 3), "y": (-3, 3)}
PATIENT = {"time_limit": 3_600}
VAN_DER_POL = known("van-der-pol")


def area_of(problem):
    return math.prod(high - low for low, high in problem.bounds.values())


@pytest.mark.parametrize(
    ("name", "area", "share", "degree"),
    [
        ("van-der-pol", 13.72, 0.97, None),
        ("parrilo", 58.3, 0.95, 4),
        ("basin", 6.95, 0.9, 4),
        ("no-global-polynomial", 32.8, 0.6, 2),
        ("damped-pendulum", 85.9, 0.6, 2),
    ],
)
def test_most_of_the_true_area_is_proved(name, area, share, degree, tmp_path):
    problem = known(name)
    proof = find_lyapunov(problem, dict.fromkeys(problem.states, 0), degree=degree, **PATIENT)
    assert assert_attracts(proof, 60) * area_of(problem) == pytest.approx(proof.volume, rel=0.02)
    assert share * area <= proof.volume <= 1.005 * area and proof.inner_level == 0
    proof.save(tmp_path / "proof.json")
    assert sosctrl.verify(tmp_path / "proof.json")


@pytest.mark.parametrize(
    ("name", "candidate", "level"),
    [
        ("van-der-pol", "1.5*x^2 - x*y + y^2", 2.304478),
        ("parrilo", "x^2 + y^2", 7.1114),
        ("basin", "x^2 + y^2/2", 0.5),
    ],
)
def test_a_candidate_reaches_its_known_level_from_below(name, candidate, level):
    proof = find_lyapunov(known(name), ORIGIN, candidate=candidate, **PATIENT)
    assert 0.999 * level <= proof.level < level
    assert_attracts(proof, 60)


def test_generous_bounds_cost_a_candidate_nothing():
    wide = VAN_DER_POL.replace(bounds={"x": (-10, 1e3), "y": (-1e6, 1e6)})
    assert 2.302 <= find_lyapunov(wide, candidate="1.5*x^2 - x*y + y^2", **PATIENT).level < 2.304478


def test_a_region_grows_within_generous_bounds():
    proof = find_lyapunov(VAN_DER_POL.replace(bounds={"x": (-30, 30), "y": (-1e4, 1e4)}), degree=2, **PATIENT)
    points = np.random.default_rng(0).uniform(-3, 3, (2, 40_000))
    assert 36 * assert_attracts(proof, 40, points=points) > 0.46 * 13.72


def test_an_energy_with_sines_is_a_candidate():
    candidate = "speed^2/2 + 9.81*(1 - cos(angle)) + 0.2*speed*sin(angle)"
    proof = find_lyapunov(known("damped-pendulum"), {"angle": 0}, candidate=candidate, **PATIENT)
    assert 18.9 < proof.level < 9.81 * (1 - math.cos(3.5))
    assert_attracts(proof, 30)


@pytest.mark.parametrize("candidate", ["x^2 + x*y + y^2", "x^2 + 3*y^2", "x^2 - y^2"])
def test_a_failing_candidate_gets_a_point_where_it_fails(candidate):
    proof = find_lyapunov(VAN_DER_POL, candidate=candidate)
    value, (x, y) = function_of(VAN_DER_POL, candidate), proof.counterexample.values()
    later = value(0, x - 1e-9 * y, y + 1e-9 * (x + (x * x - 1) * y))
    assert proof.status == "not_proved" and (x, y) != (0, 0)
    assert value(0, x, y) <= 0 or later >= value(0, x, y)


@pytest.mark.parametrize(
    ("rates", "status", "eigenvalue"),
    [
        (("y", "x"), "unstable", 1),
        (("y + x*(1e-6 - x^2 - y^2)", "-x + y*(1e-6 - x^2 - y^2)"), "unstable", 1e-6 + 1j),
        (("y + x*(1e-12 - x^2 - y^2)", "-x + y*(1e-12 - x^2 - y^2)"), "unstable", 1e-12 + 1j),
        (("x", "-1e10*y"), "unstable", 1),
        (("0", "y"), "unstable", 1),
    ],
    ids=["saddle", "tiny cycle", "tinier cycle", "stiff", "with a state that stands still"],
)
def test_instability_is_proved(rates, status, eigenvalue):
    for candidate in (None, "x^2 + y^2"):
        proof = find_lyapunov(Problem(dict(zip("xy", rates)), PLANE), candidate=candidate)
        assert (proof.status, proof.level) == (status, None)
        assert proof.eigenvalue == pytest.approx(eigenvalue, abs=1e-9) and not proof.verify()


@pytest.mark.parametrize(
    "rates",
    [("y + 7*x - x^3", "-x^3 - 7*(y + 7*x - x^3)"), ("0.1*x - y - 2*max(-abs(y), min(x, abs(y)))", "x")],
    ids=["a repeated zero eigenvalue", "a kink that the axes miss"],
)
def test_a_stable_equilibrium_is_not_called_unstable(rates):
    problem = Problem(dict(zip("xy", rates)), {"x": (-1, 1), "y": (-0.7, 0.7)})
    assert find_lyapunov(problem, ORIGIN, candidate="x^2 + y^2", **PATIENT).status == "not_proved"


def test_a_law_that_saturates_at_an_irrational_equilibrium_is_not_called_unstable():
    rates = {"x": "y + 0.1*(x^2 - 2) - u", "y": "2 - x^2"}
    proof = find_lyapunov(Problem(rates, {"x": (1, 2), "y": (-1, 1)}, {"u": (-5, 0)}), law="u=0.8*(x^2-2)")
    assert proof.status == "not_proved" and "kink" in proof.message


def test_instability_counts_only_along_the_equality_constraints():
    circle = sosctrl.load_problem("circle")
    assert find_lyapunov(circle, {"c": -1}, law="-s").status == "unstable"
    diagonal = Problem(
        {"x": "x - 2*y", "y": "y - 2*x"}, PLANE, constraints=["x == y"]
    )  # it repels at the rate 3
    assert find_lyapunov(diagonal, degree=2, **PATIENT).proved
    assert find_lyapunov(diagonal.replace(constraints=["x == -y"])).status == "unstable"


def test_the_printed_claim_is_the_proved_one():
    problem = Problem({"x": "-(x - 1000.004) + 10000*(x - 1000.004)^3"}, {"x": (999.9, 1000.1)})
    proof = find_lyapunov(problem, {"x": 1000.004}, degree=2, **PATIENT)
    printed = dict(line.split(maxsplit=1) for line in repr(proof).splitlines()[1:])
    value, level = function_of(problem, printed["V"]), float(printed["region"].split()[2].rstrip(","))
    assert (printed["equilibrium"], printed["V"], level) == (
        "x = 1000.004",
        proof.to_dict()["lyapunov"],
        proof.level,
    )
    assert value(0, 999.9941) < level < value(0, 999.994)  # runs diverge from beyond 0.01


@pytest.mark.parametrize("stuck_in", ["chosen_equilibrium", "methods.grown"])
def test_work_that_never_ends_is_interrupted_and_the_best_so_far_is_kept(stuck_in, monkeypatch):
    def stuck(*_):
        clocks[0].deadline = 0  # the time runs out here, however fast the machine is
        raise Interrupted

    class Interrupted(BaseException):
        pass

    def run(clock, work):
        clocks.append(clock)
        with contextlib.suppress(Interrupted):
            return work()
        assert clock.late

    clocks = []
    monkeypatch.setattr(Clock, "run", run)
    monkeypatch.setattr(f"sosctrl.stability.attraction.{'' if '.' in stuck_in else 'find.'}{stuck_in}", stuck)
    proof = find_lyapunov(VAN_DER_POL, **PATIENT)
    assert proof.timed_out and proof.to_dict()["timed_out"] and "timed out" in repr(proof)
    if stuck_in == "chosen_equilibrium":
        assert proof.status == "not_proved" and "time_limit=" in proof.message
    else:
        assert proof.proved and not proof.verify() and proof.volume > 5


def test_results_survive_pickle_and_deepcopy_before_and_after_display():
    problem = Problem({"x": "sin(x) + u"}, {"x": (-1, 1)}, {"u": (-2, 2)})
    results = [find_lyapunov(problem, law=law, candidate="x^2", **PATIENT) for law in ("-3*x", 0)]
    results.append(sosctrl.check_decrease(problem, "x^2", law="u=-3*x", region={"x": (0, 1)}, samples=5))
    for result in results * 2:
        for copied in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
            assert copied.to_dict() == result.to_dict() and repr(copied) == repr(result)
            assert not hasattr(copied, "verify") or not copied.verify()


def test_a_law_takes_the_place_of_its_problem():
    law = sosctrl.FeedbackLaw(Problem({"x": "u"}, {"x": (-1, 1)}, {"u": (-1, 1)}), "-x")
    assert find_lyapunov(law, candidate="x^2", **PATIENT).proved
    assert find_lyapunov(law, law="u=x").status == "unstable"
    with pytest.raises(InvalidInput, match="candidate='x"):
        sosctrl.check_decrease(law)


def test_an_equilibrium_far_away_in_other_units_works_alike():
    rates = {"x": "-1e9*(y - 0.002)", "y": "1e-9*(x - 5e6) + (((x - 5e6)/1e5)^2 - 1)*(y - 0.002)"}
    proof = find_lyapunov(Problem(rates, {"x": (4.7e6, 5.3e6), "y": (0.0017, 0.0023)}), degree=2, **PATIENT)
    assert dict(proof.equilibrium) == {"x": 5e6, "y": 0.002} and proof.inner_level == 0
    assert 36 * assert_attracts(proof, 40) > 0.46 * 13.72


def test_an_irrational_equilibrium_gets_a_tiny_inner_level():
    proof = find_lyapunov(Problem({"x": "2 - x^2"}, {"x": (0, 3)}), **PATIENT)
    assert proof.equilibrium["x"] == pytest.approx(math.sqrt(2), rel=1e-15)
    assert 0 < proof.inner_level < 1e-15 * proof.level and assert_attracts(proof, 10) == 1


def test_a_clipped_law_is_proved_only_where_it_can_hold_the_system():
    proof = find_lyapunov(
        Problem({"x": "x + u"}, {"x": (-3, 3)}, {"u": (-1, 1)}), {"x": 0}, law="-3*x", degree=2
    )
    assert 1.95 < proof.volume < 2.001
    assert_attracts(proof, 30)


def test_a_law_that_rests_on_its_bound_needs_no_barrier_at_the_faces_it_cannot_cross():
    proof = find_lyapunov(sosctrl.load_problem("bergman"), law="0.1*(G - 200)", degree=2, **PATIENT)
    assert dict(proof.equilibrium) == {"G": 200, "X": 0, "I": 0} and assert_attracts(proof, 2_000) == 1


def test_a_steep_law_is_enclosed_finely_enough_to_hold_the_equilibrium():
    problem = Problem({"x": "u"}, {"x": (-1, 1)}, {"u": (-1, 1)})
    assert assert_attracts(find_lyapunov(problem, law="-tanh(3*x)", degree=2, **PATIENT), 10) == 1


def test_the_region_holds_for_every_uncertain_parameter():
    problem = Problem({"x": "-a*x + x^3"}, {"x": (-3, 3)}, parameters={"a": {"value": 2, "bounds": (1, 4)}})
    proof = find_lyapunov(problem, {"x": 0}, degree=2, **PATIENT)
    assert 1.95 < proof.volume < 2.001
    assert_attracts(proof, 20)
    assert "any constant a in [1, 4]" in repr(proof)
    assert find_lyapunov(problem.replace(dynamics={"x": "(a - 3)*x"})).status == "unstable"


def test_an_equality_constraint_takes_the_neutral_direction_away():
    proof = find_lyapunov(sosctrl.load_problem("circle"), {"c": 1}, law="-s", degree=2, **PATIENT)
    angles = np.linspace(-np.pi, np.pi, 4_001)
    assert 0.9 < assert_attracts(proof, 20, points=np.array([np.cos(angles), np.sin(angles)])) < 1
    drifting = Problem({"x": "-x", "y": "-2*y"}, PLANE, constraints=["x == y"])
    assert "keep the equality" in find_lyapunov(drifting).message


def test_the_region_keeps_to_an_inequality_constraint():
    problem = Problem({"x": "-x + 2*y", "y": "-2*x - y"}, PLANE, constraints=["x <= 1"])
    assert 0.999 < find_lyapunov(problem, candidate="x^2 + y^2", **PATIENT).level < 1


@pytest.mark.parametrize(
    "problem",
    [
        Problem({"S": "0.1 - 0.1*S - 0.2*S*I", "I": "0.2*S*I - 0.4*I"}, {"S": (0, 1), "I": (0, 1)}),
        Problem({"x": "2/(1 + y^2) - x", "y": "x - y"}, {"x": (0, 3), "y": (0, 3)}),
        Problem({"x": "-x/2 - 2*max(x - 1, 0)"}, {"x": (-3, 3)}),
    ],
    ids=["in a corner", "with a fraction", "with a kink"],
)
def test_an_invariant_box_is_proved_whole(problem):
    assert assert_attracts(find_lyapunov(problem, **PATIENT), 120) == 1


def test_a_stiff_system_is_proved_along_its_slow_state():
    problem = Problem({"x": "0.01*x*(y - 1)", "y": "100*(x^2 - y)"}, PLANE)
    assert (
        11 < find_lyapunov(problem, ORIGIN, degree=2, **PATIENT).volume < 12.1
    )  # |x| < 1, nearly whatever y is


def test_several_equilibria_are_listed():
    problem = Problem({"x": "x - x^3"}, {"x": (-1e3, 1e3)})
    with pytest.raises(
        InvalidInput, match=r"x = -1 \(stable\); x = 0 \(unstable\); x = 1 \(stable\).*at=\{'x': -1"
    ):
        find_lyapunov(problem)
    assert find_lyapunov(problem, {"x": 0.1}).status == "unstable"
    assert "There is no equilibrium" in find_lyapunov(problem.replace(dynamics={"x": "1 + x^2"})).message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"candidate": "x^2 + t"}, "only states"),
        ({"candidate": "abs(x) + y^2"}, "smooth"),
        ({"candidate": "sqrt(x^2 + y^2)"}, "derivative of V"),
        ({"candidate": "log(x)"}, "log"),
        ({"candidate": "3"}, "constant"),
        ({"candidate": "x^2", "degree": 4}, "either"),
        ({"degree": 40}, "too large"),
        ({"at": {"x": 9}}, "outside its bounds"),
        ({"at": {"z": 0}}, "Unknown state"),
        ({"law": "x"}, "no inputs"),
    ],
)
def test_bad_input_gets_a_message(options, message):
    with pytest.raises(InvalidInput, match=message):
        find_lyapunov(VAN_DER_POL, **options)


def test_an_uncertain_parameter_may_divide_a_part_of_the_rate():
    threshold = {"A": {"value": 20, "bounds": (15, 22)}}
    herd = sosctrl.Problem({"N": "0.3*N*(N/A - 1)*(1 - N/100)"}, {"N": (0, 150)}, parameters=threshold)
    proof = sosctrl.find_lyapunov(herd, {"N": 100}, candidate="(N - 100)^2")
    assert proof.proved and 0.99 * 78**2 < proof.level < 78**2  # a herd of 22 may stay at 22


@pytest.mark.parametrize("rate", ["-sin(x)/p", "-x/(p*(4 + x))", "-x/(p + 2 + x)"])
def test_an_uncertain_parameter_may_divide_what_is_not_polynomial(rate):
    problem = sosctrl.Problem({"x": rate}, {"x": (-1, 1)}, parameters={"p": {"value": 1.5, "bounds": (1, 2)}})
    assert sosctrl.find_lyapunov(problem, degree=2).volume == pytest.approx(2, rel=0.01)


def test_without_a_horizon_a_check_samples_the_runs_while_they_move():
    # Over most of its bounds this system is very slow, and near the starts it decays as exp(-t).
    problem = sosctrl.Problem({"x": "-x/(1 + x^2)"}, {"x": (-100, 100)}, initial={"x": (0.1, 0.2)})
    report = sosctrl.check_decrease(None, "x^2", problem=problem, samples=10)
    assert report.passed and 7 < report.examples[0].final_time < 100
