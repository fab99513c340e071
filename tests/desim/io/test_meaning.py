"""Finding columns by words and contents, choosing rows, and judging what could not be read."""

import json

import numpy as np
import pytest

from desim import InputError
from desim.cli.flags import as_flags
from desim.cli.options import Reading
from desim.io import sheet as sheet_module
from desim.io.filters import suggest_filters

CALLS = "Direction,Agent,Wait\nInc,Ann,1\nOut,Ann,2\ninc,Bo,3.0\nInternal,,4\n"


@pytest.mark.parametrize(
    ("name", "cell", "phrase", "kind"),
    [
        ("AvgTalkDuration", "00:04:00", "talk duration", "duration"),
        ("predicted_call_volume", "100", "volume", "number"),
        ("Received DtTm", "06/17/2024 09:37:00 AM", "received time", "moment"),
        ("StationNum", "4", "station number", "anything"),
        ("RackQnty", "12", "racks", "count"),
        ("callsoffered", "12", "offered", "count"),
        ("ABNCalls", "12", "abandoned calls", "count"),
    ],
)
def test_a_column_is_found_by_its_words(sheet_of, name, cell, phrase, kind):
    sheet = sheet_of(f"Other,{name}\nx,{cell}\n")
    assert sheet.find("role", [phrase], holds=kind) == name
    assert sheet.roles == {"role": name}
    assert sheet.unused == ["Other"]


def test_cells_and_barred_words_rule_columns_out(sheet_of):
    sheet = sheet_of("Wrap-up,Max Wait,Total Wait\nSale,9,3\nSale,8,4\n")
    assert sheet.find("wrap", ["wrap up"], False, holds="duration") is None
    assert "'Sale', not durations" in sheet.notes[0]
    assert sheet.find("wait", holds="duration", without=["maximum"]) == "Total Wait"


def test_two_columns_that_fit_alike_are_asked_about(sheet_of):
    text = "Queue Wait,Ring Wait\n9,3\n8,4\n"
    with pytest.raises(InputError) as error:
        sheet_of(text).find("wait", required=False, holds="duration")
    assert "--columns 'wait=Ring Wait', or use none with --columns wait=none" in as_flags(
        str(error.value)
    )
    for flag, found in [("wait=Ring Wait", "Ring Wait"), ("wait=none", None)]:
        sheet = sheet_of(text, columns=Reading([flag]).options().columns)
        assert sheet.find("wait", required=False, holds="duration") == found


@pytest.mark.parametrize("small", [0, 2**25])
@pytest.mark.parametrize(
    ("flags", "waits"),
    [
        ({"where": ["direction=INC"]}, [1, 3]),
        ({"where": ["Direction!=Out|Internal"]}, [1, 3]),
        ({"where": ["Direction=Out", "Direction=Internal"]}, [2, 4]),
        ({"where": ["Direction=In*,Agent=Bo"]}, [3]),
        ({"where_not": ["Agent="]}, [1, 2, 3]),
        ({"where_not": ["Wait=3"]}, [1, 2, 4]),
    ],
)
def test_rows_are_chosen(sheet_of, monkeypatch, small, flags, waits):
    monkeypatch.setattr(sheet_module, "_SMALL", small)
    sheet = sheet_of(CALLS, **vars(Reading(**flags).options()))
    assert len(sheet) == len(waits)
    assert sheet.numbers("Wait").tolist() == waits
    assert sheet.row_numbers.tolist() == [wait + 1 for wait in waits]
    assert sheet.dropped.total() == 4 - len(waits)


def test_a_misspelt_filter_is_never_silent(sheet_of):
    with pytest.raises(InputError, match="no column 'Way' to choose rows by"):
        len(sheet_of(CALLS, where={"Way": "Inc"}))
    with pytest.raises(InputError, match=r"leaves no row.*Inc, Out"):
        len(sheet_of(CALLS, where={"Direction": "Inbound"}))
    sheet = sheet_of(CALLS, where_not={"Direction": "Outbound"})
    assert len(sheet) == 4
    assert "no row" in sheet.notes[0]


