import json
from dataclasses import dataclass

import numpy as np
import pytest

from desim import Checkpoint, InputError, Problem
from desim.cli.searching import _digest
from desim.gradients import IPA
from desim.optimizers import Box, Optimizer, Step, minimize


@dataclass
class Walk(Optimizer):
    """Goes from 0 to 40 whatever it sees, and recommends the best point."""

    stride: int = 1
    slopes: bool = False

    def search(self, runner, rng):
        means = {}
        for x in range(0, 41, self.stride):
            means[x] = runner.evaluate([x], range(10), IPA() if self.slopes else None).mean
            yield Step(np.array([min(means, key=means.get)]), checked=True)


CALLS = []


def shop(penalty=0.0, **options):
    def day(x, streams):
        CALLS.append(streams.replication)
        return -x[0] * streams["price"].random() + penalty * (x[0] > 37)

    return Problem.from_function(day, Box(0, 40), start=[0], **options)


def run(folder, problem, method=None, budget=999):
    CALLS.clear()
    checkpoint = Checkpoint(folder, resume=True, interval=0)
    options = {"budget": budget, "final_replications": 2, "checkpoint": checkpoint}
    return minimize(problem, method or Walk(), **options)


def age(folder):
    path = folder / "checkpoint.json"
    manifest = json.loads(path.read_text())
    assert manifest["versions"]["numpy"] == np.__version__
    manifest["versions"]["desim"] = "0.0.9"
    path.write_text(json.dumps(manifest))


def test_a_resumed_search_checks_a_few_entries_and_gives_the_same_result(tmp_path):
    whole = run(tmp_path, shop())
    assert run(tmp_path, shop()).to_dict() == whole.to_dict()
    assert 5 < len(CALLS) < 41


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (shop(penalty=99), r"simulated again at \[(38|39|40)\]"),
        (shop(costs=[4]), "differs in costs"),
        (shop(name="profit"), "differs in name"),
    ],
)
def test_a_change_that_does_not_show_at_the_start_is_refused(tmp_path, changed, message):
    whole = run(tmp_path, shop())
    with pytest.raises(InputError, match=message):
        run(tmp_path, changed)
    assert run(tmp_path, shop()).to_dict() == whole.to_dict()


@pytest.mark.parametrize("slopes", [False, True])
def test_another_release_s_journal_serves_where_it_matches(tmp_path, slopes):
    run(tmp_path, shop(), Walk(2, slopes), budget=500)
    age(tmp_path)
    assert Checkpoint(tmp_path, resume=True).stored_budget() == 500
    assert Checkpoint(tmp_path).stored_budget() is None
    resumed = run(tmp_path, shop(), Walk(1, slopes))
    assert len(CALLS) < 300
    assert "desim 0.0.9" in resumed.notes[-1]
    assert "21 of its 21" in resumed.notes[-1]
    fresh = run(tmp_path / "fresh", shop(), Walk(1, slopes))
    assert resumed.to_dict() | {"notes": []} == fresh.to_dict() | {"notes": []}
    assert run(tmp_path, shop(), Walk(1, slopes)).to_dict() == fresh.to_dict()


def test_another_release_s_journal_is_checked_too(tmp_path):
    run(tmp_path, shop(), Walk(2))
    age(tmp_path)
    with pytest.raises(InputError, match="gives other values"):
        run(tmp_path, shop(penalty=99))


def test_results_inside_a_folder_of_inputs_are_no_inputs(tmp_path):
    (tmp_path / "trips.csv").write_text("1")
    before = _digest([tmp_path], tmp_path / "out")
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "result.json").write_text("{}")
    assert _digest([tmp_path], tmp_path / "out") == before
    (tmp_path / "trips.csv").write_text("2")
    assert _digest([tmp_path], tmp_path / "out") != before
