"""The benchmarks compare like with like only if every route solves the same problem."""

import numpy as np
import pytest

import sosctrl
from benchmarks.direct import Shooting
from benchmarks.forms import checked_bound, in_chebyshev, in_monomials
from benchmarks.peers import PEERS
from benchmarks.stock import stock_value
from benchmarks.subjects import BERGMAN, START
from sosctrl.dynamics.model import model_of
from sosctrl.dynamics.simulation.open_loop import respond
from sosctrl.dynamics.starts import starts_of
from sosctrl.hjb.posing import program_for

BOUND = sosctrl.solve(BERGMAN, START, degree=3, stationary=True).lower_bound


def test_the_stock_route_has_the_same_optimum():
    # Stock Gram bases have full degree in the input too, which can only add a little.
    assert BOUND <= stock_value(BERGMAN, START, 3) <= 1.001 * BOUND


@pytest.mark.parametrize("basis", [in_chebyshev, in_monomials])
@pytest.mark.parametrize("form", PEERS["QICS"])
def test_a_peer_has_the_same_optimum_in_every_form(basis, form):
    starts = starts_of(BERGMAN, START)
    program = program_for(BERGMAN, starts, 3, stationary=True)
    point = PEERS["QICS"][form](basis(program, starts), 1e-9)()
    assert checked_bound(program, starts, point) == pytest.approx(BOUND, rel=1e-4)


def test_shooting_finds_the_known_optimum():
    model, start = model_of(BERGMAN), np.array([250.0, 0, 0])
    signal = Shooting(model).solve(start)
    assert respond(model, start, signal).cost == pytest.approx(262_460, rel=1e-3)
