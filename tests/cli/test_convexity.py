import json

import numpy as np
import pytest

from desim.analysis.convexity import analyze_convexity

POINTS = [(a, b) for a in range(3) for b in range(3)]
VALUES = np.array([a * a + b * b for a, b in POINTS]) + np.random.default_rng(0).normal(
    0, 2, (20, 9)
)
ROWS = [f"{n},{a},{b},{VALUES[n, i]}" for n in range(20) for i, (a, b) in enumerate(POINTS)]
MODEL = """
from desim import Problem
from desim.optimizers import Box

calls = []

def cost(x, streams):
    calls.append(x)
    if len(calls) == STOP:
        raise KeyboardInterrupt
    print("a line that must not spoil the JSON")
    return -abs(x[0] - 2) + streams["noise"].normal()

problem = Problem.from_function(cost, Box(0, 4))
"""


@pytest.fixture
def table(tmp_path):
    def write(rows, header="replication,a,b,value"):
        (tmp_path / "runs.csv").write_text("\n".join([header, *rows]))
        return tmp_path / "runs.csv"

    return write


def test_a_file_in_any_order_gives_the_librarys_answer(desim_cli, table):
    expected = analyze_convexity(VALUES, POINTS)
    assert 0.05 < expected.probability < 0.95
    shuffled = np.random.default_rng(0).permutation(ROWS)
    indexed = [f"{i},{row}" for i, row in enumerate(ROWS)]
    for rows, header in [(shuffled, "replication,a,b,value"), (indexed, ",Run,a,b,Value")]:
        found = desim_cli("convexity", table(rows, header), "--json").json
        assert found["probability"] == pytest.approx(expected.probability)
        assert found["half_width"] == pytest.approx(expected.half_width)


def test_columns_can_be_named(desim_cli, table):
    path = table([f"{row},text" for row in ROWS], "day,a,b,cost,remark")
    named = ["--columns", "replication=day,value=cost"]
    assert "Not taken as coordinates: remark" in desim_cli("convexity", path, *named).out
    found = desim_cli("convexity", path, *named, "--coordinates", "a,b", "--json").json
    assert found["means"] == pytest.approx(VALUES.mean(axis=0))


def test_rows_that_only_a_word_tells_apart_are_not_averaged_unasked(desim_cli, table):
    rows = [f"{row},{policy}" for row in ROWS for policy in ("fifo", "lifo")]
    ran = desim_cli("convexity", table(rows, "replication,a,b,value,policy"))
    assert ran.code == 2
    assert "--coordinates a,b" in ran.err


def test_a_point_that_every_replication_repeats_is_averaged(desim_cli, table):
    path = table([*ROWS, *(f"{n},0,0,10" for n in range(20))])
    found = desim_cli("convexity", path, "--json").json
    assert found["means"][0] == pytest.approx(VALUES[:, 0].mean() / 2 + 5)
    assert "Repeated" in found["warnings"][0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (ROWS[:81], "9 points need at least 10 replications, and there are 9"),
        (ROWS[:12] + ROWS[13:], "no value for replication 1 at a = 1, b = 0"),
        (ROWS[:-1], "no value for replication 19 at a = 2, b = 2"),
        ([*ROWS[:-1], "19,2,2,NaN"], "row 181, column 'value'"),
        ([*ROWS, ROWS[0]], "row 182 repeats replication 0"),
        ([], "no rows"),
    ],
)
def test_a_faulty_file_is_explained(desim_cli, table, rows, message):
    ran = desim_cli("convexity", table(rows))
    assert ran.code == 2
    assert message in ran.err


def test_a_known_variance_needs_only_one_replication(desim_cli, table):
    assert desim_cli("convexity", table(ROWS[:9]), "--variance", 4, "--json").json["half_width"] > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give one of"),
        (["--example", "nothing"], "try bowl-1"),
        (["--example", "linear", "--grid", 4, "--lines", 3], "choose one design"),
        (["--example", "linear", "--method", "guess"], "choose conditional"),
        (["runs.csv", "--grid", 4], "bring their own points"),
    ],
)
def test_faulty_options_are_explained(desim_cli, arguments, message):
    ran = desim_cli("convexity", *arguments)
    assert ran.code == 2
    assert message in ran.err


def test_a_users_problem_gets_a_witness_and_a_report(desim_cli, table, tmp_path):
    (tmp_path / "own.py").write_text(MODEL.replace("STOP", "0"))
    points = table(["0", "2", "4"], "<i>stock</i>")
    spec, out = f"{tmp_path}/own.py:problem", tmp_path / "out"
    found = desim_cli("convexity", spec, "--points", points, "--json", "--out", out).json
    assert (found["verdict"], found["witnesses"][0]["point"]) == ("not convex", [2])
    assert json.loads((out / "result.json").read_text()) == found
    page = (out / "report.html").read_text()
    assert page.count("<img") == 2
    assert "<i>" not in page


def test_ctrl_c_keeps_the_last_estimate(desim_cli, tmp_path):
    (tmp_path / "own.py").write_text(MODEL.replace("STOP", "100"))
    ran = desim_cli("convexity", tmp_path / "own.py", "--grid", 5, "--json")
    assert ran.code == 130
    assert 6 <= json.loads(ran.out)["replications"] < 20


@pytest.mark.parametrize(
    ("name", "verdict", "least", "most"),
    [
        ("bowl-30", "convex", 0.99, 1),
        ("dome-3", "not convex", 0, 0.01),
        ("linear", "undecided", 0, 0.5),
    ],
)
def test_the_papers_functions(desim_cli, name, verdict, least, most):
    found = desim_cli("convexity", "--example", name, "--json").json
    assert found["verdict"] == verdict
    assert all(least <= each["probability"] <= most for each in found["history"][-5:])


def test_the_small_bowl_is_convex_whenever_its_design_can_show_it(desim_cli):
    """Random points may fall so close together that the noise hides the curvature."""
    replications, decided = 4000, 0
    error = 0.1 * np.sqrt(2 / replications)  # Of a point's height below a chord, at most.
    for seed in range(5):
        options = ["--seed", seed, "--replications", replications, "--every", replications]
        found = desim_cli("convexity", "--example", "bowl-1", *options, "--json").json
        gaps = np.diff(np.sort(np.ravel(found["points"])))
        if (gaps[:-1] * gaps[1:]).min() > 6 * error:  # That height, for x².
            assert found["verdict"] == "convex"
            decided += 1
        assert found["verdict"] != "not convex"
    assert decided


def test_two_ambulance_bases_are_not_convex_where_they_trade_places():
    from desim.studies.convexity_examples import example

    two = example("unit-square-2")
    assert (
        analyze_convexity(two.subject, two.design(0)[-3:], replications=10).verdict == "not convex"
    )
