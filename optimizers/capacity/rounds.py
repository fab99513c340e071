"""The search that traces lead: real runs of a plan, then the best plan by replays of them."""

from __future__ import annotations

import math
from collections.abc import Generator
from functools import partial
from typing import Any

import numpy as np

from desim.estimate import Estimate
from desim.optimizers.base import Step
from desim.optimizers.capacity.exchange import Exchange, Standing
from desim.optimizers.capacity.prediction import Batch, Prediction, Predictor
from desim.problem import Problem
from desim.problem.responses import Responses
from desim.problem.staffed import look, staffed_by
from desim.replay.recording import NotReplayableError
from desim.running import Runner
from desim.running.readings import Reading
from desim.types import Array

FIRST_BATCH = 8
_GROWTH = 1.7
_AT_THE_ANSWER = 0.7  # The share of the runs to come that will bear on the last plan.
_SETTLED = 100  # Runs of one plan, after which it is kept if they show nothing better.
_ROUNDS_TO_FIT = 3  # By then the plans have had queues, to which any measure can be fitted.


class Rounds:
    """Each round makes more real runs than the last, of the plan that the earlier ones point to.

    It raises ``NotReplayableError`` if the variables staff nothing, or a measure follows no replay.

    Attributes:
        staffing: a mask of the variables that it decides.
    """

    def __init__(self, runner: Runner, x: Array) -> None:
        self.runner = runner
        self.problem = problem = runner.problem
        seen = self._look(x)
        staffed = staffed_by(problem, x, seen, self._look)
        self.staffing = np.vstack([each.cover for each in staffed]).any(axis=0)
        self.responses = Responses(problem, staffed, seen, runner.evaluate(x, range(1)))

    def run(self, x: Array, runs: int, later: int = 0) -> Generator[Step, None, Standing]:
        """Yield a step after each round, and return the best plan that these runs can show.

        Args:
            later: the runs that will follow, and may confirm a plan with less to spare.
        """
        predictor, size = Predictor(self.responses), FIRST_BATCH
        while True:
            if runs < size * (1 + _GROWTH / 2):
                size = runs
            batch = Batch.run(self.runner, self.responses, x, self.runner.fresh(size))
            predictor.add(batch)
            runs -= size
            if len(predictor.batches) >= _ROUNDS_TO_FIT or not runs:
                self._require_responses(predictor)
            shown = min(
                (self.exchange(predictor, 0).standing(each.x) for each in predictor.batches),
                key=lambda each: each.merit,
            )
            yield self.step(shown)
            exchange = self.exchange(predictor, runs + later)
            if not runs + later:  # No run could check a cut, and replays know least of those.
                plans = [exchange.repaired(each) for each in (x, shown.x)]
                return min(plans, key=lambda each: each.merit)
            # A plan that just misses is a better start than a safe one far off.
            best = exchange.best_from(x)
            if exchange.standing(shown.x).merit < best.merit:
                best = exchange.best_from(shown.x)

            stays = np.array_equal(best.x, x) and np.array_equal(shown.x, x) and shown.is_safe
            if not runs or (stays and size >= _SETTLED):
                return best
            x, size = best.x, math.ceil(_GROWTH * size)

    def exchange(self, predictor: Predictor, runs: int) -> Exchange:
        """Return the search for the plan that so many more runs of it could show to be safe."""
        return Exchange(self.problem, predictor, partial(_squared_error, runs))

    def step(self, plan: Standing, note: str = "") -> Step:
        """Return a step at a plan."""
        if self.problem.objective is None:
            return Step(plan.x, Estimate(plan.value, 0.0, 1), note)
        return Step(plan.x, note=note)

    def _require_responses(self, predictor: Predictor) -> None:
        answers = np.asarray(predictor.answering.any(axis=0))
        varies = np.max([batch.variance for batch in predictor.batches], axis=0) > 0
        for name, rows in self.responses.fitted.items():
            is_objective = rows.start >= len(self.responses.bounds)
            is_missed = any((batch.mean[rows] < 0).any() for batch in predictor.batches)
            if not answers[rows].any() and (is_missed or (is_objective and varies[rows].any())):
                raise NotReplayableError(f"{name} was not seen to follow any queue")

    def _look(self, x: Array) -> dict[str, Any]:
        return self.runner.map("the capacities", _look, x, range(1))[0].details


def _squared_error(runs: int, found: Prediction) -> Array:
    if not runs:
        return found.squared_error
    worth = found.variance / np.maximum(found.squared_error, np.finfo(float).tiny)
    return np.asarray(found.variance / (worth + _AT_THE_ANSWER * runs))


def _look(problem: Problem, x: Array, seed: int, replication: int) -> Reading:
    return Reading(details=look(problem, x, seed))
