import math
import pickle
import random

import pytest
import sympy as sp
from oracles import scalar

import sosctrl
from sosctrl.problem.floors import cost_floor, stops_at_entry
from sosctrl.problem.loading import from_table, problem_text, to_table
from sosctrl.problem.syntax.parser import names_in, parse_expression
from sosctrl.problem.syntax.text import replaced, to_text

x, u, t = sp.symbols("x u t")


def rate_at(problem, **point):
    values = {problem.symbols[name]: value for name, value in (dict(problem.constants) | point).items()}
    return float(replaced(problem.dynamics["x"], values))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sin(x)*cos(u) + tan(x/2)", math.sin(0.7) * math.cos(-1.2) + math.tan(0.35)),
        ("exp(-x^2) + e^u + log(x + 3)", math.exp(-0.49) + math.exp(-1.2) + math.log(3.7)),
        ("sqrt(x + 2) + (x + 3)^-1.5 + 2^u", math.sqrt(2.7) + 3.7**-1.5 + 2**-1.2),
        ("tanh(pi*x) - abs(u*exp(x))", math.tanh(math.pi * 0.7) - 1.2 * math.exp(0.7)),
        ("min(x, u, 0)/max(1, x^2)", -1.2),
        ("-1/(x + 3)^2/(u - 4)", 1 / 3.7**2 / 5.2),
    ],
)
def test_functions_have_their_values_and_survive_text_files_and_pickling(text, expected):
    problem = scalar(dynamics={"x": text})
    through_sympy = scalar(dynamics={x: problem.dynamics["x"]})
    assert not problem.is_polynomial
    assert from_table(to_table(problem)) == pickle.loads(pickle.dumps(problem)) == problem
    for copy in (problem, through_sympy):
        assert rate_at(copy, x=0.7, u=-1.2) == pytest.approx(expected)


def test_the_users_names_come_before_constants_and_functions():
    problem = scalar(dynamics={"x": "pi*u + e + exp*exp(x)"}, parameters={"pi": 2, "e": 5, "exp": 7})
    assert rate_at(problem, x=0, u=1) == 14
    from_sympy = problem.replace(dynamics={x: sp.pi * u + sp.E})
    assert rate_at(from_table(to_table(from_sympy)), u=1) == pytest.approx(math.pi + math.e)
    assert names_in("log(a) + log + `b c`") == ["a", "log", "b c"]


def test_definitions_use_each_other_in_any_order_and_are_kept():
    definitions = {"uptake": "Vm*x/(Km + x)", "Km": "2*half", "half": 2}
    problem = scalar(dynamics={"x": "u - uptake"}, definitions=definitions, parameters={"Vm": 3})
    assert rate_at(problem, x=1, u=0) == pytest.approx(-0.6)
    table = to_table(problem.with_parameters({"Vm": 6}))
    assert table["states"]["x"]["rate"] == "u - uptake"
    assert rate_at(from_table(table), x=1, u=0) == pytest.approx(-1.2)


def test_numbers_may_be_constant_expressions():
    problem = scalar(
        bounds={"x": ("-pi", "2*pi")}, initial={"x": "pi/4"}, horizon="24*60", parameters={"k": "log(2)/5"}
    )
    assert (problem.bounds["x"], problem.horizon) == ((-math.pi, 2 * math.pi), 1440)
    assert (problem.initial["x"][0], problem.constants["k"]) == pytest.approx((math.pi / 4, math.log(2) / 5))


