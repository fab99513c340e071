"""How every staffing method ends: the feasibility check, and one fewer of each."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from desim.errors import InfeasibleError
from desim.gradients.margins import UnitDifferences
from desim.optimizers.base import Step
from desim.optimizers.staffing.evidence import LIKELY, Evidence, Standard
from desim.optimizers.staffing.task import FEWEST_CHECKS, Task, is_flat
from desim.optimizers.staffing.trials import FIRST
from desim.problem.sample import Sample
from desim.types import Array

Mend = Callable[[Array, Array], Array | None]
"""Given a decision and the slack that it lacks, a better one, or None to have units added."""

_MOST_ATTEMPTS = 12  # By then the risk left is too small to pass anything.
_MOST_MENDS = 2  # After that only add, which is costlier but surer.
_RETRY_CUSHION = 1.5  # Standard errors. A check that has failed once should not fail again.
_USUAL_CHECKS = 30  # With fewer replications the skewness of a mean can hardly be seen.
_FLATTERY = 3  # A check is this many times what the search's own replications say would do.
_LOOKS = 4  # A check that is failing is stopped after the first or second of so many parts.
_REFUTED = 0.05  # The risk at which a decision counts as shown to miss a bound.
_CHECK_SHARE = 2 / 3  # Of what is left, for one check. The rest is for trials and gradients.
_GRADIENT_PARTS = 3  # Of that rest, the gradient after a failed check takes this part.
_BLIND_GROWTH = 0.02  # With no slope to go by, the staff grows by this share, doubled each time.
_BUDGET_PER_CHECK = 3  # A whole search needs at least this many times its check.


@dataclass(frozen=True, eq=False)
class _Passed:
    x: Array
    evidence: Evidence


def verify(task: Task, x: Array, mend: Mend) -> Iterator[Step]:
    """Yield steps from ``x`` to the cheapest decision that can be shown to meet the constraints.

    The last is the start, with the reason, if that is no worse than anything that was shown.
    """
    answer = yield from _Closing(task, mend).run(x)
    yield replace(answer, checked=True)


class _Closing:
    """Checks decisions on fresh replications, at a risk of ``1 − confidence`` for all together.

    Each check stakes half the risk that is left. One that fails loses its stake, and one that
    passes gets it back: for up to the first wrong pass, every check of an infeasible decision has
    failed, so their stakes sum to less than the whole. Many constraints need no allowance, since
    all must pass.
    """

    def __init__(self, task: Task, mend: Mend) -> None:
        self._task = task
        self._trials = task.trials
        self._mend = mend
        self._start = task.problem.start
        self._risk = task.first_risk
        self._checks = 0
        self._latest: Evidence | None = None
        self._passed: _Passed | None = None
        self._trials.keep = 0

    def run(self, x: Array) -> Generator[Step, None, Step]:
        """Yield the steps on the way, and return the answer."""
        task = self._task
        yield from self._strengthen_until_passed(x)
        if self._passed is None:
            return task.step(self._start, self._why_nothing_passed())
        doubt = ""
        if task.cost(self._passed.x) > task.cost(self._start):
            start = self._second_look_at_start()
            if task.cost(self._passed.x) > task.cost(self._start) and not start.refutes(_REFUTED):
                doubt = self._doubt_on_start(start)
                if (start.bounds(LIKELY).worst >= 0).all():
                    return task.step(self._start, f"The start is kept. {doubt}")
        yield from self._one_fewer_of_each()
        if doubt and task.cost(self._passed.x) > task.cost(self._start):
            yield task.step(self._passed.x, doubt)
        return task.step(self._passed.x, self._certificate(self._passed))

    @property
    def _left(self) -> int:
        """The replications left, less enough to judge a doubtful start if nothing passes."""
        remaining = self._task.runner.remaining
        start = self._trials.known(self._start)
        if self._passed or (start and (start.mean >= 0).all()):
            return remaining
        return remaining - max(0, FEWEST_CHECKS - len(start or ()))

    def _check(self, x: Array, size: int) -> Evidence:
        """Simulate ``x`` afresh. Stopping early can only fail it, and so costs no risk."""
        runner = self._task.runner
        numbers = runner.fresh(size, "selection")
        early = [size // _LOOKS, 2 * size // _LOOKS] if size >= _LOOKS * FEWEST_CHECKS else []
        parts: list[Sample] = []
        for stop in [*early, size]:
            parts.append(runner.evaluate(x, numbers[sum(map(len, parts)) : stop]))
            evidence = self._trials.read(Sample.join(parts))
            if evidence.refutes(_REFUTED) or (len(parts) > 1 and (evidence.mean < 0).any()):
                break
        self._checks += 1
        self._latest = evidence
        if len(evidence) == size and (evidence.bounds(self._risk).worst >= 0).all():
            self._passed = _Passed(x, evidence)
        else:
            self._risk /= 2
        return evidence

    def _size_for(self, x: Array, most: int) -> int:
        """As many replications as ``x`` seems to need, and ``most`` if nothing is known of it."""
        known = self._trials.known(x)
        needed = known and known.size_needed(self._risk)
        if not known or not needed:
            return most
        if known.rare.any():  # The first replications flatter a rare harm most.
            needed = max(needed, _FLATTERY * known.flawless_size(self._risk))
        return min(max(_FLATTERY * needed, _USUAL_CHECKS), most)

    def _affordable(self, evidence: Evidence | None) -> int:
        """The most for one check: a share of what is left, or all if no other could follow."""
        share = max(FEWEST_CHECKS, int(_CHECK_SHARE * self._left))
        smallest = max(FEWEST_CHECKS, evidence.flawless_size(self._risk / 2) if evidence else 0)
        return share if self._left - share >= smallest else self._left

    def _look_at_start(self, allowance: int) -> Evidence:
        """Double the start's replications until it clearly holds or fails, within an allowance."""
        most = len(self._trials.known(self._start) or ()) + allowance
        evidence = self._trials.evidence(self._start)
        while len(evidence) < most and not evidence.refutes(_REFUTED):
            if (evidence.bounds(self._risk).worst >= 0).all():
                break
            evidence = self._trials.evidence(self._start, min(2 * len(evidence), most))
        return evidence

    # Finding a decision that passes.

    def _strengthen_until_passed(self, x: Array) -> Iterator[Step]:
        task = self._task
        size = min(task.check_size, self._left)
        if self._trials.known(self._start):  # Only a search without a gradient has tried it.
            known = self._trials.known(x)
            size = self._affordable(known or self._trials.known(self._start))
            # The budget may have ended in the midst of mending.
            if known and (known.surplus(Standard(size, self._risk, cushion=0)) < 0).any():
                x = self._stronger(x, known, Standard(size, self._risk))
            size = self._size_for(x, size)
        while True:
            evidence = self._check(x, size)
            smallest = max(FEWEST_CHECKS, evidence.flawless_size(self._risk))
            if self._passed or self._left < smallest or self._checks == _MOST_ATTEMPTS:
                return
            size = self._affordable(evidence)
            if task.margins:  # Their mends are fine ones, and may take several tries.
                size = self._left // 2
            size = max(smallest, min(task.check_size, size))
            stronger = self._stronger(x, evidence, Standard(size, self._risk, _RETRY_CUSHION))
            if np.array_equal(stronger, x) and evidence.refutes(self._risk):
                start = self._trials.known(self._start)
                if start and (start.mean >= 0).all():  # More is not always better.
                    return
                reason = evidence.describe_worst(self._risk)
                raise InfeasibleError(f"nothing more may be added, and still {reason}")
            x = stronger
            yield task.step(x)

    def _stronger(self, x: Array, evidence: Evidence, standard: Standard) -> Array:
        """A decision that should meet the standard, given the evidence on ``x``."""
        task = self._task
        wanted = -evidence.surplus(standard)
        safer = task.safer(x, evidence, standard)
        if not np.array_equal(safer, x):
            wanted[evidence.rare] = 0
        if not (wanted > 0).any():
            return safer
        allowance = (self._left - standard.size) // _GRADIENT_PARTS
        gains = self._gains(x, min(allowance, task.check_size))
        x = safer
        mended = self._mend(x, wanted) if self._checks <= _MOST_MENDS else None
        if mended is not None:
            return mended
        stronger = x
        if gains is not None:
            add = task.add if task.margins else task.reinforce
            stronger = add(x, wanted, gains)
        if np.array_equal(stronger, x) or (task.margins and is_flat(-wanted, task.margins.gains)):
            share = _BLIND_GROWTH * 2**self._checks
            # One more of each would be far too many where most variables are unused shifts.
            return task.widen(stronger, share, everywhere=x.size < x.sum())
        return stronger

    def _gains(self, x: Array, allowance: int) -> Array | None:
        task = self._task
        if task.margins is None and isinstance(task.gradient, UnitDifferences):
            if self._trials.known(x) is None and allowance < FIRST:
                return None
            count = min(allowance // (x.size + 1), len(self._latest or ()) or allowance)
            return self._trials.gains(x, task.can_add(x), count)
        days = allowance // task.gradient_cost
        if days >= 2 and (task.margins is None or self._checks > 1):
            task.learn(x, task.runner.evaluate(x, days, task.gradient))
        return None if task.margins is None else task.margins.gains

    # Making it cheaper.

    def _second_look_at_start(self) -> Evidence:
        """Spend up to half of what is left on the start, and check it if it looks good enough."""
        evidence = self._look_at_start(self._left // 2)
        needed = evidence.size_needed(self._risk)
        if needed and needed <= self._left:
            self._check(self._start, self._size_for(self._start, self._left))
        return evidence

    def _one_fewer_of_each(self) -> Iterator[Step]:
        """Take one from every variable that seems able to spare it, check that, and go on so."""
        task = self._task
        while self._passed and self._left >= FEWEST_CHECKS + FIRST:
            x = self._passed.x
            for variable in np.argsort(-task.costs, kind="stable"):
                fewer = x.copy()
                fewer[variable] -= 1
                if fewer[variable] >= task.lower[variable] and self._may_pass(fewer):
                    x = fewer
            if x is self._passed.x:
                return
            self._check(x, self._size_for(x, self._affordable(self._passed.evidence)))
            if x is not self._passed.x:
                return
            yield task.step(x)

    def _may_pass(self, fewer: Array) -> bool:
        """Whether it has an even chance in a check. Finding out stakes no risk."""
        assert self._passed is not None
        standard = Standard(int(_CHECK_SHARE * self._left), self._risk, cushion=0)
        most = min(standard.size // _LOOKS, (self._left - standard.size) // 2)
        if most < FIRST:
            return False
        if margins := self._task.margins:
            loss = margins.losses @ (self._passed.x - fewer)
            if (self._passed.evidence.surplus(standard) < loss).any():
                return False
        if not self._trials.meets(fewer, standard, most):
            return False
        return bool((self._trials.evidence(fewer).margin(standard) >= 0).all())

    # What the user is told.

    def _certificate(self, passed: _Passed) -> str:
        note = (
            f"The constraints hold with {self._task.confidence:.0%} confidence, on "
            f"{len(passed.evidence):,} fresh replications."
        )
        count = passed.evidence.uncheckable.sum()
        if count and not passed.evidence.sample.deterministic:
            note += (
                f" That leaves out {count} of {passed.evidence.mean.size} that never missed, but "
                "have too few cases or no room for error, and so cannot be shown to hold."
            )
        return note

    def _doubt_on_start(self, start: Evidence) -> str:
        assert self._passed is not None
        return (
            "The budget is too small to show whether the start meets the constraints: "
            f"{start.describe_worst(self._risk)}. The cheapest decision that passed the "
            f"feasibility check costs {self._task.cost(self._passed.x):g}. {self._advice(start)}"
        )

    def _why_nothing_passed(self) -> str:
        assert self._latest is not None
        reason = self._latest.describe_worst(self._risk)
        if self._look_at_start(self._task.runner.remaining).refutes(_REFUTED):
            raise InfeasibleError(
                "the start misses the constraints, and the budget is too small to show that any "
                f"decision meets them. In the last check, {reason}. {self._advice(self._latest)}"
            )
        return (
            "The budget is too small to show that any decision meets the constraints, so this is "
            f"the start, which may not. In the last check, {reason}. {self._advice(self._latest)}"
        )

    def _advice(self, evidence: Evidence) -> str:
        budget = self._task.runner.used + self._task.runner.remaining
        needed = evidence.size_needed(self._task.first_risk, among=evidence.mean > 0) or 0
        per_check = max(_BUDGET_PER_CHECK, budget / self._task.check_size)
        wanted = int(max(per_check * needed, 2 * budget))
        return f"Try `budget={round(wanted, 1 - int(math.log10(wanted)))}`."
