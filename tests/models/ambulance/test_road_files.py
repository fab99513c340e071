from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from desim import InputError
from desim.io import ReadOptions
from desim.models.ambulance import Assumptions, Speeds, evaluate, fit_service, read_roads
from desim.models.ambulance.road_tags import amount, why_closed

CASES = Path(__file__).parent / "cases"
NODES = ["id,lat,lon", "a,50,10", "b,50.01,10", "c,50.01,10.01"]


@pytest.mark.parametrize("name", ["", "_closed_1e20", "_closed_inf", "_cycleway", "_undirected"])
def test_the_way_back_along_a_one_way_ring(name):
    roads = read_roads(CASES / f"ring{name}.graphml")
    minutes = roads.table(np.array([[0.01, 50]]), np.array([[0, 50]]))
    assert minutes.item() == pytest.approx(5.16, abs=0.005)
    one_speed = read_roads(CASES / f"ring{name}.graphml", Speeds(60))
    assert one_speed.minutes_from(1)(0) == pytest.approx(2.94, abs=0.005)


@pytest.mark.parametrize(
    "columns", [{}, {"node": "index", "from": "fromNode", "to": "toNode", "ambulances": "capacity"}]
)
def test_arcs_that_are_marked_as_directed(columns):
    fitted = fit_service(
        CASES / "a5_calls.csv",
        CASES / "a5_bases.csv",
        roads=[CASES / "a5_nodes.csv", CASES / "a5_arcs.csv"],
        assumptions=Assumptions(calls_per_day=0.01, run_days=2000),
        options=ReadOptions(columns),
    )
    assert evaluate(fitted, replications=2).to_dict()["mean"] == pytest.approx(11.52, abs=0.01)


def test_a_table_with_a_row_for_each_direction_keeps_its_one_way_streets(streets, write):
    streets.remove_edges_from([(node + 1, node) for node in range(0, 80, 2)])
    nodes = write(
        "n.csv", "id,y,x", *(f"{n},{at['y']},{at['x']}" for n, at in streets.nodes.items())
    )
    arcs = write(
        "e.csv", "u,v,len", *(f"{u}.0,{v}.0,{m}" for u, v, m in streets.edges(data="length"))
    )
    roads = read_roads([nodes, arcs], Speeds(60))
    metres = nx.floyd_warshall_numpy(streets, weight="length")
    assert roads.table(roads.points, roads.points) == pytest.approx(metres / 1000)


@pytest.mark.parametrize(("rows", "cause"), [([], "no edges"), (["a,b,5 m"], "'5 m' is not a num")])
def test_edges_that_cannot_be_read(write, rows, cause):
    with pytest.raises(InputError, match=cause):
        read_roads([write("n.csv", *NODES), write("e.csv", "u,v,length", *rows)])


def test_arcs_that_may_be_either_bring_a_question(write):
    paths = write("n.csv", *NODES), write("e.csv", "from,to,km length", "a,b,1", "b,c,1", "c,a,1")
    with pytest.raises(InputError, match=r"`oneway=True` .* `oneway=False`"):
        read_roads(paths)
    for oneway, minutes in [(True, 2), (False, 1)]:
        assert read_roads(paths, Speeds(60), oneway=oneway).minutes_from(1)(0) == minutes


@pytest.mark.parametrize(
    ("header", "back"),
    [
        ("oneway", ["a,b,F", "b,c,B", "a,c,T"]),
        ("oneway", ["a,b,FT", "b,c,", "a,c,TF"]),
        ("oneway,travel_time", ["a,b,yes,", "b,c,no,", "c,a,no,", "b,a,yes,inf"]),
        ("oneway,access", ["a,b,yes,", "b,c,no,", "c,a,no,private", "b,a,yes,no"]),
    ],
)
def test_tables_mark_one_way_and_closed_roads(write, header, back):
    edges = write("e.csv", f"u,v,{header},length", *(row + ",1000" for row in back))
    roads = read_roads([write("n.csv", *NODES), edges], Speeds(60))
    assert (roads.minutes_from(0)(1), roads.minutes_from(1)(0)) == (1, 2)


@pytest.mark.parametrize(
    ("tag", "kmh"),
    [
        ("['50', '30 mph']", 49.14),
        (["30 mph", "50"], 49.14),
        ("30;50", 40),
        ("10 knots", 18.52),
        ("DE:rural", 80),
        ("['AT:rural', '60']", 80),
        ("BE-BRU:urban", 30),
        ("DE:zone:30", 30),
        ("GB:zone20", 32.19),
        ("GB:nsl_single", 96.56),
        ("signals", 0),
    ],
)
def test_speed_limits(tag, kmh):
    assert amount(tag) == pytest.approx(kmh, abs=0.01)


@pytest.mark.parametrize(
    ("road", "why"),
    [
        ({"highway": "cycleway"}, "cycleway"),
        ({"highway": "['residential', 'steps']"}, "steps"),
        ({"highway": "footway", "access": "yes"}, "footway"),
        ({"highway": "pedestrian", "motor_vehicle": "destination"}, ""),
        ({"highway": "service", "access": "no", "emergency": "yes"}, ""),
        ({"highway": "service", "access": "no", "service": "emergency_access"}, ""),
        ({"highway": "residential", "motorcar": "no"}, "motorcar=no"),
        ({"highway": "residential", "access": "private"}, ""),
        ({"length": float("inf")}, "closed"),
    ],
)
def test_what_an_ambulance_may_drive(road, why):
    assert why_closed(road) == why


@pytest.mark.parametrize(("column", "cells"), [("undirected", "011"), ("directed", "100")])
def test_other_columns_that_mark_one_way_roads(write, column, cells):
    rows = (f"{ends},1000,{cell}" for ends, cell in zip(["a,b", "b,c", "c,a"], cells, strict=True))
    edges = write("e.csv", f"from_node_id,to_node_id,length,{column}", *rows)
    roads = read_roads([write("n.csv", *NODES), edges], Speeds(60))
    assert (roads.minutes_from(0)(1), roads.minutes_from(1)(0)) == pytest.approx((1, 2))
