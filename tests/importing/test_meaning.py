"""Imported models against closed forms."""

from math import cos, e, exp, log, pi, sqrt, tanh

import pytest
from sbml_writing import reaction

import sosctrl

pytestmark = pytest.mark.filterwarnings("error::sosctrl.SosctrlWarning")


def assert_ends(problem, law=None, **expected):
    assert dict(sosctrl.simulate(problem, law=law, points=2).end) == pytest.approx(
        expected, rel=1e-7, abs=1e-10
    )


@pytest.mark.parametrize("level", [2, 3])
def test_amounts_flow_between_compartments_of_any_size(load, level):
    species = {
        "A": {"initialAmount": 6},
        "B": {"initialConcentration": 1, "compartment": "d"},
        "N": {"initialConcentration": 1, "compartment": "d", "hasOnlySubstanceUnits": "true"},
    }
    flow = reaction("R", {"A": 1}, {"B": 2, "N": 0.5}, "k*A*c", level=level)
    problem = load(
        level=level, compartments={"c": 2, "d": 5}, species=species, parameters={"k": 1}, reactions=[flow]
    )
    moved = 6 * (1 - 1 / e)
    assert_ends(problem, A=3 / e, B=1 + 2 * moved / 5, N=5 + moved / 2)


def test_boundary_species_are_held_or_ruled_or_inputs(load):
    held = {"initialConcentration": 2, "boundaryCondition": "true"}
    model = {
        "species": {"S": held, "ramp": held, "P": 0, "idle": 4},
        "rates": {"ramp": "1"},
        "reactions": [reaction("R", {"S": 1, "ramp": 1}, {"P": 1}, "S*ramp")],
    }
    assert_ends(load(**model), ramp=3, P=5)
    assert_ends(load(inputs={"S": (0, 8)}, **model), law=8, ramp=3, P=20)


def test_a_species_that_nothing_changes_is_a_parameter(load):
    model = {
        "species": {"A": 1, "enzyme": 2, "inducer": 3},
        "reactions": [reaction("R", {"A": 1, "enzyme": 1}, {"enzyme": 1}, "A*enzyme*inducer")],
    }
    assert dict(load(**model).constants) == {"c": 1, "enzyme": 2, "inducer": 3}
    assert_ends(load(**model), A=exp(-6))
    assert_ends(load(inputs={"inducer": (0, 4)}, **model), law=1, A=exp(-2))
    assert_ends(load(species={"A": 1}), A=1)


def test_what_is_stated_as_an_amount_follows_its_compartment(load):
    species = {
        "S": {"initialAmount": 4},
        "B": {"initialAmount": 6, "boundaryCondition": "true"},
        "N": {"initialConcentration": 1, "hasOnlySubstanceUnits": "true"},
    }
    model = {
        "compartments": {"c": 2},
        "species": species,
        "reactions": [reaction("R", {"S": 1, "N": 1}, {}, "B*S")],
    }
    for problem in (load(**model).with_parameters({"c": 3}), load(values={"c": 3}, **model)):
        assert_ends(problem, S=4 / 3 * exp(-2 / 3), N=3 - 4 * (1 - exp(-2 / 3)))
    assert load(**model).with_parameters({"B": 1}).constants["B"] == 1


def test_local_parameters_hide_global_ones_but_not_inside_functions(load):
    reactions = [
        reaction("R1", {}, {"A": 1}, "k", {"k": 2}),
        reaction("R2", {}, {"B": 1}, "less(k, A) + own", {"k": 30, "A": 4, "own": 1}),
        reaction("R3", {}, {"C": 1}, "less(k, R1 - R1_k)"),
    ]
    problem = load(
        species=dict.fromkeys("ABC", 0),
        parameters={"k": 500, "R1_k": 7},
        functions={"less": "lambda(A, k, A - k)"},
        reactions=reactions,
    )
    assert_ends(problem, A=2, B=27, C=505)
    assert {"own", "R2_k", "R1_k_"} < set(problem.parameters)


def test_conversion_factors_scale_what_reactions_make(load):
    problem = load(
        species={"A": 0, "B": {"initialConcentration": 0, "conversionFactor": "own"}, "C": 0},
        parameters={"usual": 3, "own": 5},
        rates={"C": "1"},
        reactions=[reaction("R", {}, {"A": 1, "B": 1}, "2")],
        conversionFactor="usual",
    )
    assert_ends(problem, A=6, B=10, C=1)


def test_stoichiometry_may_be_a_formula(load):
    species, half = dict.fromkeys("AB", 0), '<cn type="rational">1<sep/>2</cn>'
    old = reaction("R", {"A": "time + 1"}, {"B": half}, "2", level=2)
    assert_ends(load(level=2, species=species, reactions=[old]), A=-3, B=1)
    new = reaction("R", {"A": "m"}, {"B": "n"}, "2")
    assert_ends(
        load(species=species, reactions=[new], assigned={"m": "time + 1"}, initial={"n": "1/2"}), A=-3, B=1
    )


