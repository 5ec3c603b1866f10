"""A lower bound rests on the problem and the starts, and on no choice that a saved file makes."""

import json
import math
from dataclasses import replace
from pathlib import Path

import pytest
from oracles import scalar

import sosctrl
from sosctrl.algebra.chebyshev import Series
from sosctrl.problem.starts import Starts
from sosctrl.problem.values import Named
from sosctrl.proofs.positivity import Positivity
from sosctrl.proofs.value.conditions import Form
from sosctrl.proofs.value.subsolution import Subsolution
from sosctrl.relaxation.choice import relaxation_of

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("format-1/counterfactual", {"pieces": []}),
        ("format-1/counterfactual", {"pieces": [-1]}),
        ("format-1/counterfactual", {"costless": True}),
        ("format-2/optimistic", {"start": {"x": 1e9}}),
        ("format-2/optimistic", {"start": None}),
        ("format-2/pieces", {"knots": [2.0, 3.0]}),
    ],
)
def test_a_file_cannot_drop_inequalities_by_emptying_their_sets(name, change, tmp_path):
    data = json.loads((SAMPLES / f"{name}.json").read_text())
    for case in data["certificate"]["cases"]:
        case.update(change)
    (tmp_path / "edited.json").write_text(json.dumps(data))
    assert not sosctrl.verify(tmp_path / "edited.json")


@pytest.mark.parametrize(
    "starts", [Starts(), Starts((Named({"x": -9.0}),)), Starts(region=Named({"x": (0.0, -1.0)}))]
)
def test_starts_must_exist_within_the_bounds(starts):
    with pytest.raises(ValueError, match="no starts"):
        sosctrl.solve(scalar(), degree=2).certificate.exact_bound(starts)


def test_a_start_that_misses_an_equality_by_its_rounding_is_not_proved_unreachable():
    # v = 1e9 (x - y) meets every inequality, since it is zero wherever x == y.
    problem = scalar(
        dynamics={"x": "u", "y": "u"}, bounds=dict.fromkeys("xy", (-2, 2)), constraints="x == y", initial={}
    )
    scaled = relaxation_of(problem)
    _, x, y, _ = scaled.ring.gens
    forged = Subsolution(scaled, Form(costless=True), None, (Series.of(10**9 * (x - y)),), ())
    flow, end = forged.conditions()
    multiplier = Series.of((-(10**9) * (x - y)).exquo(end.domain.equalities[0]))
    forged = replace(forged, proofs=(Positivity((), ()), Positivity((), ((0, multiplier),))))
    assert forged.correction == 0
    assert sosctrl.Certificate(problem, (forged,)).lower_bound({"x": 0.5 + 1e-9, "y": 0.5}) < math.inf
