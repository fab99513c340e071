"""What identifies a search, so that a checkpoint of another one is not taken up."""

from __future__ import annotations

import re
from dataclasses import is_dataclass
from typing import Any

from desim.checkpoint import Checkpoint
from desim.optimizers.base import Optimizer
from desim.runner import Runner


def open_checkpoint(checkpoint: Checkpoint, runner: Runner, method: Optimizer) -> None:
    """Begin or resume the journal of the search that ``runner`` is about to serve."""
    checkpoint.open(_settings(runner, method))
    runner.checkpoint = checkpoint


def _settings(runner: Runner, method: Optimizer) -> dict[str, Any]:
    problem = runner.problem
    described = repr(method) if is_dataclass(method) else method.name or type(method).__name__
    # Code cannot be compared, but what it gives for one replication can.
    with runner.outside_budget():
        probe = runner.evaluate(problem.start, range(1))
    return {
        "seed": runner.seed,
        "budget": runner.budget,
        "method": re.sub(r" at 0x\w+", "", described),
        "start": problem.start,
        "bounds": [problem.space.lower, problem.space.upper],
        "constraints": [constraint.bound for constraint in problem.constraints],
        "model": [probe.values, probe.measures],
    }
