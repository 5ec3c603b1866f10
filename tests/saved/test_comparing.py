import json
from fractions import Fraction
from pathlib import Path

import pytest

import sosctrl
from sosctrl.saved.comparing import same_formula

PROBLEM = sosctrl.Problem({"x": "u"}, {"x": (-1, 3)}, {"u": (-1, 1)})


@pytest.mark.parametrize(
    ("text", "exactly", "nearly"),
    [
        ("sin(x)*(x + 1)^2", True, True),
        ("(x^2 + 2*x)*sin(x) + sin(x)", True, True),
        ("sin(x)*(x + 1.0000000000001)^2", False, True),
        ("sin(x)*(x + 1.000001)^2", False, False),
        ("sin(x)*(x + 1)^2 - exp(-1e12*(x - 0.123)^2)", False, False),
        ("sin(x)*(x + 1)^2 + 1e-30/(x - 0.123)", False, False),
        ("sin(y)", False, False),
    ],
)
def test_formulas_are_compared_all_over_the_bounds(text, exactly, nearly):
    assert same_formula(PROBLEM, text, "(x + 1)^2*sin(x)", Fraction(0)) == exactly
    assert same_formula(PROBLEM, text, "(x + 1)^2*sin(x)", Fraction(1, 10**9)) == nearly


def test_a_narrow_dip_in_a_value_function_is_refused(tmp_path):
    data = json.loads(
        (Path(__file__).parents[1] / "samples" / "format-1" / "solution.json").read_text(encoding="utf-8")
    )
    data["value_function"] += " - exp(-1e12*(t - 0.123)^2)"
    (tmp_path / "dip.json").write_text(json.dumps(data))
    assert "value_function" in repr(sosctrl.verify(tmp_path / "dip.json").objections)
