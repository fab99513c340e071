"""Is an answer better than the start? A sequential check on replications that are its own."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from desim.estimate import Estimate
from desim.problem import Problem
from desim.problem.constraints import slacks
from desim.problem.sample import Sample
from desim.running import Runner
from desim.types import Array

# Normal scores. A check stops as soon as the evidence is clear either way. When its replications
# run out it asks for 90% confidence: more would throw away many a real gain on a small budget.
CLEAR = 3.0
_ENOUGH = 1.28
_CERTAIN = 8.0
FIRST_PAIRS = 5
# A difference that is known to this share of the objective is no fault of the budget.
_PRECISE = 0.002
# Without a hint of a gain, advise the budget that would halve the error.
_USUAL_INCREASE, _LARGEST_INCREASE = 4.0, 100.0


@dataclass(eq=False)
class GainCheck:
    """Paired samples of the start and of an answer, and what they show.

    Args:
        credit: evidence for a gain from elsewhere, as a normal score.
    """

    problem: Problem
    start: Sample
    answer: Sample
    credit: float = 0.0

    @classmethod
    def run(
        cls,
        runner: Runner,
        start: Array,
        answer: Array,
        numbers: range,
        first: int,
        credit: float = 0.0,
    ) -> GainCheck:
        """Simulate the ``first`` of these replications, and double them until the case is clear."""
        before, after = runner.evaluate_many([start, answer], numbers[:first])
        check = cls(runner.problem, before, after, credit)
        while abs(check.score) < CLEAR and (more := numbers[len(check) : 2 * len(check)]):
            before, after = runner.evaluate_many([start, answer], more)
            check.start = Sample.join([check.start, before])
            check.answer = Sample.join([check.answer, after])
        return check

    def __len__(self) -> int:
        return len(self.start)

    @property
    def passed(self) -> bool:
        """Whether the answer is to be preferred."""
        return self.score >= _ENOUGH

    @property
    def score(self) -> float:
        """The evidence for the answer, as a normal score."""
        gain = self._gain_score() + self.credit
        if not self.problem.constraints:
            return gain
        start, answer = self._room(self.start), self._room(self.answer)
        # Either the start misses a constraint and the answer does better there...
        mends = min(_ENOUGH - start, max(_ENOUGH + CLEAR + answer, self._mending_score()))
        # ...or the answer gains, and is not shown to miss one.
        return max(mends, min(gain, _ENOUGH + CLEAR + answer))

    def reason(self, budget: int) -> str:
        """Say why the start stands, and what budget might do better."""
        gain = Estimate.student(self.start.values - self.answer.values)
        opening = f"The start is kept: on {len(self):,} fresh replications the search's answer"
        larger = f"try about `budget={_rounded(_USUAL_INCREASE * budget)}`"
        if self.problem.constraints and self._room(self.answer) < -CLEAR:
            return f"{opening} missed a constraint. The budget may be too small: {larger}."
        if gain.high < 0:
            cause = "The start may be nearly the best, or the method may not suit the problem."
            return f"{opening} was worse by {-gain}. {cause}"
        shown = f"{opening} gained {gain}, which shows nothing."
        if gain.half_width <= _PRECISE * abs(self.start.mean):
            return f"{shown} The start may be as good as any."
        if (score := self._gain_score()) > 0:
            increase = min(max(_USUAL_INCREASE, (CLEAR / score) ** 2), _LARGEST_INCREASE)
            larger = f"try about `budget={_rounded(increase * budget)}`"
        return f"{shown} Unless the start is nearly the best, the budget was too small: {larger}."

    def _gain_score(self) -> float:
        return float(normal_scores((self.start.values - self.answer.values)[:, None])[0])

    def _room(self, sample: Sample) -> float:
        """The score of the tightest constraint, which is negative if it seems to be missed."""
        rows = slacks(self.problem.constraints, sample)
        # A bound on a rare event looks safe until one is seen, so that evidence grows but slowly.
        unbroken = (rows == rows[0]).all(axis=0) & (rows[0] >= 0)
        scores = np.where(unbroken, math.sqrt(len(rows)) / CLEAR, normal_scores(rows))
        # Of many tight constraints, one will look missed by chance.
        chance = math.sqrt(2 * math.log(len(scores))) / 2
        least = float(scores.min())
        return least if least >= 0 else min(0.0, least + chance)

    def _mending_score(self) -> float:
        """The evidence that the answer misses its bounds by less, in all, than the start does."""
        start, answer = (slacks(self.problem.constraints, s) for s in (self.start, self.answer))
        units = np.abs(start).mean(axis=0) + np.abs(answer).mean(axis=0)
        units[units == 0] = 1
        missed = [(-rows / units)[:, rows.mean(axis=0) < 0].sum(axis=1) for rows in (start, answer)]
        return float(normal_scores((missed[0] - missed[1])[:, None])[0])


def normal_scores(rows: Array) -> Array:
    """Return, for each column, Student's test that its mean is above zero, as a normal score."""
    from scipy.special import ndtri, stdtr

    count, means = len(rows), rows.mean(axis=0)
    if count < 2:
        return np.zeros(len(means))
    errors = (rows - rows[0]).std(axis=0, ddof=1) / math.sqrt(count)
    exact = errors <= 1e-12 * np.abs(means)
    ratios = np.abs(means) / np.where(exact, 1, errors)
    sizes = np.minimum(-ndtri(stdtr(count - 1, -ratios)), _CERTAIN)
    return np.asarray(np.sign(means) * np.where(exact, _CERTAIN, sizes))


def _rounded(budget: float) -> int:
    return int(float(f"{budget:.1e}"))
