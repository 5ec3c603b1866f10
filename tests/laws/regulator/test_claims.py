"""Each line of a regulator is true as it is printed, for the starts and parameters that it names."""

import json
import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import sosctrl
from sosctrl.clock import Clock
from sosctrl.laws.regulator import design
from sosctrl.laws.regulator.bounds import hierarchy
from sosctrl.laws.regulator.specification import specification_of
from sosctrl.problem.starts import Starts
from sosctrl.proofs.barriers.invariant_box import InvariantBox
from sosctrl.proofs.barriers.premises import Premises
from sosctrl.proofs.regulator import premises
from sosctrl.stability.barriers.staying import flow_within

ONES = {"x": 1, "u": 1}
CART = sosctrl.Problem(
    {"x": "y", "y": "u"}, {"x": (-2, 2), "y": (-1, 1)}, {"u": (-2, 2)}, initial={"x": (0.5, 1), "y": 0}
)


@pytest.fixture(autouse=True)
def no_ranges(request, monkeypatch):
    """They take longer than all the rest, so they are proved only where they are tested."""
    if "ranges" not in request.node.name:
        monkeypatch.setattr(design, "proved_ranges", lambda *_: {})


def regulate(problem, at, **options):
    return sosctrl.regulate(problem, at, samples=20, time_limit=3600, **options)


def scalar(rate, initial=(-0.1, 0.1), **more):
    return sosctrl.Problem({"x": rate}, {"x": (-3, 3)}, {"u": (-1, 1)}, initial={"x": initial}, **more)


def line(regulator, label):
    return re.search(rf"^  {label}  +(.*)", repr(regulator), re.MULTILINE)[1]


def reopened(regulator, tmp_path):
    regulator.save(tmp_path / "r.json")
    assert sosctrl.verify(tmp_path / "r.json")
    return sosctrl.load(tmp_path / "r.json")


def test_the_domain_is_for_the_nominal_parameters_and_the_ranges_for_all():
    regulator = regulate(scalar("x + u + p", parameters={"p": (0, (-0.3, 0.3))}), {"x": 0}, weights=ONES)
    rest = 0.3 / np.sqrt(2)  # under u = -(1 + √2)x, at p = 0.3
    assert regulator.proved and regulator.domain["x"][1] < rest <= regulator.ranges["x"][1] < 0.3
    assert all(
        "nominal parameters" in line(regulator, label) for label in ("domain", "lower bound", "upper bound")
    )
    assert "all constant parameters" in line(regulator, "range of x") and "box" not in line(
        regulator, "range of x"
    )


def test_w_bounds_the_cost_from_the_region_and_not_from_all_of_the_domain():
    box = dict.fromkeys("xy", (-0.8, 0.8))
    problem = sosctrl.Problem(
        {"x": "y", "y": "x + u"}, box, {"u": (-1, 1)}, initial=dict.fromkeys("xy", (-0.2, 0.2))
    )
    regulator = regulate(problem, {"x": 0}, weights=ONES | {"y": 1})
    w = sp.lambdify([problem.symbols["x"], problem.symbols["y"]], regulator.lyapunov)

    def cost(x, y):
        def rates(_, z):
            return [z[1], z[0] + (u := regulator(z[:2])), z[0] ** 2 + z[1] ** 2 + u**2]

        return solve_ivp(rates, (0, 15), [x, y, 0], rtol=1e-8, atol=1e-10).y[2, -1]

    assert cost(0.2, 0.2) <= w(0.2, 0.2) and cost(-0.8, -0.4) > w(-0.8, -0.4)
    assert line(regulator, "region") == "x in [-0.2, 0.2], y in [-0.2, 0.2]"
    assert "From every start of the region" in regulator.message and "only the box" in line(
        regulator, "range of x"
    )


def test_a_cost_on_the_input_alone_gives_no_input_at_no_cost(tmp_path):
    regulator = reopened(regulate(scalar("u - x", (-1, 1)), {"x": 0}, weights={"x": 0, "u": 1}), tmp_path)
    assert regulator.proved and regulator.exact["u"] == 0
    assert regulator.lower_bound == regulator.upper_bound == regulator.gap == 0