def test_rows_that_may_not_belong_are_pointed_out(sheet_of):
    (note,) = suggest_filters(sheet_of(CALLS))
    assert "--where-not 'Direction=Out|Internal'" in as_flags(note)
    assert not suggest_filters(sheet_of(CALLS, where_not={"Direction": "Out"}))
    assert not suggest_filters(sheet_of("Street,n\nOut,1\nTest Road,2\n"))


@pytest.mark.parametrize(("bad", "outcome"), [(1, None), (2, "warns"), (10, "warns"), (11, "no")])
def test_a_tenth_unreadable_warns_and_most_is_refused(sheet_of, bad, outcome):
    sheet = sheet_of("x,spare\n" + "1,a\n" * (20 - bad) + "oops,a\n" * bad)
    sheet.reject(np.isnan(sheet.numbers("x", strict=False)), "no number", "x", "Mend it.")
    message = f"{bad} with no number (first in row {22 - bad}, where 'x' has 'oops'). Mend it. "
    message += "Columns not used: spare."
    if outcome == "no":
        with pytest.raises(InputError) as error:
            sheet.check()
        assert message in str(error.value)
    else:
        sheet.check()
        assert [message in note for note in sheet.notes] == [True] * bool(outcome)


@pytest.mark.parametrize(
    "cell",
    [
        "(51.5, -0.25)",
        "51.5,-0.25",
        "POINT (-0.25 51.5)",
        "SRID=4326;POINT(-0.25 51.5)",
        "1 High St\nLondon\n(51.5, -0.25)",
        "{'longitude': '-0.25', 'latitude': '51.5'}",
        "{'type': 'Point', 'coordinates': [-0.25, 51.5]}",
    ],
)
def test_a_position_in_one_cell(column_of, cell):
    sheet = column_of(cell, cell)
    assert sheet.holds("x", "position")
    assert sheet.positions("x").tolist() == [[-0.25, 51.5]] * 2


@pytest.mark.parametrize(
    ("cells", "hours"),
    [
        (["08:00-08:15", "8:30 - 8:45", "11:30-12:00 PM", "1:30-2:00 PM"], [8, 8.5, 11.5, 13.5]),
        (["1030hrs", "0015 hrs", "10h30", "9am", "12:30 AM"], [10.5, 0.25, 10.5, 9, 0.5]),
        (["0", "30", "830", "2330"], [0, 0.5, 8.5, 23.5]),
        (["0", "9", "23"], [0, 9, 23]),
        (["0.25", "0.5"], [6, 12]),
        (["8.5", "9.0"], [8.5, 9]),
        (["8.30", "9.00"], [8.5, 9]),
    ],
)
def test_times_of_day(column_of, cells, hours):
    assert (column_of(*cells).clocks("x") / 3600).tolist() == hours


def test_time_passes_evenly_when_the_clocks_change(sheet_of):
    offsets = "a,b\n2024-03-31T00:58:00+00:00,2024-03-31T02:03:00+01:00\n"
    assert sheet_of(offsets).elapsed("a", "b").tolist() == [300]
    bare = "a,b\n2024-03-31 00:58:00,2024-03-31 02:03:00\n"
    assert sheet_of(bare, timezone="Europe/London").elapsed("a", "b").tolist() == [300]


@pytest.mark.parametrize(
    "document",
    [
        {"result": {"links": [{"a": 1}], "records": [{"at": {"n": 1}}, {"at": {"n": 2}}]}},
        {"features": [{"properties": {"at.n": 1}}, {"properties": {"at.n": 2}}]},
        {"meta": {"view": {"columns": [{"name": "at.n"}]}}, "data": [[1], [2]]},
        {"A": {"at": {"n": 1}}, "B": {"at": {"n": 2}}},
    ],
)
def test_nested_records(sheet_of, document):
    assert sheet_of(json.dumps(document), "t.json").numbers("at.n").tolist() == [1, 2]
