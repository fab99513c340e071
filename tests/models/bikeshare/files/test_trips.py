import gzip

import numpy as np
import pytest

from desim.errors import InputError
from desim.io import ReadOptions
from desim.models.bikeshare.files import read_trips

A, B = "2021-06-23 23:55:00", "2021-06-24 00:05:00"
HEADER = "start_time,duration_s,start_station,end_station"

# One trip of ten minutes from the first station to the second, under operators' own headers.
LAYOUTS = {
    "chicago": (
        "trip_id,starttime,stoptime,bikeid,tripduration,from_station_id,to_station_id",
        '9,6/23/2021 23:55,6/24/2021 0:05,3,"600.0",1,2',
    ),
    "chicago 2019": (
        "01 - Rental Details Local Start Time,01 - Rental Details Local End Time,"
        "01 - Rental Details Duration In Seconds Uncapped,03 - Rental Start Station ID,"
        "02 - Rental End Station ID",
        f"{A},{B},600,1,2",
    ),
    "toronto": (
        "Trip Id,Trip  Duration,Start Station Id,Start Time,End Station Id,End Time",
        "9,600,1,06/23/2021 23:55,2.0,06/24/2021 00:05",
    ),
    "montreal": (
        "STARTSTATIONNAME,STARTSTATIONARRONDISSEMENT,STARTSTATIONLATITUDE,ENDSTATIONNAME,"
        "STARTTIMEMS,ENDTIMEMS",
        "Old Quay,Verdun,45.5,CAFE SQUARE,1624492500000,1624493100000",
    ),
    "montreal 2021": (
        "start_date,emplacement_pk_start,end_date,emplacement_pk_end,duration_sec",
        f"{A},1,{B},2,600",
    ),
    "helsinki": (
        "Departure,Return,Departure station id,Return station id,Covered distance (m),"
        "Duration (sec.)",
        f"{A},{B},001,002,2043,600",
    ),
    "madrid": (
        "fecha;trip_minutes;unlock_date;locktype;lock_date;dock_unlock;station_unlock;"
        "dock_lock;station_lock",
        f";;;;;;;;\n2021-06-23;10.0;{A};STATION;{B};3;1;3;2",
    ),
    "mexico city": (
        "Bici,Ciclo_Estacion_Retiro,Fecha_Retiro,Hora_Retiro,Ciclo_EstacionArribo,Fecha Arribo,"
        "Hora_Arribo",
        "3,001,23/06/2021,23:55:00,002,24/06/2021,0:05:00",
    ),
    "oslo": (
        "started_at,ended_at,duration,start_station_id,end_station_id",
        f"{A}.000000+00:00,{B}.000000+00:00,600,1,2",
    ),
    "philadelphia": (
        "plan_duration,duration,start_time,end_time,start_station,start_lat,end_station",
        "30,10,6/23/2021 23:55,6/24/2021 0:05,1,39.9,2",
    ),
    "austin": (
        "Checkout Date,Checkout Time,Checkout Kiosk,Return Kiosk,Trip Duration Minutes",
        "06/23/2021,11:55:00 PM,Old Quay,Café Square,10",
    ),
    "vancouver": (
        "Departure,Return,Departure station,Return station,Stopover duration (sec.)",
        f"{A},{B},0001 Old Quay,0002 Café Square,0",
    ),
    "london": (
        "Start date,Start station number,End station number,Total duration",
        f"{A},1,2,10m 0s",
    ),
    "one date": ("date,start time,end time,from,to", "2021-06-23,23:55,00:05,1,2"),
    "short names": ("timestamp,duration,origin,destination", f"{A},10:00,6170.10,6170.1"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_are_recognised_by_rule(write, stations, layout):
    trips = read_trips(write(*LAYOUTS[layout]), stations, ReadOptions(timezone="UTC"))
    assert trips.starts.astype(str).tolist() == ["2021-06-23T23:55:00.000"]
    assert (*trips.seconds, *trips.origins, *trips.destinations) == (600, 0, 1)
    assert not trips.dropped


def test_columns_can_be_named(write, stations):
    path = write("a,b,c,d,e", "2021-06-23,8:00,600,1,2")
    with pytest.raises(InputError, match='"start": "NAME"'):
        read_trips(path, stations)
    roles = ["start", "start_time", "duration", "start_station", "end_station"]
    trips = read_trips(path, stations, ReadOptions(dict(zip(roles, "abcde", strict=True))))
    assert trips.starts[0] == np.datetime64("2021-06-23T08:00")


def test_every_dropped_row_is_counted_by_reason(write, stations):
    faults = {
        "more cells than the header": f"{A},60,1,2,3",
        "unreadable start time": "soon,60,1,2",
        "no start or end station": f"{A},60,1,NULL",
        "unknown station": f"{A},60,99,2",
        "unreadable end time or duration": f"{A},long,1,2",
        "duration not positive": f"{A},0,1,2",
        "duration over 24 hours": f"{A},86401,1,2",
    }
    trips = read_trips(write(HEADER, *[f"{A},86400,1,2"] * 8, *faults.values()), stations)
    assert len(trips) == 8
    assert trips.dropped == dict.fromkeys(faults, 1)
    assert "12 of 15 trips (80.0%) join" in trips.notes[0]
    assert "'99'" in trips.notes[0]


def test_fewer_than_half_joining_is_refused(write, stations):
    rows = [f"{A},60,1,2", f"{A},60,1,X9"]
    assert len(read_trips(write(HEADER, *rows), stations)) == 1
    with pytest.raises(InputError, match=r"only 1 of 3.*'X9'"):
        read_trips(write(HEADER, *rows, rows[1]), stations)


def test_each_file_joins_in_its_own_way(write, stations):
    paths = [
        write(HEADER, f"{A},60,3,1", name="a.csv"),
        write(HEADER, f"{B},60,5000.2,6170.10", name="b.csv"),
    ]
    trips = read_trips(paths[::-1], stations)
    assert (list(trips.origins), list(trips.destinations)) == ([2, 2], [0, 0])
    assert "short_name" in trips.notes[0]
    assert "station_id" in trips.notes[1]


def test_an_id_that_the_file_keeps_apart_is_not_merged(write, stations):
    trips = read_trips(write(HEADER, f"{A},60,5000.20,6170.1", f"{A},60,5000.2,6170.1"), stations)
    assert trips.dropped == {"unknown station": 1}


def test_names_overrule_ids_that_match_by_chance(write, stations):
    header = "started_at,duration_s,start_id,start_name,end_id,end_name"
    trips = read_trips(write(header, f"{A},60,2,Old Quay,1,Park & Ride"), stations)
    assert (*trips.origins, *trips.destinations) == (0, 2)


@pytest.mark.parametrize("amount", ["10", "600", "600000"])
def test_a_unit_is_inferred_from_the_typical_trip(write, stations, amount):
    trips = read_trips(write("start,duration,from,to", f"{A},{amount},1,2"), stations)
    assert list(trips.seconds) == [600]


def test_a_unit_that_stays_open_is_asked_for(write, stations):
    path = write("start,duration,from,to", f"{A},100,1,2")
    with pytest.raises(InputError, match="duration_unit="):
        read_trips(path, stations)
    assert list(read_trips(path, stations, ReadOptions(duration_unit="min")).seconds) == [6000]


def test_files_pool_their_evidence_on_day_and_month(write, stations):
    unclear = write(HEADER, "01/02/2024 08:00,60,1,2", name="a.csv")
    with pytest.raises(InputError, match="date_order="):
        read_trips([unclear, write(HEADER, f"{A},60,1,2")], stations)
    trips = read_trips([unclear, write(HEADER, "01/13/2024 08:00,60,1,2")], stations)
    assert trips.starts[0] == np.datetime64("2024-01-02T08:00")


@pytest.mark.parametrize(
    "times",
    [
        "3/4/2024 23:55,3/5/2024 0:05",
        "4/3/2024 23:55,5/3/2024 0:05",
        "3/3/2024 23:55,3/4/2024 0:05",
    ],
)
def test_a_trip_past_midnight_shows_the_order(write, stations, times):
    trips = read_trips(write("start,end,from,to", f"{times},1,2"), stations)
    assert (trips.starts[0].item().month, *trips.seconds) == (3, 600)


def test_a_change_of_clocks_does_not_change_a_duration(write, stations):
    path = write("start_utc,end_utc,from,to", "2021-10-31 00:55,2021-10-31 01:05,1,2")
    with pytest.raises(InputError, match="timezone="):
        read_trips(path, stations)
    trips = read_trips(path, stations, ReadOptions(timezone="Europe/London"))
    assert (trips.starts[0].item().hour, *trips.seconds) == (1, 600)


def test_copies_and_overlaps_do_not_double_the_demand(write, stations, tmp_path):
    rows = [f"2021-06-23 08:{minute:02},60,1,2" for minute in range(60)]
    first = write(HEADER, *rows[:45], name="a.csv")
    (tmp_path / "copy.csv.gz").write_bytes(gzip.compress(first.read_bytes()))
    write(HEADER, *rows[20:], name="b.csv")
    write("station_id,name", "1,Old Quay", name="stations.csv")
    trips = read_trips([first, tmp_path], stations)
    assert len(trips) == 60
    assert trips.dropped == {"already in another file": 45 + 25 + 45}
    assert any("stations.csv is not a table of trips" in note for note in trips.notes)


def test_friends_who_ride_together_both_count(write, stations):
    twin = f"{A},60,1,2"
    paths = [write(HEADER, twin, twin, name="a.csv"), write(HEADER, twin, f"{B},60,1,2")]
    assert len(read_trips(paths, stations)) == 4


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([HEADER], "no trips"),
        ([HEADER, "2021-06-23,60,1,2"], "no time of day"),
        ([HEADER, "yesterday,60,1,2"], "'yesterday' is not a date"),
        ([HEADER, f"{A},-5,1,2"], "duration not positive .first in row 2"),
        (["start_time,start_station,end_station", f"{A},1,2"], "end time or the duration"),
        (["start_time,duration,start_station", f"{A},60,1"], 'columns={"end_station"'),
    ],
)
def test_an_unusable_file_says_why(write, stations, lines, message):
    with pytest.raises(InputError, match=message):
        read_trips(write(*lines), stations)


@pytest.mark.parametrize("end", ["00:05:00", "22:05:00", "00h05"])
def test_a_bare_end_time_may_be_on_the_local_clock_or_the_start_s(write, stations, end):
    path = write("started_at,end_time,start_station,end_station", f"2021-06-23T21:55:00Z,{end},1,2")
    trips = read_trips(path, stations, options=ReadOptions(timezone="Europe/Paris"))
    assert trips.seconds.tolist() == [600]


def test_an_overlap_without_ids_counts_once_and_friends_twice(write, stations):
    rows = [f"2024-06-17 09:{minute:02},300,1,2" for minute in range(50)]
    header = "start time,duration,start station,end station"
    assert len(read_trips(write(header, *rows, *rows[::4]), stations)) == 63
    assert len(read_trips(write(header, *rows, *rows[30:]), stations)) == 50


def test_times_with_no_date_are_named_as_such(write, stations):
    path = write("hora_retiro,duration,start station,end station", "06:04:54,300,1,2")
    with pytest.raises(InputError, match="'hora_retiro' has times of day but no date"):
        read_trips(path, stations, ReadOptions(columns={"start": "hora_retiro"}))
