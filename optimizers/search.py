"""``minimize``, and the search behind it that users can step through themselves."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from desim.errors import BudgetExhaustedError, InputError, ReplicationError
from desim.notes import Note, arranged
from desim.optimizers.base import Optimizer, Step
from desim.optimizers.budgets import default_budget
from desim.optimizers.checks.gain import start_kept
from desim.optimizers.choice import choose_by_runs
from desim.optimizers.methods import resolve
from desim.optimizers.result import Result
from desim.optimizers.result.input_error import with_input_error
from desim.optimizers.result.scoring import FinalScore
from desim.optimizers.resuming import search_settings
from desim.optimizers.selection.clean_up import Cleaned, CleanUp, Visits
from desim.problem import Problem
from desim.randomness.streams import Streams
from desim.running import Runner
from desim.running.checkpoint import Checkpoint, require_checkpoint
from desim.running.failures import failure_of
from desim.running.runner import check_run
from desim.running.workers import Workers
from desim.types import Array

_REPLICATIONS_AFTER_INTERRUPT = 10


class Search:
    """An iterator of steps: stop when you like and ask for ``result()``.

    The arguments are those of ``minimize``. Use it in a ``with`` block, which ends its workers.

    >>> from desim.models.textbook import newsvendor
    >>> with Search(newsvendor(), "adam", budget=100) as search:
    ...     steps = [next(search) for _ in range(3)]
    >>> search
    <Search: adam, 3 of 100 replications>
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
        skip_errors: bool = False,
    ) -> None:
        require_checkpoint(checkpoint)
        check_run(problem, seed)
        self.problem = problem
        self.method, self.reason = resolve(method, problem)
        self._notes: list[str] = []
        if budget is None:
            budget, self._notes = default_budget(self.method, problem, seed, checkpoint)
        self.budget = int(budget)
        if self.budget < 1:
            raise InputError(f"the budget must be at least 1 replication, not {budget}")
        self.runner = Runner(problem, seed=seed, workers=workers, budget=self.budget)
        self._bad = self.runner.excuse_failures(skip_errors)
        self.history: list[Step] = []
        self._method_name = self.method.name or type(self.method).__name__
        self._visits = Visits()
        self.runner.listeners.append(self._visits)
        self._selected: tuple[Array, Cleaned] | None = None
        self._interrupted = False
        self._steps = self.method.search(self.runner, Streams(seed)["desim.optimizers"])
        if checkpoint:
            self.runner.keep_in(checkpoint, search_settings(self.runner, self.method))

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
        if step.method:
            self._method_name = step.method
            self.reason = self.reason and choose_by_runs(self.problem)[1]
        return self.history[-1]

    def result(
        self, replications: int | None = None, clean_up: float | CleanUp | None = None
    ) -> Result:
        """Check the latest step against the start, then score both on fresh replications.

        A step that cannot be shown to beat the start gives way to it.

        Args:
            replications: for each of the two final estimates, as in ``minimize``.
            clean_up: the best decision visited then takes the place of the latest step, and
                replications are added until its estimate is precise enough.

        Returns:
            The result. The search can go on afterwards.
        """
        runner, problem = self.runner, self.problem
        notes = self._notes + [step.note for step in self.history if step.note]
        notes += self._bad.notes()
        sound = [step for step in self.history if not self._bad.has_failed(step.x)]
        step = sound[-1] if sound else Step(problem.start)
        if clean_up is not None:
            clean_up = _as_clean_up(clean_up)
            with runner.allowance(clean_up.budget, extra=True):
                so_far = self._selected[0] if self._selected else step.x
                self._selected = clean_up.select(runner, self._visits, so_far)
        if self._selected:
            x, cleaned = self._selected
            notes.append(cleaned.note())
            certificate = step.certificate if np.array_equal(x, step.x) else None
            step = Step(x, checked=True, certificate=certificate)
        scored = partial(
            FinalScore,
            runner,
            replications=replications,
            seen=self._visits,
            hurried=self._interrupted,
        )
        try:
            score = scored(step)
        except ReplicationError as error:
            if not self._bad.excuses.cover(step.x, failure_of(error)):
                raise
            score = scored(Step(problem.start))
            cause = str(error).partition("\n")[0]
            notes.append(start_kept(f"The start is kept, since the answer failed later: {cause}."))
        if clean_up is not None:
            with runner.allowance(clean_up.budget, extra=True):
                score.sharpen(clean_up.delta)
        return Result.of(
            problem,
            score.answer,
            score,
            method=self._method_name,
            replications=runner.used,
            seed=runner.seed,
            history=self.history,
            notes=notes,
            clean_up=self._selected[1] if self._selected else None,
            reason=self.reason,
        )

    def __repr__(self) -> str:
        return (
            f"<Search: {self._method_name}, {self.runner.used:,} of {self.budget:,} replications>"
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self.runner.__exit__(*error)


def minimize(
    problem: Problem,
    method: str | Optimizer | None = None,
    *,
    budget: int | None = None,
    seed: int = 0,
    workers: Workers = 1,
    callback: Callable[[Step], bool | None] | None = None,
    final_replications: int | None = None,
    clean_up: float | CleanUp | None = None,
    checkpoint: Checkpoint | None = None,
    input_uncertainty: bool | int = False,
    skip_errors: bool = False,
) -> Result:
    """Search for the best decision, then score it and the start on fresh replications.

    The answer is the start, with the reason, unless it is shown to be better than that. Ctrl-C
    ends the search and returns the best so far, marked ``interrupted``.

    Args:
        problem: what to minimise.
        method: an optimiser or its name. By default one is chosen, and the result says which.
        budget: the most replications that the search may use; by default the method decides,
            and a slow model gets fewer.
        seed: fixes every random number. The result does not depend on ``workers``.
        workers: a number of local processes, −1 for one a core, or a Dask ``Client``.
        callback: called with each step; returning True stops the search.
        final_replications: for each of the two final estimates, on top of the budget. By default
            100, which doubles up to 1,000 while the gain is rare or skewed.
        clean_up: δ, or a ``CleanUp``. After the search, and on top of its budget, select the best
            decision that it visited and estimate that to ± δ.
        checkpoint: where to keep progress, so that a search that was killed can be resumed.
        input_uncertainty: whether the final intervals cover the error of fitted inputs too. That
            takes 800 more replications of the start and of the solution, or as many as given here.
        skip_errors: whether a candidate at which the model raises an error is just a bad one, as
            one is that jams or leaves a measure undefined. Otherwise the error stops the search.

    Returns:
        The solution, with intervals for its objective and its gain.

    >>> from desim import Problem
    >>> from desim.optimizers import Box
    >>> def cost(x, streams):
    ...     return (x[0] - 3) ** 2 + streams["noise"].normal()
    >>> minimize(Problem.from_function(cost, Box(0, 10)), budget=60).solution.round(1)
    array([3.])
    """
    if final_replications is not None and final_replications < 2:
        raise InputError(f"an interval needs 2 final replications at least: {final_replications}")
    options: dict[str, Any] = {"budget": budget, "seed": seed, "workers": workers}
    with Search(
        problem, method, checkpoint=checkpoint, skip_errors=skip_errors, **options
    ) as search:
        if clean_up is not None:
            clean_up = _as_clean_up(clean_up)
            clean_up.tolerances(problem)  # Better refused before a long search than after it.
        try:
            for step in search:
                if callback and callback(step):
                    break
            result = search.result(final_replications, clean_up)
        except KeyboardInterrupt:
            search.runner.close()
            if checkpoint:
                checkpoint.flush()
            search._interrupted = True
            few = _REPLICATIONS_AFTER_INTERRUPT
            result = search.result(min(final_replications or few, few))
            result.interrupted = True
            note = Note.warning("interrupted", "Interrupted: this is the best solution so far.")
            result.notes = arranged([note, *result.notes])
            return result
        if input_uncertainty:
            return with_input_error(result, search.runner, input_uncertainty)
    return result


def _as_clean_up(given: float | CleanUp) -> CleanUp:
    if isinstance(given, bool):
        raise InputError("clean_up takes the smallest difference that matters, not True or False")
    return given if isinstance(given, CleanUp) else CleanUp(given)
