"""``minimize``, and the search behind it that users can step through themselves."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import is_dataclass, replace
from typing import Any, Self

from desim.checkpoint import Checkpoint
from desim.errors import BudgetExhaustedError, InputError
from desim.optimizers.base import Optimizer, Step
from desim.optimizers.methods import resolve
from desim.optimizers.result import Result
from desim.problem import Problem
from desim.runner import Runner
from desim.streams import Streams
from desim.workers import Workers

_REPLICATIONS_AFTER_INTERRUPT = 10


class Search:
    """An iterator of steps: stop when you like and ask for ``result()``.

    The arguments are those of ``minimize``. Use it in a ``with`` block, which ends its workers.
    """

    def __init__(
        self,
        problem: Problem,
        method: str | Optimizer | None = None,
        *,
        budget: int | None = None,
        seed: int = 0,
        workers: Workers = 1,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.runner = Runner(problem, seed=seed, workers=workers)
        self.problem = problem
        self.method = resolve(method, problem)
        self.budget = self.method.default_budget(problem) if budget is None else budget
        if self.budget < 1:
            raise InputError(f"the budget must be at least 1 replication, not {budget}")
        self.history: list[Step] = []
        self.runner.budget = self.budget
        self._steps = self.method.search(self.runner, Streams(seed)["desim.optimizers"])
        if checkpoint:
            checkpoint.open(self._settings())
            self.runner.checkpoint = checkpoint

    def __iter__(self) -> Iterator[Step]:
        return self

    def __next__(self) -> Step:
        try:
            step = next(self._steps)
        except BudgetExhaustedError as error:
            if not self.history:
                raise InputError(f"a budget of {self.budget} is too small: {error}") from None
            raise StopIteration from None
        x = self.problem.check(step.x, f"the proposal of {self._method_name}").copy()
        self.history.append(replace(step, x=x, replications=self.runner.used, budget=self.budget))
        return self.history[-1]

    def result(self, replications: int = 100) -> Result:
        """Score the start and the latest step on that many fresh replications each."""
        runner, start = self.runner, self.problem.start
        solution = self.history[-1].x if self.history else start
        with runner.outside_budget():
            numbers = runner.fresh(replications, "final")
            before, after = runner.evaluate_many([start, solution], numbers)
        return Result(
            solution,
            start,
            after,
            before,
            self._method_name,
            runner.used,
            runner.seed,
            self.problem.name,
            list(self.history),
            list(dict.fromkeys(step.note for step in self.history if step.note)),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.runner.close()

    @property
    def _method_name(self) -> str:
        return self.method.name or type(self.method).__name__

    def _settings(self) -> dict[str, Any]:
        problem, seed = self.problem, self.runner.seed
        method = repr(self.method) if is_dataclass(self.method) else self._method_name
        # Code cannot be compared, but what it gives for one replication can.
        with self.runner.outside_budget():
            probe = self.runner.evaluate(problem.start, range(1))
        return {
            "seed": seed,
            "budget": self.budget,
            "method": re.sub(r" at 0x\w+", "", method),
            "start": problem.start,
            "bounds": [problem.space.lower, problem.space.upper],
            "constraints": [constraint.bound for constraint in problem.constraints],
            "model": [probe.values, probe.measures],
        }


def minimize(
    problem: Problem,
    method: str | Optimizer | None = None,
    *,
    budget: int | None = None,
    seed: int = 0,
    workers: Workers = 1,
    callback: Callable[[Step], bool | None] | None = None,
    final_replications: int = 100,
    checkpoint: Checkpoint | None = None,
) -> Result:
    """Search for the best decision, then score it and the start on fresh replications.

    Ctrl-C ends the search and returns the best so far, marked ``interrupted``.

    Args:
        problem: what to minimise.
        method: an optimiser or its name. By default one is chosen, and the result says which.
        budget: the most replications that the search may use; by default the method decides.
        seed: fixes every random number. The result does not depend on ``workers``.
        workers: a number of local processes, −1 for one a core, or a Dask ``Client``.
        callback: called with each step; returning True stops the search.
        final_replications: for each of the two final estimates, on top of the budget.
        checkpoint: where to keep progress, so that a search that was killed can be resumed.
    """
    if final_replications < 2:
        raise InputError(f"an interval needs 2 final replications at least: {final_replications}")
    options: dict[str, Any] = {"budget": budget, "seed": seed, "workers": workers}
    with Search(problem, method, checkpoint=checkpoint, **options) as search:
        try:
            for step in search:
                if callback and callback(step):
                    break
            return search.result(final_replications)
        except KeyboardInterrupt:
            search.runner.close()
            if checkpoint:
                checkpoint.flush()
            result = search.result(min(final_replications, _REPLICATIONS_AFTER_INTERRUPT))
            result.interrupted = True
            result.notes.append("Interrupted: this is the best solution so far.")
            return result
