import json

import numpy as np
import pytest

from desim.errors import InputError
from desim.io import ReadOptions
from desim.io.stored import to_csv
from desim.models.bikeshare.files import read_plan, read_stations, read_status

PLACE = {"station_id": 7, "name": "Quay", "lat": 1.234, "lon": -2.5}
NOON = 1624449600  # 23 June 2021, in UTC.


def feed(*stations, time=NOON):
    return json.dumps({"last_updated": time, "data": {"stations": stations}})


def snapshot(time, *bikes):
    return feed(
        *({"station_id": str(i), "num_bikes_available": n} for i, n in enumerate(bikes, 1)),
        time=time,
    )


@pytest.mark.parametrize(
    "text",
    [
        feed(PLACE | {"capacity": 12}),
        feed(PLACE | {"vehicle_type_capacity": {"a": 5, "b": 7}}),
        feed(PLACE | {"name": [{"text": "Quay"}], "vehicle_docks_capacity": [{"count": 12}]}),
        '{"features": [{"geometry": {"type": "Point", "coordinates": [-2.5, 1.234]},'
        ' "properties": {"kioskId": 7, "name": "Quay", "totalDocks": 12}}]}',
        "Updated,11/4/2021,,,\nNumber,Name,Latitude,Longitude,Total docks\n7,Quay,1.234,-2.5,12",
        "ID;Nimi;Kapasiteet;x;y\n7;Quay;12;-2,5;1,234",
        "id,name,lat,long,dock_count\n7,Old place,0,0,3\n7,Quay,1.234,-2.5,12",
    ],
)
def test_forms_of_one_station(write, text):
    stations = read_stations(write(text, name="stations"))
    assert (*stations.ids, *stations.names, *stations.docks) == ("7", "Quay", 12)
    assert (*stations.latitudes, *stations.longitudes) == (1.234, -2.5)


def test_repeated_ids_are_noted(write):
    assert "2 rows for 1 ids" in read_stations(write("id,name", "1,Quay", "1,Park")).notes[-1]


def test_what_a_station_file_leaves_out_is_marked(write):
    stations = read_stations(write('[{"station_id": 6170.10}, {"station_id": "b", "capacity": 4}]'))
    assert list(stations.names) == ["6170.10", "b"]
    assert list(stations.docks) == [-1, 4]
    assert np.isnan(stations.latitudes).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (feed(), "no stations"),
        ('{"data": {"en": {"feeds": []}}}', "no list of stations"),
        (snapshot(NOON, 3), "holds the status"),
        (feed(PLACE | {"capacity": -3}), "row 1, column 'capacity': '-3'"),
        (feed(PLACE | {"lat": 123}), "'123' is not in degrees"),
        ("id,name\n1.8178E+18,Quay\n1.8178E+18,Park", "spreadsheet has rounded"),
        ("id,name,lat\n1,Quay,3", 'columns={"lon"'),
        ("id,docks\n1,12\n,10", "row 3.*not a station's id"),
        ("start_time,start_station,end_station\n2021-01-01,1,2", "table of trips"),
    ],
)
def test_an_unusable_station_file_says_why(write, text, message):
    with pytest.raises(InputError, match=message):
        read_stations(write(text))


def test_a_snapshot_needs_no_time_zone(write, stations):
    status = read_status(write(snapshot(NOON, 5, 0, 7, 9)), stations)
    assert (list(status.stations), list(status.bikes)) == ([0, 1, 2], [5, 0, 7])
    assert np.isnat(status.times).all()
    assert "unknown station were left out (1)" in status.notes[-1]
    assert list(read_status(write("name,bikes", "Park & Ride,4"), stations).stations) == [2]


def test_forms_of_one_history(write, stations, tmp_path):
    early, late = snapshot(NOON, 5, 0), snapshot("2021-06-23T12:10:00Z", 4, 1)
    (tmp_path / "feed").mkdir()
    for name, text in {"a": late, "b": early, "again": early, "information": feed(PLACE)}.items():
        write(text, name=f"feed/{name}.json")
    rows = ["13:10,1,4", "13:10,2,1", "13:00,1,5", "13:00,2,0"]
    forms = [
        tmp_path / "feed",
        write(early, late, name="lines.jsonl"),
        write(f"[{early}, {late}]", name="list.json"),
        write("time,station_id,bikes_available", *(f"2021-06-23 {row}" for row in rows)),
        write("date,time,station,bikes", *(f"23/6/2021,{row}" for row in rows), name="two.csv"),
    ]
    for form in forms:
        status = read_status(form, stations, ReadOptions(timezone="Europe/London"))
        assert [f"{time:%H:%M}" for time in status.times.tolist()] == ["13:00"] * 2 + ["13:10"] * 2
        assert (list(status.stations), list(status.bikes)) == ([0, 1, 0, 1], [5, 0, 4, 1])
    with pytest.raises(InputError, match="timezone="):
        read_status(forms[1], stations)


def test_one_snapshot_given_twice_is_still_a_snapshot(write, stations):
    path = write(snapshot(NOON, 5, 0))
    assert list(read_status([path, path], stations).bikes) == [5, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("station,bikes\nx,1\ny,2", "only 0 of 2.*'x'"),
        ("station,bikes\n1,1\n1,2", 'columns={"time"'),
        ("station,bikes\n1,few", "not whole numbers"),
        ("station,bikes", "no readings"),
        (feed(PLACE), 'columns={"bikes"'),
    ],
)
def test_an_unusable_status_says_why(write, stations, text, message):
    with pytest.raises(InputError, match=message):
        read_status(write(text), stations)


def test_a_plan_saved_by_a_spreadsheet_finds_its_stations(write):
    stations = read_stations(write("id,name", "007,Quay", "6170.10,Park"))
    plan = read_plan(write("station_id,bikes", "6170.1,1", "7,2", "8,3"))
    assert list(plan.matched(stations).ids) == ["6170.10", "007", "8"]


def test_a_plan_reads_back(write):
    rows = [("=7", "Quay", 3, 10), ("6170.10", "Park", 0, 0)]
    plan = read_plan(write(to_csv(["station_id", "name", "bikes", "docks"], rows)))
    assert (list(plan.ids), list(plan.bikes), list(plan.docks)) == (
        ["=7", "6170.10"],
        [3, 0],
        [10, 0],
    )
    assert read_plan(write("station_id,bikes", "1,3")).docks is None


@pytest.mark.parametrize(
    ("row", "message"), [("1,2,5", "twice"), ("2,6,5", "more than"), ("2,1.5,5", "whole number")]
)
def test_a_wrong_plan_names_its_row(write, row, message):
    with pytest.raises(InputError, match=f"row 3.*{message}"):
        read_plan(write("station_id,bikes,docks", "1,3,5", row))


def test_arcgis_features_are_stations(write):
    feature = '{"attributes": {"ID": 7, "Docks": 12}, "geometry": {"x": -84.5, "y": 39.1}}'
    found = read_stations(write(f'{{"features": [{feature}]}}', name="s.json"))
    assert (found.ids[0], found.docks[0], found.longitudes[0]) == ("7", 12, -84.5)