def test_initial_assignments_are_made_once_and_in_any_order(load):
    model = {
        "species": {"A": 99},
        "parameters": {"twice": 0, "first": 0, "k": 1, "later": 0, "x": 0},
        "initial": {"first": "A + later", "A": "twice + 1", "twice": "2*k"},
        "assigned": {"later": "time + A"},
        "rates": {"A": "first", "x": "twice"},
    }
    assert_ends(load(**model), A=9, x=2)
    assert_ends(load(values={"k": 2}, **model), A=15, x=4)
    assert_ends(load(**model).with_parameters({"k": 1.5}), A=12, x=3)
    assert_ends(load(inputs={"k": (0, 3)}, **model), law=3, A=9, x=6)


FORMULAS = {
    "a - (b - a)": 1,
    "a - -b + -a": 3,
    "a/(b*a)/b": 1 / 9,
    "a/(b/a)": 4 / 3,
    "(a^b)^a - a^(b^a)": 64 - 512,
    "-a^2 + (-a)^2*b": 8,
    "a^-b*-(a + b)": -5 / 8,
    "root(3, 4*a) + sqrt(b)": 2 + sqrt(3),
    "log(a, 8) + log10(100) + ln(b)": 5 + log(3),
    "min(a, b) + max(a, b, 4) + abs(a - b) + min(a)": 9,
    "tanh(a) + cos(pi*a/b) + exponentiale^a": tanh(2) + cos(2 * pi / 3) + exp(2),
    "avogadro/1e23 + times() + plus()": 7.02214179,
    "<apply><plus/>" + "<ci>a</ci>" * 1500 + "</apply>": 3000,
    '<cn type="e-notation">-2.5<sep/>3</cn>': -2500,
}


@pytest.mark.parametrize("formula", FORMULAS, ids=lambda formula: formula[:30])
def test_formulas_keep_their_value(load, formula):
    assert_ends(load(parameters={"a": 2, "b": 3, "x": 0}, rates={"x": formula}), x=FORMULAS[formula])


def test_ids_may_be_words_of_the_problem_file(load):
    rate = "<apply><plus/><pi/><exponentiale/>" + "".join(
        f"<ci>{name}</ci>" for name in ("pi", "e", "t", "sin", "horizon", "target")
    )
    parameters = {"pi": 1, "e": 1, "t": 1, "sin": 1, "horizon": 1, "target": 0, "name": 0}
    problem = load(parameters=parameters, assigned={"target": "time"}, rates={"name": rate + "</apply>"})
    assert_ends(problem, name=pi + e + 5.5)


def test_the_bounds_hold_the_run_at_each_end_of_an_input(load):
    problem = load(inputs={"u": (-4, 50)}, parameters={"x": 1, "u": 0}, rates={"x": "u - x"})
    low, high = problem.bounds["x"]
    assert -60 < low < -4 + 5 / e and 50 - 49 / e < high < 100


@pytest.mark.parametrize(
    "rates",
    [
        {"S": "-S*I/(S + I)", "I": "S*I/(S + I) - I"},
        {"S": "-0.1*S*ln(S/50)", "I": "1/S - I"},
        {"S": "-S", "I": "S^2.5/(2^2.5 + S^2.5) - sqrt(I)"},
        {"S": "(100 - S)/5", "I": "1/(101 - S)"},
    ],
)
@pytest.mark.parametrize("kind", ["species", "parameters"])
def test_the_bounds_hold_the_run_and_leave_out_where_a_rate_is_undefined(load, rates, kind):
    run = sosctrl.simulate(load(horizon=10, rates=rates, **{kind: {"S": 99, "I": 1}}))
    assert not run.warnings


def test_bounds_that_cannot_hold_the_run_draw_a_warning(load):
    with pytest.warns(sosctrl.SosctrlWarning, match="hold only a part"):
        load(
            horizon=7, parameters={"x": 1, "y": 0, "z": 0}, rates={"x": "-y", "y": "x", "z": "1/(x^2 + y^2)"}
        )
    with pytest.warns(sosctrl.SosctrlWarning, match="blew up or stalled at t = 1,"):
        load(horizon=2, parameters={"x": 1}, rates={"x": "x^2"})


@pytest.mark.parametrize(("rate", "least", "most"), [("-x/100", 200, 1000), ("x^2", 0.1, 1), ("1", 1, 100)])
def test_the_suggested_horizon_follows_the_time_scale(load, rate, least, most):
    assert least <= load(horizon=None, parameters={"x": 1}, rates={"x": rate}).horizon < most
