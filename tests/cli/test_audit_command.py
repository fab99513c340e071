import json

import pytest

SOURCE = """
import math
import desim
from desim.optimizers import Box

class Doubled(desim.Distribution):
    def __init__(self, mean):
        self.mean = mean

    def sample(self, rng, size):
        return 2 * self.mean * rng.standard_exponential(size)

def made(function):
    return desim.Problem.from_function(function, Box(1, 2))

problem = made(lambda x, streams: Doubled(x[0]).sample(streams["a"], 1)[0])
lossy = made(lambda x, streams: math.sqrt(x[0]))
"""


@pytest.fixture
def source(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    return tmp_path / "mine.py"


def test_an_example_with_its_files(desim_cli, tmp_path):
    ran = desim_cli("audit", "--example", "bus", "--convexity", 60, "--json", "--out", tmp_path)
    assert ran.json["verdict"] == "misleading"
    assert ran.json["gap"] == pytest.approx(ran.json["gap_times_convexity"] / 60)
    assert ran.json["gap"] >= 7.5  # IPA leads to x = 0, which is that much above the minimum.
    assert ran.json == json.loads((tmp_path / "result.json").read_text())
    assert "misleading" in (tmp_path / "report.html").read_text()


def test_a_users_problem_at_their_points_with_any_workers(desim_cli, source):
    command = ["audit", f"{source}:problem", "--at", "1.2", "--at", "2", "--json"]
    result = desim_cli(*command).json
    assert (result["estimator"], result["verdict"]) == ("IPA", "unbiased")
    assert [point["x"] for point in result["points"]] == [[1.2], [2]]
    assert desim_cli(*command, "--workers", 2).json == result


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "either FILE"),
        (["--example", "taxi"], "five-bases"),
        (["{}", "--method", "magic"], "ipa, lr"),
        (["{}", "--method", "lr"], "give Doubled a method log_density"),
        (["{}:lossy"], "np.sqrt for math.sqrt"),
        (["{}", "--at", "one"], "--at takes numbers"),
        (["{}", "--at", "3"], "not between 1 and 2"),
        (["{}", "--budget", "9"], "budget of 70"),
        (["{}", "--step", "0"], "step"),
        (["{}", "--convexity", "-1"], "convexity"),
    ],
)
def test_bad_input(desim_cli, source, arguments, cause):
    ran = desim_cli("audit", *(argument.format(source) for argument in arguments))
    assert ran.code == 2
    assert cause in ran.err
    assert "Traceback" not in ran.err
