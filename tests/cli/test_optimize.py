import csv
import json

import pytest

import desim

SOURCE = """
import math
import desim
from desim import Constraint, Problem
from desim.optimizers import Box, FixedSum

def height(x, streams):
    print("chatter")
    noise = 0.1 * streams["noise"].normal()
    return {"value": (x[0] - 1 - noise) ** 2 + (x[-1] - 2) ** 2, "load": 5 + noise}

problem = Problem.from_function(height, Box(0, [8, math.inf]), measures=["load"], name="<b>cost")
line = Problem.from_function(height, FixedSum(4, 2))
single = Problem.from_function(height, Box(0, 4))
spaceless = Problem.from_function(height)
broken = Problem.from_function(lambda x, streams: math.log(-1), Box(0, 1))

def hopeless():
    limit = Constraint("load", at_most=1)
    space = Box(0, [3, 3], integer=True)
    return Problem.from_function(height, space, measures=["load"], constraints=[limit])
"""


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(SOURCE)
    return path


def test_json_is_alone_on_standard_output_and_repeats(desim_cli, source):
    arguments = ("optimize", f"{source}:problem", "--budget", 300, "--seed", 4, "--json")
    result = desim_cli(*arguments).json
    assert result["solution"] == pytest.approx([1, 2], abs=0.1)
    assert result["best"]["mean"] < 0.05 < result["start"]["mean"]
    assert (result["format_version"], result["seed"], result["method"]) == (1, 4, "surrogate")
    assert result["replications"] <= 300
    assert desim_cli(*arguments).json == result


def test_out_holds_the_plan_the_result_and_the_report(desim_cli, source, tmp_path):
    out = tmp_path / "out"
    ran = desim_cli(
        "optimize", source, "--method", "adam", "--budget", 99, "--out", out, "--contour"
    )
    assert ran.code == 0
    assert {path.name for path in out.iterdir()} == {"plan.csv", "report.html", "result.json"}
    rows = list(csv.DictReader((out / "plan.csv").read_text().splitlines()))
    stored = json.loads((out / "result.json").read_text())
    assert [float(row["value"]) for row in rows] == stored["solution"]
    page = (out / "report.html").read_text()
    assert page.count("data:image/png") == 2
    assert "load" in page
    assert "<b>cost" not in page


def test_a_contour_that_cannot_be_drawn_does_not_cost_the_result(desim_cli, source, tmp_path):
    ran = desim_cli("optimize", f"{source}:line", "--budget", 60, "--out", tmp_path, "--contour")
    assert ran.code == 0
    assert "No contour plot" in ran.err
    assert (tmp_path / "plan.csv").exists()


def test_clean_up(desim_cli, source):
    result = desim_cli("optimize", source, "--budget", 100, "--clean-up", 0.5, "--json").json
    assert result["clean_up"]


def test_constraints_that_cannot_be_met_give_exit_3(desim_cli, source):
    ran = desim_cli("optimize", f"{source}:hopeless", "--budget", 200)
    assert ran.code == 3
    assert "constraint" in ran.err


def test_a_failing_model_says_how_to_run_it_again(desim_cli, source):
    ran = desim_cli("optimize", f"{source}:broken")
    assert ran.code == 1
    assert "problem.replicate([0.5], seed=0, replication=0)" in ran.err


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("absent", [], "defines no 'absent'"),
        ("spaceless", [], "no feasible set"),
        ("problem", ["--method", "newton"], "trust-region"),
        ("problem", ["--method", "trust-region", "--budget", 3], "too small"),
        ("problem", ["--clean-up", -1], "-1"),
        ("problem", ["--resume"], "--resume needs --out"),
        ("problem", ["--contour"], "--contour needs --out"),
        ("single", ["--contour", "--out", "unused"], "two variables"),
    ],
)
def test_bad_input(desim_cli, source, name, flags, message):
    ran = desim_cli("optimize", f"{source}:{name}", *flags)
    assert ran.code == 2
    assert message in ran.err
    assert "Traceback" not in ran.err


def test_an_adopted_model_gives_a_plan_by_name(desim_cli, tmp_path):
    source = tmp_path / "shop.py"
    source.write_text(
        "import desim\n"
        "from desim.optimizers import Choice, Integer, Parameters\n"
        "def shop(tills, rule):\n"
        "    return {'profit': (rule == 'b') - abs(tills - 3), 'tills open': tills}\n"
        "space = Parameters(tills=Integer(1, 4), rule=Choice('a', 'b'))\n"
        "start = {'tills': 1, 'rule': 'a'}\n"
        "problem = desim.Problem(desim.adopt(shop), 'profit', space, start=start, maximize=True)\n"
    )
    result = desim_cli("optimize", source, "--budget", 60, "--out", tmp_path, "--json").json
    assert result["parameters"] == {"tills": 3, "rule": "b"}
    assert (result["best"]["mean"], result["gain"]["mean"]) == (1, 3)
    assert result["measures"]["tills open"]["change"]["mean"] == 2
    assert (tmp_path / "plan.csv").read_text() == "variable,start,value\ntills,1,3\nrule,a,b\n"


def test_the_version(desim_cli):
    assert desim_cli("--version").out == f"desim {desim.__version__}\n"
