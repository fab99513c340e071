"""The check against the start, and budgets that suit the model."""

import re
from dataclasses import dataclass
from itertools import count

import numpy as np
import pytest

from desim import Checkpoint, Constraint, InputError, Problem
from desim.optimizers import Box, Optimizer, Search, Step, budgets, minimize


@dataclass
class GoTo(Optimizer):
    x: float

    def search(self, runner, rng):
        runner.evaluate([self.x], 1)
        yield Step(np.array([self.x]))

    def default_budget(self, problem):
        return 16_000


def line(noise=0.1, start=5, **options):
    def run(x, streams):
        z = streams[f"noise at {x[0]}"].normal(size=2)
        return {"value": x[0] + noise * z[0], "level": x[0] + noise * z[1]}

    return Problem.from_function(run, Box(0, 10), start=[start], **options)


def answer(problem, x, seed=0):
    return minimize(problem, GoTo(x), budget=100, seed=seed, final_replications=2)


@pytest.mark.parametrize(("maximize", "worse", "better"), [(False, 6, 4), (True, 4, 6)])
def test_a_worse_answer_gives_way_to_the_start(maximize, worse, better):
    result = answer(line(maximize=maximize), worse)
    assert result.solution == [5]
    assert "was worse by" in result.notes[0]
    assert answer(line(maximize=maximize), better).solution == [better]


def test_luck_seldom_passes_and_a_real_gain_seldom_fails():
    lucky = [answer(line(noise=1), 5.001, seed).solution[0] != 5 for seed in range(40)]
    real = [answer(line(noise=1), 4, seed).solution[0] != 5 for seed in range(40)]
    assert sum(lucky) <= 9
    assert sum(real) >= 39


def test_a_gain_lost_in_the_noise_comes_with_a_larger_budget():
    note = answer(line(noise=100), 4.99, seed=1).notes[0]
    assert int(re.search(r"too small: try about `budget=(\d+)`", note)[1]) >= 400


@pytest.mark.parametrize(
    ("start", "x", "kept"),
    [(5, 4, 4), (5, 2, 5), (5, 6, 5), (1, 4, 4), (1, 2, 2), (2, 1, 2)],
)
def test_feasibility_comes_before_cost(start, x, kept):
    problem = line(start=start, constraints=[Constraint("level", at_least=3)])
    assert answer(problem, x).solution == [kept]


def test_a_start_that_breaks_a_limit_only_rarely_is_not_taken_for_feasible():
    def run(x, streams):
        return {"value": x[0], "lost": float(streams["z"].random() < 0.15 * (x[0] < 6))}

    limit = [Constraint("lost", at_most=0.02)]
    problem = Problem.from_function(run, Box(0, 10), start=[5], constraints=limit)
    assert all(answer(problem, 7, seed).solution == [7] for seed in range(8))


def test_the_default_keeps_a_start_that_is_the_best():
    result = minimize(line(start=0), budget=60, final_replications=2)
    assert result.solution == [0]
    assert result.notes[0].startswith("The start is kept")
    assert "too small" in minimize(line(), budget=5, final_replications=2).notes[0]


@pytest.fixture
def lasting(monkeypatch):
    """Makes every replication seem to last that many seconds."""

    def set_clock(seconds):
        clock = type("Clock", (), {"perf_counter": count(0, seconds).__next__})
        monkeypatch.setattr(budgets, "time", clock)

    return set_clock


@pytest.mark.parametrize(
    ("seconds", "budget"), [(0.001, 16_000), (0.03, 4000), (0.06, 4000), (0.2, 1000), (60, 1000)]
)
def test_a_slow_model_gets_a_smaller_budget_which_is_stated(lasting, seconds, budget):
    lasting(seconds)
    with Search(line(), GoTo(4)) as search:
        assert search.budget == budget
        assert (f"`budget={budget}`" in "".join(search.result(2).notes)) == (budget < 16_000)


def test_a_folder_is_not_taken_for_a_checkpoint():
    with pytest.raises(InputError, match=r"desim.Checkpoint\(folder"):
        minimize(line(), checkpoint="folder")


def test_a_resumed_search_keeps_its_budget(lasting, tmp_path):
    lasting(1)
    minimize(line(), GoTo(4), checkpoint=Checkpoint(tmp_path, interval=0), final_replications=2)
    lasting(0.001)
    assert Search(line(), GoTo(4), checkpoint=Checkpoint(tmp_path, resume=True)).budget == 1000
