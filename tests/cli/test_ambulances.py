import csv
import json

import networkx as nx
import numpy as np
import pytest

from desim.models import ambulance
from desim.optimizers import Result

QUICK = ("--replications", 10, "--run-days", 3)


@pytest.fixture
def town(tmp_path):
    """Calls on a grid of streets, with all three bases in one corner."""
    graph = nx.grid_2d_graph(8, 8)
    for (i, j), data in graph.nodes(data=True):
        data.update(x=-70 + 0.01 * i, y=40 + 0.01 * j)
    nx.write_graphml(nx.convert_node_labels_to_integers(graph), tmp_path / "roads.graphml")
    points = 0.07 * np.random.default_rng(0).random((200, 2))
    rows = [f"2024-03-{13 + i % 10},{40 + y:.4f},{x - 70:.4f}" for i, (x, y) in enumerate(points)]
    (tmp_path / "calls.csv").write_text("\n".join(["date,lat,lon", *rows, "2024-03-13,44,-70"]))
    (tmp_path / "bases.csv").write_text(
        "id,name,lat,lon\n01,=<b>West,40.001,-70\n02,Mill,40.01,-70\n03,Quay,40,-69.99\n"
    )
    return tmp_path / "calls.csv", "--bases", tmp_path / "bases.csv"


def test_an_example_is_optimised_from_the_given_start(desim_cli):
    options = "--example two-bases --start 0,20 --budget 60 --replications 5 --json"
    found = desim_cli("ambulances", "optimize", *options.split()).json
    assert found["start_solution"] == [0, 20]
    assert found["replications"] <= 60
    assert found["solution"] == pytest.approx([9.5, 9.5], abs=1)


def test_a_plan_on_roads_scores_the_same_when_read_back(desim_cli, town, tmp_path):
    files, out = (*town, "--roads", tmp_path / "roads.graphml", *QUICK, "--json"), tmp_path / "out"
    ran = desim_cli("ambulances", "optimize", *files, "--move", 2, "--budget", 60, "--out", out)
    found = ran.json
    assert found["significant"]
    assert found["calls"]["first_strays"][0]["where"].endswith("row 202")
    assert "20 calls a day, as in the file" in ran.err
    assert found == json.loads((out / "result.json").read_text())
    assert Result.load(out / "result.json").solution.tolist() == found["solution"]
    plan = list(csv.DictReader((out / "plan.csv").read_text().splitlines()))
    assert [row["base_id"] for row in plan] == ["01", "02", "03"]
    assert plan[0]["name"] == "'=<b>West"
    assert "<b>West" not in (out / "report.html").read_text()
    moved = [
        float(row[axis]) for row in plan if row["change"] == "moved" for axis in ("lon", "lat")
    ]
    assert moved == found["solution"] == pytest.approx(np.round(moved, 2), abs=1e-9)
    scored = desim_cli("ambulances", "evaluate", *files, "--plan", out / "plan.csv").json
    assert [scored[k]["mean"] for k in ("present", "plan", "gain")] == [
        found[k]["mean"] for k in ("start", "best", "gain")
    ]
    again = desim_cli("ambulances", "evaluate", *files, "--plan", out / "plan.geojson").json
    assert again["bases"] == scored["bases"]


def test_python_and_the_command_give_the_same_json(desim_cli, town, tmp_path):
    flags = "--move 1 --max-loss 3 --budget 16 --seed 2 --json"
    ran = desim_cli("ambulances", "optimize", *town, *QUICK, *flags.split(), "--out", tmp_path)
    assumed = ambulance.Assumptions(run_days=3)
    system = ambulance.fit_service(town[0], town[2], assumptions=assumed).system
    study = ambulance.optimize(system, move=1, max_loss=3, budget=16, seed=2, replications=10)
    assert study.to_dict() == ran.json
    assert ran.json["backtest"]["gain"]["count"] == 10
    headline = ran.err.splitlines()[0]
    assert headline.startswith("Moving 1 base cuts the mean response")
    assert (
        f"on 10 recorded days left out of the planning: a gain of {study.backtest.gain}" in headline
    )
    assert ran.err.count("Kept 200 calls") == 1
    page = (tmp_path / "report.html").read_text()
    assert "(--calls-per-day)" in page
    scored = desim_cli(
        "ambulances",
        "evaluate",
        *town,
        *QUICK,
        "--plan",
        tmp_path / "plan.csv",
        "--replay",
        "--json",
    )
    assert ambulance.evaluate(system, study, replay=True, replications=10).to_dict() == scored.json


