"""Flowpipes, against closed forms and a separate integration."""

import json
import math
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import sosctrl
from sosctrl import Problem, prove_range, prove_safety
from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.calculus import floats_of
from sosctrl.algebra.enclosures.taylor_models import ONE, greatest, models_of, monomials
from sosctrl.algebra.reading import Reader
from sosctrl.clock import Clock
from sosctrl.proofs.flowpipe import Flowpipe, Integrator, Steps
from sosctrl.stability.barriers.flowpipes import FlowpipeSearch
from sosctrl.stability.barriers.question import premises_of
from sosctrl.stability.barriers.sampled_runs import SampledRuns

SAMPLE = Path(__file__).parents[1] / "samples" / "format-3" / "flowpipe.json"
PATIENT = {"time_limit": 3_600}


def premises_for(problem, law=None, **options):
    options = {"forever": False, "within_bounds": False} | options
    return premises_of("A test", problem, law, None, None, **options)[0]


def even(order, count):
    return Steps(order, tuple(k / count for k in range(1, count)))


def values_at(model, points):
    return np.prod(points[:, None] ** model.basis.exponents, axis=2) @ (model.coefficients / ONE).astype(
        float
    )


def chain(**changes):
    """x4 = a·t⁴·exp(-t)/24 from x0 = a, which is greatest at t = 4."""
    rates = {"x0": "-x0"} | {f"x{k}": f"x{k - 1} - x{k}" for k in range(1, 5)}
    initial = dict.fromkeys(rates, 0) | {"x0": (1, 2)}
    return Problem(rates, dict.fromkeys(rates, (0, 10)), initial=initial, horizon=6).replace(**changes)


@pytest.mark.parametrize("order", [2, 5, 8])
@pytest.mark.parametrize(
    "formula",
    [
        *("t*x**2*y - y**9", "1/(x + t)", "sqrt(x)*log(x + t)", "x**y", "tanh(40*y)", "tanh(300*x)"),
        *("sin(3*t*y) - tan(y)*cos(x)", "exp(-x*y)", "Abs(y - t/3)", "Max(x - 1, y, t) + Min(x, 3)"),
    ],
)
def test_a_taylor_model_holds_its_function(formula, order):
    term, basis = Reader(sp.symbols("t x y"), {}).term(sp.sympify(formula), "It"), monomials(2, order)
    sides = np.array([(0, 0.5), (1, 1.5), (-0.25, 0.5)])
    (model,) = models_of((term,), {i: basis.between(*map(Fraction, ends), i) for i, ends in enumerate(sides)})
    points = np.random.default_rng(0).uniform(-1.5, 1.5, (400, 3)).clip(-1, 1)
    true = floats_of(term, (sides.mean(axis=1) + points * np.ptp(sides, axis=1) / 2).T)
    assert np.abs(true - values_at(model, points)).max() <= model.remainder / ONE + 1e-13
    assert true.max() - 1e-13 <= greatest([model]) <= true.max() + 2.1 * model.remainder / ONE + 0.01


@pytest.mark.parametrize("formula", ["1/x", "sqrt(x)", "x**(3/2)", "log(x)", "tan(2*x)"])
def test_there_is_no_model_where_a_function_may_have_no_value(formula):
    term = Reader([sp.Symbol("x")], {}).term(sp.sympify(formula), "It")
    with pytest.raises(NoValue):
        models_of((term,), {0: monomials(0, 4).between(Fraction(-1, 10), Fraction(1), 0)})


