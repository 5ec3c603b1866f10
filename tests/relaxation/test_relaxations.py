"""Every relaxation must admit the true functions, which SymPy evaluates here to 60 digits."""

import copy
import pickle
import random
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from oracles import scalar

import sosctrl
from sosctrl.algebra.polynomials import degree_of, enclose
from sosctrl.algebra.sets import domain_of
from sosctrl.dynamics.starts import starts_of
from sosctrl.problem.loading import from_table, to_table
from sosctrl.problem.syntax.text import replaced
from sosctrl.relaxation import Relaxation
from sosctrl.relaxation.choice import relaxation_of, relaxations
from sosctrl.relaxation.lifting_choices import Lifting

TINY = Fraction(1, 10**20)
FORMS = [
    *("sin({})", "cos(2*{})", "exp(({})/3)", "tanh({})", "abs({})", "log(1 + ({})^2)", "tan(tanh({}))"),
    *("sqrt(abs({}))", "(1 + abs({}))^-0.7", "abs({})^0.37", "2^sin({})", "abs({})^(2 + sin({}))"),
    *("min({}, {})", "max({}, {}, 0.2)", "({})/(2 + ({})^2)", "({})*({})", "{} - {}", "{} + 3*{}"),
]


def true_value(problem, expression, point):
    values = {problem.symbols[name]: sp.Float(sp.Rational(value), 60) for name, value in point.items()}
    return Fraction(str(sp.N(replaced(expression, values), 60)))


def points_of(problem, generator, count):
    """Random points, with each variable often at an end of its range."""
    for _ in range(count):
        shares = [
            generator.choice([0, 1, Fraction(generator.randrange(997), 997)]) for _ in problem.variables
        ]
        ends = {name: [Fraction(str(end)) for end in pair] for name, pair in problem.variables.items()}
        yield {name: low + share * (high - low) for (name, (low, high)), share in zip(ends.items(), shares)}


def assert_admits(relaxation, point):
    """With each variable at its true value, the lifting constraints hold and the polynomials are the true functions."""
    problem, ranges = relaxation.problem, relaxation.ranges_at(point)
    z = [ranges[index] for index in range(relaxation.ring.ngens)]
    assert all(-1 <= low <= high <= 1 for low, high in z)
    lifting_constraints = relaxation.constraints & relaxation.lifting_constraints(relaxation.terminal_cost)
    assert all(enclose(face, z)[1] >= 0 for face in lifting_constraints.faces)
    for expression in (*problem.dynamics.values(), problem.running_cost):
        low, high = enclose(relaxation.polynomial(expression), z)
        assert low - TINY <= true_value(problem, expression, point) <= high + TINY
        assert high - low < 1e-6


def random_problem(generator):
    def text(depth):
        if depth == 0:
            return generator.choice(["x", "x", "y", "u", "t", "k", "(x - y)"])
        return generator.choice(FORMS).format(text(depth - 1), text(generator.randrange(depth)))

    def ends():
        low = round(generator.uniform(-2, 1), 2)
        return low, round(low + generator.choice([0.05, 1, 3]), 2)

    return sosctrl.Problem(
        {"x": text(2), "y": text(1)},
        {"x": ends(), "y": ends()},
        {"u": ends()},
        running_cost=text(1),
        horizon=2,
        parameters={"k": (1, (0.5, 2))},
    )


@pytest.mark.parametrize("seed", range(25))
def test_every_relaxation_admits_the_true_functions_and_is_the_same_when_reopened(seed):
    generator = random.Random(seed)
    problem = random_problem(generator)
    centre = {name: value for name, value in next(points_of(problem, generator, 1)).items() if name in "xyu"}
    for relaxation in [*relaxations(problem), relaxations(problem, centre=centre)[0]]:
        for point in points_of(problem, generator, 4):
            assert_admits(relaxation, point)
            assert_admits(relaxation, point | centre)
        reopened = Relaxation.from_dict(from_table(to_table(problem)), relaxation.to_dict())
        assert (reopened.rates, reopened.constraints) == (relaxation.rates, relaxation.constraints)
        assert reopened.to_dict() == relaxation.to_dict()


