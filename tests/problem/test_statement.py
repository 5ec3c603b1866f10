import random

import pytest
import sympy as sp
from oracles import scalar

import sosctrl
from sosctrl.problem.loading import from_table, problem_text, to_table

x, u = sp.symbols("x u")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"dynamics": {"x": "uu"}}, "unknown symbol 'uu'. Did you mean 'u'"),
        ({"dynamics": {"x": "u/x"}}, "undefined at x = 0"),
        ({"dynamics": {x: sp.gamma(x)}}, "unknown function 'gamma'"),
        ({"dynamics": {"x": "__import__('os')"}}, "unknown function"),
        ({"dynamics": {"x": "2x"}}, "operator is missing"),
        ({"dynamics": {"x": "u/k"}, "parameters": {"k": 0}}, "divides by zero"),
        ({"dynamics": {"x": "(x + u)^900"}}, "exponent 900"),
        ({"dynamics": {"x": "((x + u + t)^30)^30"}}, "limit"),
        ({"dynamics": {"x": "9^9^9^9"}}, "exponent"),
        ({"dynamics": {"x": "1e999999999"}}, "out of range"),
        ({"dynamics": {"x": "(" * 10_000 + "u" + ")" * 10_000}}, "nested deeper"),
        ({"dynamics": {x: sp.Symbol("x", real=True) + u}}, "Two different symbols"),
        ({"parameters": {"u": 1}}, "Two different symbols"),
        ({"parameters": {"t": 1}}, "reserved for time"),
        ({"bounds": {}}, "bounds is missing"),
        ({"bounds": {"x": (2, -2)}}, "reversed"),
        ({"bounds": {"x": (0, float("inf"))}}, "infinite"),
        ({"bounds": {"x": (0, [1])}}, "must be a number"),
        ({"horizon": float("nan")}, "NaN"),
        ({"horizon": 0}, "positive"),
        ({"target": "x >= 3"}, "target is empty"),
        ({"target": ["x^2 >= 2", "x^2 <= 1"]}, "target is empty"),
        ({"target": [x == 0]}, "sympy.Eq"),
        ({"target": "u >= 1"}, "uses the input u"),
    ],
)
def test_a_bad_statement_names_its_cause(changes, cause):
    with pytest.raises(sosctrl.InvalidInput, match=cause):
        scalar(**changes)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(x**2)),
        ("2^3^2*u", 512 * u),
        ("1/2*u - x - 1", u / 2 - x - 1),
        ("x**2*2^-1", x**2 / 2),
        ("1.5e-1*u", 3 * u / 20),
    ],
)
def test_precedence(text, expected):
    assert scalar(dynamics={"x": text}).dynamics["x"] == expected


def test_fuzzed_text_raises_only_the_packages_error_and_saves_without_loss():
    pieces = [*"xutk()+-*/^012.e ,=<`µ²", "**", "1e300", "0.5", "(x+1)", "*u", "+k", "/k", "^2", "^k", "64"]
    generator, accepted = random.Random(0), 0
    for _ in range(3000):
        text = "".join(generator.choices(pieces, k=generator.randint(1, 7)))
        try:
            problem = scalar(dynamics={"x": text}, parameters={"k": 2})
        except sosctrl.InvalidInput:
            continue
        accepted += 1
        assert from_table(to_table(problem)).scaled.rates == problem.scaled.rates
    assert accepted > 100


@pytest.mark.filterwarnings("ignore::sosctrl.SosctrlWarning")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_files_as_windows_saves_them(encoding, tmp_path):
    (tmp_path / "p.toml").write_bytes(problem_text("bergman").replace("\n", "\r\n").encode(encoding))
    assert sosctrl.load_problem(tmp_path / "p.toml") == sosctrl.load_problem("bergman")


def test_an_unknown_key_suggests_the_nearest(tmp_path):
    (tmp_path / "p.toml").write_text(problem_text("cubic").replace("running_cost", "runing_cost"))
    with pytest.raises(sosctrl.InvalidInput, match="Did you mean 'running_cost'"):
        sosctrl.load_problem(tmp_path / "p.toml")


@pytest.mark.parametrize("function", [sosctrl.counterfactual, sosctrl.synthesize])
def test_a_name_is_no_problem(function):
    with pytest.raises(sosctrl.InvalidInput, match="load_problem"):
        function("bergman")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# nothing\n", "is empty"),
        ("name\u00a0= 'a'", "no-break space"),
        ("name = \u201ca\u201d", "quotation mark"),
    ],
)
def test_a_pasted_file_names_what_spoilt_it(text, cause, tmp_path):
    (tmp_path / "p.toml").write_text(text, encoding="utf-8")
    with pytest.raises(sosctrl.InvalidInput, match=cause):
        sosctrl.load_problem(tmp_path / "p.toml")


def test_a_file_may_keep_its_code_fence(tmp_path):
    (tmp_path / "p.toml").write_text(f"```toml\n{problem_text('cubic')}```\n", encoding="utf-8")
    assert sosctrl.load_problem(tmp_path / "p.toml") == sosctrl.load_problem("cubic")


def test_formulas_in_parameters_follow_them():
    problem = scalar(parameters={"half": "whole/2", "whole": "1/V", "V": 2}, initial={"x": "half + 1/V"})
    for copy in (problem, from_table(to_table(problem)), problem.replace(name="other")):
        assert copy.initial["x"] == (0.75, 0.75)
        moved = copy.with_parameters({"V": 4})
        assert (moved.initial["x"][0], moved.constants["half"]) == (0.375, 0.125)
    assert problem.with_parameters({"whole": 1}).with_parameters({"V": 4}).initial["x"][0] == 0.75


@pytest.mark.parametrize(
    "line",
    [
        "a." * 15_000 + "b = 1",
        "a." * 99 + "b = 1",
        '"=#" . ' * 15_000 + "b = 1",
        "[" + "'a,'." * 15_000 + "b]",
        "[[" + "a." * 15_000 + "b]]",
        "x = { y = 1, " + "a." * 15_000 + "b = 1 }",
        "x = ['''\n'''', {" + "a." * 15_000 + "b = 1}]",
        "a." * 15_000,
        "horizon = 0x" + "f" * 15_000,
    ],
    ids=range(9),
)
def test_what_would_swamp_the_toml_reader_is_refused_unread(tmp_path, line):
    (tmp_path / "p.toml").write_text(f"# first\n{line}\n")
    with pytest.raises(sosctrl.InvalidInput, match=r"(joined by dots|characters) at line [23]"):
        sosctrl.load_problem(tmp_path / "p.toml")


def test_points_in_text_comments_and_numbers_are_no_keys(tmp_path):
    rate = " + ".join(["0.5*x"] * 200)
    text = (
        f'# {"." * 200} =\nname = "\\"{"." * 200}="\n[states.x]\nrate = """\n{rate}"""\nbounds = [0.5, 1.5]'
    )
    (tmp_path / "p.toml").write_text(text)
    assert sosctrl.load_problem(tmp_path / "p.toml").dynamics["x"] == 100 * x


def test_the_dash_of_a_word_processor_is_a_minus():
    assert scalar(dynamics={"x": "u \u2013 x \u2212 1"}).dynamics["x"] == u - x - 1