@pytest.mark.parametrize(("order", "count"), [(2, 12), (3, 7), (6, 20)])
def test_every_step_holds_the_runs_however_coarse_it_is(order, count):
    problem = Problem(
        {"x": "v", "v": "u - k*sin(x) + 0.2*cos(2*t)"},
        {"x": (-9, 9), "v": (-9, 9)},
        {"u": (-0.2, 0.2)},
        parameters={"k": {"value": 1, "bounds": (0.9, 1.1)}},
        initial={"x": (0.8, 1), "v": 0},
        horizon=1.5,
    )
    integrator = Integrator(premises_for(problem, "-v"), ())
    segments = list(integrator.segments(integrator.starts, even(order, count)))
    for a, b in [(-1, -1), (-1, 1), (0, 0), (1, -1), (1, 1)]:

        def rates(t, z, k=1 + b / 10):
            return z[1], np.clip(-z[1], -0.2, 0.2) - k * np.sin(z[0]) + 0.2 * np.cos(2 * t)

        run = solve_ivp(rates, (0, 1.5), [0.9 + a / 10, 0], rtol=1e-11, atol=1e-13, dense_output=True).sol
        points = np.array([(tau, a, b) for tau in (-1, -0.3, 0.5, 1)])
        for number, segment in enumerate(segments):
            for index, true in enumerate(run((number + (points[:, 0] + 1) / 2) * 1.5 / count), 1):
                model, end = segment.models[index], segment.end
                assert np.abs(true - values_at(model, points)).max() <= model.remainder / ONE + 1e-10
                reach = np.abs(end.generators[index - 1]).sum() / ONE
                assert abs(true[-1] - values_at(end.models[index], points)[-1]) <= reach + 1e-10


def test_many_states_get_the_closed_form(tmp_path):
    proof, peak = prove_range(chain(), "x4", **PATIENT), 2 * 4**4 * math.exp(-4) / 24
    assert proof.lower == 0 and peak <= proof.upper < 1.001 * peak and proof.confined == proof.problem.states
    proof.save(tmp_path / "range.json")
    assert proof.flowpipe and sosctrl.verify(tmp_path / "range.json")
    last, end = prove_range(chain(), "x4", after=6, **PATIENT), 6**4 * math.exp(-6) / 24
    assert 0.999 * end < last.lower <= end and 2 * end <= last.upper < 2.002 * end


def test_many_states_are_proved_safe(tmp_path):
    for claim in ({"keep": "x4 <= 0.392"}, {"avoid": ["x4 >= 0.3", "x0 >= 0.3"]}):
        (proof := prove_safety(chain(), **claim, **PATIENT)).save(tmp_path / "safe.json")
        assert proof.proved and proof.flowpipe and sosctrl.verify(tmp_path / "safe.json")


def test_no_run_may_pass_a_bound_or_escape():
    pipe = Flowpipe((even(6, 40),))

    def floors(rate, bounds, start, **options):
        problem = Problem({"x": rate}, {"x": bounds}, initial={"x": start}, horizon=2)
        return pipe.floors(premises_for(problem, **options), [problem.symbols["x"]])

    assert floors("-x", (0, 1), (0, 1)) == [0]
    assert floors("-x - 1e-20", (0, 1), (0, 1)) is None
    assert floors("-x - 1e-20", (0, 1), (0, 1), within_bounds=True) == [0]
    assert floors("-sqrt(abs(x))", (0, 1), 0) is None  # one run rests, and another passes 0
    assert floors("x^2", (0, 1e9), 1, within_bounds=True) is None  # it is infinite at t = 1
    assert floors("-x", (0, 1), (0, 1), forever=True) is None


def test_a_flowpipe_does_not_cover_disturbances():
    problem = Problem(
        {"x": "w - x"}, {"x": (-9, 9)}, disturbances={"w": (-1, 1)}, initial={"x": 0}, horizon=1
    )
    assert Flowpipe((even(4, 10),)).floors(premises_for(problem), [problem.symbols["x"]]) is None