def test_runs_that_cost_nothing_are_proved():
    box = dict.fromkeys("xy", (-1, 1))
    problem = sosctrl.Problem({"x": "u - x", "y": "-y"}, box, {"u": (-1, 1)}, initial={"x": 0})
    regulator = regulate(problem, {"x": 0}, weights=ONES)
    assert regulator.proved and regulator.lower_bound == 0 <= regulator.upper_bound < 1e-3


def test_a_car_with_an_integrator_is_proved_with_the_defaults():
    car = sosctrl.Problem(
        {"v": "(2280*(1 - 0.4*(v/35 - 1)^2)*u - 0.4992*v^2)/1600 - 0.098 - 9.8*sin(slope)", "z": "20 - v"},
        {"v": (10, 30), "z": (-30, 30)},
        {"u": (0, 1)},
        initial={"v": (18, 22), "z": 0},
        parameters={"slope": (0.035, (0, 0.0698))},
    )
    regulator = regulate(car, {"v": 20}, gap=0.1)
    assert regulator.proved and regulator.report.offset["v"] == pytest.approx((0, 0), abs=1e-3)


def test_what_is_kept_is_proved_and_changes_the_law(tmp_path):
    regulator = reopened(regulate(CART, {"x": 0}, weights=ONES, keep="y >= -0.35", gap=0.3), tmp_path)
    assert regulator.kept == ("y >= -0.35",) and regulator.report.riccati.converged < 20
    run = solve_ivp(lambda _, z: [z[1], regulator(z)], (0, 10), [1, 0], max_step=0.02)
    assert 0 < regulator.report.worst["y >= -0.35"] == pytest.approx(run.y[1].min() + 0.35, abs=1e-3)
    saved = (tmp_path / "r.json").read_text()
    (tmp_path / "r.json").write_text(saved.replace("y >= -0.35", "y >= -0.25"))
    assert not sosctrl.verify(tmp_path / "r.json")


@pytest.mark.parametrize(
    ("keep", "words"), [("x <= 0.9", "all over the region"), ("x >= 0.1", "breaks the constraint")]
)
def test_what_fails_at_a_start_or_at_rest_cannot_be_kept(keep, words):
    regulator = regulate(CART, {"x": 0}, keep=[keep])
    assert regulator.status == "not_found" and regulator.kept == () and words in regulator.message


def test_a_definition_is_held_weighed_kept_and_given_its_ranges(tmp_path):
    problem = sosctrl.Problem(
        {"x": "u - x"},
        {"x": (0, 3)},
        {"u": (0, 3)},
        initial={"x": (0.5, 2)},
        definitions={"E": "100*x/(x + 1)"},
    )
    regulator = reopened(
        regulate(problem, {"E": 50}, weights={"E": 0.0016, "u": 1}, keep="E >= 30", gap=0.05), tmp_path
    )

    def cost(x):
        def rates(_, z):
            return [
                (u := regulator(z[0])) - z[0],
                0.0016 * (100 * z[0] / (z[0] + 1) - 50) ** 2 + (u - 1) ** 2,
            ]

        return solve_ivp(rates, (0, 15), [x, 0], rtol=1e-8, atol=1e-10).y[1, -1]

    nodes, shares = np.polynomial.legendre.leggauss(6)
    assert (
        regulator.lower_bound <= shares @ [cost(1.25 + 0.75 * x) for x in nodes] / 2 <= regulator.upper_bound
    )
    assert (
        regulator.gap <= 0.05
        and 32 < regulator.ranges["E"][0] <= 100 / 3 < 200 / 3 <= regulator.ranges["E"][1] < 68
    )
    assert len(sosctrl.plots.plot_regulator(regulator)) == 3


def test_each_premise_is_checked_exactly():
    task = regulate(scalar("u - x", (0, 1), constraints=["3*x <= 2"]), {"x": 0.5}, law_degree=1).task
    assert not [objection for premise in premises.ALL for objection in premise(task)]
    outside = Starts(({"x": float(np.nextafter(2 / 3, 1))},))
    assert any(premises.has_starts(replace(task, starts=outside)))
    assert any(premises.is_kept_at_first(replace(task, keep=("x >= 1e-30",))))
    assert any(
        premises.is_at_rest(replace(task, equilibrium={"x": Fraction(1, 2), "u": Fraction(500001, 10**6)}))
    )


