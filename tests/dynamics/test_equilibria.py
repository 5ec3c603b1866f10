"""Lists of equilibria against known roots, and conserved sums."""

import itertools

import numpy as np
import pytest
from sbml_writing import reaction, sbml

import sosctrl
from sosctrl import Problem, find_equilibria
from sosctrl.cli.main import main


def points_of(found):
    return np.array([list(point.values()) for point in found.points])


def test_the_toggle_switch_has_three():
    rates = {"a": "156.25/(1 + b^2.5) - a", "b": "15.6/(1 + a) - b"}
    found = find_equilibria(Problem(rates, {"a": (0, 240), "b": (0, 16)}))
    assert found.complete and found.stability == ("stable", "unstable", "stable")
    assert points_of(found) == pytest.approx(
        np.array([[0.3324, 11.708], [1.3165, 6.734], [155.76, 0.0995]]), rel=2e-4
    )


@pytest.mark.parametrize("seed", range(4))
def test_no_root_of_a_random_polynomial_system_is_missed(seed):
    random = np.random.default_rng(seed)
    mixing = np.eye(2) + random.integers(-4, 5, (2, 2)) / 10
    roots = [random.choice(np.arange(-90, 91), count, replace=False) / 100 for count in (3, 2)]
    products = ["*".join(f"({a}*x + {b}*y - {root})" for root in own) for (a, b), own in zip(mixing, roots)]
    rates = {"x": f"{products[0]} + {products[1]}", "y": f"{products[0]} - 2*{products[1]}"}
    true = np.linalg.solve(mixing, np.array(list(itertools.product(*roots))).T).T
    true = true[(np.abs(true) <= 1).all(axis=1)]
    found = find_equilibria(Problem(rates, {"x": (-1, 1), "y": (-1, 1)}))
    assert found.complete and len(found.points) == len(true)
    assert np.abs(points_of(found)[:, None] - true).max(axis=2).min(axis=0).max() < 1e-9


def test_roots_that_are_close_or_on_a_bound_are_counted():
    found = find_equilibria(Problem({"x": "x*(x - 0.5)*(x - 0.5000001)*(1 - x)"}, {"x": (0, 1)}))
    assert found.complete and points_of(found).ravel() == pytest.approx([0, 0.5, 0.5000001, 1], abs=1e-12)


@pytest.mark.parametrize("rates", [("y", "-x^3 - y"), ("y", "-x^7 - y")])
def test_a_multiple_root_is_one_and_is_only_said_to_be_found(rates):
    found = find_equilibria(Problem(dict(zip("xy", rates)), {"x": (-1, 1), "y": (-1, 1)}))
    assert not found.complete and "found" in repr(found) and points_of(found).tolist() == [[0, 0]]


def test_a_closed_chain_from_sbml_gets_a_region_as_it_is(tmp_path):
    steps = [
        reaction("r1", {"A": 1}, {"B": 1}, "c*(2*A - B)"),
        reaction("r2", {"B": 1}, {"C": 1}, "c*(B - 3*C)"),
    ]
    (model := tmp_path / "chain.xml").write_text(
        sbml(compartments={"c": 2}, species={"A": 1, "B": 0, "C": 0}, reactions=steps)
    )
    assert main(["import", str(model), "--out", str(tmp_path / "chain.toml")]) == 0
    proof = sosctrl.find_lyapunov(sosctrl.load_problem(tmp_path / "chain.toml"), degree=2, time_limit=3_600)
    assert proof.proved and list(proof.equilibrium.values()) == pytest.approx([3 / 11, 6 / 11, 2 / 11])


def test_a_conserved_sum_is_found_and_held_at_its_initial_total(tmp_path):
    rates = {"A": "2*(B - A^2)", "B": "A^2 - B - k*(B - C)", "C": "k*(B - C)"}
    start = {"A": 3, "B": 1, "C": 0}
    problem = Problem(rates, dict.fromkeys("ABC", (0, 6)), parameters={"k": 3}, initial=start)
    proof = sosctrl.find_lyapunov(problem, degree=2, time_limit=3_600)
    assert proof.proved and proof.equalities == ["A + 2*B + 2*C == 5"] and "A + 2*B + 2*C == 5" in repr(proof)
    assert dict(proof.equilibrium) == {"A": 1, "B": 1, "C": 1}
    proof.save(tmp_path / "proof.json")
    assert sosctrl.verify(tmp_path / "proof.json")
    other = sosctrl.find_lyapunov(problem, {"A": 0.5, "B": 0.25, "C": 0.25}, degree=2, time_limit=3_600)
    assert other.proved and other.equalities == ["A + 2*B + 2*C == 1.5"]


@pytest.mark.parametrize(
    ("rate", "bounds", "roots"),
    [
        ("1 - exp(x/10^6) + 3/10^7", (-1, 1), [1e6 * np.log1p(3e-7)]),
        ("x^3 - 3000*x^2 + 2999998*x - 999998000", (997, 1003), 1000 + np.sqrt(2) * np.array([-1, 0, 1])),
        ("x^1.5 - x", (0, 2), [0, 1]),
        ("2 - x^2", (0, 1.414213562373094), []),
    ],
)
def test_no_root_is_lost_where_floats_cancel_or_at_a_bound(rate, bounds, roots):
    found = find_equilibria(Problem({"x": rate}, {"x": bounds}))
    assert found.complete and points_of(found).ravel() == pytest.approx(roots, rel=1e-14)
    assert "undecided" not in found.stability


def test_constraints_decide_a_count_exactly_and_are_named_with_it():
    tiny = find_equilibria(Problem({"x": "x*(1e-12 - x)"}, {"x": (0, 2e-12)}, constraints=["x >= 5e-13"]))
    assert tiny.complete and points_of(tiny).tolist() == [[1e-12]] and "where x >= 5e-13" in repr(tiny)
    touching = find_equilibria(Problem({"x": "2 - x^2"}, {"x": (0, 2)}, constraints=["x^2 <= 2"]))
    assert len(touching.points) == 1 and not touching.complete
    closed = find_equilibria(Problem({"a": "b - a", "b": "a - b"}, dict.fromkeys("ab", (0, 2))))
    assert closed.stability == ("stable",) and "where a + b == 2" in repr(closed)
    assert closed.to_dict()["constraints"] == ["a + b == 2"]


def test_an_equality_that_runs_leave_does_not_make_a_saddle_stable():
    problem = Problem({"x": "x + y", "y": "-y"}, dict.fromkeys("xy", (-1, 1)), constraints=["x == 0"])
    assert find_equilibria(problem).stability == ("undecided",)


def test_no_equilibrium_is_said_only_of_the_nominal_parameters():
    problem = Problem({"x": "p - x"}, {"x": (0, 1)}, parameters={"p": (2, (0, 3))})
    assert "nominal" in sosctrl.find_lyapunov(problem).message


def test_close_equilibria_are_printed_apart():
    found = find_equilibria(Problem({"x": "(x - 0.5)*(x - 0.5000001)"}, {"x": (0, 1)}))
    assert "x = 0.5000001" in repr(found)
