import csv
import io

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from desim.errors import InputError
from desim.io import delimited, sources
from desim.io import sheet as sheet_module
from desim.io.stored import to_csv

PLAIN = "id,name,value\n6170.10,Café,1.5\n6170.1,Park,2\n007,Quay,-3.25\n"
SAME = {
    "plain": PLAIN,
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-le"),
    "cp1252": PLAIN.encode("cp1252"),
    "separate accents": PLAIN.replace("é", "e\u0301"),
    "windows": PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.strip(),
    "semicolons": PLAIN.replace(",", ";").replace("1.5", "1,5").replace("3.25", "3,25"),
    "declared": "sep=|\n" + PLAIN.replace(",", "|"),
    "spaces": PLAIN.replace(",", "   "),
    "spaces below a title": "The run of May 3\n" + PLAIN.replace(",", " "),
    "numpy": "# " + PLAIN.replace(",", " "),
    "padded": PLAIN.replace(",", ", ").replace("Park", '"Park"'),
    "title": "Stations, north\n\n" + PLAIN,
    "title and date": "Last Updated,11/4/2021,\n" + PLAIN,
    "comments": "# made by a tool\n# on Monday\n" + PLAIN,
    "groups": "Station,,Result\n" + PLAIN,
    "units": PLAIN.replace("value\n", "value\n,,(min)\n"),
    "empty rows": PLAIN.replace("2\n", "2\n\n  \n,,\n") + ",,\n\n",
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "trailing separators below the header": PLAIN.replace("5\n", "5,,\n"),
    "totals": PLAIN + "Total,,0.25\n",
    "joined files": PLAIN.replace("007", "id,name,value\n007"),
    "fenced": f"```csv\n{PLAIN}```\n",
    "other case": PLAIN.replace("id,name,value", " ID ,NAME,Value"),
}


@pytest.mark.parametrize("form", SAME)
def test_every_way_of_saving_gives_the_same_table(sheet_of, form):
    sheet = sheet_of(SAME[form])
    assert len(sheet.names) == 3
    assert list(sheet.text(sheet.find("id"))) == ["6170.10", "6170.1", "007"]
    assert list(sheet.text(sheet.find("name"))) == ["Café", "Park", "Quay"]
    assert list(sheet.numbers(sheet.find("value"))) == [1.5, 2, -3.25]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("1.5\n2\n", "column 1"),
        ("１.５\n2\n", "column 1"),
        ("waiting time\n1.5\n2\n", "waiting time"),
        ("wait\n1,5\n2,0\n", "wait"),
        ("My run\n\nwait\n1.5\n2\n", "wait"),
    ],
)
def test_a_single_column(sheet_of, text, name):
    sheet = sheet_of(text)
    assert sheet.names == (name,)
    assert sheet.has_header == (name != "column 1")
    assert list(sheet.numbers(name)) == [1.5, 2]


def test_bare_pairs_are_not_guessed(sheet_of):
    with pytest.raises(InputError, match="`decimal="):
        sheet_of("1,5\n2,25\n")
    assert list(sheet_of("1,5\n2,25\n", decimal=",").numbers("column 1")) == [1.5, 2.25]
    assert list(sheet_of("1,5\n2,25\n", decimal=".").numbers("column 2")) == [5, 25]


def test_a_bad_first_value_is_not_taken_for_a_header(sheet_of):
    with pytest.raises(InputError, match="row 2, column 'wait': 'oops'"):
        sheet_of("wait\noops\n1\n2\n").numbers("wait")


def test_a_first_row_of_data_is_not_taken_for_a_header(sheet_of):
    assert list(sheet_of("A,1.5\nB,2.5\n").text("column 1")) == ["A", "B"]


def test_separators_inside_quotes_do_not_count(sheet_of):
    assert sheet_of('x,"a;b;c"\n1,"d;e;f"\n').names == ("x", "a;b;c")


def test_numbers_may_name_columns(sheet_of):
    assert sheet_of("period,1,2\n1,5,6\n2,7,8\n").names == ("period", "1", "2")


