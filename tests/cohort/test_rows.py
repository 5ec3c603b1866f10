"""Rows that need no search of their own, rows that mislead, and rows that fail."""

import numpy as np
import pandas as pd
import pytest
from oracles import scalar

import sosctrl
from sosctrl.cli.commands.tables.cohort import _formulas
from sosctrl.cli.main import main
from sosctrl.cohort import answers, rows
from sosctrl.errors import InvalidInput, SosctrlWarning


@pytest.fixture
def searched(monkeypatch):
    """The starts that were searched."""
    honest, seen = answers.explain_many, []

    def recorded(problem, starts, settings):
        seen.extend(starts)
        return honest(problem, starts, settings)

    monkeypatch.setattr(answers, "explain_many", recorded)
    return seen


def test_rows_in_the_target_are_settled_together(searched):
    starts = np.linspace(1, 2, 5000)
    problem = scalar(dynamics={"x": "u/p"}, parameters={"p": 1}, terminal_cost=3)
    frame = pd.DataFrame({"x": [*starts, 1.5, 1.5], "mass": [*(starts + 1), 0, None]})
    table = sosctrl.counterfactuals(problem, frame, map={"p": "mass"})
    assert table["status"].tolist() == ["already_in_target"] * 5000 + ["invalid"] * 2
    assert table["cf_x"][:5000].tolist() == starts.tolist() and len(searched) == 1
    assert (table[["final_time", "cost", "lower_bound", "gap"]][:5000] == [0, 3, 3, 0]).all(axis=None)


def test_rows_in_the_target_move_if_moving_pays():
    problem = scalar(terminal_cost="-p*x", parameters={"p": 0})
    frame = pd.DataFrame({"x": [1, 1.1, 1.2, 1.3], "price": [0, 0, 1, 1]})
    table = sosctrl.counterfactuals(problem, frame, map={"p": "price"}, gap=0.001)
    assert table["status"].tolist() == ["already_in_target"] * 2 + ["optimal"] * 2
    assert table["cost"].tolist() == pytest.approx([0, 0, -1.45, -1.55], rel=0.001)


def test_each_row_is_held_to_its_own_target_and_constraints(monkeypatch):
    monkeypatch.setattr(rows, "start_of", None)  # clear cases need no judging one by one
    problem = scalar(target="x >= goal", constraints="x^2 <= cap", parameters={"goal": 1, "cap": 4})
    frame = pd.DataFrame({"x": 1.2, "a": [1, 1.2, 1.7, 1], "b": [4, 2, 4, 1]})
    table = sosctrl.counterfactuals(problem, frame, map={"goal": "a", "cap": "b"})
    assert table["status"].tolist() == ["already_in_target", "already_in_target", "optimal", "invalid"]
    assert (
        table["cost"][2] == pytest.approx(0.25, rel=0.01) and "breaks the constraint" in table["message"][3]
    )


def test_a_start_on_the_edge_of_a_constraint_is_valid():
    table = sosctrl.counterfactuals(scalar(constraints="x^2 <= 1.21"), pd.DataFrame({"x": [1.1, 1.1001]}))
    assert table["status"].tolist() == ["already_in_target", "invalid"]


def test_a_row_that_fails_gets_a_message_and_is_tried_again(tmp_path, monkeypatch):
    honest, frame = answers.explain_many, pd.DataFrame({"x": [0, 0.5, 0.25, 1.1, 1.2, 1.3]})

    def fragile(problem, starts, settings):
        if any(start["x"] in (0.5, 1.1) for start in starts):
            raise ZeroDivisionError("boom")
        return honest(problem, starts, settings)

    with monkeypatch.context() as patch, pytest.warns(SosctrlWarning, match="2 of 6 rows"):
        patch.setattr(answers, "explain_many", fragile)
        table = sosctrl.counterfactuals(scalar(), frame, journal=tmp_path / "journal")
    assert table["status"].tolist() == ["optimal", "not_found"] * 2 + ["already_in_target"] * 2
    assert "boom" in table["message"][1] and table["cost"][2] == pytest.approx(0.75**2, rel=0.01)
    again = sosctrl.counterfactuals(scalar(), frame, journal=tmp_path / "journal")
    assert again["status"].tolist() == ["optimal"] * 3 + ["already_in_target"] * 3


ANYWHERE = {"target": "x >= -1", "initial": {"x": (0, 1)}}
CODED = pd.DataFrame({"level": [0, 1.4, 0, 0, 0.2, 0.9, 0, 1.1, -1]})


