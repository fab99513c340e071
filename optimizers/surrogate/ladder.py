"""Finding out whether the constraints bind close to the lower bounds, where no survey would look.

Of uniform points in ten variables, one in a billion has them all in the lowest eighth of their
ranges. Yet that is where the answer lies if the upper bounds were merely meant to be generous.
"""

from __future__ import annotations

import numpy as np

from desim.optimizers.surrogate.transform import Transform, distinct
from desim.problem.constraints import slacks
from desim.running import Runner
from desim.types import Array

# The rungs, as mean shares of the ranges. The first is within a survey's reach.
_RUNGS = 0.5 ** np.arange(2, 12)
# The replications of a rung: a share of the budget, and the fewest that say anything.
_SHARE, _FEWEST = 0.008, 3
_LEAST_BUDGET = 100


def descend(runner: Runner, x: Array, budget: int, rng: np.random.Generator) -> Array | None:
    """Halve all the amounts in ``x`` together for as long as that helps.

    Returns:
        The best rung if it is feasible, lies below the first, and a constraint fails on another.
    """
    problem = runner.problem
    if not problem.constraints or budget < _LEAST_BUDGET:
        return None
    transform = Transform(problem.space, x)
    if not transform.amounts.any() or transform.limits.equal.any():  # A fixed total cannot shrink.
        return None
    rungs = distinct(transform.shrunk(x, _RUNGS, rng))
    if problem.space.integer:
        rungs = rungs.astype(np.int64)
    numbers = runner.fresh(max(_FEWEST, int(_SHARE * budget)))
    best, least, lowest, binds = 0, np.inf, np.inf, False
    for i, rung in enumerate(rungs):
        sample = runner.evaluate(rung, numbers)
        missed = np.maximum(-slacks(problem.constraints, sample).mean(axis=0), 0).sum()
        binds = binds or missed > 0
        if missed > least or (not least and sample.mean >= lowest):
            break
        best, least, lowest = i, missed, sample.mean
    if best and binds and not least:
        return np.asarray(rungs[best], float)
    return None
