import gzip
from datetime import datetime, timedelta

import networkx as nx
import numpy as np
import pytest

from desim import InputError
from desim.io import ReadOptions
from desim.models.ambulance import Assumptions, Roads, Speeds, fit_service
from desim.models.ambulance.files import read_bases
from desim.models.ambulance.road_files import read_roads

HOURLY = [datetime(2024, 3, 13, 12, 30) + timedelta(hours=i) for i in range(96)]


@pytest.mark.parametrize(
    ("header", "spelling", "per_day", "timed"),
    [
        ("call_time", "%Y-%m-%d %H:%M", 24, True),
        ("Call Date and Time", "%m/%d/%Y %I:%M %p", 24, True),
        ("Date,Time", "%d.%m.%Y,%H:%M:%S", 24, True),
        ("date,time", "%Y-%m-%d,%I:%M %p", 24, True),
        ("date,hour", "%Y-%m-%d,%H", 24, True),
        ("date", "%Y-%m-%d", 96 / 5, False),
        ("time", "%H:%M", None, True),
        ("year", "%Y", None, False),
    ],
)
def test_dates_give_the_rate_and_times_the_hours(write, header, spelling, per_day, timed):
    rows = [f"{time.strftime(spelling)},50.0{time.hour:02},10.01" for time in HOURLY]
    calls = write("calls.csv", f"{header},Latitude,LNG", *rows)
    fitted = fit_service(calls, assumptions=Assumptions(calls_per_day=100))
    assert fitted.recorded_per_day == (per_day and pytest.approx(per_day, rel=0.02))
    assert fitted.system.demand.per_day == 100
    hours = None if fitted.calls.minutes is None else (fitted.calls.minutes // 60).tolist()
    assert hours == ([time.hour for time in HOURLY] if timed else None)


def test_a_gap_in_the_record_does_not_dilute_the_rate(write):
    rows = [f"{year}-05-{day},50.01,10.01" for year in (2019, 2024) for day in range(10, 20)] * 6
    assert fit_service(write("calls.csv", "date,lat,lon", *rows)).recorded_per_day == 6


def test_every_call_that_is_left_out_is_counted(write):
    good = [f"2024-03-13,50.0{i},10.01" for i in range(30)]
    bad = ["2024-03-13,,10", "2024-03-13,0,0", "2024-03-13,95,10", "soon,50,10", "2024-03-13,52,10"]
    fitted = fit_service(write("calls.csv", "date,lat,lon", *good, *bad))
    assert list(fitted.calls.sheet.dropped.values()) == [2, 1, 1, 1]
    assert fitted.strays.tolist() == [34]
    assert len(fitted.system.demand.points) == 30


def test_a_degree_of_longitude_shrinks_with_the_latitude(write):
    calls = write("calls.csv", "lat,lon", "60,10")
    travel = fit_service(calls, assumptions=Assumptions(calls_per_day=9, speed=60)).system.travel
    minutes = travel.table(np.array([[10, 60]]), np.array([[10.2, 60], [10, 60.1]]))
    assert minutes[0] == pytest.approx([11.12, 11.12], rel=1e-3)


@pytest.mark.parametrize(
    ("calls", "bases", "cause"),
    [
        ("lat,lon\n50,10", "lat,lon\n50,10", "no dates .* `calls_per_day=N`"),
        ("x,y\n566000,5540000", "lat,lon\n50,10", "row 2.* not a longitude"),
        (None, "lat,lon\n10,50", "base 1.* km from any call"),
        (None, "id,lat,lon\nA,50,10\nA,50,10", "row 3.* earlier base"),
        (None, "lat,lon,ambulances\n50,10,1.5", "row 2.* whole number"),
        (None, "lat,lon\n50,10\n50,", "row 3.* empty cell"),
    ],
)
def test_faults_are_named(write, calls, bases, cause):
    calls = calls or "date,lat,lon\n2024-03-13,50,10"
    with pytest.raises(InputError, match=cause):
        fit_service(write("calls.csv", calls), write("bases.csv", bases))


def test_bases_keep_their_ids_as_text(write):
    path = write(
        "bases.csv", "Station;Name;Breite;Lon;Vehicles", "07;'=A;50,5;10,25;", "7;B;50;10;3"
    )
    bases = read_bases(path, ReadOptions({"lat": "Breite"}), ambulances=2)
    assert [(b.id, b.name, b.x, b.y, b.ambulances) for b in bases] == [
        ("07", "=A", 10.25, 50.5, 2),
        ("7", "B", 10, 50, 3),
    ]


@pytest.mark.parametrize("row", ["40.121;-75.341", "40,121;-75,341"])
def test_three_decimals_of_a_degree_are_not_thousands(write, row):
    (base,) = read_bases(write("bases.csv", "lat;lon", row))
    assert (base.x, base.y) == (-75.341, 40.121)


def test_graphml_is_read_in_the_encoding_that_it_declares(streets, tmp_path):
    streets.graph["name"] = "Улица"
    nx.write_graphml_xml(streets, tmp_path / "town.graphml", encoding="cp1251")
    assert len(read_roads(tmp_path / "town.graphml").points) == 81


def test_graphml_and_tables_give_the_graph_s_own_times(streets, write, tmp_path):
    packed = tmp_path / "town.graphml.gz"
    packed.write_bytes(gzip.compress("".join(nx.generate_graphml(streets)).encode()))
    places = [f"{node},{at['y']},{at['x']}" for node, at in streets.nodes(data=True)]
    ways = [f"{u},{v},{m / 1000},residential,yes" for u, v, m in streets.edges(data="length")]
    nodes = write("nodes.csv", "osmid,y,x", *places)
    edges = write("edges.csv", "From,To,Length (km),highway,oneway", *ways)
    expected = Roads(streets)
    for paths in (packed, edges, [nodes, edges], [edges, nodes]):
        times = read_roads(paths).table(expected.points, expected.points)
        assert times == pytest.approx(expected.table(expected.points, expected.points))


def test_an_edge_runs_both_ways_and_has_the_length_between_its_ends(write):
    nodes, edges = (
        write("n.csv", "id,lat,lon", "a,50,10", "b,50.1,10"),
        write("e.csv", "u,v", "a,b"),
    )
    roads = read_roads([nodes, edges], Speeds(60))
    assert roads.minutes_from(1)(0) == pytest.approx(11.12, 1e-3)
    with pytest.raises(InputError, match=r"row 3.*'c' is not a node"):
        read_roads([nodes, write("e.csv", "u,v", "a,b", "b,c")])
    with pytest.raises(InputError, match="a table of nodes and one of edges"):
        read_roads(nodes)
    with pytest.raises(InputError, match="not valid GraphML"):
        read_roads(write("cut.graphml", "<graphml><graph>"))


def test_piedmont(shared_data):
    roads = read_roads(shared_data / "ambulances" / "piedmont_ca.graphml")
    assert (len(roads.points), len(roads.unreachable)) == (343, 3)


def test_montgomery(shared_data):
    fitted = fit_service(shared_data / "ambulances" / "montgomery_calls.csv")
    assert fitted.calls.points[fitted.strays, 1].tolist() == [41.167]
    assert fitted.recorded_per_day == pytest.approx(4606 / 25.16, 0.01)
