"""What the files mean: GBFS by its specification, and trips as operators publish them."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from desim import InputError
from desim.io import ReadOptions, read_sheet
from desim.models import bikeshare
from desim.models.bikeshare import fit_system, read_stations, read_status, read_trips
from desim.models.bikeshare.files import interpret

CASES = Path(__file__).parent / "cases"
QUICK = {"budget": 40, "replications": 5, "backtest": False}


def fitted(stations, status=None, trips="trips.csv", **options):
    stations = read_stations(CASES / stations)
    status = status and read_status(CASES / status, stations)
    return fit_system(read_trips(CASES / trips, stations), status=status, **options)


def changed(tmp_path, name, change):
    feed = json.loads((CASES / name).read_text())
    for number, station in enumerate(feed["data"]["stations"]):
        change(number, station)
    (tmp_path / name).write_text(json.dumps(feed))
    return tmp_path / name


def test_stations_and_docks_out_of_service_are_not_planned_for():
    system = fitted("stations.json", "status_out_of_service.json")
    assert system.stations.ids.tolist() == ["s1", "s2", "s3", "s4", "s5"]
    assert system.stations.docks.tolist() == [2, 20, 20, 20, 20]
    assert system.bikes.tolist() == [1, 10, 10, 10, 10]
    rows = (CASES / "trips.csv").read_text().splitlines()[1:]
    whole = fitted("stations.json")
    assert (
        system.history.trips + system.dropped["at a station out of service"] == whole.history.trips
    )
    assert system.history.trips == sum("s0" not in row and row[11:13] >= "06" for row in rows)


def test_a_status_applies_to_a_saved_system_as_to_the_trips(desim_cli, tmp_path):
    bikeshare.save_system(fitted("stations.json"), tmp_path / "system.parquet")
    status = CASES / "status_out_of_service.json"
    later = desim_cli("bikes", "fit", tmp_path, "--status", status, "--json").json
    direct = fitted("stations.json", status)
    assert (later["docks"], later["recorded_trips"]) == (82, direct.history.trips)
    assert later["trips_a_day"] == pytest.approx(direct.trips_a_day)


def test_a_system_that_is_closed_for_the_night_keeps_its_stations(tmp_path):
    night = changed(tmp_path, "status.json", lambda _, each: each.update(is_renting=False))
    system = fitted("stations.json", night)
    assert len(system.stations) == 6
    assert any("outside opening hours" in note for note in system.notes)


def test_a_history_counts_a_station_that_was_not_renting_as_empty(write):
    rows = [f"s{i},2024-06-03 {h:02}:00,5,1" for i in range(6) for h in range(6, 24)]
    rows[2] = "s0,2024-06-03 08:00,5,false"
    status = write("station_id,time,num_bikes_available,is_renting", *rows)
    stocked = fitted("stations.json", status).history.stocked
    assert np.argwhere(stocked < 1).tolist() == [[0, 4], [0, 5]]


def test_virtual_stations_have_their_places_and_give_none_away(tmp_path):
    assert fitted("stations_virtual.json").stations.docks.tolist() == [60] * 6
    second = {"is_virtual_station": True, "vehicle_capacity": {"bike": 7, "cargo": 2}}
    feed = changed(tmp_path, "stations_no_capacity.json", lambda _, each: each.update(second))
    study = bikeshare.optimize(fitted(feed), move_docks=True, min_docks=0, **QUICK)
    assert study.plan[6:].tolist() == [9] * 6


def test_capacity_comes_from_the_status_or_from_an_argument():
    assert fitted("stations_no_capacity.json", "status.json").stations.docks.tolist() == [20] * 6
    assert fitted("stations_no_capacity.json", docks=9).stations.docks.tolist() == [9] * 6
    with pytest.raises(InputError, match="`docks=N`"):
        fitted("stations_no_capacity.json")


@pytest.mark.parametrize("start", ["markov", "fluid", "proportional"])
def test_a_valet_station_has_no_limit_and_takes_no_docks(tmp_path, start):
    system = fitted("stations_valet.json", "status_valet.json")
    study = bikeshare.optimize(system, move_docks=True, min_docks=0, start=start, **QUICK)
    assert (study.to_dict()["bikes"], study.to_dict()["docks"], system.bikes[0]) == (75, 60, 45)
    plan = tmp_path / "plan.csv"
    plan.write_text(study.files()["plan.csv"])
    docks = [row["docks"] for row in csv.DictReader(plan.read_text().splitlines())]
    assert (docks[0], sum(map(int, docks[1:]))) == ("", 60)
    assert 0 not in bikeshare.BikeModel(system).run(study.plan)[bikeshare.FailedEnd].station
    assert bikeshare.evaluate(system, plan, replications=5).plan.tolist() == study.plan.tolist()


def test_trips_join_by_a_name_in_any_language():
    trips = read_trips(
        CASES / "trips_by_name.csv", read_stations(CASES / "stations_two_languages.json")
    )
    assert len(trips) == len((CASES / "trips_by_name.csv").read_text().splitlines()) - 1


def test_the_feed_gives_the_time_zone(tmp_path, write):
    feed = tmp_path / "feed"
    feed.mkdir()
    shutil.copy(CASES / "stations.json", feed / "station_information.json")
    (feed / "system_information.json").write_text('{"data": {"timezone": "Europe/Oslo"}}')
    trips = write(
        "start,end,start_station,end_station", "2024-06-03T06:00Z,2024-06-03T06:10Z,s0,s1"
    )
    for path in (feed, feed / "station_information.json"):
        assert str(read_trips(trips, read_stations(path)).starts[0]).startswith("2024-06-03T08:00")


def test_local_times_across_a_change_of_clocks(stations, write):
    rows = ["2024-03-31 00:55,2024-03-31 02:05,1,2", "2024-10-27 00:55,2024-10-27 02:05,1,2"]
    path = write("started_at,ended_at,start_station_id,end_station_id", *rows)
    trips = read_trips(path, stations, ReadOptions(timezone="Europe/London"))
    assert trips.seconds.tolist() == [600, 7800]


def test_staff_trips_are_pointed_out_and_the_advice_works(desim_cli):
    files = CASES / "a4_staff_trips.csv", "--stations", CASES / "kiosks.csv"
    ran = desim_cli("bikes", "fit", *files, "--json")
    assert ran.json["recorded_trips"] == 8
    advice = "--where-not 'Membership Type=Not Applicable'"
    assert advice in ran.err
    ran = desim_cli("bikes", "fit", *files, "--json", *advice[:-1].split(" '"))
    assert ran.json["recorded_trips"] == 5


@pytest.mark.parametrize(
    ("options", "docks"),
    [
        (("--docks", 10), 20),
        (("--docks", 10, "--stations", CASES / "c1_no_capacity.json"), 20),
        (("--stations", CASES / "d2_stations.csv"), 22),
    ],
)
def test_trips_with_positions_need_little_else(desim_cli, options, docks):
    fit = desim_cli("bikes", "fit", CASES / "c1_trips.csv", *options, "--json").json
    assert (fit["recorded_trips"], fit["stations"], fit["docks"]) == (6, 2, docks)


def test_stations_from_trips_merge_spellings_and_files_and_ignore_stray_positions(write):
    header = "start_time,duration_s,from_station_id,to_station_id,from_lat,from_lon,to_lat,to_lon"
    rows = [f"2024-06-03 08:0{i},300,7,8.0,{lat},4,51,5" for i, lat in enumerate([50, 50, 58])]
    first = write(header, *rows, "2024-06-03 09:00,300,7,,50,4,0,0", name="a.csv")
    second = write(header, "2024-06-04 08:00,300,8,007,51,5,0,0", name="b.csv")
    trips = read_trips([first, second])
    places = trips.stations
    assert dict(zip(places.ids, places.latitudes, strict=True)) == {"7": 50, "8": 51}
    assert places.ids[trips.origins].tolist() == ["7", "7", "7", "8"]
    assert any(note.startswith("Warning: left out 1 of 4") for note in trips.notes)


def test_trips_with_positions_alone(write):
    header = "start_time,duration_s,start_location,end_location"
    rows = [f"2024-06-03 08:0{i},300,POINT (-3.19 55.9501),POINT (-3.18 55.96)" for i in range(3)]
    assert len(read_trips(write(header, *rows)).stations) == 2
    trips = read_trips(write(header, *rows), read_stations(CASES / "kiosks.csv"))
    assert trips.stations.names[[trips.origins[0], trips.destinations[0]]].tolist() == [
        "Quay",
        "Park",
    ]
    free = [f"2024-06-03 08:00,300,POINT (1 {i / 9}),POINT (2 {i / 9})" for i in range(99)]
    with pytest.raises(InputError, match="as bikes without docks do"):
        read_trips(write(header, *free))


def test_a_row_must_stand_for_one_trip(stations, write):
    trip = "2024-06-03 08:05,300,1,2"
    totals = write("start_time,duration_s,start_station,end_station,trips", f"{trip},14")
    with pytest.raises(InputError, match="a row stands for several trips"):
        read_trips(totals, stations)
    assert len(read_trips(totals, stations, ReadOptions(columns={"count": None}))) == 1
    rows = [f"{trip},{identity}" for identity in "ABA"]
    trips = read_trips(
        write("start_time,duration_s,start_station,end_station,ride_id", *rows), stations
    )
    assert (len(trips), trips.dropped) == (2, {"the same trip id again": 1})


@pytest.mark.parametrize(
    "lines",
    [
        ("KioskNo,KioskName,TotalDocks,DocksAvailable,LAT_DD,LONG_DD", "1,Quay,12,3,55.95,-3.19"),
        ("Identifiant station;Nom de la station;Capacité;Coordonnées", "1;Quay;12;55.95, -3.19"),
        ("region_id,Stn_Code,Stn_Name,Number of Stands,WKT", "9,1,Quay,12,POINT (-3.19 55.95)"),
    ],
)
def test_station_columns_are_found_by_their_words(write, lines):
    found = read_stations(write(*lines))
    columns = found.ids, found.names, found.docks, found.latitudes, found.longitudes
    assert [each[0] for each in columns] == ["1", "Quay", 12, 55.95, -3.19]


def test_a_station_file_without_positions_takes_them_from_the_trips(write):
    stations = read_stations(write("id,name,docks", "1,Quay,12", "2,Park,10"))
    assert read_trips(CASES / "c1_trips.csv", stations).stations.latitudes.tolist() == [
        55.95,
        55.96,
    ]


def test_formulas_without_values_do_not_become_the_median():
    with pytest.raises(InputError, match="formula"):
        read_stations(CASES / "formulas.xlsx")


def test_a_station_with_no_id_goes_by_its_name(write):
    assert read_stations(write("id,name", "1,Quay", ",Park")).ids.tolist() == ["1", "Park"]


def test_each_kind_of_file_is_recognised_and_others_are_not(write):
    kinds = {"c1_trips.csv": "trips", "d2_stations.csv": "stations", "status.json": "status"}
    for name, kind in (kinds | {"stations.json": "stations"}).items():
        assert interpret(read_sheet(CASES / name)).kind == f"bike {kind}"
    calls = write("call_start,call_end,agent", "2024-06-03 08:00,2024-06-03 08:05,Ann")
    assert interpret(read_sheet(calls)) is None


def test_bikes_and_free_docks_add_up_to_the_capacity(write):
    path = write("id,name,lat,lon,free_bikes,empty_slots", "1,A,50,10,3,9", "2,B,50.1,10,4,")
    assert read_stations(path).docks.tolist() == [12, -1]


def test_inspect_tells_trips_by_their_bikes_and_fire_stations_by_their_name(write):
    trip = "7,A,B,2024-06-03 08:00,2024-06-03 08:05"
    trips = write("bike,origin,destination,departure,arrival", trip)
    assert interpret(read_sheet(trips)).kind == "bike trips"
    assert interpret(read_sheet(write("id,fire station,lat,lon", "1,A,50,10"))) is None
