"""Vector barriers, against closed forms and a separate simulation."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import sosctrl
from sosctrl import Problem, prove_range, prove_safety
from sosctrl.laws.regulator.output_feedback import proving
from sosctrl.proofs.barriers.barrier import Goal
from sosctrl.proofs.barriers.flow import Flow
from sosctrl.proofs.barriers.ranges import UpperBound
from sosctrl.proofs.barriers.vector import VectorBarrier
from sosctrl.relaxation import Relaxation
from sosctrl.relaxation.lifting_choices import Lifting
from sosctrl.stability.barriers import boxes, polyhedral_boxes, search
from sosctrl.stability.barriers.question import premises_of
from sosctrl.stability.barriers.vector_program import VectorProgram

SAMPLE = Path(__file__).parents[1] / "samples" / "format-3" / "vector-barrier.json"


def lags(count, **changes):
    """A chain of unit lags, which a push within ±1 drives from rest."""
    rates = {"x1": "w - x1"} | {f"x{k}": f"x{k - 1} - x{k}" for k in range(2, count + 1)}
    settings = {"disturbances": {"w": (-1, 1)}, "initial": dict.fromkeys(rates, 0)}
    return Problem(rates, dict.fromkeys(rates, (-5, 5)), **settings | changes)


def tank():
    """A saturating outflow that the input strengthens, and an overflow, under a noisy sampled sensor."""
    return Problem(
        {"x": "w - (0.5 + u)*x/(1 + x) - max(x + w - 1.8, 0)"},
        {"x": (0, 10)},
        {"u": (0, 2)},
        disturbances={"w": (0.3, 0.9)},
        sensors={"y": {"reads": "x", "error": 0.05, "period": 0.2}},
        initial={"x": 0.8},
    )


def tank_law():
    return sosctrl.FeedbackLaw(tank(), {"u": "2*y - m"}, memory={"m": {"rate": "y - m", "initial": "y"}})


@pytest.fixture
def only_vectors(monkeypatch):
    monkeypatch.setattr(boxes, "_SOME_STATES", 1)
    monkeypatch.setattr(boxes, "_MANY_STATES", 1)


def test_a_long_chain_gets_the_worst_push_of_its_impulse_response(tmp_path):
    # The response of x9 - x10 changes sign once, at t = 9, so its 1-norm is twice the peak of that of x10.
    truth = 2 * 9**9 * math.exp(-9) / math.factorial(9)
    proof = prove_range(lags(10), "x9 - x10", forever=True)
    assert truth <= proof.upper <= 1.02 * truth and -1.02 * truth <= proof.lower <= -truth
    assert all(isinstance(barrier, VectorBarrier) for barrier in proof.ceilings)
    proof.save(tmp_path / "chain.json")
    assert sosctrl.verify(tmp_path / "chain.json")


def test_a_set_that_a_chain_cannot_reach_is_avoided(only_vectors):
    # From rest at -1, a full push gives x1 = 0.9 at t = log 20, when x2 is 0.9 - t/10 = 0.6. No run has less.
    assert prove_safety(lags(2), avoid=["x1 >= 0.9", "x2 <= 0.3"], forever=True).proved
    assert not prove_safety(lags(2), avoid=["x1 >= 0.9", "x2 <= 0.65"], forever=True).proved


def simulated_tank(count=400, samples=200):
    """The least and the greatest x under signals that switch at random, by small Euler steps."""
    generator = np.random.default_rng(0)
    x, signs, seen = np.full(count, 0.8), generator.choice([-1.0, 1.0], (2, count)), []
    chances, m = 10 ** generator.uniform(-2.5, -0.3, (2, count)), x + 0.05 * signs[1]
    for _ in range(samples):
        w, y = 0.6 + 0.3 * signs[0], x + 0.05 * signs[1]
        u, m = np.clip(2 * y - m, 0, 2), y + (m - y) * math.exp(-0.2)
        for _ in range(40):
            x = x + 0.005 * (w - (0.5 + u) * x / (1 + x) - np.maximum(x + w - 1.8, 0))
        seen.append(x)
        signs *= np.where(generator.random((2, count)) < chances, -1, 1)
    return np.min(seen), np.max(seen)


def test_a_sampled_law_with_memory_on_a_kinked_plant_is_enclosed(only_vectors, monkeypatch):
    least, greatest = simulated_tank()
    slack = 0.2 * (greatest - least)
    for module in (search, polyhedral_boxes):
        monkeypatch.setattr(module, "COMPONENTS", (16, 16))
    for proof in (prove_range(tank(), "x", law=tank_law(), forever=True), sosctrl.load(SAMPLE)):
        assert least - slack <= proof.lower <= least and greatest <= proof.upper <= greatest + slack
        assert len(proof.confinement.flow.kinks) == 2 and not proof.verify()


def test_a_tuned_law_of_a_large_loop_is_kept_off_its_bounds_and_proved(monkeypatch):
    monkeypatch.setattr(proving, "_VECTOR_STATES", 1)
    for module in (search, polyhedral_boxes):
        monkeypatch.setattr(module, "COMPONENTS", (16, 16))
    plant = Problem(
        {"x": "w - x - u"},
        {"x": (-9, 9)},
        {"u": (-1, 1)},
        disturbances={"w": (-1, 1)},
        sensors={"y": {"reads": "x", "error": 0.01, "period": 0.1}},
        initial={"x": 0},
    )
    form = {"law": {"u": "k*y"}, "gains": {"k": {"value": 1, "bounds": [0, 14]}}}
    regulator = sosctrl.regulate(plant, at={"x": 0}, keep="x <= 0.9", weights={"x": 1, "u": 1e-3}, form=form)
    assert regulator.proved and any(isinstance(each, VectorBarrier) for each in regulator.safety.box.barriers)
    # A lasting push holds x at 1/(1 + k), and u at k/(1 + k), which is to stay 0.1 clear of its bound.
    gain = regulator.form.gains["k"].value
    assert gain / (1 + gain) <= 0.9 and regulator.report.unproved_cost < regulator.report.scenario_cost
    assert 1 / (1 + gain) <= regulator.ranges["x"][1] <= 0.9


def first_line(certificate):
    return next(iter(certificate["stand_in"]["lines"].values()))[0]


def by_samples(certificate):
    return next(each for each in certificate["barriers"] if each["by_samples"])


@pytest.mark.parametrize(
    ("place", "key", "change"),
    [
        (lambda c: c["upper"], "steps", lambda steps: [0.0, *steps[1:]]),
        (lambda c: c["upper"], "steps", lambda steps: [2 * step for step in steps]),
        (lambda c: c["upper"], "components", lambda rows: rows[:-1]),
        (lambda c: c["upper"], "multipliers", lambda arrays: arrays[:-1]),
        (lambda c: c["upper"]["multipliers"][1][0], 0, lambda _: -1e-12),
        (lambda c: c["upper"]["components"][3], 0, lambda _: "nan"),
        (lambda c: c["upper"], "by_samples", lambda _: True),
        (by_samples, "by_samples", lambda _: False),
        (lambda c: c["kinks"], "u", lambda ends: [0.7, 0.8]),
        (lambda c: c, "kinks", lambda _: {}),
        (lambda c: c, "barriers", lambda barriers: barriers[:-1]),
        (lambda c: c["stand_in"], "polyhedral", lambda _: False),
        (first_line, 2, lambda intercept: intercept + 0.01),
        (first_line, 3, lambda intercept: intercept + 0.01),
        (first_line, 0, lambda side: 2 * side),
    ],
)
def test_an_edited_certificate_is_refused(place, key, change, tmp_path):
    data = json.loads(SAMPLE.read_text(encoding="utf-8"))
    part = place(data["certificate"])
    part[key] = change(part[key])
    assert not verified(data, tmp_path)


def verified(data, folder):
    (folder / "edited.json").write_text(json.dumps(data), encoding="utf-8")
    return sosctrl.verify(folder / "edited.json")


def test_arrival_cannot_lose_its_target_to_a_polyhedral_relaxation(tmp_path):
    # The law drives x away from the target. Without a target nothing could fail, and B = -1 would do.
    problem = Problem(
        {"x": "u - x"}, {"x": (-2, 2)}, {"u": (-1, 1)}, horizon=3, target=["x >= 0.5"], initial={"x": 0}
    )
    sosctrl.prove_arrival(sosctrl.FeedbackLaw(problem, {"u": "-1"})).save(tmp_path / "arrival.json")
    certificate = {
        "barrier": {"basis": [[0, 0, 0]], "coefficients": [-1.0]},
        "proofs": [{"squares": [], "multiples": []}] * 3,
        "stand_in": Lifting(polyhedral=True).to_dict() | {"ranges": {}, "enclosures": {}},
    }
    data = json.loads((tmp_path / "arrival.json").read_text(encoding="utf-8"))
    verdict = verified(
        data | {"status": "proved", "proved": True, "degree": 0, "certificate": certificate}, tmp_path
    )
    assert not verdict and "leaves out the target" in str(verdict)


def test_ranges_of_kinks_are_refused_beside_any_other_relaxation(tmp_path):
    data = json.loads(SAMPLE.with_name("sampled-safety.json").read_text(encoding="utf-8"))
    data["certificate"]["kinks"] = dict.fromkeys(data["problem"]["inputs"], [-1e3, 1e3])
    verdict = verified(data, tmp_path)
    assert not verdict and "need a polyhedral relaxation" in str(verdict)


def flow_within_bounds(problem, law, ramps=None):
    """On a polyhedral relaxation, with one range for the arguments of all its `ramps`."""
    premises, _ = premises_of("A range", problem, law, None, None, forever=True, within_bounds=False)
    lifted, covering = premises.lifted(problem.bounds, (), polyhedral=True)
    scaled = Relaxation(lifted, Lifting(polyhedral=True), covering, problem.bounds)
    return Flow(premises, scaled, {scaled.names[index]: ramps for index in scaled.ramps})


@pytest.mark.parametrize("decay_rate", [1e-4, 1e-12])
def test_the_short_steps_of_a_stiff_loop_survive_rounding(decay_rate):
    sensors = {"y": {"reads": "x", "period": 0.03}}
    problem = Problem(
        {"x": "1000*(u - x)"}, {"x": (-2, 2)}, {"u": (-1, 1)}, sensors=sensors, initial={"x": 0.5}
    )
    flow = flow_within_bounds(problem, {"u": "-y/2"})
    of_state, of_input = (
        VectorProgram(Goal(flow, bounded=flow.polynomial(problem.symbols[name])), 16, decay_rate)
        for name in "xu"
    )
    assert of_state.steps[0] * problem.span == pytest.approx(0.001)
    assert of_input.by_samples and of_input.steps[0] * problem.span > 0.03


def test_an_assumption_does_not_link_a_new_reading_to_the_input_before_it():
    # w may leap from 0 to 1 at a sample, since u answers at once. Then x is near 0, and u - x is near -1.
    problem = Problem(
        {"x": "3*(u - x)"},
        {"x": (-1, 0)},
        {"u": (-1, 0)},
        disturbances={"w": (0, 1)},
        sensors={"y": {"reads": "w", "period": 1}},
        assumptions=["max(w + u, 0) <= 0.1"],
        initial={"x": -1},
    )
    flow = flow_within_bounds(problem, {"u": "-y"}, ramps=(-2, 2))
    lower = UpperBound(flow, problem.symbols["u"] - problem.symbols["x"], -1)
    barrier = VectorProgram(lower.goal, 16, 1.0).solved(math.inf)
    assert flow.kinks and barrier and -lower.rounded(lower.goal.bound(barrier)) <= -1
