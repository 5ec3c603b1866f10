import gzip

import pytest

from sosctrl.errors import InvalidInput, SosctrlWarning
from sosctrl.tables import layout, read_numbers, read_table

CLEAN = "id,name,G,I\n007,José,250.5,NA\n008,Ann,92,3.5\n"
CELLS = [["007", "José", "250.5", "NA"], ["008", "Ann", "92", "3.5"]]


@pytest.fixture
def read(tmp_path):
    def read(content, wanted=("G", "I"), **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, wanted=wanted, **options)

    return read


@pytest.mark.parametrize("wanted", [(), ("g", " I"), ("absent",)])
@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(each) for each in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        *(CLEAN.replace(",", each) for each in ";\t|"),
        *(CLEAN.replace("\n", each) for each in ("\r\n", "\r", "\r\r\n", "\n\n", "\n,,,\n")),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Fasting glucose, 2024\n\n" + CLEAN,
        "Fasting glucose,,,\n,,,\n" + CLEAN,
        "Glucose, insulin, and more\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("NA", "NA,").replace("3.5", "3.5,"),
        CLEAN.replace("Ann", '"Ann"').replace("José", ' "José"'),
    ],
)
def test_saved_forms_give_the_same_cells(read, content, wanted):
    frame = read(content, wanted)
    assert list(frame.columns) == ["id", "name", "G", "I"]
    assert frame.values.tolist() == CELLS
    assert frame.attrs["row_errors"] == {}


def test_a_code_page_is_stated_or_warned_of(read):
    with pytest.warns(SosctrlWarning, match="Windows-1252"):
        assert read(CLEAN.encode("cp1252")).values.tolist() == CELLS
    assert read("id,G\nИван,1\n".encode("cp1251"), encoding="cp1251").iloc[0, 0] == "Иван"


def test_headers_and_cells_are_kept_exactly(read):
    frame = read(',G,x,x\n 1 ,2,"a\r\nb","say ""hi"", go"\n')
    assert list(frame.columns) == ["", "G", "x", "x"]
    assert frame.values.tolist() == [[" 1 ", "2", "a\r\nb", 'say "hi", go']]


def test_a_wanted_name_among_the_data_is_no_header(read):
    assert list(read("stage,glucose\nI,92\nII,95\n").columns) == ["stage", "glucose"]


def test_rows_without_an_identifier_keep_their_place(read):
    assert read("G,I\n1,2\n,\n\n3,4\n,\n").values.tolist() == [["1", "2"], ["", ""], ["3", "4"]]
    assert read("G\n1\n\n3\n\n").values.tolist() == [["1"], [""], ["3"]]


@pytest.mark.parametrize("wanted", [(), ("G",)])
def test_one_column_may_have_decimal_commas(read, wanted):
    assert read_numbers(read("G\n5,5\n6,25\n", wanted), 0)[0].tolist() == [5.5, 6.25]


def test_ragged_rows_are_kept_and_marked(read):
    frame = read("id,G,I\na,1,2\nb,5,5,3\nc,7\nd,5,5,\ne,8,9\n")
    assert frame.values.tolist()[1:3] == [["b", "5", "5", "3"], ["c", "7", "", ""]]
    assert list(frame.attrs["row_errors"]) == [1, 2, 3]
    assert frame.attrs["row_errors"][1].startswith("Line 3 has 4 cells, but the header has 3.")


@pytest.mark.parametrize("wanted", [(), ("G", "I")])
def test_unquoted_decimal_commas_throughout_mark_every_row(read, wanted):
    assert list(read("G,I\n5,5,3,1\n6,5,2,2\n", wanted).attrs["row_errors"]) == [0, 1]


def test_ditto_marks_that_swallow_a_row_are_warned_of(read):
    with pytest.warns(SosctrlWarning, match="line 2"):
        read('G,I,note\n1,2,"\n3,4,"\n')


def test_a_row_of_totals_is_kept_and_warned_of(read):
    with pytest.warns(SosctrlWarning, match="'Total'"):
        assert len(read(CLEAN + "Total,,342.5,3.5\n")) == 3


def test_a_header_alone_is_a_table_without_rows(read):
    assert read("G,I\n").shape == (0, 2)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("\n,,\n", "empty"),
        (bytes(range(256)), "binary"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old .xls"),
        (gzip.compress(b"G\n1\n", mtime=0), "Unpack"),
        (b"PK\x03\x04 cut short", "damaged"),
        ("<!DOCTYPE html><html>", "web page"),
        ('G,I\n1,"2\n3,4\n', "Line 2 .* not closed"),
        ('G,I\n1,2\n3,"4', "Line 3 .* not closed"),
        ('id,G\n"a,1\nb,2\n"c",3\n', "Line 2 .* not closed"),
    ],
)
def test_unreadable_files_name_the_cause(read, content, cause):
    with pytest.raises(InvalidInput, match=cause):
        read(content)


def test_too_many_cells_are_refused(read, monkeypatch):
    monkeypatch.setattr(layout, "MAX_CELLS", 10)
    with pytest.raises(InvalidInput, match="limit of 10 cells"):
        read(CLEAN)


@pytest.mark.parametrize("content", ["```csv\nname,G\nAnn,92\n```\n", "name,G\nAnn\0\0,92\0\n"])
def test_a_code_fence_and_padding_are_no_part_of_the_table(read, content):
    assert read(content).to_dict("list") == {"name": ["Ann"], "G": ["92"]}


def test_a_stray_byte_does_not_garble_the_other_letters(read):
    with pytest.warns(SosctrlWarning, match="bytes that are not UTF-8"):
        frame = read("name,G\nMüller-Nuñez,1\nZoë,2\n".encode() + b"Jos\xe9,3\n")
    assert frame["name"].tolist() == ["Müller-Nuñez", "Zoë", "José"]
