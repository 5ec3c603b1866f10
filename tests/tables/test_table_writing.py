import openpyxl
import pandas as pd
import pytest

from sosctrl.errors import InvalidInput
from sosctrl.tables import read_table, require_table_format, write_table


def rewritten(tmp_path, text, name="out.csv", **options):
    (tmp_path / "in.csv").write_text(text, "utf-8")
    write_table(read_table(tmp_path / "in.csv", wanted=["G"]), tmp_path / name, **options)
    return tmp_path / name


def test_decimal_commas_become_points_and_the_rest_is_unchanged(tmp_path):
    path = rewritten(tmp_path, "id;card;G;w;note\n007;12.345.678;1.234;70,50;a, b\n008;1.234;5,5;NA;c\n")
    assert path.read_text() == 'id,card,G,w,note\n007,12.345.678,1234,70.50,"a, b"\n008,1.234,5.5,NA,c\n'


def test_codes_beside_decimal_points_are_unchanged(tmp_path):
    assert rewritten(tmp_path, 'G,codes\n5.5,"1,2"\n').read_text() == 'G,codes\n5.5,"1,2"\n'


@pytest.mark.parametrize(("decimal", "line"), [(",", "a\t1.234"), (".", "a\t1234"), (None, "a\t1,234")])
def test_a_stated_mark_settles_what_is_written(tmp_path, decimal, line):
    assert (
        rewritten(tmp_path, "id;G\na;1,234\n", "out.tsv", decimal=decimal).read_text() == f"id\tG\n{line}\n"
    )


def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    frame = pd.DataFrame({"=h": ["=1+1", " @a", "-2+3", "-5", "+1.5e3", "-"]})
    write_table(frame, tmp_path / "t.csv")
    lines = (tmp_path / "t.csv").read_text().splitlines()
    assert lines == ["'=h", "'=1+1", "' @a", "'-2+3", "-5", "+1.5e3", "-"]
    write_table(frame, tmp_path / "t.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "t.xlsx").active["A"]
    assert [(cell.value, cell.data_type) for cell in cells[:2]] == [("=h", "s"), ("=1+1", "s")]


@pytest.mark.parametrize("name", ["t.csv", "t.tsv", "t.xlsx"])
def test_floats_and_awkward_text_read_back(tmp_path, name):
    frame = pd.DataFrame({"note": ['a,"b"\nc\td', "é"], "cost": [0.1 + 0.2, float("nan")]})
    write_table(frame, tmp_path / name)
    back = read_table(tmp_path / name)
    assert back["note"].tolist() == frame["note"].tolist()
    assert float(back.iloc[0, 1]) == 0.1 + 0.2 and not back.iloc[1, 1]


def test_a_lone_carriage_return_stays_in_its_cell(tmp_path):
    write_table(pd.DataFrame({"a": ["x\ry"], "b": [1]}), tmp_path / "t.csv")
    assert read_table(tmp_path / "t.csv").values.tolist() == [["x\ry", "1"]]


def test_a_workbook_gets_numbers_but_keeps_identifiers(tmp_path):
    path = rewritten(tmp_path, "id,long,age,G\n007,12345678901234567,40,5.50\n10,1,41,high\n", "out.xlsx")
    rows = list(openpyxl.load_workbook(path).active.values)
    assert rows[1:] == [("007", "12345678901234567", 40, 5.5), ("10", "1", 41, "high")]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "t.xlsx").write_text("old")
    with pytest.raises(InvalidInput, match="Write a .csv"):
        write_table(pd.DataFrame({"a": ["x" * 40_000]}), tmp_path / "t.xlsx")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["a.xls", "a.XPT", "a.json", "a.parquet", "a.csv.gz"])
def test_misleading_names_are_refused(name):
    with pytest.raises(InvalidInput, match=".csv, .tsv or .xlsx"):
        require_table_format(name)


def test_an_index_of_identifiers_is_written_and_row_numbers_are_not(tmp_path):
    frame = pd.DataFrame({"id": [7, 9], "visit": ["a", "b"], "G": [1.5, 2.5]})

    def written(table):
        write_table(table, tmp_path / "t.csv")
        return (tmp_path / "t.csv").read_text().splitlines()

    whole = ["id,visit,G", "7,a,1.5", "9,b,2.5"]
    for table in (frame.set_index("id"), frame.set_index(["id", "visit"]), frame.set_index("id", drop=False)):
        assert written(table) == whole
    assert written(frame[1:]) == [whole[0], whole[2]]
    assert written(frame[["G"]].set_axis(["p", "q"])) == ["index,G", "p,1.5", "q,2.5"]