def test_rows_that_are_left_out_are_counted_once(sheet_of):
    assert sheet_of("x\n1\n\n2\n\n").dropped == {"an empty row": 1}
    sheet = sheet_of(SAME["totals"])
    sheet.drop(np.array([True, False, False]), "first")
    sheet.drop(np.array([True, True, False]), "second")
    assert sheet.dropped == {"a row of totals": 1, "first": 1, "second": 1}
    assert list(sheet.kept) == [False, False, True]


def test_a_row_with_too_many_cells_is_never_read(sheet_of):
    sheet = sheet_of("name,x\na,1\n\nb,2,3\nc,4\nd\n")
    with pytest.raises(InputError, match="row 4 has more cells"):
        sheet.text("name")
    np.testing.assert_equal(sheet.numbers("x", strict=False), [1, np.nan, 4, np.nan])


@pytest.mark.parametrize("rows", ['1,"a\n2,b\n3,c\n', '1,"a\n2,"b"\n3,c\n'])
def test_an_open_quote_does_not_swallow_rows(sheet_of, rows):
    with pytest.raises(InputError, match="row 3: a quotation mark"):
        len(sheet_of("x,name\n0,z\n" + rows))


def test_finding_columns(sheet_of):
    text = "Call Time,Größe,Länge (km),x,x\n1,2,3,4,5\n"
    sheet = sheet_of(text, columns={"size": "weight|GRÖSSE", "cost": "price"})
    assert sheet.find("time", ["when", "call_time"]) == "Call Time"
    assert sheet.find("size") == "Größe"
    assert sheet.find("length", ["lange"]) == "Länge (km)"
    assert sheet.find("lat", required=False) is None
    for role, message in [("lat", "Call Time.*columns=..lat"), ("cost", "'price'"), ("x", "more")]:
        with pytest.raises(InputError, match=message):
            sheet.find(role)


def test_another_script_needs_its_encoding(sheet_of):
    content = "name,x\nПлощадь,1\n".encode("cp1251")
    assert list(sheet_of(content).numbers("x")) == [1]
    with pytest.raises(InputError, match="`encoding="):
        sheet_of(content).text("name")
    assert list(sheet_of(content, encoding="cp1251").text("name")) == ["Площадь"]


def test_an_assumed_encoding_is_noted(sheet_of):
    sheet = sheet_of(SAME["cp1252"])
    sheet.text("name")
    assert "Windows-1252" in sheet.notes[0]
    with pytest.raises(InputError, match="'Café' is not a number"):
        sheet.numbers("name")


def test_our_own_guard_against_formulas_is_undone(sheet_of):
    ids = ["=1+1", "-5", "@home", "+44", "'t Zand"]
    assert list(sheet_of(to_csv(["id", "x"], [(each, 1) for each in ids])).text("id")) == ids


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    names=st.lists(st.text('ab ,;"\né', max_size=6).map(lambda t: f"<{t}>"), min_size=1),
    separator=st.sampled_from(",;\t"),
    ending=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-16"]),
    block=st.integers(16, 200),
)
def test_what_python_writes_reads_back_across_blocks(
    sheet_of, monkeypatch, names, separator, ending, encoding, block
):
    monkeypatch.setattr(sources, "BLOCK", block)
    monkeypatch.setattr(delimited, "_UNTIDY", 30)
    monkeypatch.setattr(sheet_module, "_SMALL", 0)
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=ending)
    writer.writerows([("n", "name", "m"), *((i, name, i) for i, name in enumerate(names))])
    sheet = sheet_of(text.getvalue().encode(encoding))
    assert list(sheet.text("name")) == names
    assert list(sheet.numbers("m") + 2) == list(sheet.row_numbers)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=300)
@given(st.lists(st.sampled_from([*'a1.,;\t "\n\n\r-:/#\0{[', "é", "sep=", "2021-01-02", "Total"])))
def test_nonsense_gives_a_message_and_never_a_crash(sheet_of, parts):
    try:
        sheet = sheet_of("".join(parts).encode("latin-1"))
        for name in sheet.names:
            for read in (sheet.text, sheet.numbers, sheet.times, sheet.durations):
                assert len(read(name, strict=False)) == len(sheet)
    except InputError:
        pass
