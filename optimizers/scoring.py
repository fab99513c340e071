"""The end of a search: its answer and the start, scored on replications that it never saw."""

from __future__ import annotations

import math

from desim.optimizers.selection.clean_up import Visits
from desim.runner import Runner
from desim.sample import Sample
from desim.types import Array


class FinalScore:
    """Paired samples of the start (``before``) and the answer (``after``).

    ``seen`` is what the search itself simulated. ``notes`` are sentences for the
    result on how far its intervals can be trusted.
    """

    def __init__(
        self, runner: Runner, answer: Array, replications: int, seen: Visits | None = None
    ) -> None:
        self.notes: list[str] = []
        self._runner = runner
        self._answer = answer
        self._seen = seen
        with runner.outside_budget():
            self.before, self.after = self._simulate(replications)

    def sharpen(self, delta: float) -> None:
        """Add replications, within the runner's budget, until the answer is known to ± delta."""
        runner = self._runner
        while (estimate := self.after.estimate).half_width > delta and runner.remaining > 1:
            # Growing by at most double keeps one wild variance from spending the whole budget.
            growth = min(estimate.half_width / delta, math.sqrt(2)) ** 2 - 1
            self._add(min(math.ceil(growth * estimate.count), runner.remaining // 2))
        if estimate.half_width > delta:
            self.notes.append(f"The budget ran out before the estimate was ± {delta:g}.")

    def _add(self, replications: int) -> None:
        before, after = self._simulate(replications)
        self.before = Sample.join([self.before, before])
        self.after = Sample.join([self.after, after])

    def _simulate(self, replications: int) -> list[Sample]:
        runner = self._runner
        numbers = runner.fresh(replications, "final")
        return runner.evaluate_many([runner.problem.start, self._answer], numbers)
