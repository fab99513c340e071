"""Two decisions on the final replications, which no search uses."""

from __future__ import annotations

import numpy as np

from desim.estimate import Comparison
from desim.estimate.shape import Shape, is_constant
from desim.problem.sample import Sample
from desim.running.runner import Runner
from desim.types import Array

FIRST_FINAL, MOST_FINAL = 100, 1000  # The cap bounds what a skewed output can add to the wait.


class FinalPair:
    """Samples of two decisions, ``first`` and ``second``, on the same final replications.

    Without a number of ``replications`` it starts with 100, and has ``room`` to grow.
    """

    def __init__(self, runner: Runner, one: Array, other: Array, replications: int | None) -> None:
        self.same_decision = np.array_equal(one, other)
        self._runner = runner
        self._points = [one] if self.same_decision else [one, other]
        self._most = MOST_FINAL if replications is None else replications
        count = FIRST_FINAL if replications is None else replications
        self.first, self.second = self.further(count)

    @property
    def comparison(self) -> Comparison:
        """The first against the second, in the runner's sign."""
        return self.first.compare(self.second, same_decision=self.same_decision)

    @property
    def unsettled(self) -> bool:
        """Whether a rare or skewed output calls for more replications."""
        if self.first.seed_is_fixed:
            return False  # More of the same would mend nothing.
        found = self.comparison
        if found.difference.lean or found.difference.doubt or found.second.doubt:
            return True
        differences = self.first.values - self.second.values
        scale = float(np.abs(self.first.values).max())
        return not is_constant(differences, scale) and Shape(differences).tailed

    @property
    def room(self) -> int:
        """The replications that would double the samples, or bring them to their cap."""
        return max(0, min(len(self.first), self._most - len(self.first)))

    def add(self, replications: int) -> None:
        """Extend both samples."""
        first, second = self.further(replications)
        self.first = Sample.join([self.first, first])
        self.second = Sample.join([self.second, second])

    def further(self, replications: int) -> list[Sample]:
        """Return a sample of each decision on so many final replications that are still unused."""
        return self.simulate(self._runner.fresh(replications, "final"))

    def drop_second(self) -> None:
        """Let the first decision stand for both."""
        self.same_decision = True
        self._points = self._points[:1]
        self.second = self.first

    def simulate(self, numbers: range) -> list[Sample]:
        """Return a sample of each decision on these replications."""
        samples = self._runner.evaluate_many(self._points, numbers)
        return [samples[0], samples[-1]]
