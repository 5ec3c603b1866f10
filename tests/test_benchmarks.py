"""The benchmarks compare like with like only if every route solves the same problem."""

import numpy as np
import pytest

import sosctrl
from benchmarks.barrier import least_glucose
from benchmarks.direct import Shooting
from benchmarks.forms import in_chebyshev, in_monomials
from benchmarks.peers import PEERS
from benchmarks.simglucose_patients import with_gut, with_patient
from benchmarks.simglucose_pid import pid_law, pid_runs
from benchmarks.solvers import bergman
from benchmarks.stock import stock_value
from benchmarks.subjects import BERGMAN, START
from sosctrl.algebra.chebyshev import Series
from sosctrl.dynamics.model import model_of
from sosctrl.dynamics.simulation.open_loop import respond

BOUND = sosctrl.solve(BERGMAN, START, degree=3, stationary=True).lower_bound


def test_the_stock_route_has_the_same_optimum():
    # Stock Gram bases have full degree in the input too, which can only add a little.
    assert BOUND <= stock_value(BERGMAN, START, 3) <= 1.001 * BOUND


@pytest.mark.parametrize("basis", [in_chebyshev, in_monomials])
@pytest.mark.parametrize("form", PEERS["QICS"])
def test_a_peer_has_the_same_optimum_in_every_form(basis, form):
    instance = bergman(3, True)
    point = PEERS["QICS"][form](basis(instance), 1e-9)()
    assert instance.checked(point) == pytest.approx(BOUND, rel=1e-4)


def test_the_barrier_program_is_the_same_in_monomials():
    instance = least_glucose(2)
    own, other = in_chebyshev(instance), in_monomials(instance)
    random = np.random.default_rng(0)
    w, q = random.normal(size=len(other.free_cost)), random.normal(size=len(other.gram_cost))
    own_w, grams = other.point(w, other.spread @ q)
    own_q = own.spread.T @ np.concatenate([gram.ravel() for gram in grams])
    assert own.free_cost @ own_w == pytest.approx(other.free_cost @ w)
    residual, found = own.free @ own_w + own.gram @ own_q - own.constant, other.free @ w + other.gram @ q
    for constraint, rows in zip(instance.constraints, instance.sdp.row_slices):
        point = random.uniform(-1, 1, (1, constraint.rows.shape[1]))
        expected = Series(constraint.rows, residual[rows])(point)[0]
        assert (point**constraint.rows).prod(axis=1) @ (found - other.constant)[rows] == pytest.approx(
            expected
        )


def test_shooting_finds_the_known_optimum():
    model, start = model_of(BERGMAN), np.array([250.0, 0, 0])
    signal = Shooting(model).solve(start)
    assert respond(model, start, signal).cost == pytest.approx(262_460, rel=1e-3)


def test_a_patient_with_twice_the_insulin_has_twice_its_bounds():
    base = sosctrl.load_problem("uva-padova")
    order, volume = ["G", "Gt", "Ip", "X", "I1", "Id", "Il", "S1", "S2", "Gs"], base.constants["Vg"]
    scale = {x: 1 if x.startswith("G") else 2 for x in order}
    row = {**base.constants, "Fsnc": 1, "Ib": 2 * base.constants["Ib"]}
    for column, x in enumerate(order, 4):
        row[f"x0_{column:2d}"] = base.initial[x][0] * (volume if x in ("G", "Gs") else scale[x])
    patient = with_patient(row)
    for x in order:
        assert patient.bounds[x] == pytest.approx(np.multiply(base.bounds[x], scale[x]))
        assert patient.initial[x] == pytest.approx(np.multiply(base.initial[x], scale[x]), rel=1e-5)


def test_the_fitted_gut_recovers_a_linear_one():
    times = 5.0 * np.arange(200)
    since = (times - 5).clip(0)
    grams = 50 * 0.01 / (0.04 - 0.01) * (np.exp(-0.01 * since) - np.exp(-0.04 * since))
    record = {"parameters": {"f": 0.9, "BW": 90}, "meal": 10.0 * (times == 5), "Ra": 10 * 0.04 * grams}
    problem = with_gut(sosctrl.load_problem("uva-padova"), record)
    assert [problem.constants[name] for name in ("kempt", "kabs")] == pytest.approx([0.01, 0.04], rel=0.02)
    assert list(problem.sensors) == ["cgm", "carbs"] and list(problem.disturbances) == ["meal"]


def test_the_pid_is_tuned_on_the_loop_that_is_exported():
    problem, gains = sosctrl.load_problem("uva-padova").replace(horizon=300), [110, 0.02, 1e-5, 2]
    times = 5.0 * np.arange(61)
    meals = 4 * np.exp(-(((times - 60) / 40) ** 2))
    run = sosctrl.simulate(
        problem, law=pid_law(problem, *gains), scenario={"t": times, "Ra": meals}, points=61
    )
    glucose = pid_runs(problem, np.array([gains]), meals, 0 * times)[:, 0]
    assert glucose == pytest.approx(run.states["Gs"][:-1], abs=1)