@pytest.mark.parametrize("seed", range(12))
def test_a_polyhedral_relaxation_is_affine_and_admits_the_true_functions(seed):
    generator = random.Random(seed)
    relaxation = Relaxation(problem := random_problem(generator), Lifting(polyhedral=True))
    assert max(map(degree_of, (*relaxation.rates, *relaxation.constraints.polynomials))) <= 1
    for point in points_of(problem, generator, 12):
        assert_admits(relaxation, point)
    reopened = Relaxation.from_dict(from_table(to_table(problem)), relaxation.to_dict())
    assert (reopened.rates, reopened.constraints) == (relaxation.rates, relaxation.constraints)


@pytest.mark.parametrize("switch", ["tanh(200*x - 30)", "1/(1 + exp(500*x - 75))"])
def test_a_steep_switch_is_held_to_its_side(switch):
    problem = scalar(dynamics={"x": f"u + {switch}"})
    relaxation = relaxations(problem, affine=True)[0]
    for x in [Fraction(k, 200) for k in (-400, -9, 27, 29, 30, 31, 33, 60, 400)]:
        assert_admits(relaxation, {"t": Fraction(0), "x": x, "u": Fraction(0)})
    right, wrong = (relaxation.ranges_at({"x": Fraction(x, 10)}) for x in (2, 1))
    (auxiliary,) = relaxation.auxiliaries
    assert (
        domain_of(
            relaxation.ring, relaxation.constraints.at({1: right[1][0], auxiliary: wrong[auxiliary][0]})
        )
        is None
    )


@pytest.mark.parametrize(
    "choices",
    [
        Lifting(added_states=True, exact=True),
        Lifting(coordinates={"x": 0, "u": 0}),
        Lifting(coordinates={"x": 0, "y": 4}),
    ],
)
def test_the_rates_of_curved_states_follow_the_true_motion(choices):
    problem = sosctrl.Problem(
        {"x": "sin(x*t) + log(x*u) - x^(2/3)", "y": "y*exp(-x) - u*y^2"},
        {"x": (0.5, 2), "y": (0, 3)},
        {"u": (1, 2)},
        horizon=2,
    )
    relaxation, (t, x, y, u) = Relaxation(problem, choices), (0.7, 1.3, 0.4, 1.6)
    point = np.array([t, x, y, u])
    motion = np.array([1, np.sin(x * t) + np.log(x * u) - x ** (2 / 3), y * np.exp(-x) - u * y**2, 0])
    z, ahead, behind = relaxation.lift([point, point + 1e-6 * motion, point - 1e-6 * motion])
    assert relaxation.curved
    for index, rate in enumerate(relaxation.rates):
        value = float(enclose(rate, [(Fraction(v),) * 2 for v in z])[0])
        assert value / 2 == pytest.approx((ahead - behind)[index] / 2e-6, abs=1e-6)
    assert relaxation.to_user(z[1:3], [1, 2]) == pytest.approx([x, y])


@pytest.mark.parametrize("key", ["error", "slope"])
def test_a_shrunken_error_is_refused(key):
    problem = scalar(dynamics={"x": "u - sin(x)"})
    saved = relaxations(problem, centre={"x": Fraction(0)} if key == "slope" else None, affine=True)[
        0
    ].to_dict()
    assert Relaxation.from_dict(problem, saved).to_dict() == saved
    (entry,) = saved["enclosures"].values()
    entry[key] *= 0.9
    with pytest.raises(ValueError, match="does not hold"):
        Relaxation.from_dict(problem, saved)


