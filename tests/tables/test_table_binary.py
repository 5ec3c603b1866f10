import datetime
import re
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from sosctrl.errors import InvalidInput, SosctrlWarning
from sosctrl.tables import read_numbers, read_table, workbook, write_table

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


def edited(path, part, *changes):
    """The workbook with text replaced in the parts whose names hold `part`."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            for old, new in changes if part in name else ():
                content = re.sub(old, new, content)
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("stored", [b"<v/>", b"<v>0</v>"])
def test_a_formula_that_was_never_computed_is_no_number(tmp_path, stored):
    path = save(tmp_path / "t.xlsx", data=[["pmol", "I"], [360, "=A2/6"], [0, 0]])
    with pytest.warns(SosctrlWarning, match="=A2/6"):
        frame = read_table(edited(path, "sheet", (rb"<v ?/>|<v></v>", stored)))
    values, faults = read_numbers(frame, 1)
    assert np.isnan(values[0]) and values[1] == 0 and "formula '=A2/6'" in faults[0]


@pytest.mark.filterwarnings("error")
def test_computed_formulas_give_their_results_even_zero_and_empty_text(tmp_path):
    path = save(tmp_path / "t.xlsx", data=[["pmol", "I", "note"], [0, "=A2/6", '=""']])
    edited(path, "sheet", (rb"(A2/6</f>)(<v ?/>|<v></v>)", rb"\1<v>0</v>"), (b'r="C2"', b'r="C2" t="str"'))
    edited(path, "workbook.xml", (b'fullCalcOnLoad="1"', b""))
    assert read_table(path).values.tolist() == [[0, 0, None]]


def test_escapes_in_a_workbook_are_undone_once(tmp_path):
    path = save(tmp_path / "t.xlsx", data=[["note", "G"], ["one_x000D_\ntwo", 1], ["a_x005F_x000D_b", 2]])
    frame = read_table(path)
    assert frame["note"].tolist() == ["one\r\ntwo", "a_x000D_b"]
    write_table(frame, tmp_path / "again.xlsx")
    assert read_table(tmp_path / "again.xlsx")["note"][1] == "a_x000D_b"


def test_a_strict_workbook_is_read(tmp_path):
    path = save(tmp_path / "t.xlsx", data=[["Study"], ["id", "G"], [1, 92.5]])
    usual, strict = b"schemas.openxmlformats.org/", b"purl.oclc.org/ooxml/"
    edited(
        path,
        "",
        (usual + b"spreadsheetml/2006/", strict + b"spreadsheetml/"),
        (usual + b"officeDocument/2006/", strict + b"officeDocument/"),
    )
    assert read_table(path, wanted=["G"]).to_dict("list") == {"id": [1], "G": [92.5]}


@pytest.mark.parametrize("name", ["panel.xls", "panel.ods"])
def test_old_and_open_workbooks_are_read(tmp_path, name):
    write_table(read_table(TRANSPORT.with_name(name)), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "id,glucose,insulin\n1,151.5,7.25\n2,101,9\n3,188,12\n"


PANEL = pd.DataFrame({"ID": [1.0, 2.0, 3.0], "G": [92.5, 0.0, np.nan], "NOTE": ["a", "", "b"]})
WRITERS = {
    "sav": pyreadstat.write_sav,
    "zsav": partial(pyreadstat.write_sav, compress=True),
    "por": pyreadstat.write_por,
    "dta": pyreadstat.write_dta,
    "dta of Stata 12": partial(pyreadstat.write_dta, version=12),
    "xpt 5": partial(pyreadstat.write_xport, file_format_version=5),
    "xpt 8": partial(pyreadstat.write_xport, file_format_version=8),
}


@pytest.mark.parametrize("form", WRITERS)
def test_statistical_files_are_read_whole_or_refused(tmp_path, form):
    path = tmp_path / "data"
    WRITERS[form](PANEL, path)
    write_table(read_table(path), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "ID,G,NOTE\n1,92.5,a\n2,0.0,\n3,,b\n"
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InvalidInput, match="damaged or incomplete"):
        read_table(path)


def test_missing_values_that_spss_declares_are_missing(tmp_path):
    pyreadstat.write_sav(PANEL, tmp_path / "t.sav", missing_ranges={"G": [0]})
    assert read_numbers(read_table(tmp_path / "t.sav"), 1)[1] == {1: "G is missing.", 2: "G is missing."}


@pytest.mark.filterwarnings("error")
def test_an_accent_in_a_transport_files_label_is_harmless(tmp_path):
    path = tmp_path / "t.xpt"
    WRITERS["xpt 5"](PANEL, path, file_label="glyc?mie")
    path.write_bytes(path.read_bytes().replace(b"glyc?mie", "glycémie".encode("cp1252")))
    assert read_table(path)["G"].tolist()[:2] == [92.5, 0]


def test_escapes_in_shared_text_are_undone_once():
    notes = read_table(TRANSPORT.with_name("line-break.xlsx"))["note"]
    assert notes.tolist() == ["line one\r\nline two", "a_x005F_b"]


def test_statas_single_precision_reads_as_it_was_typed(tmp_path):
    pd.DataFrame({"G": np.array([5.1, 126, np.nan], dtype="float32")}).to_stata(tmp_path / "t.dta")
    assert read_table(tmp_path / "t.dta")["G"].tolist()[:2] == [5.1, 126]


def test_special_missing_values_of_sas_are_missing(tmp_path):
    (tmp_path / "t.xpt").write_bytes(TRANSPORT.read_bytes().replace(b"." + bytes(7), b"A" + bytes(7)))
    assert (tmp_path / "t.xpt").read_bytes() != TRANSPORT.read_bytes()
    assert read_numbers(read_table(tmp_path / "t.xpt"), 1)[1] == {2: "G is missing."}


@pytest.mark.parametrize(
    ("suffix", "display", "counts", "texts"),
    [
        ("sav", "TIME8", [3600, 108_000, -90.5], ["01:00:00", "30:00:00", "'-00:01:30.500000"]),
        ("sav", "DTIME11", [0, 200_000], ["00:00:00", "55:33:20"]),
        ("sav", "TIME8", [0, 86_399], ["00:00:00", "23:59:59"]),
        ("sav", "DATE11", [86_400, 146_097 * 86_400 * 30], ["1582-10-15", "13582-10-14"]),
        ("sav", "DATETIME20", [86_461, 1e300], ["1582-10-15 00:01:01", "1e+300"]),
        ("dta", "%tcHH:MM:SS", [108_000_000], ["30:00:00"]),
        ("dta", "%tc", [86_401_000], ["1960-01-02 00:00:01"]),
        ("dta", "%tdDD/NN/CCYY", [-1, 146_097 * 30], ["1959-12-31", "13960-01-01"]),
    ],
)
def test_durations_and_far_dates_are_written_back_whole(tmp_path, suffix, display, counts, texts):
    frame, path = pd.DataFrame({"G": 1.5, "when": [*counts, np.nan]}), tmp_path / f"t.{suffix}"
    getattr(pyreadstat, f"write_{suffix}")(frame, path, variable_format={"when": display})
    write_table(read_table(path), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().splitlines()[1:] == [f"1.5,{text}" for text in [*texts, ""]]


def test_a_workbook_keeps_durations_and_early_dates(tmp_path):
    hours = datetime.timedelta(hours=30)
    cells = [hours, pd.Timedelta(hours), -hours, datetime.date(1850, 1, 2)]
    write_table(pd.DataFrame({"when": cells}), tmp_path / "t.xlsx")
    assert read_table(tmp_path / "t.xlsx")["when"].tolist() == [hours, hours, "-30:00:00", "1850-01-02"]
