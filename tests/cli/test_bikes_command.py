import csv
import inspect
import json

import numpy as np
import pytest

import desim
from desim.cli.commands import bikes
from desim.cli.inputs import with_inputs
from desim.models import bikeshare
from desim.models.bikeshare import BikeModel, synthetic_city
from desim.optimizers import Result

QUICK = ("--budget", 120, "--replications", 20, "--workers", 1)
NAMES = {0: "<script>alert(1)</script>", 1: "=HYPERLINK(1)", 2: "$\\frac{$ \x1b[31m"}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A small operator's trips of two days, and the arguments that name them."""
    folder = tmp_path_factory.mktemp("operator")
    town = synthetic_city(1, stations=12, bikes=100, docks=240, trips=900)
    places = town.stations
    feed = [
        {
            "station_id": f"6170.{i}0",
            "name": NAMES.get(i, f"Street {i}"),
            "lat": 50 + places.latitudes[i],
            "lon": 4 + places.longitudes[i],
            "capacity": int(places.docks[i]),
        }
        for i in range(len(places))
    ]
    (folder / "stations.json").write_text(json.dumps({"data": {"stations": feed}}))
    rows = ["started_at,ended_at,start_station_id,end_station_id"]
    for number, date in enumerate(np.array(["2024-03-14", "2024-03-18"], "datetime64[s]")):
        day = BikeModel(town).day(desim.Streams(0, number))
        starts, ends = (date + np.ceil(60 * t).astype(int) for t in (day.starts, day.ends + 0.1))
        trips = zip(starts, ends, day.origins, day.destinations, strict=True)
        rows += [f"{start},{end},6170.{i}0,6170.{j}0" for start, end, i, j in trips]
    (folder / "trips.csv").write_text("\n".join(rows))
    return folder / "trips.csv", "--stations", folder / "stations.json"


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_from_trips_to_a_plan_and_its_score(desim_cli, files, tmp_path):
    options = ("--bikes", 100, "--move-docks", "--json", "--out", tmp_path)
    result = desim_cli("bikes", "optimize", *files, *options, *QUICK).json
    assert result["best"]["mean"] + result["best"]["half_width"] < result["start"]["mean"]
    assert (result["replications"] <= 120, result["seed"], result["format_version"]) == (True, 0, 1)
    assert Result.load(tmp_path / "result.json").solution.tolist() == result["solution"]
    assert len(list(tmp_path.iterdir())) == 5

    plan = table(tmp_path / "plan.csv")
    assert [int(row[what]) for what in ("bikes", "docks") for row in plan] == result["solution"]
    assert (plan[1]["station_id"], plan[1]["name"]) == ("6170.10", "'=HYPERLINK(1)")
    assert "<script>alert" not in (tmp_path / "report.html").read_text()

    features = json.loads((tmp_path / "plan.geojson").read_text())["features"]
    assert [each["properties"]["bikes"] for each in features] == result["solution"][:12]
    assert features[0]["geometry"]["coordinates"] == pytest.approx([4, 50], abs=0.1)

    carried = np.reshape(result["start_solution"], (2, -1))
    for move in table(tmp_path / "moves.csv"):
        ends = [result["station_ids"].index(move[f"{end}_station_id"]) for end in ("from", "to")]
        carried[int(move["what"] == "docks"), ends] += np.array([-1, 1]) * int(move["count"])
    assert carried.ravel().tolist() == result["solution"]

    scoring = ("bikes", "evaluate", *files, "--plan", tmp_path / "plan.csv", "--json")
    scored = desim_cli(*scoring, "--replications", 20).json
    assert (scored["start"], scored["plan"]) == (result["start"], result["best"])
    replayed = desim_cli(*scoring, "--replay").json
    assert list(replayed["days"]) == ["2024-03-14", "2024-03-18"]
    assert replayed["plan"]["mean"] < replayed["start"]["mean"]
    one_day = desim_cli(*scoring, "--replay", "--days", "mon", "--out", tmp_path / "day").json
    assert one_day["plan"]["mean"] == replayed["days"]["2024-03-18"]["plan"]
    assert one_day["plan"]["half_width"] is None


