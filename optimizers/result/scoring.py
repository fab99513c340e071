"""The end of a search: its answer and the start, scored on replications that it never saw."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from desim.estimate.shape import is_constant
from desim.optimizers.result.outliers import Outlier, confirmed_outliers, suspects
from desim.optimizers.selection.clean_up import Visits
from desim.problem.levels import constraint_levels
from desim.problem.sample import Sample
from desim.running import Runner
from desim.running.final import FinalPair
from desim.types import Array


class FinalScore:
    """Paired samples of the start (``before``) and the answer (``after``).

    Without a number of ``replications`` they grow, up to a cap, while a rare or skewed output
    leaves an interval or a constraint in doubt. ``seen`` is what the search itself simulated, and
    ``outliers`` are outcomes that it met and the final samples lack. ``notes`` and ``remarks``
    are for the result.
    """

    def __init__(
        self, runner: Runner, answer: Array, replications: int | None, seen: Visits | None = None
    ) -> None:
        self.notes: list[str] = list(runner.checkpoint.notes) if runner.checkpoint else []
        self.remarks: list[str] = []
        self._runner = runner
        self._seen = seen or Visits()
        with runner.outside_budget():
            self._pair = pair = FinalPair(runner, runner.problem.start, answer, replications)
            self._mark_known_costs()
            self._outliers = confirmed_outliers(pair, suspects(self._seen, pair), self._seen)
            while pair.room and (pair.unsettled or self.outliers or self._rare_limit_open()):
                pair.add(pair.room)
                self._mark_known_costs()
        if self.after.costs_only and self.after.drew and runner.problem.objective is not None:
            self.remarks.append("The objective never varied, so it is taken as a known cost.")
        if not pair.same_decision and _unmoved(self.before, self.after):
            self.notes.append(
                "Every measure was the same at the start and the solution, in every replication, "
                "so only the costs differ. Does the model use these parameters?"
            )

    @property
    def before(self) -> Sample:
        """The final sample of the start."""
        return self._pair.first

    @property
    def after(self) -> Sample:
        """The final sample of the answer."""
        return self._pair.second

    @property
    def outliers(self) -> list[Outlier]:
        """The search's rare outcomes that the final samples have not met."""
        return [each for each in self._outliers if not each.met_in(self.before, self.after)]

    def sharpen(self, delta: float) -> None:
        """Add replications, within the runner's budget, until the answer is known to ± delta."""
        runner = self._runner
        while (estimate := self.after.estimate).half_width > delta and runner.remaining > 1:
            # Growing by at most double keeps one wild variance from spending the whole budget.
            growth = min(estimate.half_width / delta, math.sqrt(2)) ** 2 - 1
            self._pair.add(min(math.ceil(growth * estimate.count), runner.remaining // 2))
            self._mark_known_costs()
        if estimate.half_width > delta:
            self.notes.append(f"The budget ran out before the estimate was ± {delta:g}.")

    def _mark_known_costs(self) -> None:
        """Under constraints, an objective that never varied is a cost that the model adds up."""
        pair = self._pair
        if not self._runner.problem.constraints:
            return
        visited = (np.array(list(each.values())) for each in self._seen.values.values())
        known = all(map(is_constant, [pair.first.values, pair.second.values]))
        if known and all(map(is_constant, visited)):
            pair.first = replace(pair.first, costs_only=True)
            pair.second = replace(pair.second, costs_only=True)

    def _rare_limit_open(self) -> bool:
        levels = constraint_levels(self._runner.problem.constraints, self.after, self.before)
        return any(
            level.best and level.best.lean and level.bound and level.verdict == "may not hold"
            for level in levels
        )


def _unmoved(before: Sample, after: Sample) -> bool:
    """Whether measures that vary between replications are blind to the decision."""
    pairs = [(each, after.measures.get(name)) for name, each in before.measures.items()]
    same = all(b is not None and np.array_equal(a, b, equal_nan=True) for a, b in pairs)
    differences = before.values - after.values
    by_costs = is_constant(differences, float(np.abs(before.values).max()))
    return same and by_costs and any(np.ptp(a) > 0 for a, _ in pairs)
