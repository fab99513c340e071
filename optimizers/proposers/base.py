"""The interface of every proposer."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from desim.gradients.base import Gradient
from desim.problem import Problem
from desim.sample import Sample
from desim.space import Space
from desim.types import Array


class Proposer(ABC):
    """Subclass this and write ``propose``."""

    max_failures = 30
    """Rejections in a row before the step halves; 1 for a proposer that draws no random numbers."""

    tolerance = 0.0
    """The search restarts when a trial changes the objective by under this many standard errors."""

    @abstractmethod
    def propose(
        self, x: Array, sample: Sample, space: Space, step: int, rng: np.random.Generator
    ) -> Array | None:
        """A trial about ``step`` moves from ``x``, given its sample; None if it sees no gain."""

    def gradient(self, problem: Problem) -> Gradient | None:
        """The calculator whose output ``propose`` reads in the sample."""
        return problem.gradient

    def first_step(self, space: Space) -> int:
        """The step with which a search starts and restarts."""
        return 32

    def next_step(self, step: int) -> int:
        """The step to use after this one has stopped gaining; 0 ends the round."""
        return step // 2