def test_a_changed_function_range_or_coefficient_is_refused():
    problem = scalar(dynamics={"x": "u - sin(x) + max(x, 1)"})
    saved = relaxations(problem, affine=True)[0].to_dict()
    narrowed, moved, renamed = (copy.deepcopy(saved) for _ in range(3))
    next(iter(narrowed["ranges"].values()))[1] -= 1e-9
    next(iter(moved["enclosures"].values()))["chebyshev"][1] += 0.01
    renamed["enclosures"] = {key.replace("sin", "tanh"): entry for key, entry in saved["enclosures"].items()}
    changed = problem.replace(dynamics={"x": "u - tanh(x) + max(x, 1)"})
    wider = problem.replace(bounds={"x": (-3, 2)})
    for stated, data in [
        (problem, narrowed),
        (problem, moved),
        (problem, None),
        (changed, saved),
        (changed, renamed),
        (wider, saved),
    ]:
        with pytest.raises(ValueError, match="its relaxation"):
            Relaxation.from_dict(stated, data)


def test_a_centre_leaves_no_error_there():
    relaxation = relaxations(scalar(dynamics={"x": "u - sin(x)"}), centre={"x": Fraction(0)})[0]
    (error,) = relaxation.errors
    at_centre = relaxation.constraints.at({1: Fraction(0)})
    assert [g.monic() for g in at_centre.inequalities] == [relaxation.ring.gens[error] ** 2]


def test_a_coarse_enclosure_keeps_its_centre():
    relaxation = relaxations(scalar(dynamics={"x": "u - tanh(5*x)"}), centre={"x": Fraction(0)})[0]
    assert relaxation.is_coarse
    assert all("slope" in entry for entry in relaxation.to_dict()["enclosures"].values())


def test_a_finer_relaxation_has_a_smaller_error_and_pickles():
    coarse = relaxations(scalar(dynamics={"x": "u - exp(x)"}), affine=True)[0]
    errors = [next(iter(r.to_dict()["enclosures"].values()))["error"] for r in (coarse, coarse.finer())]
    assert errors[1] < errors[0] / 3
    assert pickle.loads(pickle.dumps(coarse.finer())).rates == coarse.finer().rates


def test_a_kink_that_the_bounds_decide_needs_no_auxiliary():
    relaxation = relaxation_of(scalar(dynamics={"x": "min(u, 3)*abs(x - 2) + max(x, -5, -x^2 - 2)"}))
    assert relaxation.rates == relaxation_of(scalar(dynamics={"x": "u*(2 - x) + x"})).rates
    assert relaxation.to_dict() is None


def test_a_function_of_a_kink_that_is_constant_within_the_bounds():
    problem = scalar(dynamics={"x": "u*log(max(x, 2)) + sin(max(x, 3))"})
    relaxation = relaxation_of(problem)
    assert_admits(relaxation, {"t": Fraction(0), "x": Fraction(1), "u": Fraction(2)})
    assert Relaxation.from_dict(problem, relaxation.to_dict()).rates == relaxation.rates


def test_a_convex_kink_in_a_relation_needs_no_auxiliary():
    kinked = relaxation_of(scalar(target="abs(x - 1) <= 0.5", constraints="min(u, 1 - x) >= abs(x) - 2"))
    sides = ["u >= x - 2", "u >= -x - 2", "1 - x >= x - 2", "1 - x >= -x - 2"]
    plain = relaxation_of(scalar(target="0.5 <= x <= 1.5", constraints=sides))
    assert kinked.stops_at_entry
    assert set(kinked.target.faces) == set(plain.target.faces)
    assert set(kinked.constraints.faces) == set(plain.constraints.faces)
    assert relaxation_of(scalar(target="abs(x) >= 1")).auxiliaries


def test_a_mean_over_a_region_allows_for_an_added_state_that_varies_with_it():
    problem = scalar(dynamics={"x": "u - sin(x)"}, initial={"x": (-1, 1)})
    relaxation = Relaxation(problem, Lifting(added_states=True))
    (box,) = relaxation.boxes(starts_of(problem, None))
    x = problem.symbols["x"]
    assert relaxation.least_mean(relaxation.polynomial(-x * sp.sin(x)), box) <= np.cos(1) - np.sin(1)
