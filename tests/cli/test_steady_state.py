import json
import re
from pathlib import Path

import numpy as np
import pytest

from desim.analysis.steady_state import steady_state_mean
from desim.studies import study_steady_state

WAITS = np.round(50 * 0.9 ** np.arange(600) + np.random.default_rng(0).normal(4, 1, 600), 4)


@pytest.fixture
def run(desim_cli, tmp_path):
    def run(text, *arguments):
        (tmp_path / "series.csv").write_text(text)
        return desim_cli("steady-state", tmp_path / "series.csv", *arguments)

    return run


@pytest.mark.parametrize(
    ("header", "row", "arguments"),
    [
        ("", "{w}", []),
        ("Wait\n", "{w}", []),
        (",wait\n", "{i},{w}", []),
        ("customer,kind,time\n", "{i},a,{w}", []),
        ("service,Wait (min)\n", "1.5,{w}", ["--column", "wait"]),
    ],
)
def test_finds_the_series(run, header, row, arguments):
    text = header + "\n".join(row.format(i=i, w=w) for i, w in enumerate(WAITS))
    found, expected = run(text, "--json", *arguments).json, steady_state_mean(WAITS)
    assert 20 < found["deleted"] == expected.deleted < 100
    assert found["mean"] == pytest.approx(WAITS[found["deleted"] :].mean())
    assert found["half_width"] == pytest.approx(expected.estimate.half_width)


def test_replications_precision_and_report(run, tmp_path):
    text = "replication,wait\n" + "\n".join(f"{i % 3},{w}" for i, w in enumerate(WAITS))
    ran = run(text, "--delete", "50", "--precision", "0.001", "--out", tmp_path / "out")
    found = json.loads((tmp_path / "out" / "result.json").read_text())
    assert (found["replications"], found["deleted"], found["length"]) == (3, 50, 200)
    assert found["effort"] == pytest.approx((found["half_width"] / 0.001) ** 2)
    assert "times as much output" in ran.out
    assert (tmp_path / "out" / "report.html").read_text().count("<img") == 3


@pytest.mark.parametrize("clock", ["{}", "8:0{}:00", "2024-03-25 08:0{}"])
def test_time_weighted(run, clock):
    text = "at,queue\n" + "\n".join(f"{clock.format(t)},{q}" for t, q in [(0, 8), (1, 0), (4, 9)])
    assert run(text, "--time", "at", "--delete", "0", "--json").json["mean"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("wait\n", [], "has no rows"),
        ("customer,wait\n1,\n2,\n", [], "--column"),
        ("wait\n3\n", [], "at least 2 observations"),
        ("wait\n3\nsoon\n4\n", [], "row 3"),
        ("a,b\n1,2\n4,3\n", [], "--column, one of a, b"),
        ("a,b\n1,2\n4,3\n", ["--column", "c"], "has only a, b"),
        ("t,b\n1,2\n0,3\n", ["--time", "t"], "row 3, column 't'"),
        ("wait\n3\n4\n", ["--delete", "most"], "'global' or 'first'"),
        ("wait\n3\n4\n", ["--precision", "-1"], "--precision"),
        ("wait\n3\n4\n", ["--confidence", "95"], "confidence"),
    ],
)
def test_bad_input(run, text, arguments, message):
    ran = run(text, *arguments)
    assert ran.code == 2
    assert message in ran.err


NETLOGO = (Path(__file__).parent / "cases" / "c5_netlogo_four_columns.csv").read_text()
TABLE = NETLOGO.split("\n", 6)[6]
STEPS_ONLY = "\n".join(line.split(",", 2)[2] for line in TABLE.splitlines())


@pytest.mark.parametrize("text", [NETLOGO, TABLE, STEPS_ONLY], ids=["whole", "table", "steps"])
@pytest.mark.parametrize("arguments", [[], ["--column", "count turtles with [sick?]"]])
def test_netlogos_runs_are_replications(run, text, arguments):
    ran = run(text, "--json", *arguments)
    assert ran.json["replications"] == 8
    assert ran.json["mean"] == pytest.approx(49.96, abs=0.03)
    assert ran.json["half_width"] == pytest.approx(0.07, abs=0.03)
    assert "one of 8 runs" in ran.err.splitlines()[1]


def test_a_counter_that_restarts_can_be_ignored(run):
    assert "--columns step=none" in run(STEPS_ONLY).out
    assert run(STEPS_ONLY, "--json", "--columns", "step=none").json["replications"] == 1


def test_customers_who_overtake_do_not_start_a_run(run):
    order = np.argsort(np.arange(600) + np.random.default_rng(0).exponential(3, 600))
    text = "customer,wait\n" + "\n".join(f"{i},{w}" for i, w in zip(order, WAITS, strict=True))
    assert run(text, "--json", "--column", "wait").json["replications"] == 1


def test_runs_with_different_settings_are_not_pooled_unasked(run):
    text = re.sub(r'(?m)^("[5-8]"),"50"', r'\1,"60"', NETLOGO)
    ran = run(text)
    assert ran.code == 2
    assert "--where infectiousness=50, or pool them with --columns scenario=none" in ran.err
    assert run(text, "--json", "--where", "infectiousness=50").json["replications"] == 4
    assert run(text, "--json", "--columns", "scenario=none").json["replications"] == 8
    unmarked = text.split("\n", 6)[6].replace("[step]", "tick")
    assert "Warning: the runs" in run(unmarked, "--column", "count turtles with [sick?]").out


def test_runs_that_are_interleaved_and_unnamed_are_asked_about(run):
    text = "step,world,x\n" + "\n".join(f"{i // 3},{'abc'[i % 3]},{w}" for i, w in enumerate(WAITS))
    assert "--columns replication=NAME" in run(text).err
    assert run(text, "--json", "--columns", "replication=world").json["replications"] == 3


def test_python_gives_what_the_command_does(run, tmp_path):
    found = run(TABLE, "--json", "--precision", "1%").json
    study = study_steady_state(tmp_path / "series.csv", precision="1%")
    assert study.to_dict() == found
    assert study.to_pandas()["mean"].tolist() == [found["mean"]]
