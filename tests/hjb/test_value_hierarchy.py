import json
import math
from pathlib import Path

import pytest
from oracles import assert_solves, scalar

import sosctrl
from benchmarks.growth import chain
from sosctrl.clock import Clock
from sosctrl.dynamics.starts import starts_of
from sosctrl.hjb.hierarchy.bounds import ValueHierarchy
from sosctrl.hjb.hierarchy.budget import Budget

TESTS = Path(__file__).parents[1]
# By direct collocation from several guesses. pycollo has 3.36206 for the last.
OPTIMA = {"mvp-gut-sensor": 287_989, "hovorka-smooth": 68_527, "robbins": 19.4326, "hypersensitive": 3.36206}

pytestmark = pytest.mark.filterwarnings("ignore::sosctrl.SosctrlWarning")


def hard(name):
    return sosctrl.load_problem(TESTS / f"problems/hard/{name}.toml")


def solved_in_turn(problem, cost, **budget):
    """Each program and its solution, until the bound is within 1% of the cost or the hierarchy ends."""
    hierarchy, starts, steps = ValueHierarchy(problem, Budget(**budget)), starts_of(problem), []
    for program in hierarchy.programs(starts, Clock(), None):
        steps.append((program, hierarchy.solve(program, starts, Clock(), cost)))
        if steps[-1][1].lower_bound >= 0.99 * cost:
            break
    return steps


@pytest.mark.parametrize("name", OPTIMA)
def test_a_hard_problem_is_optimal(name):
    problem = hard(name)
    assert_solves(problem, sosctrl.counterfactual(problem, time_limit=600), OPTIMA[name])


def test_the_hierarchy_finds_that_time_is_not_needed():
    hierarchy, problem = ValueHierarchy(hard("least-action"), Budget()), hard("least-action")
    starts = starts_of(problem)
    for _, program in zip(range(8), hierarchy.programs(starts, Clock(), None)):
        if (bound := hierarchy.solve(program, starts, Clock(), 0.24943).lower_bound) > 0.2:
            break
    assert program.form.stationary and 0.2 < bound <= 0.24943


def test_tanks_that_start_at_rest_are_optimal(tmp_path):
    result = sosctrl.counterfactual(chain(6), time_limit=600)
    assert result.status == "optimal" and result.certificate.cases[0].form.waits
    result.save(tmp_path / "tanks.json")
    assert sosctrl.verify(tmp_path / "tanks.json")


@pytest.mark.parametrize(
    "limits", [{"max_degree": 4}, {"max_rows": 120}, {"max_rows": 120, "stationary": True}]
)
def test_the_hierarchy_keeps_to_its_limits(limits):
    for program, _ in solved_in_turn(sosctrl.load_problem("minimum-time"), 10.0, **limits):
        assert program.degree <= limits.get("max_degree", 40) and program.rows <= limits.get(
            "max_rows", math.inf
        )
        assert program.form.stationary or "stationary" not in limits


def test_the_hierarchy_stops_when_the_bound_has_settled():
    steps = solved_in_turn(scalar(), 2.0)
    assert len(steps) < 25 and 0.999 < max(solution.lower_bound for _, solution in steps) <= 1


def test_a_cost_far_below_the_largest_in_the_box_is_resolved():
    steps = solved_in_turn(scalar(inputs={"u": (-300, 300)}), 1.0)
    assert len(steps) < 4 and 0.99 < steps[-1][1].lower_bound <= 1


def drop_a_piece(case):
    del case["later_values"][0]


def drop_a_piece_with_its_knot_and_proofs(case):
    del case["later_values"][0], case["knots"][0], case["proofs"][3:6]


def reverse_the_knots(case):
    case["knots"].reverse()


def break_a_joint(case):
    case["later_values"][0]["coefficients"][0] -= 1e-3


def shift_a_knot(case):
    case["knots"][0] += 0.01


@pytest.mark.parametrize(
    "damage",
    [
        None,
        drop_a_piece,
        drop_a_piece_with_its_knot_and_proofs,
        break_a_joint,
        shift_a_knot,
        reverse_the_knots,
    ],
)
def test_verify_accepts_pieces_only_as_they_were_saved(damage, tmp_path):
    data = json.loads((TESTS / "samples/format-2/pieces.json").read_text())
    if damage:
        damage(data["certificate"]["cases"][0])
    (tmp_path / "pieces.json").write_text(json.dumps(data))
    assert sosctrl.verify(tmp_path / "pieces.json").holds == (damage is None)


def test_a_mean_over_sampled_starts_says_so():
    solution = sosctrl.solve(scalar(constraints="x^2 <= 0.81 + t"), {"x": (-1, 0)}, degree=2)
    assert "over 200 sampled admissible starts" in solution.to_dict()["bound_on"]
    assert "over 200 sampled admissible starts" in repr(solution)


def test_the_mean_of_two_ends_is_not_shown_inside_an_obstacle():
    problem = scalar(
        dynamics={"x": "u", "y": "1"},
        bounds={"x": (-2, 2), "y": (0, 1)},
        initial={"x": 0, "y": 0},
        target=[],
        constraints="x^2 >= 2*y - 1",
        final_time="fixed",
    )
    estimates = [sosctrl.solve(problem, degree=degree).moment_estimate for degree in (1, 2, 6)]
    assert all(abs(atom.state["x"]) > 0.95 for estimate in filter(None, estimates) for atom in estimate.atoms)
    assert estimates[0] is None
