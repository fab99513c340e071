"""The interface of every proposer."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from desim.gradients.base import Gradient
from desim.problem import Problem
from desim.problem.sample import Sample
from desim.problem.space import Space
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
        """Return a trial about ``step`` moves from ``x``, or None if its sample shows no gain."""

    def gradient(self, problem: Problem) -> Gradient | None:
        """Return the calculator whose output ``propose`` reads in the sample."""
        return problem.gradient

    def first_step(self, space: Space) -> int:
        """Return the step with which a search starts and restarts."""
        return 32

    def next_step(self, step: int) -> int:
        """Return the step to use after this one has stopped gaining; 0 ends the round."""
        return step // 2

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"