@pytest.mark.parametrize("missing", [[0, -1], {"Level": (0, -1)}, {"x": ["0", "-1"]}])
def test_missing_codes_are_not_solved(missing):
    table = sosctrl.counterfactuals(scalar(**ANYWHERE), CODED, map={"x": "level/2"}, missing=missing)
    assert (table["status"] == "invalid").tolist() == (CODED["level"] <= 0).tolist()
    assert table["message"][0] == "level is missing (code 0)."


def test_a_pile_of_zeros_draws_a_warning(recwarn):
    problem = scalar(**ANYWHERE)
    sosctrl.counterfactuals(problem, pd.DataFrame({"x": [0, 0.1, 0.2, 0.3] * 3}))
    sosctrl.counterfactuals(problem, CODED[:8], map={"x": "level"}, missing=[])
    assert not recwarn
    with pytest.warns(SosctrlWarning, match="4 of 8 values of level are 0.* missing={'level': 0}"):
        sosctrl.counterfactuals(problem, CODED[:8], map={"x": "level"})


@pytest.mark.parametrize(("missing", "cause"), [("zero", "not a number"), ({"levl": 0}, "mean 'level'")])
def test_bad_missing_codes_are_refused(missing, cause):
    with pytest.raises(InvalidInput, match=cause):
        sosctrl.counterfactuals(scalar(), CODED, map={"x": "level"}, missing=missing)


def test_row_numbers_from_r_are_not_taken_for_a_state():
    bergman, frame = sosctrl.load_problem("bergman"), pd.DataFrame({"": [1, 2], "X": [1, 2], "G": 90, "I": 5})
    with pytest.raises(InvalidInput, match=r"row numbers that R.* map={'X': '0'}"):
        sosctrl.counterfactuals(bergman, frame)
    assert sosctrl.counterfactuals(bergman, frame, map={"X": "0"})["cf_X"].tolist() == [0, 0]
    with pytest.warns(SosctrlWarning, match="row numbers"):
        sosctrl.counterfactuals(scalar(), frame)


def test_a_map_may_use_functions_and_constants():
    frame = pd.DataFrame({"area": [4, 9, -1]})
    table = sosctrl.counterfactuals(scalar(), frame, map={"x": "min(sqrt(area/pi), 1.5)"})
    assert table["cf_x"][:2].tolist() == pytest.approx([2 / np.sqrt(np.pi), 1.5])
    assert "not a finite number" in table["message"][2]


def test_starts_and_parameters_follow_those_that_a_row_gives():
    problem = scalar(dynamics={"x": "k*u"}, parameters={"V": 2, "k": "2/V"}, initial={"x": "1/V"})
    frame = pd.DataFrame({"volume": [2, 4, 0.01, 0], "start": 0.5})
    found = rows.rows_of(rows.Columns(problem, frame, {"V": "volume"}, None, None))
    assert found.starts[:2, 0].tolist() == [0.5, 0.25] and found.parameters["k"][:2].tolist() == [1, 0.5]
    assert "outside the bounds" in found.faults[2] and "not a finite number" in found.faults[3]
    table = sosctrl.counterfactuals(problem, frame[2:3].assign(start=1.5), map={"V": "volume", "x": "start"})
    assert table["status"].tolist() == ["already_in_target"]


@pytest.mark.parametrize(
    ("entry", "formulas"),
    [
        ("G=glucose,I=insulin", {"G": "glucose", "I": "insulin"}),
        ("G=min(a, b), I = max(c, d)", {"G": "min(a, b)", "I": "max(c, d)"}),
        ("G=glucose, fasting,I=`a,X=1`", {"G": "glucose, fasting", "I": "`a,X=1`"}),
        ("G=glucose (mg, n=3)", {"G": "glucose (mg, n=3)"}),
    ],
)
def test_one_map_option_may_hold_several_pairs(entry, formulas):
    assert _formulas([entry], "GXI") == formulas


def test_a_missing_column_is_explained_in_the_words_of_the_caller(tmp_path, capsys):
    with pytest.raises(InvalidInput, match="Name one with map={'G': 'COLUMN'}"):
        sosctrl.counterfactuals(sosctrl.load_problem("bergman"), pd.DataFrame({"glucose": [200]}))
    (tmp_path / "rows.csv").write_text("glucose\n200\n")
    assert main(["cohort", "bergman", str(tmp_path / "rows.csv"), "--out", str(tmp_path / "out.csv")]) == 2
    assert "Name one with --map G=COLUMN" in capsys.readouterr().err