def doubling(count):
    return {"d0": "x"} | {f"d{k + 1}": f"sin(d{k}) + cos(d{k})" for k in range(count)}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            {"dynamics": {"x": "u/(x - 0.3)"}},
            r"undefined at x = 0\.3, where the denominator .* states.x.bounds",
        ),
        ({"dynamics": {"x": "1/(x^2 + u^2)"}, "bounds": {"x": (-1, 2)}}, "undefined at x = 0, u = 0"),
        ({"dynamics": {"x": "log(x + 2)"}}, r"log\(x \+ 2\) is undefined at x = -2,"),
        ({"running_cost": "sqrt(u + 1)"}, "running_cost: .* is negative. Change inputs.u.bounds"),
        ({"dynamics": {"x": "tan(x)"}}, r"undefined at x = -?1\.5708"),
        ({"dynamics": {"x": "1/(x^2 - 0.6*x + 0.09)"}}, r"undefined at x = 0\.3,"),
        ({"dynamics": {"x": "u/t"}}, "Time starts at 0"),
        ({"dynamics": {"x": "u/k"}, "parameters": {"k": (1, (0, 2))}}, "parameters.k.bounds"),
        ({"dynamics": {"x": "k*log(x)"}, "parameters": {"k": 0}}, "undefined"),
        ({"dynamics": {"x": "x^u"}}, "x is negative"),
        ({"dynamics": {"x": "log(k)"}, "parameters": {"k": -1}}, "logarithm"),
        ({"dynamics": {"x": "exp(exp(exp(x)))"}}, "too large for floating point"),
        ({"dynamics": {"x": "exp(exp(exp(exp(9))))"}}, "too large"),
        ({"dynamics": {"x": "exp(1e9*log(2) + x)"}}, "limit"),
        ({"dynamics": {"x": "ln(x)"}}, "Write log"),
        ({"dynamics": {"x": "sin x"}}, "needs brackets"),
        ({"dynamics": {"x": "max(x)"}}, "from 2 to"),
        ({"dynamics": {"x": "log(x, 10)"}}, "another base"),
        ({"dynamics": {"x": "0,5*x"}}, "Decimals take a point"),
        ({"definitions": {"a": "b", "b": "a + 1"}}, "circle"),
        ({"definitions": {"x": "u"}}, "Two different symbols"),
        ({"definitions": doubling(60)}, "limit of 20,000"),
        ({"definitions": {"d0": "x"} | {f"d{k + 1}": f"sin(d{k})" for k in range(900)}}, "nested deeper"),
        ({"initial": {"x": "k*u"}, "parameters": {"k": 1}}, "depends on"),
        ({"initial": {"x": "k"}, "parameters": {"k": (1, (0, 1))}}, "since k is uncertain"),
        ({"parameters": {"a": "b", "b": "2*a"}}, "in a circle"),
        ({"parameters": {"a": "1/b", "b": 0}}, "parameters.a divides by zero"),
        ({"dynamics": {"x": "-2*x + u(t - 2)"}}, "Delays are not supported"),
        ({"dynamics": {"x": "u - x[t-1]"}}, "Delays are not supported"),
        ({"dynamics": {"x": "delay(u, 2)"}}, "Delays are not supported"),
        ({"dynamics": {"x": "u(t)"}}, "write u without its argument"),
        ({"dynamics": {"x": "u(1 - x)"}}, "Write products with"),
        ({"dynamics": {"x": "u(t"}}, "operator is missing"),
        ({"target": "sin(x) >= 1.5"}, "target is empty"),
        ({"target": "cos(x) <= -1", "bounds": {"x": (0, "pi")}}, "Widen the bounds a little"),
        ({"target": "x^2 >= 3", "bounds": {"x": (0, "sqrt(3)")}}, "Widen the bounds a little"),
        ({"terminal_cost": "tf"}, "final time is t"),
        ({"horizon": [1, 5]}, "Time always starts at 0"),
        ({"bounds": {"x": (0, math.inf)}}, "needs finite bounds"),
    ],
)
def test_a_bad_term_names_its_cause(changes, cause):
    with pytest.raises(sosctrl.InvalidInput, match=cause):
        scalar(**changes)


@pytest.mark.parametrize(
    "rate", ["sqrt(4 - x^2)", "(x + 2)^0.37", "sqrt(2*x - x^2 + 8)", "1/(x^2 - x + 1)", "(x + 2)^(u + 4)"]
)
def test_a_term_that_only_comes_close_to_failing_is_accepted(rate):
    assert not scalar(dynamics={"x": rate}).is_polynomial


@pytest.mark.parametrize(
    ("line", "hint"), [('maximize = "x"', "negate"), ("t0 = 5", "starts at 0"), ("tf = 5", "horizon")]
)
def test_keys_of_other_tools_get_advice(line, hint, tmp_path):
    (tmp_path / "p.toml").write_text(f"{line}\n{problem_text('cubic')}")
    with pytest.raises(sosctrl.InvalidInput, match=hint):
        sosctrl.load_problem(tmp_path / "p.toml")


def test_a_large_model_loads_though_nothing_can_be_proved_of_it():
    names = [f"s{k}" for k in range(200)]
    rates = {name: f"{before}/(1 + {before}) - {name}" for name, before in zip(names, names[-1:] + names)}
    rates["s0"] = f"({' + '.join(names)})^6"
    assert len(sosctrl.Problem(rates, dict.fromkeys(names, (0, 1))).states) == 200


def test_the_floor_of_a_cost_needs_no_stand_in():
    assert stops_at_entry(scalar(running_cost="abs(u) + x^2 - 2*x*u + u^2 + 1 - cos(x)"))
    assert not stops_at_entry(scalar(running_cost="sin(u) + 0.99"))
    floor = cost_floor(scalar(running_cost="exp(u) - u", final_time="fixed", horizon=2))
    assert 1.95 < floor <= 2


def test_fuzzed_calls_raise_only_the_packages_error_and_print_as_they_parse():
    generator, accepted = random.Random(1), 0
    leaves = ["x", "u", "t", "k", "d", "pi", "e", "0", "2", "0.5", "-1", "1e300", "64", "(x + 3)", ",", ""]
    forms = [f"{name}({{}})" for name in ["sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "abs"]]
    forms += ["min({}, {})", "max({}, {})", "({})^({})", "({})/({})", "{}*{}", "{} - {}", "{}^{}", "-{}"]

    def text(depth):
        if depth == 0 or generator.random() < 0.2:
            return generator.choice(leaves)
        return generator.choice(forms).format(text(depth - 1), text(depth - 1))

    for _ in range(400):
        try:
            problem = scalar(dynamics={"x": text(3)}, parameters={"k": 2}, definitions={"d": "k + sin(x)"})
        except sosctrl.InvalidInput:
            continue
        accepted += 1
        again = parse_expression(to_text(problem.dynamics["x"]), problem.symbols, "The rate")
        point = {x: 0.3, u: 0.6, t: 0.9, problem.symbols["k"]: 2}
        assert float(replaced(again, point)) == pytest.approx(rate_at(problem, x=0.3, u=0.6, t=0.9))
    assert accepted > 100
