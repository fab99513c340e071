from dataclasses import dataclass

import numpy as np
import pytest

from desim import Checkpoint, InputError, Problem
from desim.optimizers import Box, CleanUp, Optimizer, Result, Step, minimize


@dataclass
class Tour(Optimizer):
    """Visits the points, and recommends the last whatever it saw."""

    points: tuple
    count: int = 3

    def search(self, runner, rng):
        for x in self.points:
            runner.evaluate([x], self.count)
        yield Step(np.array([x]), checked=True)


def test_finds_the_best_visited_and_estimates_it_to_delta(ladder, tmp_path):
    problem = ladder([-9, 2, 0, 0.4, 1, 3, 0.6])
    result = minimize(problem, Tour((1, 2, 3, 4, 5, 6)), clean_up=0.1)
    assert result.solution.tolist() == [2]
    assert result.best.half_width <= 0.1
    assert result.best.half_width > 0.07  # No more than twice the runs that delta asks for.
    assert (result.replications, result.clean_up.visited, result.clean_up.shortfall) == (18, 6, "")
    result.save(tmp_path / "result.json")
    assert repr(Result.load(tmp_path / "result.json")) == repr(result)


def test_the_search_s_own_replications_screen_out_the_hopeless(ladder):
    result = minimize(ladder([50, 0, 50], start=[0]), Tour((0, 1, 2), 20), clean_up=1)
    assert (result.solution.tolist(), result.clean_up.replications) == ([1], 0)


def test_right_as_often_as_promised(ladder):
    problem, tour = ladder([1, 0, 1, 1]), Tour((0, 1, 2, 3))
    clean_up = CleanUp(1, confidence=0.9)
    runs = [
        minimize(problem, tour, seed=s, clean_up=clean_up, final_replications=10) for s in range(80)
    ]
    assert np.mean([r.solution[0] == 1 for r in runs]) >= 0.9 - 0.06


def test_points_outside_the_feasible_set_are_no_candidates():
    problem = Problem.from_function(lambda x, streams: x[0], Box(0, 1))
    assert minimize(problem, Tour((-0.1, 0.2, 0.9)), clean_up=0.01).solution.tolist() == [0.2]


def test_keeps_to_constraints(service):
    problem, tour = service([0.5, 0.78, 0.83, 0.9, 0.95]), Tour((0, 1, 3, 4))
    assert minimize(problem, tour, clean_up=0.5).solution.tolist() == [2]
    result = minimize(service([0.5, 0.6, 0.7]), Tour((0, 2)), clean_up=0.5)
    assert result.solution.tolist() == [2]
    assert "none was shown to meet" in result.clean_up.shortfall
    with pytest.raises(InputError, match="needs a tolerance"):
        minimize(service([0.5], bound=0), tour, clean_up=0.5)


def test_says_when_its_budget_is_too_small(ladder):
    problem = ladder([0] * 30)
    result = minimize(problem, Tour((0, 1, 2)), clean_up=CleanUp(1e-3, budget=500))
    assert result.clean_up.replications <= 500
    assert "budget ran out" in result.clean_up.shortfall
    assert "before the estimate was ± 0.001" in result.notes[-1]
    result = minimize(problem, Tour(tuple(range(30))), clean_up=CleanUp(1, budget=400))
    assert "room for only 10" in result.clean_up.shortfall


@pytest.mark.parametrize("stop_at", [60, 700])
def test_ctrl_c_then_resume_gives_the_same_result(tmp_path, stop_at):
    calls, stops = [], []

    def run(x, streams):
        calls.append(streams.replication)
        if len(calls) in stops:
            raise KeyboardInterrupt
        return 0.5 * x[0] + streams[f"{x}"].normal()

    def solve(resume):
        calls.clear()
        problem = Problem.from_function(run, Box(0, 3, integer=True))
        checkpoint = Checkpoint(tmp_path, resume=resume, interval=1e9)
        return minimize(problem, Tour((0, 1, 2, 3)), clean_up=0.08, checkpoint=checkpoint)

    whole, all_calls = solve(False), len(calls)
    stops.append(stop_at if stop_at < 100 else all_calls - 5)
    assert solve(False).interrupted
    stops.clear()
    assert solve(True).to_dict() == whole.to_dict()
    assert len(calls) < all_calls - stop_at / 2


@pytest.mark.parametrize("given", [0, -1, True, float("nan")])
def test_bad_delta(ladder, given):
    with pytest.raises(InputError, match="smallest difference"):
        minimize(ladder([0]), Tour((0,)), clean_up=given)
