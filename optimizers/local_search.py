"""Pseudo-gradient local search: Algorithm 8 of Jian (2017)."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.gradients.stock_replay import StockReplay
from desim.optimizers.base import Optimizer, Step
from desim.optimizers.proposers import Proposer, Transfers, Windows
from desim.problem import Problem
from desim.running import Runner
from desim.types import Array


@dataclass
class LocalSearch(Optimizer):
    """Simulates what a proposer suggests, on common random numbers, and keeps what is better.

    The step halves after ``max_failures`` rejections in a row. When it can halve no more, the
    search restarts with the full step on fresh replications, ``growth`` times as many, so that
    it fits their noise less and less.

    Args:
        proposer: by default ``Windows`` if the gradient is a ``StockReplay``, else ``Transfers``.
        initial: where to set out from; the problem's start remains the decision to beat.
        replications: for each trial before the first restart; fewer if the budget is small.
        step: the most moves in one trial; by default the proposer's.
        max_failures: by default the proposer's.
        restarts: by default, until the budget is spent.
        growth: 1 keeps the number of replications, as Jian (2017) does.
    """

    name = "local-search"

    proposer: Proposer | None = None
    _: KW_ONLY
    initial: ArrayLike | None = None
    replications: int = 30
    step: int | None = None
    max_failures: int | None = None
    restarts: int | None = None
    growth: float = 3.0

    def __post_init__(self) -> None:
        for setting in ("replications", "step", "max_failures", "growth"):
            if (value := getattr(self, setting)) is not None and value < 1:
                raise InputError(f"LocalSearch needs {setting} of at least 1, not {value}")

    def search(self, runner: Runner, rng: np.random.Generator) -> Iterator[Step]:
        problem = runner.problem
        if problem.constraints:
            raise InputError("local-search cannot keep to constraints on simulated measures")
        proposer = self.proposer or _default_proposer(problem)
        gradient = proposer.gradient(problem)
        cost = gradient.cost(problem) if gradient else 1
        x, restarts = problem.start if self.initial is None else problem.check(self.initial), 0
        count = max(1, min(self.replications, runner.remaining // (10 * cost)))
        while True:
            x = yield from self._descend(runner, proposer, x, runner.fresh(count), rng)
            # A round is worth starting only if it can afford a few trials, no smaller than before.
            affordable = runner.remaining // (3 * cost)
            if restarts == self.restarts or affordable < count:
                return
            count, restarts = min(round(count * self.growth), affordable), restarts + 1

    def _descend(
        self, runner: Runner, proposer: Proposer, x: Array, numbers: range, rng: np.random.Generator
    ) -> Generator[Step, None, Array]:
        space, gradient = runner.problem.space, proposer.gradient(runner.problem)
        step, failures = self.step or proposer.first_step(space), 0
        sample, tried = runner.evaluate(x, numbers, gradient), {x.tobytes()}
        yield Step(x, sample.estimate)
        while step and (trial := proposer.propose(x, sample, space, step, rng)) is not None:
            failures += 1
            moves = max(1, int(np.abs(trial - x).sum()) // 2)
            if trial.tobytes() not in tried and trial in space:
                tried.add(trial.tobytes())
                result = runner.evaluate(trial, numbers, gradient)
                gain = sample.mean - result.mean
                if gain > 0:
                    x, sample, failures = trial, result, 0
                yield Step(x, sample.estimate)
                if abs(gain) < proposer.tolerance * sample.values.std() / len(sample) ** 0.5:
                    break
            if failures >= (self.max_failures or proposer.max_failures):
                step, failures = proposer.next_step(min(step, moves)), 0
        return x


def _default_proposer(problem: Problem) -> Proposer:
    return Windows() if isinstance(problem.gradient, StockReplay) else Transfers()
