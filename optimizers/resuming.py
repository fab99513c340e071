"""What identifies a search, so that a checkpoint of another one is not taken up."""

from __future__ import annotations

import re
from dataclasses import is_dataclass
from typing import Any

from desim.optimizers.base import Optimizer
from desim.running import Runner


def search_settings(runner: Runner, method: Optimizer) -> dict[str, Any]:
    """Return the settings of the search that ``runner`` is about to serve."""
    problem = runner.problem
    described = repr(method) if is_dataclass(method) else method.name or type(method).__name__
    # Code cannot be compared, but what it gives for one replication can.
    with runner.outside_budget():
        probe = runner.evaluate(problem.start, range(1))
    limits = [[each.measure, each.per, each.at_most is None] for each in problem.constraints]
    # Other objects have no text that is sure to be the same in another process.
    fixed = {k: v for k, v in problem.parameters.items() if isinstance(v, str | int | float)}
    return {
        "work": "search",
        "seed": runner.seed,
        "budget": runner.budget,
        "method": re.sub(r" at 0x\w+", "", described),
        "start": problem.start,
        "bounds": [problem.space.lower, problem.space.upper],
        "constraints": [constraint.bound for constraint in problem.constraints],
        "model": [probe.values, probe.measures],
        "name": problem.name,
        "costs": problem.costs,
        "maximize": problem.sign < 0,
        "warmup": problem.warmup,
        "parameters": fixed,
        "variables": [list(problem.space.names), problem.space.whole],
        "constrained measures": limits,
    }
