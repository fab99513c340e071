"""Dispatch records as services publish them. The headers are real and the values invented."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest

from desim import InputError
from desim.io import ReadOptions, read_sheet
from desim.models.ambulance import Assumptions, fit_service
from desim.models.ambulance.call_log import read_calls
from desim.models.ambulance.files import interpret, read_bases

CASES = Path(__file__).parent / "cases"
JUNE_17 = 19891


def advised(text, name):
    """The value that a message gives for an argument."""
    return ast.literal_eval(re.search(rf"`{name}=([^`]*)`", text)[1])


@pytest.mark.parametrize(("name", "row"), [("a3_unit_rows", "a unit"), ("c3_location", "a call")])
def test_the_cases(name, row):
    fitted = fit_service(CASES / f"{name}.csv", CASES / "bases.csv")
    demand = fitted.system.demand
    assert (len(demand.points), demand.per_day) == (10, 5)
    assert demand.recorded.minutes[0] == 9 * 60 + 37
    assert demand.points[0].tolist() == [-0.0884, 51.5161]
    assert str(fitted).startswith(f"Kept 10 calls of {CASES / name}.csv. Each row is {row}")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "ARRIVAL_TIME_PRIMARY_UNIT,LATITUDE_X,LONGITUDE_X,CREATE_TIME_INCIDENT",
            "06/17/2024 11:5{i}:00 PM,39.1,-84.5,06/17/2024 10:5{i}:00 AM",
        ),
        (
            "Last Updated,Datetime,Report Location",
            "2025-01-01 01:0{i},2024-06-17 10:5{i},POINT (-84.5 39.1)",
        ),
        ("incdate,lat,lon", "2024-06-17 10:5{i},39.1,-84.5"),
        ("Date,Time,GPS", '17/06/2024,105{i}hrs,"39.1, -84.5"'),
        (
            "DateOfCall,TimeOfCall,Easting_m,Latitude,Longitude",
            "17 Jun 2024,10:5{i}:00,5300,39.1,-84.5",
        ),
        ("Day,Month,Year,Time of Call,X,Y", "17,June,2024,10:5{i}:00,-84.5,39.1"),
        ("Incident Date,Alarm Time,POINT_X,POINT_Y", "2024-06-17,105{i},-84.5,39.1"),
        (
            "Destination Latitude,Destination Longitude,Scene GPS Latitude,Scene GPS Longitude,"
            "Response Time,PSAP Call Date/Time",
            "40,-85,39.1,-84.5,0:07:1{i},2024-06-17T10:5{i}",
        ),
        (
            "cleared_date_time,dispatch_date_time,X,Y",
            "2024-06-17T19:0{i}Z,2024-06-17T16:5{i}Z,-9406496.97,4736005.85",
        ),
    ],
)
def test_the_time_and_place_of_the_call_are_found(write, header, row):
    log = read_calls(write("calls.csv", header, *(row.format(i=i) for i in range(4))))
    assert log.points == pytest.approx(np.tile([-84.5, 39.1], (4, 1)))
    assert log.days.tolist() == [JUNE_17] * 4
    assert log.minutes.tolist() == [650, 651, 652, 653]


def test_utc_is_said_and_a_zone_replaces_the_guess(write):
    path = write("calls.csv", "time,lat,lon", *(f"2024-06-17T16:0{i}Z,39,-84" for i in range(4)))
    assert "UTC-6" in read_calls(path).sheet.notes[0]
    assert read_calls(path, ReadOptions(timezone="America/New_York")).minutes[0] == 12 * 60
    with pytest.raises(InputError, match="needs `timezone=ZONE`"):
        fit_service(path, path, assumptions=Assumptions(shifts={"day": "7:00"}))


@pytest.mark.parametrize(
    ("header", "rows", "calls"),
    [
        ("INCIDENT_NO", ["7,17 10:05,50", "7,17 10:00,50", "8,17 10:00,50"], [1, 2]),
        ("event_id", ["1,17 10:00,50", "1,18 10:00,50"], [0, 1]),  # Ids start again each day.
        ("CAD Num", [",17 10:00,50", ",17 10:01,50"], [0, 1]),
        ("Incident", ["fall,17 10:00,50", "fall,17 10:30,50.1"], [0, 1]),
        ("Unit", ["M1,17 10:00,50", "E2,17 10:00,50", "M1,17 11:00,50"], [0, 2]),
        ("note", ["a,17 10:00,50", "b,17 10:00,50"], [0, 1]),
        ("calls", ["2,17 10:00,50", "0,17 11:00,50", "1,17 12:00,50"], [0, 0, 2]),
    ],
)
def test_what_a_row_stands_for(write, header, rows, calls):
    rows = [re.sub(r",(1[78]) ", r",2024-06-\1 ", row) + ",10" for row in rows]
    padding = [f"{'' if header != 'calls' else 0},2024-06-19 0{i}:00,50,10" for i in range(3)]
    log = read_calls(write("calls.csv", f"{header},time,lat,lon", *rows, *padding))
    assert [row for row in log.rows if row < len(rows)] == calls


def test_each_piece_of_advice_works(write):
    units = CASES / "a3_unit_rows.csv"
    assert len(read_calls(units, None, advised(read_calls(units).row, "merge_repeats")).rows) == 20
    assert len(read_calls(units, ReadOptions({"incident": None})).rows) == 20
    twice = write("twice.csv", "date,lat,lon", *[f"2024-06-1{i},50.{i},10" for i in range(9)] * 2)
    merge = advised(read_calls(twice).sheet.notes[0], "merge_repeats")
    assert len(read_calls(twice, None, merge).rows) == 9
    kinds = ["EMS: FALL", "EMS: FEVER", "Fire: ALARM SYSTEMS"]
    rows = [f"{kind},2024-06-17,50,10" for kind in kinds]
    calls, bases = write("c.csv", "title,date,lat,lon", *rows), write("b.csv", "lat,lon", "50,10")
    where = advised(str(fit_service(calls, bases)), "where")
    assert len(fit_service(calls, bases, options=ReadOptions(where=where)).calls.rows) == 2


def test_unreadable_rows_bring_a_warning_and_then_a_refusal(write):
    good, bad = "2024-06-17,50,10", "2024-06-17,,"
    fitted = fit_service(write("calls.csv", "date,lat,lon", *[good] * 4, bad))
    assert "Warning: left out 1 of 5 rows" in str(fitted)
    with pytest.raises(InputError, match=r"2 of 3 rows .* no position"):
        fit_service(write("calls.csv", "date,lat,lon", good, bad, bad))


def test_priorities_are_ranked_by_their_limits(write):
    rows = [f"{value},{i},2024-06-17,50,10" for i, value in enumerate("23E1")]
    path = write("calls.csv", "Final Priority,Call Number,date,lat,lon", *rows)
    limits = {"other": 20, "3|E": 8}
    system = fit_service(path, assumptions=Assumptions(priorities=limits)).system
    assert list(system.priorities) == ["3|E", "other"]
    assert system.demand.recorded.priorities.tolist() == [1, 0, 0, 1]
    with pytest.raises(InputError, match=r"row 2.*'2' has no limit"):
        fit_service(path, assumptions=Assumptions(priorities={"3|E": 8}))
    with pytest.raises(InputError, match="no call has the priority 'red'"):
        fit_service(path, assumptions=Assumptions(priorities={"red": 8, "other": 9}))


def test_a_column_for_each_shift(write):
    path = write("bases.csv", "lat,lon,Day,ambulances_night", "50,10,3,1", "50,10.1,1,0")
    bases = read_bases(path, shifts=["day", "night"])
    assert [(base.ambulances, base.by_shift) for base in bases] == [(3, (3, 1)), (1, (1, 0))]
    notes = []
    read_bases(path, notes=notes)
    assert "Did not use 'Day', 'ambulances_night'" in notes[0]


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("a3_unit_rows", "ambulance calls"),
        ("a5_calls", "ambulance calls"),
        ("bases", "ambulance bases"),
        ("a5_bases", "ambulance bases"),
        ("a5_nodes", "road nodes"),
    ],
)
def test_inspection(name, kind):
    assert interpret(read_sheet(CASES / f"{name}.csv")).kind == kind


def test_a_spanish_street_is_no_call(tmp_path):
    (tmp_path / "hospitales.csv").write_text("long,lat,calle\n-58.3,-34.6,Gallo\n")
    assert interpret(read_sheet(tmp_path / "hospitales.csv")).kind == "hospitals"


def test_arcgis_features_are_placed_by_their_geometry(tmp_path):
    feature = '{"attributes": {"X": 913000, "Y": 120000}, "geometry": {"x": -84.5, "y": 39.%d}}'
    (tmp_path / "calls.json").write_text(f'{{"features": [{feature % 1}, {feature % 2}]}}')
    assert read_calls(tmp_path / "calls.json").points.tolist() == [[-84.5, 39.1], [-84.5, 39.2]]