def test_added_bases_are_compared_with_the_present_ones_too(desim_cli, town):
    options = "--add 1 --objective on-time --limit 6 --budget 40 --no-backtest --json"
    found = desim_cli("ambulances", "optimize", *town, *QUICK, *options.split()).json
    assert [base["change"] for base in found["bases"]] == ["stays"] * 3 + ["new"]
    assert found["present"]["mean"] >= found["start"]["mean"] > found["best"]["mean"]
    assert found["measures"]["best"]["on_time"]["mean"] == pytest.approx(1 - found["best"]["mean"])
    assert found["backtest"] is None
    assert any("IPA gradient is zero" in note for note in found["notes"])


def test_one_movable_base_gets_a_contour_plot(desim_cli, town, tmp_path):
    options = "--move 1 --budget 20 --replications 2 --run-days 1 --no-backtest --out"
    assert desim_cli("ambulances", "optimize", *town, *options.split(), tmp_path).code == 0
    assert "Wherever the movable base stands" in (tmp_path / "report.html").read_text()


def test_bases_are_placed_from_scratch(desim_cli, town):
    ran = desim_cli("ambulances", "optimize", town[0], "--add", 2, "--budget", 20, *QUICK)
    assert ran.out.startswith("Adding 2 bases")
    assert "The plan cuts" in ran.out


@pytest.mark.parametrize("flag", ["--speed 20", "--scene 150", "--turnout 3", "--metric manhattan"])
def test_a_harder_assumption_gives_slower_responses(desim_cli, town, flag):
    usual, harder = (
        desim_cli("ambulances", "evaluate", *town, *QUICK, "--json", *more).json["mean"]
        for more in ([], flag.split())
    )
    assert harder > usual + 1


def test_an_overloaded_service_is_called_so(desim_cli, town):
    ran = desim_cli("ambulances", "evaluate", *town, *QUICK, "--calls-per-day", 150)
    assert "queues may not settle" in ran.out


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("optimize", "give a file of calls"),
        ("optimize --example two-bases --start 1,2,3", "3 values where 2"),
        ("optimize --example two-bases --start here", "--start takes numbers"),
        ("optimize --example two-bases --move 1", "--move is for a file"),
        ("optimize --example two-bases --speed 30", "--speed is for a file"),
        ("evaluate --example two-bases --at 5,25", "not between 0 and 20"),
        ("optimize TOWN --move 4", "cannot move 4 of 3"),
        ("optimize TOWN --keep 1", "cannot keep base '1'"),
        ("optimize TOWN --method magic", ", relocation, "),
        ("optimize TOWN --budget 2", "too small"),
        ("optimize TOWN --max-loss -1", "--max-loss must be 0 or more"),
        ("optimize TOWN --max-loss 1 --method adam", "only --method relocation"),
        ("evaluate TOWN --priorities 1=8", "no column for priority"),
        ("evaluate TOWN --priorities urgent", "--priorities takes NAME=VALUE"),
        ("evaluate TOWN --shifts day=07:00,night=19:00", "'ambulances_day'"),
        ("evaluate TOWN --replay", "--replay compares a plan"),
        ("evaluate TOWN --speed nan", "--speed must be above 0"),
        ("evaluate TOWN --handover 5", "needs --hospitals"),
        ("evaluate TOWN --dispatch random", "nearest, nearest-call"),
    ],
)
def test_bad_input(desim_cli, town, command, cause):
    words = [part for word in command.split() for part in (town if word == "TOWN" else [word])]
    ran = desim_cli("ambulances", *words)
    assert (ran.code, cause in ran.err) == (2, True), ran.err
