"""The end of every search: its answer and the start, on replications that it never saw."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from desim.estimate.shape import is_constant
from desim.notes import Note
from desim.optimizers.base import Step
from desim.optimizers.checks.gain import ENOUGH, GainCheck
from desim.optimizers.result.outliers import Outlier, confirmed_outliers, suspects
from desim.optimizers.selection.clean_up import Visits
from desim.problem.levels import ConstraintLevel
from desim.problem.limits import LimitSample
from desim.problem.sample import Sample
from desim.running import Runner
from desim.running.final import FinalPair

# A doubtful answer gets a pair for every few replications of the budget, the final ones included.
_BUDGET_FOR_A_PAIR, _FEWEST_PAIRS, _MOST_PAIRS = 4, 40, 200


class FinalScore:
    """Paired samples of the start (``before``) and the ``answer`` (``after``).

    They also serve the check against the start, which takes the place of an answer that fails it.
    Without a number of ``replications`` they grow, up to a cap, while a rare or skewed output
    leaves an interval or a constraint in doubt.

    Args:
        seen: what the search itself simulated.
        hurried: take no replication beyond the first, and any sign of a gain.
    """

    def __init__(
        self,
        runner: Runner,
        step: Step,
        replications: int | None,
        seen: Visits,
        hurried: bool = False,
    ) -> None:
        problem = runner.problem
        self.answer = step.x
        self.certificate = step.certificate
        self.notes: list[str] = list(runner.checkpoint.notes) if runner.checkpoint else []
        self.remarks: list[str] = []
        self._runner = runner
        self._step = step
        self._seen = seen
        self._outliers: list[Outlier] | None = None
        with runner.outside_budget():
            self._pair = FinalPair(runner, problem.start, step.x, replications)
            self._mark_known_costs()
            if step.checked or self._pair.same_decision or self._beats_start(hurried):
                self._settle()
            else:
                self._keep_start()
        if self.after.costs_only and self.after.drew and problem.objective is not None:
            text = "The objective never varied, so it is taken as a known cost."
            self.remarks.append(Note.remark("exact", text))
        if not self._pair.same_decision and _unmoved(self.before, self.after):
            text = (
                "Every measure was the same at the start and the solution, in every replication, "
                "so only the costs differ. Does the model use these parameters?"
            )
            self.notes.append(Note.warning("idle parameter", text))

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
        return [each for each in self._outliers or [] if not each.met_in(self.before, self.after)]

    @property
    def answer_limits(self) -> LimitSample:
        """The answer's fresh replications: the final ones, and those of its certificate."""
        constraints = self._runner.problem.constraints
        if self.certificate is None:
            return LimitSample(constraints, self.after)
        checked = self.certificate.limits
        return LimitSample(
            constraints, Sample.join([checked.sample, self.after]), checked.event_sizes
        )

    @property
    def levels(self) -> list[ConstraintLevel]:
        """The one verdict on each limit."""
        constraints = self._runner.problem.constraints
        if not constraints:
            return []
        at_answer = self.answer_limits.levels()
        at_start = at_answer
        if not self._pair.same_decision:
            at_start = LimitSample(constraints, self.before).levels()
        pairs = zip(at_answer, at_start, strict=True)
        return [replace(level, start=other.best) for level, other in pairs]

    def sharpen(self, delta: float) -> None:
        """Add replications, within the runner's budget, until the answer is known to ± delta."""
        runner = self._runner
        while (estimate := self.after.estimate).half_width > delta and runner.remaining > 1:
            # Growing by at most double keeps one wild variance from spending the whole budget.
            growth = min(estimate.half_width / delta, math.sqrt(2)) ** 2 - 1
            self._add(min(math.ceil(growth * estimate.count), runner.remaining // 2))
        if estimate.half_width > delta:
            self.notes.append(f"The budget ran out before the estimate was ± {delta:g}.")

    def _beats_start(self, hurried: bool) -> bool:
        """Check the answer against the start, and note the reason if it fails."""
        pair = self._pair
        check = self._check()
        if not hurried and (check.passed or not check.is_clear):
            self._settle()
            while pair.room and self._check().awaits_jump:
                self._add(pair.room)
            most = min(max(self._step.budget // _BUDGET_FOR_A_PAIR, _FEWEST_PAIRS), _MOST_PAIRS)
            check = self._check().continued(lambda rows: pair.further(len(rows)), most)
        if check.passed or (hurried and check.score > 0 and not check.problem.constraints):
            return True
        self.notes.append(check.reason(self._step.budget))
        return False

    def _check(self) -> GainCheck:
        # A method's own check can lower the bar, but not so far that a loss would pass.
        credit = min(max(self._step.gain_score, 0), ENOUGH)
        certified = self.certificate is not None
        problem = self._runner.problem
        return GainCheck(problem, self.before, self.after, credit, last=True, certified=certified)

    def _keep_start(self) -> None:
        self.answer = self._runner.problem.start
        self.certificate = None
        self._pair.drop_second()
        self._outliers = None
        self._settle()

    def _settle(self) -> None:
        pair = self._pair
        if self._outliers is None:
            self._outliers = confirmed_outliers(pair, suspects(self._seen, pair), self._seen)
        while pair.room and (pair.unsettled or self.outliers or self._rare_limit_open()):
            self._add(pair.room)

    def _add(self, replications: int) -> None:
        self._pair.add(replications)
        self._mark_known_costs()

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
        return any(
            level.best and level.best.lean and level.bound and level.verdict == "may not hold"
            for level in self.levels
        )


def _unmoved(before: Sample, after: Sample) -> bool:
    """Whether measures that vary between replications are blind to the decision."""
    pairs = [(each, after.measures.get(name)) for name, each in before.measures.items()]
    same = all(b is not None and np.array_equal(a, b, equal_nan=True) for a, b in pairs)
    differences = before.values - after.values
    by_costs = is_constant(differences, float(np.abs(before.values).max()))
    return same and by_costs and any(np.ptp(a) > 0 for a, _ in pairs)
