import numpy as np
import pytest

from desim.io.filters import suggest_filters
from desim.io.matching import Wording, choose, find_position, passed_over
from desim.io.times import days_from_parts, find_time, read_stamps
from desim.notes import Weight, of_kind, of_weight

TIMES = "Day,Clock,Stamp\n2024-06-17,08:15,2024-06-17 08:20\n"


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({}, ("Stamp", None)),
        ({"date": "Day"}, ("Day", "Clock")),
        ({"date": "Clock"}, ("Day", "Clock")),
        ({"time": "Stamp"}, ("Stamp", None)),
        ({"date": "Stamp", "time": "Clock"}, ("Stamp", "Clock")),
        ({"date": None}, (None, "Clock")),
        ({"time": None}, ("Day", None)),
    ],
)
def test_the_users_columns_come_first_and_serve_as_what_they_hold(sheet_of, columns, expected):
    sheet = sheet_of(TIMES, columns=columns)
    assert find_time(sheet, sheet.names, "date", "time") == expected


@pytest.mark.parametrize("clock", ["08:15", "8:15 AM", "08h15", "0 days 08:15:00"])
def test_a_date_beside_a_time_of_day(sheet_of, clock):
    sheet = sheet_of(f"Day,Clock\n2024-06-17,{clock}\n2024-06-16,{clock}\n2024-06-17,24:10\n")
    stamps = read_stamps(sheet, *find_time(sheet, sheet.names, "date", "time"))
    times = stamps.clock("ymd").astype("datetime64[m]").astype(str)
    assert times.tolist() == ["2024-06-17T08:15", "2024-06-16T08:15", "2024-06-18T00:10"]


def test_days_from_parts_are_on_the_calendar(sheet_of):
    sheet = sheet_of("y,m,d\n1970,1,2\n70,February,1\n2023,2,31\n2023,,1\n1e30,1,1\n")
    days = days_from_parts(sheet, "y", "m", "d")
    np.testing.assert_array_equal(days, [1, 31, np.nan, np.nan, np.nan])


def test_a_role_is_switched_off_in_any_spelling(sheet_of):
    assert choose(sheet_of(TIMES, columns={"StartTime": None}), "start_time", ["Clock"]) is None


def test_a_position_is_two_columns_or_else_one(sheet_of):
    text = "x,y,at\n1.5,2.5,POINT (1.5 2.5)\n"
    guesses = ["x"], ["y"], ["at"]
    assert find_position(sheet_of(text), "", *guesses) == {"lon": "x", "lat": "y"}
    assert find_position(sheet_of(text, columns={"lat": None}), "", *guesses) == {"position": "at"}


def test_a_note_on_a_column_passed_over_goes_once_the_column_is_used(sheet_of):
    sheet = sheet_of("id,Wait\n1,long\n2,short\n")
    assert Wording("wait", ("duration",), "wait").find(sheet) is None
    assert of_kind(sheet.notes, passed_over("Wait"))
    sheet.use("type", "Wait")
    assert not sheet.notes


def test_unreadable_rows_are_a_warning_and_a_hint_is_not(sheet_of):
    sheet = sheet_of("id,Direction\n1,Inbound\n2,Outbound\n3,Inbound\n")
    sheet.reject(np.array([True, False, False]), "no time")
    sheet.check()
    assert of_weight([*sheet.notes, *suggest_filters(sheet)], Weight.WARNING) == sheet.notes != []
    assert suggest_filters(sheet)
    assert not suggest_filters(sheet, settled=["Direction"])
