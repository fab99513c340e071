from dataclasses import dataclass

import numpy as np
import pytest

from desim import Constraint, Problem
from desim.optimizers import Box, Optimizer, Result, Step, minimize


@dataclass
class GoTo(Optimizer):
    x: float

    def search(self, runner, rng):
        yield Step(np.array([self.x]), checked=True)


def solve(start, answer, constraint=None):
    def run(x, streams):
        # The noise has mean zero over any two successive replications.
        level = x[0] + (-1) ** streams.replication
        periods = {"served": level * np.arange(10), "calls": np.arange(10)}
        return {"value": x[0], "level": level, **periods}

    problem = Problem.from_function(
        run,
        Box(0, 10),
        start=[start],
        measures=["level", "served", "calls"],
        constraints=[constraint or Constraint("level", at_least=5)],
    )
    return minimize(problem, GoTo(answer))


@pytest.mark.parametrize(
    ("x", "at_least", "at_most"),
    [(6, "holds", "does not hold"), (5.1, *["may not hold"] * 2), (4, "does not hold", "holds")],
)
def test_verdicts(x, at_least, at_most):
    assert solve(9, x, Constraint("level", at_most=5)).constraints[0].verdict == at_most
    result = solve(9, x)
    assert result.to_dict()["constraints"][0]["best"]["mean"] == pytest.approx(x)
    assert f"± 0.20, at least 5: {at_least}" in repr(result)
    assert result.feasible == (at_least != "does not hold")
    assert bool(result.notes) == (at_least != "holds")


def test_a_costlier_solution_is_worse_only_if_the_start_was_feasible():
    assert (
        solve(1, 6).describe_gain().endswith("costlier than the start, which misses a constraint")
    )
    assert solve(6, 7).describe_gain().endswith("worse than the start")
    assert solve(6, 1).describe_gain().endswith("but the solution misses a constraint")


def test_ratios_by_element_survive_saving(tmp_path):
    result = solve(9, 6.5, Constraint("served", per="calls", at_least=[5] * 9 + [7]))
    assert result.constraints[0].best is None
    assert result.constraints[3].best.mean == pytest.approx(6.5)
    lines = result.describe_constraints()
    assert lines[0].startswith("served per calls [9] 6.50")
    assert lines[-1] == "and 4 more, of which 4 hold"
    result.save(tmp_path / "result.json")
    assert Result.load(tmp_path / "result.json").constraints == result.constraints