def test_a_saved_system_stands_in_for_the_trips(desim_cli, files, tmp_path):
    assert desim_cli("bikes", "fit", *files, "--out", tmp_path).code == 0
    direct = desim_cli("bikes", "optimize", *files, "--json", *QUICK)
    saved = desim_cli("bikes", "optimize", tmp_path, "--json", *QUICK)
    assert saved.json == direct.json
    assert direct.json["solution"][12:] == direct.json["start_solution"][12:]
    assert "an assumed fleet of 96 bikes" in direct.err
    assert direct.json["backtest"]["gain"]["count"] == 2
    assert direct.err.startswith("Moving ")
    assert direct.err.count(f"{files[0]}: each row is a trip") == 1


def test_python_and_the_command_give_the_same_json(desim_cli, files, tmp_path):
    system = bikeshare.fit_system(bikeshare.read_trips(files[0], bikeshare.read_stations(files[2])))
    study = bikeshare.optimize(system, budget=120, replications=20)
    assert study.to_dict() == desim_cli("bikes", "optimize", *files, "--json", *QUICK).json
    plan = tmp_path / "plan.csv"
    plan.write_text(study.files()["plan.csv"])
    scoring = ("bikes", "evaluate", *files, "--plan", plan, "--json")
    assert bikeshare.evaluate(system, plan).to_dict() == desim_cli(*scoring).json
    replayed = bikeshare.evaluate(system, study, replay=True)
    assert replayed.to_dict() == desim_cli(*scoring, "--replay").json


def test_the_flags_have_the_defaults_of_the_arguments():
    for name in ("optimize", "evaluate"):
        flags = inspect.signature(with_inputs(getattr(bikes, name))).parameters
        for argument in inspect.signature(getattr(bikeshare, name)).parameters.values():
            if argument.name not in ("system", "workers", "callback", "checkpoint"):
                assert flags[argument.name].default == argument.default


def test_status_bounds_and_limits_reach_the_plan(desim_cli, files, tmp_path):
    readings = [{"station_id": f"6170.{i}0", "num_bikes_available": i} for i in range(12)]
    (tmp_path / "status.json").write_text(json.dumps({"data": {"stations": readings}}))
    (tmp_path / "bounds.csv").write_text("station_id,min_docks,max_docks\n6170.30,40,45\n")
    options = ("--status", tmp_path / "status.json", "--dock-bounds", tmp_path / "bounds.csv")
    limits = ("--move-docks", "--max-bikes-moved", 8, "--no-curve", "--json")
    result = desim_cli("bikes", "optimize", *files, *options, *limits, *QUICK).json
    assert result["start_solution"][:12] == list(range(12))
    assert (result["bikes"], 0 < result["bikes_moved"] <= 8) == (66, True)
    assert 40 <= result["solution"][12 + 3] <= 45


HEADER = "started_at,ended_at,start_station_id,end_station_id\n"
TRIP = "2024-03-14 08:00:00,2024-03-14 08:10:00,"


@pytest.mark.parametrize(
    ("trips", "options", "cause"),
    [
        (None, ("--bikes", 241), "241 bikes do not fit in the 240 docks"),
        (None, ("--method", "magic"), "no method is called 'magic'"),
        (None, ("--dock-block", 3), "--move-docks"),
        (None, ("--days", "sun"), "no trip is on sun"),
        (f"started_at,ended_at,start_station_id\n{TRIP}6170.10\n", (), "no column"),
        (f"{HEADER}{TRIP}X,Y\n", (), "join"),
        ("", (), "empty"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_earlier_output(
    desim_cli, files, tmp_path, trips, options, cause
):
    out = tmp_path / "out"
    out.mkdir()
    (out / "plan.csv").write_text("earlier")
    if trips is not None:
        files = (tmp_path / "trips.csv", *files[1:])
        files[0].write_text(trips)
    ran = desim_cli("bikes", "optimize", *files, *options, "--out", out, *QUICK)
    assert (ran.code, len(ran.err.splitlines())) == (2, 1)
    assert cause in ran.err
    assert {path.name: path.read_text() for path in out.iterdir()} == {"plan.csv": "earlier"}


def test_new_york_matches_its_reference_size(desim_cli, shared_data):
    nyc = shared_data / "bikes" / "nyc"
    arguments = *nyc.glob("trips-*.csv"), "--stations", nyc / "station_information.json"
    quick = ("--budget", 40, "--replications", 10, "--workers", 1, "--no-backtest", "--json")
    result = desim_cli("bikes", "optimize", *arguments, "--bikes", 7600, *quick).json
    assert (result["stations"], result["trips_a_day"]) == pytest.approx((610, 57_000), rel=0.01)
    assert result["start"]["mean"] == pytest.approx(12_300, abs=result["start"]["half_width"])
    assert result["relative_gain"]["mean"] > 0.17