@pytest.mark.parametrize(("programs", "status"), [(0, "sampled"), (1, "proved")])
def test_an_interrupted_search_gives_its_best_and_says_so(monkeypatch, programs, status):
    """The alarm is made to ring as the given number of programs for w have been solved."""
    solve_next, run, solved = hierarchy.BoundHierarchy.solve_next, Clock.run, []

    def interrupted(self):
        if self.law and len(solved) == programs:
            raise TimeoutError
        solve_next(self)
        solved.extend([self] if self.law else [])

    def with_alarm(clock, work):
        try:
            return run(clock, work)
        except TimeoutError:
            return clock.allows(float("inf")) or None

    monkeypatch.setattr(hierarchy.BoundHierarchy, "solve_next", interrupted)
    monkeypatch.setattr("sosctrl.laws.regulator.proposals.policy_iteration", lambda *_: None)
    monkeypatch.setattr(Clock, "run", with_alarm)
    regulator = regulate(scalar("u - x - x^3", (-1, 1)), {"x": 0}, weights=ONES)
    assert regulator.status == status and regulator.to_dict()["timed_out"] and "timed out" in repr(regulator)
    assert "Raise time_limit" in regulator.message and regulator.verify() == []


def test_no_time_at_all_is_no_law_or_no_proof_and_says_so():
    regulator = sosctrl.regulate(CART, {"x": 0}, time_limit=1e-9)
    assert regulator.timed_out and not regulator.proved and "time ran out" in regulator.message


def test_a_strict_relation_is_kept_only_as_the_closed_one():
    problem = sosctrl.Problem({"x": "u - x"}, {"x": (0, 2)}, {"u": (0, 2)}, initial={"x": (0, 1.5)})
    regulator = regulate(problem, {"x": 1}, keep=["x > 0"])
    assert regulator.kept == ("x >= 0",) and "x > 0" not in repr(regulator)


def test_wide_bounds_do_not_let_an_equilibrium_miss_a_definition():
    problem = sosctrl.Problem(
        {"x": "u - x"}, {"x": (-1e9, 1e9)}, {"u": (-2, 2)}, initial={"x": (-1, 1)}, definitions={"y": "2*x"}
    )
    for value, is_held in ((0, True), (1.5, False)):
        task = replace(
            specification_of(problem, {"y": value}), equilibrium={"x": Fraction(0), "u": Fraction(0)}
        )
        assert any(premises.is_at_rest(task)) != is_held


def test_a_verdict_names_the_starts_and_what_is_only_nominal_and_compares_ranges_exactly(tmp_path):
    problem = scalar("u - x + p", parameters={"p": (0, (-0.3, 0.3))})
    regulate(problem, {"x": 0}, weights=ONES).save(path := tmp_path / "r.json")
    assert all(words in repr(sosctrl.verify(path)) for words in ("x in [-0.1, 0.1]", "nominal parameters"))
    data = json.loads(path.read_text())
    data["ranges"]["x"][1] *= 1 - 1e-10
    path.write_text(json.dumps(data))
    assert not sosctrl.verify(path)


@pytest.mark.parametrize("initial", [(-1, 1), 1])
def test_a_relation_that_names_an_input_is_not_taken_to_hold_at_first(initial):
    problem = scalar("u - x", initial, parameters={"k": 0})
    task = specification_of(problem, {"x": 0}, keep=["x + k*u <= 0.5"])
    law = sosctrl.FeedbackLaw(task.bare, {"u": "0"})
    flow = flow_within(Premises(task.bare, law, task.starts), {})
    assert InvariantBox(flow, True, ()).objections()
    wider = replace(task, keep=("x + k*u <= 1.5",)).bare
    flow = flow_within(Premises(wider, sosctrl.FeedbackLaw(wider, {"u": "0"}), task.starts), {})
    assert not InvariantBox(flow, True, ()).objections()
