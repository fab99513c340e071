"""Is an answer to be preferred to the start? Limits come first, and then the objective."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from desim.estimate import Comparison
from desim.estimate.shape import hidden_jump
from desim.notes import Note
from desim.optimizers.checks.forecast import LIKELY
from desim.problem import Problem
from desim.problem.limits import LimitSample
from desim.problem.sample import Sample

# Normal scores. A check stops as soon as the evidence is clear either way. When its replications
# run out it asks for 90% confidence: more would throw away many a real gain on a small budget.
CLEAR = 3.0
ENOUGH = 1.28
FIRST_PAIRS = 5
START_KEPT = "start kept"
"""The kind of every note on why the answer is the start, or on doubts about the start."""
# The risks at which limits are called missed: for good, at the last look, and as a suspicion.
_CLEARLY, _SHOWN, _SUSPECTED = 0.001, 0.025, 0.1
# A difference that is known to this share of the objective is no fault of the budget.
_PRECISE = 0.002
# Without a hint of a gain, advise the budget that would halve the error.
_USUAL_INCREASE, _LARGEST_INCREASE = 4.0, 100.0


@dataclass(frozen=True, eq=False)
class GainCheck:
    """Paired samples of the start and of an answer, and what they show.

    Args:
        credit: evidence for a gain from elsewhere, as a normal score.
        last: no other check follows. It then allows for rare outcomes that it has not seen, and
            gives no credit where the differences are irregular, as that evidence may miss them too.
        certified: the answer has passed a check of the limits.
        noise_cancels: it has in every comparison so far, so a constant difference is exact.
    """

    problem: Problem
    start: Sample
    answer: Sample
    credit: float = 0.0
    last: bool = False
    certified: bool = False
    noise_cancels: bool = False

    def __len__(self) -> int:
        return len(self.start)

    def continued(self, simulate: Callable[[range], list[Sample]], most: int) -> GainCheck:
        """Return the check with its pairs doubled until the case is clear, or there are ``most``.

        Args:
            simulate: gives both samples, for these positions in its list of replications.
        """
        check = self
        while not check.is_clear and len(check) < most:
            start, answer = simulate(range(len(check), min(2 * len(check), most)))
            start = Sample.join([check.start, start])
            check = replace(check, start=start, answer=Sample.join([check.answer, answer]))
        return check

    @cached_property
    def comparison(self) -> Comparison:
        """The start against the answer, in the sign that is minimised."""
        if self.noise_cancels:
            return Comparison.of(self.start.values, self.answer.values, drew=False)
        return self.start.compare(self.answer)

    @cached_property
    def jump(self) -> float:
        """The size of a loss that could strike one of the two alone, though it has not yet."""
        return hidden_jump(self.start.values, self.answer.values) if self.last else 0.0

    @property
    def awaits_jump(self) -> bool:
        """Whether only such a loss keeps a gain from being clear."""
        return self.score < CLEAR <= self.comparison.score() and bool(self.jump)

    @cached_property
    def score(self) -> float:
        """The evidence that the answer has the better objective, as a normal score."""
        gain = self.comparison.difference
        credit = self.credit
        if self.last and (gain.lean or gain.doubt or self.jump):
            credit = min(credit, 0)
        return self.comparison.score(self.jump) + credit

    @property
    def passed(self) -> bool:
        """Whether the answer is to be preferred."""
        if not self.problem.constraints:
            return self.score >= ENOUGH
        start_is_short = bool((self._start_limits.mean < 0).any())
        if self._answer_limits.fails(_SHOWN):
            return start_is_short and self._relief >= ENOUGH
        if start_is_short or self.score >= ENOUGH:
            return True
        is_safe = self.certified or self._answer_limits.holds(_SHOWN)
        return is_safe and not self._start_limits.holds(LIKELY)

    @property
    def is_clear(self) -> bool:
        """Whether more replications are unlikely to change that."""
        if not self.problem.constraints:
            return abs(self.score) >= CLEAR
        start, answer = self._start_limits, self._answer_limits
        if answer.fails(_SUSPECTED):
            return answer.fails(_CLEARLY) and abs(self._relief) >= CLEAR
        if self.score >= CLEAR or start.fails(_SHOWN):
            return True
        return self.score <= -CLEAR and start.holds(_CLEARLY)

    def reason(self, budget: int) -> Note:
        """Say why the start stands, and what budget might do better."""
        opening = f"The start is kept: on {len(self):,} fresh replications the search's answer"
        return start_kept(f"{opening} {self._finding(budget)}")

    def _finding(self, budget: int) -> str:
        gain = self.comparison.difference
        increase = _USUAL_INCREASE
        if self.problem.constraints and self._answer_limits.fails(_SHOWN):
            return f"missed a constraint. The budget may be too small: {_advice(increase * budget)}"
        if gain.high < 0:
            finding = f"was worse by {-gain}. The start may be nearly the best, or the method may "
            finding += "not suit the problem."
            if self.score <= -CLEAR and self.problem.gradient and not self.problem.constraints:
                finding += " The gradient may mislead here: desim audit can tell."
            return finding
        if self.jump and gain.low > 0:
            return (
                f"gained {gain.mean:.3g}, which one rare outcome would undo: the objective jumps "
                f"by {self.jump:.3g}. Raise `final_replications`."
            )
        shown = f"gained {gain}, which shows nothing."
        if gain.half_width <= _PRECISE * abs(self.start.mean):
            return f"{shown} The start may be as good as any."
        if (score := self.comparison.score()) > 0:
            increase = min(max(increase, (CLEAR / score) ** 2), _LARGEST_INCREASE)
        advice = _advice(increase * budget)
        return f"{shown} Unless the start is nearly the best, the budget was too small: {advice}"

    @cached_property
    def _start_limits(self) -> LimitSample:
        return LimitSample(self.problem.constraints, self.start)

    @cached_property
    def _answer_limits(self) -> LimitSample:
        return LimitSample(self.problem.constraints, self.answer)

    @cached_property
    def _relief(self) -> float:
        """The evidence that the answer misses its bounds by less, in all, than the start does."""
        sides = (self._start_limits, self._answer_limits)
        units = np.abs(sides[0].slack).mean(axis=0) + np.abs(sides[1].slack).mean(axis=0)
        units[units == 0] = 1
        start, answer = ((-side.slack / units)[:, side.mean < 0].sum(axis=1) for side in sides)
        return Comparison.of(start, answer).score()


def start_kept(text: str) -> Note:
    """Return the note which says why the answer is the start."""
    return Note.warning(START_KEPT, text)


def _advice(budget: float) -> str:
    return f"try about `budget={int(float(f'{budget:.1e}'))}`."
