import json

import numpy as np
import pytest

from desim.analysis.steady_state import steady_state_mean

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
    assert (tmp_path / "out" / "report.html").read_text().count("<img") == 2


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
