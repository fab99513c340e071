import shlex

import pytest

from desim.studies import study_convexity

TRIPS = "started_at,ended_at,start_station_id,end_station_id\n"
TRIPS += "2024-06-17 08:00,2024-06-17 08:10,1,2\n2024-06-17 09:00,2024-06-17 09:12,2,1\n"
LOG = "Date,Time,Agent,Talk,Topic\n2024-06-17,09:01:07,Ann,200,a\n2024-06-17,09:05:31,Bo,100,b\n"
BOWL = "[run number],x,[step],cost\n" + "".join(
    f"{30 * (x + 1) + i + 1},{x},9,{x * x + (i * (x + 3) * 7919 % 97) / 970}\n"
    for x in (-1, 0, 1)
    for i in range(30)
)


@pytest.fixture
def inspect(desim_cli, tmp_path):
    def run(text, *arguments):
        (tmp_path / "a file.csv").write_text(text)
        return desim_cli("inspect", tmp_path / "a file.csv", *arguments)

    return run


@pytest.mark.parametrize(
    ("text", "command"),
    [
        (TRIPS, "bikes fit"),
        ("name,lat,lon,docks\nQuay,55.95,-3.19,12\nPark,55.96,-3.18,10\n", "bikes fit TRIPS"),
        ("incident,time,lat,lon\n1,2024-06-17 09:37,51.5,-0.1\n", "ambulances optimize"),
        (LOG, "calls fit"),
        ("Interval,Offered\n9:00,10\n9:30,20\n", "calls fit"),
        ("scenario,value\na,1\na,2\nb,3\nb,4\n", "select"),
        (BOWL, "select"),
        ("replication,x,value\n1,0,1\n1,1,2\n", "convexity"),
        ("customer,wait\n1,3.5\n2,4\n3,2\n", "steady-state"),
        ('<?xml version="1.0"?><graphml></graphml>', "ambulances optimize CALLS"),
    ],
)
def test_names_the_command_that_suits(inspect, text, command):
    (table,) = inspect(text, "--json").json["tables"]
    assert table["command"].startswith(f"desim {command} ")


def test_shows_each_columns_role_and_a_command_that_runs(inspect, desim_cli):
    lines = inspect(LOG).out.splitlines()
    assert lines[0].endswith("(2 rows): a call log. Each row is a call.")
    assert ["Talk", "handle", "numbers", "200"] in map(str.split, lines)
    assert ["Topic", "-", "text", "a"] in map(str.split, lines)
    assert desim_cli(*shlex.split(lines[-1])[2:]).code == 0


def test_takes_the_flags_of_reading(inspect):
    (table,) = inspect(LOG, "--json", "--where", "Agent!=Bo", "--columns", "type=Topic").json[
        "tables"
    ]
    assert (table["rows"], table["columns"][-1]["role"]) == (1, "type")


def test_says_what_stands_in_the_way(inspect):
    ran = inspect(LOG.replace("2024-06-17", "01/02/2024"))
    assert "cannot be read as it stands" in ran.out
    assert "--date-order dmy" in ran.out
    assert "suits no command" in inspect("colour,shape\nred,round\n").out
    assert inspect("").code == 2


def test_a_netlogo_sweep_is_a_design_for_convexity(tmp_path):
    (tmp_path / "bowl.csv").write_text(BOWL)
    study = study_convexity(tmp_path / "bowl.csv", samples=50, every=30)
    assert study.result.probability > 0.99
    assert study.to_pandas()["x"].tolist() == [-1, 0, 1]