@pytest.mark.parametrize(
    "edit",
    [
        lambda data: data["flowpipe"].pop(),
        lambda data: data["flowpipe"].pop(0),
        lambda data: data["flowpipe"].clear(),
        lambda data: data["flowpipe"].insert(0, "x"),
        lambda data: data["flowpipe"].__setitem__(0, "t"),
        lambda data: data["flowpipe"][1]["knots"].reverse(),
        lambda data: data["flowpipe"][1]["knots"].append(1.5),
        lambda data: data["flowpipe"][1]["knots"].clear(),
        lambda data: data["flowpipe"][1].update(order=10**6),
        lambda data: data["flowpipe"][1].update(order=0),
        lambda data: data.update(flowpipe=None),
        lambda data: data.update(forever=True, horizon=None),
        lambda data: data.update(upper=data["attained"][1] - 1e-6, attained=None),
        lambda data: data["starts"]["region"].update(x=[0.1, 0.3]),
    ],
)
def test_an_edited_flowpipe_is_refused(edit, tmp_path):
    data = json.loads(SAMPLE.read_text())
    edit(data)
    (tmp_path / "edited.json").write_text(json.dumps(data))
    assert not sosctrl.verify(tmp_path / "edited.json")


@pytest.mark.parametrize(
    ("problem", "claim", "objection"),
    [
        ({"parameters": {"k": {"value": 0}}}, {"expression": "k*log(x - 5) + x"}, "is undefined"),
        (
            {"parameters": {"k": {"value": 1}}},
            {"expression": "sqrt(x - 5)*sqrt(k*x - 5)", "lower": -9, "upper": 9},
            "is undefined",
        ),
        (
            {"states": {"x": {"rate": "1", "bounds": [0, 1], "initial": [0.1, 0.2]}}},
            {"within_bounds": True, "after": 2, "confined": [], "lower": 2, "upper": 1},
            "long enough to count",
        ),
        ({}, {"starts": {"points": [{"x": 0.15}, {"x": 0.9}]}}, "lists of starts"),
        ({}, {"after": 3}, "must begin by then"),
    ],
)
def test_a_claim_that_misses_a_premise_is_refused_with_its_cause(problem, claim, objection, tmp_path):
    data = json.loads(SAMPLE.read_text())
    data |= claim | {"problem": data["problem"] | problem, "attained": None}
    (tmp_path / "edited.json").write_text(json.dumps(data))
    assert objection in repr(sosctrl.verify(tmp_path / "edited.json"))


def test_the_picture_of_a_flowpipe_shows_its_margin_under_the_runs():
    proof = prove_safety(chain(), keep="x4 <= 0.5", **PATIENT)
    (ax,) = sosctrl.plots.plot_safety(proof)
    *runs, _, proved = (line.get_ydata() for line in ax.lines)
    least = 0.5 - 2 * 4**4 * math.exp(-4) / 24
    assert 0 < proved[0] <= least and np.min(runs) == pytest.approx(least, rel=1e-3)


def test_the_sample_holds_the_logistic_curve():
    proof = sosctrl.load(SAMPLE)
    assert sosctrl.verify(SAMPLE) and 1 / (1 + 4 * math.exp(-2)) <= proof.upper < 0.652


def test_wide_starts_are_bisected_and_the_check_repeats_the_search():
    problem = Problem({"x": "-x^2"}, {"x": (-1, 99)}, initial={"x": (0.1, 6)}, horizon=1)
    premises, claimed = premises_for(problem, after=1), [problem.symbols["x"], -problem.symbols["x"]]
    search = FlowpipeSearch(SampledRuns(premises), claimed, [0.08, -0.87], lambda _: None)
    *_, (flowpipe, floors) = search.improving(Clock())
    assert "x" in flowpipe.tree and flowpipe.floors(premises, claimed) == floors
    assert 0.08 <= floors[0] <= Fraction(1, 11) and Fraction(6, 7) <= -floors[1] <= 0.87


def test_a_file_with_barriers_and_a_flowpipe_needs_both_to_hold(tmp_path):
    sample, path = sosctrl.load(SAMPLE), tmp_path / "both.json"
    barriers = prove_range(sample.problem, "x", degree=2, **PATIENT)
    assert barriers.upper > sample.upper
    replace(barriers, upper=sample.upper, flowpipe=sample.flowpipe).save(path)
    assert sosctrl.verify(path)
    data = json.loads(path.read_text())
    for edit in ({"flowpipe": None}, {"certificate": data["certificate"] | {"nearby": True}}):
        path.write_text(json.dumps(data | edit))
        assert not sosctrl.verify(path)
