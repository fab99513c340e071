"""A proposer for any allocation, with a plain gradient or with none."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from desim.errors import InputError
from desim.gradients.kinds import Slopes
from desim.optimizers.proposers.base import Proposer
from desim.optimizers.spaces import Allocation
from desim.problem.sample import Sample
from desim.problem.space import Space
from desim.types import Array


@dataclass
class Transfers(Proposer):
    """Moves units from one variable to another: down the gradient, or at random without one."""

    max_failures = 10

    def first_step(self, space: Space) -> int:
        if not isinstance(space, Allocation):
            raise InputError(f"Transfers needs an Allocation, not a {type(space).__name__}")
        return max(1, int(space.total - space.lower.sum()) // (2 * space.size))

    def propose(
        self, x: Array, sample: Sample, space: Space, step: int, rng: np.random.Generator
    ) -> Array | None:
        allowed = np.outer(x > space.lower, x < space.upper) & ~np.eye(len(x), dtype=bool)
        weights = allowed.astype(float)
        if sample.gradients is not None or sample.gradient_sum is not None:
            slopes = Slopes.of(sample, x.size, "the gradient that Transfers was given").mean
            weights *= np.maximum(np.subtract.outer(slopes, slopes), 0)
        if not weights.any():
            return None
        giver, taker = divmod(rng.choice(weights.size, p=weights.ravel() / weights.sum()), len(x))
        amount = int(min(step, x[giver] - space.lower[giver], space.upper[taker] - x[taker]))
        trial = x.copy()
        trial[[giver, taker]] += -amount, amount
        return trial
