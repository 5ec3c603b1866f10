import math
import os
import signal
import threading

import numpy as np
import pytest
from oracles import scalar

from sosctrl.dynamics.model import model_of
from sosctrl.dynamics.optimisation.plan import Plan
from sosctrl.dynamics.optimisation.refine import refine
from sosctrl.dynamics.optimisation.transcription import Transcription, transcription_of
from sosctrl.explain.guesses import coasting
from sosctrl.interrupts import interruptible


def refined(problem, start):
    return refine(Plan.of(coasting(model_of(problem), np.array([start], dtype=float))))


def test_the_mesh_follows_both_transients_of_a_long_horizon():
    problem = scalar(
        dynamics={"x": "-x + u"},
        running_cost="x^2 + u^2",
        target="x == 1.5",
        horizon=10_000,
        final_time="fixed",
    )
    riccati = math.sqrt(2) - 1 + 1.5**2 * (math.sqrt(2) + 1)  # down from 1, and up to 1.5
    assert refined(problem.replace(inputs={"u": (-9, 9)}), 1).cost == pytest.approx(riccati, rel=1e-3)


def test_a_kink_in_the_cost_is_refined_and_then_paid_in_full():
    problem = scalar(
        dynamics={"x": "-x + u"},
        inputs={"u": (-1, 1)},
        running_cost="abs(u)",
        target="x == 0",
        final_time="fixed",
    )
    assert 1 <= refined(problem, -1).cost / (1 - math.log(math.e - 1)) <= 1.002


def test_a_root_may_start_at_zero():
    problem = scalar(dynamics={"x": "u - sqrt(x)/10"}, bounds={"x": (0, 2)})
    assert 1 < refined(problem, 0).cost < 1.21


def test_a_solve_that_fails_by_chance_does_not_cost_the_margin(monkeypatch):
    honest, margins = Transcription.solve, []

    def unlucky(self, guess, scales, adjustments, **options):
        margins.append(adjustments.margin)
        return honest(self, guess, scales, adjustments, **options) if 0 in margins else None

    monkeypatch.setattr(Transcription, "solve", unlucky)
    assert 1 + 1e-7 < refined(scalar(), 0).z[1, -1, 0] < 1 + 1e-5


@pytest.fixture
def ctrl_c():
    """A shell starts a background job with SIGINT ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("swallow", [lambda: None, lambda: 1 / 0])
def test_an_interrupt_survives_a_library_that_hides_it(swallow):
    with pytest.raises(KeyboardInterrupt), interruptible():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            swallow()


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("delay", [0.002, 0.005, 0.01])
def test_an_interrupt_inside_ipopt_is_not_lost(delay, monkeypatch):
    problem = scalar()
    program = transcription_of(model_of(problem), 50, 1)
    honest = program.solver

    def interrupted(**arguments):
        timer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT))
        timer.start()
        while timer.is_alive():
            honest(**arguments)
        return honest(**arguments)

    monkeypatch.setattr(program, "solver", interrupted)
    with pytest.raises(KeyboardInterrupt):
        refined(problem, 0)
