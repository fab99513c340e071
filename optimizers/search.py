"""``minimize``, and the search behind it that users can step through themselves."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

from desim.checkpoint import Checkpoint
from desim.errors import BudgetExhaustedError, InputError
from desim.estimate import Estimate
from desim.optimizers.base import Optimizer, Step
from desim.optimizers.methods import resolve
from desim.optimizers.result import Result
from desim.optimizers.resuming import open_checkpoint
from desim.optimizers.scoring import FinalScore
from desim.optimizers.selection.clean_up import Cleaned, CleanUp, Visits
from desim.problem import Problem
from desim.runner import Runner
from desim.streams import Streams
from desim.types import Array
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
        self.method, self.reason = resolve(method, problem)
        self.budget = self.method.default_budget(problem) if budget is None else int(budget)
        if self.budget < 1:
            raise InputError(f"the budget must be at least 1 replication, not {budget}")
        self.history: list[Step] = []
        self.runner.budget = self.budget
        self._visits = Visits()
        self.runner.listeners.append(self._visits)
        self._selected: tuple[Array, Cleaned] | None = None
        self._steps = self.method.search(self.runner, Streams(seed)["desim.optimizers"])
        if checkpoint:
            open_checkpoint(checkpoint, self.runner, self.method)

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
        self._selected = None
        return self.history[-1]

    def result(self, replications: int = 100, clean_up: float | CleanUp | None = None) -> Result:
        """Score the start and the latest step on that many fresh replications each.

        With ``clean_up``, the best decision visited takes the place of the latest step, and
        replications are added until its estimate is precise enough.
        """
        runner, problem = self.runner, self.problem
        notes = list(dict.fromkeys(step.note for step in self.history if step.note))
        if clean_up is not None:
            clean_up = _as_clean_up(clean_up)
            with self._extra_budget(clean_up.budget):
                self._selected = clean_up.select(runner, self._visits, self._answer)
        if self._selected:
            notes.append(str(self._selected[1]))
        score = FinalScore(runner, self._answer, replications, self._visits)
        if clean_up is not None:
            with self._extra_budget(clean_up.budget):
                score.sharpen(clean_up.delta)
        before, after = score.before, score.after
        uphill = Estimate.of(before.values - after.values).high < 0
        if uphill and problem.gradient and not problem.constraints:
            notes.append("Keep the start. The gradient may mislead here: desim audit can tell.")
        return Result.of(
            problem,
            self._answer,
            score,
            method=self._method_name,
            replications=runner.used,
            seed=runner.seed,
            history=self.history,
            notes=notes,
            clean_up=self._selected[1] if self._selected else None,
            reason=self.reason,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.runner.close()

    @property
    def _method_name(self) -> str:
        return self.method.name or type(self.method).__name__

    @property
    def _answer(self) -> Array:
        if self._selected:
            return self._selected[0]
        return self.history[-1].x if self.history else self.problem.start

    @contextmanager
    def _extra_budget(self, replications: int) -> Iterator[None]:
        # Unlike outside_budget, this keeps the checkpoint, since a clean-up can be long.
        runner = self.runner
        kept = runner.budget, runner.used, runner.listeners
        runner.budget, runner.listeners = runner.used + replications, []
        try:
            yield
        finally:
            runner.budget, runner.used, runner.listeners = kept


def minimize(
    problem: Problem,
    method: str | Optimizer | None = None,
    *,
    budget: int | None = None,
    seed: int = 0,
    workers: Workers = 1,
    callback: Callable[[Step], bool | None] | None = None,
    final_replications: int = 100,
    clean_up: float | CleanUp | None = None,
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
        clean_up: δ, or a ``CleanUp``. After the search, and on top of its budget, select the best
            decision that it visited and estimate that to ± δ.
        checkpoint: where to keep progress, so that a search that was killed can be resumed.
    """
    if final_replications < 2:
        raise InputError(f"an interval needs 2 final replications at least: {final_replications}")
    options: dict[str, Any] = {"budget": budget, "seed": seed, "workers": workers}
    with Search(problem, method, checkpoint=checkpoint, **options) as search:
        if clean_up is not None:
            clean_up = _as_clean_up(clean_up)
            clean_up.tolerances(problem)  # Better refused before a long search than after it.
        try:
            for step in search:
                if callback and callback(step):
                    break
            return search.result(final_replications, clean_up)
        except KeyboardInterrupt:
            search.runner.close()
            if checkpoint:
                checkpoint.flush()
            result = search.result(min(final_replications, _REPLICATIONS_AFTER_INTERRUPT))
            result.interrupted = True
            result.notes.append("Interrupted: this is the best solution so far.")
            return result


def _as_clean_up(given: float | CleanUp) -> CleanUp:
    if isinstance(given, bool):
        raise InputError("clean_up takes the smallest difference that matters, not True or False")
    return given if isinstance(given, CleanUp) else CleanUp(given)
