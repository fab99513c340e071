"""The likelihood ratio, or score function, estimator."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from desim.gradients._dual_run import dual_outcome, dual_trace
from desim.gradients._scored_draws import Ledger, ScoreGenerator
from desim.gradients.flat import WarnsIfFlat
from desim.problem import Problem
from desim.problem.sample import Outcome, Sample
from desim.types import Array

_SCORE = "desim.gradients.LikelihoodRatio"


class LikelihoodRatio(WarnsIfFlat):
    """The objective times the score of the draws that a replication used: one run.

    It suits decisions that are parameters of distributions, and needs no continuity, so it works
    for counts and shares. Its variance grows with the number of draws. Wherever the decision acts
    other than through a draw, as in a cost, that part is differentiated as by ``IPA``.

    Args:
        baseline: what to subtract from the objective, which cuts the variance and adds no bias.
            ``True`` estimates the best one for each replication from the others in its sample,
            and so needs two at least. A number is a guess at the mean objective, known costs
            aside.
    """

    uses_duals = True
    _why_flat = (
        "No distribution has the decision among its parameters: `rng.random() < p`, for one, "
        "must be written as rng.binomial(1, p) or a Discrete. Or use FiniteDifference() or SPSA()."
    )

    def __init__(self, baseline: bool | float = True) -> None:
        self.baseline = baseline

    def replicate(self, problem: Problem, x: Array, seed: int, replication: int) -> Outcome:
        ledger = Ledger()
        trace = dual_trace(problem, x, seed, replication, partial(ScoreGenerator, ledger))
        outcome, score = dual_outcome(problem, trace), ledger.score(x.size)
        self._mark(problem, outcome, scored=bool(score.any()))
        weight = outcome.value - (0.0 if problem.costs is None else problem.costs @ x)
        if self.baseline is True:
            outcome.measures[_SCORE] = np.append(score, weight)
        else:
            weight -= self.baseline
        assert outcome.gradient is not None
        outcome.gradient += weight * score
        return outcome

    def finish(self, sample: Sample) -> Sample:
        sample = super().finish(sample)
        if self.baseline is not True or sample.gradients is None:
            return sample
        measures = dict(sample.measures)
        scores, values = np.hsplit(measures.pop(_SCORE), [-1])
        # The variance is least at E[value score²] / E[score²]. Leaving a replication out of its
        # own baseline keeps the two independent.
        above, below = _of_others(values * scores**2), _of_others(scores**2)
        baseline = above / np.where(below > 0, below, np.inf)
        return replace(sample, measures=measures, gradients=sample.gradients - baseline * scores)


def _of_others(rows: Array) -> Array:
    """For each row, the sum of all the others, without the rounding of total minus row."""
    zero = np.zeros_like(rows[:1])
    before = np.cumsum(np.vstack([zero, rows[:-1]]), axis=0)
    return np.asarray(before + np.cumsum(np.vstack([zero, rows[:0:-1]]), axis=0)[::-1])
