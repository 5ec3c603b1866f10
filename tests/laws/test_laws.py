import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from oracles import scalar
from scipy.integrate import solve_ivp

import sosctrl
from sosctrl.dynamics.model import model_of
from sosctrl.dynamics.simulation.closed_loop import run_closed_loop
from sosctrl.laws.margins import Margins
from sosctrl.stability.decrease import Lyapunov

BERGMAN = sosctrl.load_problem("bergman")
SAMPLES = Path(__file__).parents[1] / "samples" / "format-1"
GAIN = 1 + 2**0.5  # the Riccati solution for x' = x + u with cost x^2 + u^2
LQ = scalar(
    dynamics={"x": "x + u"},
    inputs={"u": (-9, 9)},
    running_cost="x^2 + u^2",
    target="x == 0",
    horizon=20,
    initial={"x": (-1, 1)},
)


def test_the_bergman_law_serves_fresh_subjects():
    law = sosctrl.synthesize(BERGMAN, samples=100, time_limit=600)
    assert law.terms <= 20 and "t" not in law.arguments and law.report.mean_cost <= 1.08 * 243_000
    formula = sp.lambdify(sp.symbols("G X I"), law.polynomials["u"])
    G, I = np.random.default_rng(7).uniform([126, 0], [260, 30], (1000, 2)).T

    def rates(_, y):
        G, X, I = y.reshape(3, -1)
        return np.concatenate(
            [7 - 0.035 * G - X * G, 2.8e-5 * I - 0.05 * X, 0.098 * formula(G, X, I).clip(0, 140) - 0.142 * I]
        )

    path = solve_ivp(
        rates, (0, 80), np.concatenate([G, 0 * G, I]), t_eval=np.linspace(0, 80, 401), rtol=1e-8, atol=1e-10
    )
    assert path.y[:1000].min() >= 80 and path.y[:1000].min(axis=1).max() <= 126


def test_the_gradient_law_is_the_riccati_gain():
    law = sosctrl.synthesize(LQ, degree=2, gradient=True, samples=20)
    assert law(0.5) - law(-0.5) == pytest.approx(-GAIN, rel=0.01)


def test_the_check_tells_good_laws_from_bad():
    assert sosctrl.check_decrease({"u": f"-{GAIN}*x"}, "x^2", problem=LQ, samples=50).passed
    assert sosctrl.check_decrease({"u": "-x/2"}, "x^2", problem=LQ, samples=50).over_set.failure_share == 1
    report = sosctrl.check_decrease(
        sosctrl.synthesize(BERGMAN, degree=2, gradient=True, samples=20), samples=50
    )
    assert report.over_set.failure_share > 0 and report.reached < report.runs


def test_cost_is_the_drop_in_v_plus_the_integral_of_the_residual():
    law = sosctrl.FeedbackLaw(BERGMAN, "0.1*G + 60")
    path = law.simulate({"G": 250, "I": 5})
    z = np.array([path.time, *path.states.values()])
    value, _, residual = Lyapunov(law, "G^2 - 40*t*I + 1e6*X")(z)
    assert value[0] - value[-1] + np.diff(path.time) @ (residual[1:] + residual[:-1]) / 2 == pytest.approx(
        path.cost, rel=1e-4
    )


def test_proofs_of_arrival(tmp_path):
    sosctrl.prove_arrival(sosctrl.FeedbackLaw(BERGMAN, 69), by=75).save(path := tmp_path / "p.json")
    assert sosctrl.verify(path) and not sosctrl.prove_arrival(sosctrl.FeedbackLaw(BERGMAN, 40)).proved
    data = json.loads(path.read_text())
    for change in ({"by": 50}, {"feedback": {"u": "40"}}):
        path.write_text(json.dumps(data | change))
        assert not sosctrl.verify(path)


def test_a_feedback_law_is_proved_to_arrive():
    assert sosctrl.prove_arrival(
        sosctrl.FeedbackLaw(BERGMAN, "0.047*G + 1.42*I - 1213*X + 17.1"), time_limit=600
    ).proved


@pytest.mark.parametrize("name", ["law", "cut-region-law", "arrival"])
def test_stored_files_open_and_verify(name):
    path = SAMPLES / f"{name}.json"
    newer_keys = {"timed_out": False, "message": "", "status": "proved"}
    assert sosctrl.verify(path)
    assert sosctrl.load(path).to_dict().items() <= (newer_keys | json.loads(path.read_text())).items()


@pytest.mark.parametrize(
    ("name", "region", "ratio"),
    [("cubic", {"x": (0.2, 1)}, 1.02), ("disc", {"x": (-0.5, 0.5), "y": (-0.5, 0.5)}, 1.15)],
)
def test_other_problems_get_working_laws(name, region, ratio):
    law = sosctrl.synthesize(sosctrl.load_problem(name), region, samples=200, time_limit=600)
    assert (law.report.reached, law.report.failures) == (200, ())
    assert law.report.mean_cost <= ratio * law.report.mean_lower_bound


def test_a_run_that_moves_away_is_judged_by_its_return():
    model = model_of(BERGMAN)
    margins = Margins(
        run_closed_loop(model, sosctrl.FeedbackLaw(BERGMAN, 70).policy, np.array([[250.0, 0, 0]]))
    )
    runs = [
        run_closed_loop(model, sosctrl.FeedbackLaw(BERGMAN, u).policy, np.array([[126.01, 0, 0]]))
        for u in (30, 40, 70)
    ]
    depths = [margins(replace(each, units=margins.target_units))[0, 0] for each in runs]
    assert depths[0] + 0.01 < depths[1] < 0 < depths[2]


def test_a_region_that_a_constraint_cuts_counts_its_admissible_part(tmp_path):
    problem = scalar(constraints="x >= 0.5", initial={"x": (-2, 1)})  # below 0.5 no input could arrive
    law = sosctrl.synthesize(problem.replace(inputs={"u": (-1, 1)}), law_degree=1, samples=100)
    assert law.report.reached == 100
    assert law.report.mean_lower_bound == pytest.approx(0.25 / 3, rel=0.15)  # the mean of (1 - x)^2
    law.save(tmp_path / "law.json")
    assert sosctrl.verify(tmp_path / "law.json")


def test_a_law_keeps_to_a_constraint_on_its_inputs():
    problem = scalar(
        dynamics={"x": "u + w"},
        inputs={"u": (-1, 1), "w": (-1, 1)},
        constraints="u^2 + w^2 <= 1",
        running_cost=1,
        initial={"x": (-0.2, 0.2)},
    )
    report = sosctrl.synthesize(problem, law_degree=1, samples=100, time_limit=600).report
    assert report.failures == () and report.mean_cost == pytest.approx(0.5**0.5, rel=0.01)


def test_the_check_samples_on_an_equality_constraint():
    circle = sosctrl.load_problem("circle")
    worst = sosctrl.check_decrease(1, "c", problem=circle, samples=20).over_set.worst
    assert worst["c"] ** 2 + worst["s"] ** 2 == pytest.approx(1)
