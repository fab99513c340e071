"""Rare outcomes, fixed seeds and deterministic models, in evaluate, compare and a result."""

import random
from dataclasses import dataclass

import numpy as np
import pytest

import desim
from desim import Comparison, Constraint, Estimate, IntervalWarning, Problem
from desim.optimizers import Box, Optimizer, Result, Search, Step
from desim.optimizers.result.changes import describe_changes

FINAL = 2 * 10**9


@dataclass
class Switch(Optimizer):
    """Recommends decision 1, after looking at ``visited``."""

    visited: float = 1.0

    def search(self, runner, rng):
        runner.evaluate([self.visited], 30)
        yield Step(np.ones(1), checked=True)


def solve(function, final=100, visited=1.0, **options):
    problem = Problem.from_function(function, Box(0, 2), start=[0], **options)
    with Search(problem, Switch(visited)) as search:
        list(search)
        return search.result(final)


def losing_in(*replications, noise=0.0):
    """A gain of 10 a unit, but for a loss of 5,000 a unit in these replications."""

    def day(x, streams):
        loss = 5000 * (streams.replication in replications)
        return x[0] * (loss - 10 + noise * streams["own"].normal()) + streams["shared"].normal()

    return day


def test_identical_replications_are_named_once_and_prove_nothing():
    problem = Problem.from_function(lambda x, s: x[0] * (10 - 9e9 * (s["u"].random() < 1e-9)))
    with pytest.warns(IntervalWarning, match="identical results, though the model drew") as caught:
        pair = desim.compare(problem, [1], [0], replications=50)
    assert len(caught) == 1
    assert (pair.difference.count, pair.significant) == (50, False)
    assert pair.difference.half_width > 0
    assert "up to 5.8%" in repr(pair)
    with pytest.warns(IntervalWarning, match="identical"):
        assert "identical" in repr(desim.evaluate(problem, [1]))


@pytest.mark.filterwarnings("error")
def test_a_deterministic_model_is_called_so():
    problem = Problem.from_function(lambda x, streams: x[0])
    assert "is deterministic" in repr(desim.evaluate(problem, [0]))
    assert desim.compare(problem, [1], [0]).difference == Estimate(1, 0, 100)
    result = solve(lambda x, streams: -x[0])
    assert (result.deterministic, result.significant, result.notes) == (True, True, [])
    assert "is deterministic" in repr(result)


def test_a_fixed_seed_makes_no_gain_significant():
    def day(x, streams):
        return -x[0] * (random.Random(42).random() + streams["other"].random())

    result = solve(day)
    assert result.gain.low > 0
    assert not result.significant
    assert "fixes its seed" in result.notes[0]


def test_the_final_sample_grows_only_while_it_is_irregular():
    assert solve(losing_in(noise=1), final=None).gain.count == 100
    grown = solve(losing_in(FINAL + 150), final=None)
    assert (grown.gain.count, grown.significant) == (1000, False)
    assert "1 of the 1,000 values" in grown.notes[0]
    cancelled = solve(losing_in(), final=None)
    assert (cancelled.significant, cancelled.notes) == (True, [])
    assert "chance under 0.3%" in repr(cancelled)


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("visited", [1.0, 1.7])
def test_a_loss_that_only_the_search_met_widens_the_gain(maximize, visited, tmp_path):
    day = losing_in(17, noise=1)
    sign = -1 if maximize else 1
    result = solve(lambda x, s: sign * day(x, s), visited=visited, maximize=maximize)
    assert result.gain.mean == pytest.approx(10, abs=0.5)
    assert 10 - 5000 / 130 in result.gain
    assert sign * (5000 / 130 - 10) in result.best
    assert not result.significant
    assert "replication 17" in result.notes[0]
    result.save(tmp_path / "result.json")
    assert repr(Result.load(tmp_path / "result.json")) == repr(result)


def test_a_loss_that_belongs_to_another_decision_does_not_count():
    risky, safe = losing_in(17, noise=1), losing_in(noise=1)
    result = solve(lambda x, s: (risky if x[0] > 1.5 else safe)(x, s), visited=2.0)
    assert (result.significant, result.notes) == (True, [])


def test_a_rare_limit_holds_only_on_enough_replications():
    def day(x, streams):
        return {"value": x[0], "short": streams["u"].random() < 1e-9}

    limit = [Constraint("short", at_most=0.01)]
    assert solve(day, constraints=limit).constraints[0].verdict == "may not hold"
    grown = solve(day, final=None, constraints=limit)
    assert (grown.constraints[0].verdict, grown.best.count) == ("holds", 400)
    assert grown.gain == Estimate(-1, 0, 400)


def test_of_many_measures_none_that_gets_worse_is_hidden():
    noise = np.array([0, 0.1, -0.1, 0.05])
    rises, falls = Comparison.of(5 + noise, 9 - noise), Comparison.of(9 + noise, 5 - noise)
    statistics = ["wait", "wait_p90", "queue", "waiting", "utilization"]
    measures = {f"desk{i}.{each}": falls for i in range(12) for each in statistics}
    measures |= {"desk3.queue": rises, "desk7.wait": rises, "desk9.throughput": falls}
    lines = describe_changes(measures | {"profit": falls})
    assert len(lines) <= 11
    assert [line.split()[0] for line in lines[1:3]] == ["profit", "desk7.wait"]
    assert "also worse: desk3 (queue); desk9 (throughput)" in lines
