import datetime
from pathlib import Path

import openpyxl
import pytest

from sosctrl.errors import InvalidInput, SosctrlWarning
from sosctrl.tables import read_table, workbook, write_table

# Three made-up rows, whose blank notes at the end look like padding.
TRANSPORT = Path(__file__).with_name("synthetic.xpt")


def save(path, formats=None, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for address, number_format in (formats or {}).items():
        sheet[address].number_format = number_format
    book.save(path)
    return path


def test_the_sheet_and_header_are_found_whatever_the_suffix(tmp_path):
    day = datetime.date(2024, 1, 2)
    rows = [["Study"], [], ["id", "G", "day"], [7, 92.5, day], [], [12345, None, "NA"], [8, 1, None]]
    formats = {"A4": "000", "A6": "000\\-000", "A7": '"P"00'}
    frame = read_table(save(tmp_path / "t.csv", formats, notes=[["About"]], data=rows), wanted=["g"])
    assert list(frame.columns) == ["id", "G", "day"]
    assert frame.values.tolist() == [["007", 92.5, day], ["012-345", None, "NA"], ["P08", 1, None]]


def test_rival_sheets_are_named_and_can_be_chosen(tmp_path):
    path = save(tmp_path / "t.xlsx", before=[["G"], [1]], after=[["G"], [2]])
    with pytest.warns(SosctrlWarning, match="'before' .* not 'after'"):
        assert read_table(path, wanted=["G"]).iloc[0, 0] == 1
    assert read_table(path, sheet="After").iloc[0, 0] == 2
    with pytest.raises(InvalidInput, match="Did you mean 'after'"):
        read_table(path, sheet="aftr")


def test_formulas_without_results_are_warned_of(tmp_path):
    with pytest.warns(SosctrlWarning, match="formulas without results"):
        read_table(save(tmp_path / "t.xlsx", data=[["id", "G"], [1, "=1+1"]]))


def test_a_workbook_that_unpacks_too_far_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InvalidInput, match="unpacks to more than"):
        read_table(save(tmp_path / "t.xlsx", data=[["G"]]))


def test_transport_files_keep_zeros_identifiers_and_last_rows(tmp_path):
    write_table(read_table(TRANSPORT), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text("utf-8") == "SEQN,G,NOTE\n1,92.5,José and more words\n2,0.0,\n3,,\n"


@pytest.mark.parametrize("cut", [7, 80, 640])
def test_a_transport_file_cut_short_is_refused(tmp_path, cut):
    (tmp_path / "t.xpt").write_bytes(TRANSPORT.read_bytes()[:-cut])
    with pytest.raises(InvalidInput, match="incomplete"):
        read_table(tmp_path / "t.xpt")
