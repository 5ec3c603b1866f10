from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from sosctrl.errors import InvalidInput
from sosctrl.tables import find_column, read_numbers


def table(cells, separator=",", **others):
    frame = pd.DataFrame({"G": cells, **others})
    frame.attrs["separator"] = separator
    return frame


def test_an_exact_name_wins_over_a_loose_one():
    frame = pd.DataFrame(columns=["g", "G", " Fasting\u00a0Insulin", 3, "x", "x"])
    assert [find_column(frame, name) for name in ("G", "fastinginsulin", "3", "I")] == [1, 2, 3, None]
    for name in ("G ", "x"):
        with pytest.raises(InvalidInput, match="more than one column"):
            find_column(frame, name)


@pytest.mark.parametrize(
    ("text", "value"),
    {
        " 92 ": 92,
        "5,5": 5.5,
        "0,123": 0.123,
        "\u22121,5e3": -1500,
        "+.5": 0.5,
        "1,234.5": 1234.5,
        "1.234,5": 1234.5,
        "1\u202f234,5": 1234.5,
        "1'234": 1234,
        "1,234,567": 1234567,
        "1.234": 1.234,
    }.items(),
)
def test_spellings(text, value):
    assert read_numbers(pd.DataFrame({"G": [text]}), 0)[0].tolist() == [value]


@pytest.mark.parametrize("cell", ["", " NA ", "n/a", ".", "#N/A", None, np.nan, pd.NA, pd.NaT])
def test_missing_values(cell):
    values, errors = read_numbers(table([cell, 1]), 0)
    assert np.isnan(values[0]) and errors == {0: "G is missing."}


@pytest.mark.parametrize(
    "cell", ["abc", "inf", "1e999", "1_0", "<5", "5²", "1 2", "1.2.3", np.inf, True, 1j, [1], pd.Timestamp(0)]
)
def test_other_cells_are_not_numbers(cell):
    values, errors = read_numbers(table([cell]), 0)
    assert np.isnan(values[0]) and errors == {0: f"G = {str(cell)!r} is not a number."}


@pytest.mark.parametrize("dtype", ["float32", "Int64", "Float64", "string", "category", object])
def test_any_type_index_and_header(dtype):
    frame = pd.DataFrame({5: pd.Series([2, None], index=["a", "a"], dtype=object).astype(dtype)})
    values, errors = read_numbers(frame, 0)
    assert values[0] == 2 and errors == {1: "5 is missing."}
    assert read_numbers(table([Decimal("1.5")]), 0)[0].tolist() == [1.5]


@pytest.mark.parametrize(
    ("frame", "value"),
    [
        (table(["1,234", "5,5"]), 1.234),
        (table(["1,234", "5.5"]), 1234),
        (table(["1.234"], ";", I=["5,5"]), 1234),
        (table(["1.234"], ";", I=["5.5"]), 1.234),
        (table(["1.234"], I=["5.5"], codes=["1,2"]), 1.234),
    ],
)
def test_the_rest_of_the_table_settles_the_mark(frame, value):
    assert read_numbers(frame, 0)[0][0] == value


@pytest.mark.parametrize(
    "frame",
    [
        table(["1,234"]),
        table(["1.234"], ";"),
        table(["1.234"], codes=["1,2"]),
        table(["1,234"], ";", a=["5,5"], b=["5.5"]),
    ],
)
def test_an_open_mark_is_asked_for(frame):
    with pytest.raises(InvalidInput, match="G = '1.234' could be .* decimal=','"):
        read_numbers(frame, 0)
    assert {read_numbers(frame, 0, decimal=mark)[0][0] for mark in ".,"} == {1.234, 1234}


def test_a_stated_mark_is_binding():
    assert read_numbers(table(["5.5"]), 0, decimal=",")[1] == {
        0: "G = '5.5' is not a number with ',' as the decimal mark."
    }
    with pytest.raises(InvalidInput, match="must be"):
        read_numbers(table([1]), 0, decimal="comma")
