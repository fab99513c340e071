"""Staffing with no gradient: simulate fewer of each variable, and exchanges between them."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from contextlib import suppress

import numpy as np

from desim.errors import BudgetExhaustedError
from desim.optimizers.base import Step
from desim.optimizers.checks.forecast import Standard
from desim.optimizers.checks.limits import FEWEST_CHECKS
from desim.optimizers.descent import descend
from desim.optimizers.staffing.substitution import substituted
from desim.optimizers.staffing.task import Escape, Task
from desim.optimizers.staffing.trials import FIRST
from desim.types import Array

# Shares of the budget. The answer can be no cheaper than the check can vouch for, and trials are
# cheap, so the checks get far more here than beside a gradient.
_CHECK = 0.3
_RESERVE = 0.5
_FOR_LATER_PASSES = 0.2  # The first pass makes no exchange with less than this to spare.
_MOST_RESERVE = 0.85  # If a limit is on something rare.
_RARE_ALLOWANCE = 1.6  # Times a check that sees no violation: one that sees it once still passes.

_GROWTH = 3  # Each pass allows a trial this many times the replications of the last.
_FIRST_CUT = 0.25  # Larger first cuts would let one variable use up a limit that all share.
_LONGEST_BLIND_STEP = 1024  # If so many more of everything show no effect, nothing will.
_BULK = (2, 4)  # Some exchanges pay only in bulk, as three generalists for four specialists.
_SUBSTITUTIONS = (8, 4, 2)  # The units taken away in one, tried in turn.
_MOSTLY_NOISE = 0.1  # If fewer staff seem to help in this share of the slopes, they are no guide.
_NEAR = 0.05  # The risk of the bounds that say whether an element is near its limit.
_TRIES = 4  # Of the variables that could stand in for another, the most promising are simulated.


class Passes:
    """Makes passes of growing precision. Each repairs the decision, cuts it, and tries exchanges.

    Short passes cover the distance. Their mistakes are put right by the longer ones, in which only
    decisions near a bound cost much.
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        self._trials = task.trials
        self._units = np.eye(task.costs.size, dtype=np.int64)
        self._costliest_first = np.argsort(-task.costs, kind="stable")
        self._x = task.problem.start
        self._most = FIRST
        self._cuts = np.ones(self._x.size)
        self._budget = task.runner.remaining
        self._share_budget(int(_CHECK * self._budget), int(_RESERVE * self._budget))

    def run(self) -> Generator[Step, None, Array]:
        """Yield a step after each change, and return the decision to be checked."""
        task = self._task
        settled = self._x
        yield task.step(self._x)
        with suppress(BudgetExhaustedError):
            self._leave_collapse()
            yield from self._pass(np.ceil(_FIRST_CUT * (self._x - task.lower)))
            while self._most < task.check_size:
                self._reserve_for_rare_limits()
                settled = self._x
                self._most = min(_GROWTH * self._most, task.check_size)
                yield from self._pass(np.ones(self._x.size))
        safe = self._safer(self._x)
        if np.array_equal(safe, self._x):
            return safe
        # A pass that was cut short may know less of a rare violation than the one before it.
        return min(safe, self._safer(settled), key=task.cost)

    def _safer(self, x: Array) -> Array:
        forecast = self._trials.known(x)
        return self._task.safer(x, forecast, self._standard) if forecast else x

    @property
    def _standard(self) -> Standard:
        return Standard(self._task.check_size, self._task.first_risk)

    def _share_budget(self, check_size: int, reserve: int) -> None:
        self._task.check_size = max(FEWEST_CHECKS, check_size)
        self._task.reserve = self._trials.keep = reserve

    def _reserve_for_rare_limits(self) -> None:
        """Give one check the whole reserve, and more, if a rare limit leaves no room for two."""
        task = self._task
        flawless = self._trials.forecast(self._x).flawless_size(task.first_risk)
        if task.reserve - task.check_size < flawless:
            wanted = min(_RARE_ALLOWANCE * flawless, _MOST_RESERVE * self._budget)
            reserve = max(task.reserve, int(wanted))
            self._share_budget(reserve, reserve)

    def _pass(self, cuts: Array) -> Iterator[Step]:
        if not self._repair():
            return
        self._cuts = cuts
        for cheaper in descend(self._x, self):
            self._x = cheaper
            yield self._task.step(cheaper)

    def steps(self, x: Array) -> Iterator[Array]:
        """Yield each cut of this pass that still meets the constraints."""
        return self._cut(x, self._cuts)

    def _meets(self, x: Array) -> bool:
        return self._trials.meets(x, self._standard, self._most)

    def _shortfall(self, x: Array) -> float:
        return self._trials.forecast(x).shortfall(self._standard)

    def _gains(self) -> Array:
        # A third of a race shows which way to go; the race then decides.
        count = max(FIRST, min(len(self._trials.forecast(self._x)), self._most // _GROWTH))
        return self._trials.gains(self._x, self._task.can_add(self._x), count)

    # Reaching a decision that meets the constraints.

    def _leave_collapse(self) -> None:
        """Double a start that falls short, while that is no worse: cutting back is cheap."""
        escape = Escape(self._task)
        while not self._meets(self._x) and (wider := escape.widen(self._x)) is not None:
            if self._shortfall(wider) > self._shortfall(self._x):
                return
            self._x = wider

    def _repair(self) -> bool:
        """Change the decision until it meets the constraints, and say whether it does."""
        task = self._task
        seen = set()
        blind_step = 1
        while not self._meets(self._x):
            x = self._x
            seen.add(x.tobytes())
            wanted = -self._trials.forecast(x).surplus(self._standard)
            changed = self._safer(x) if self._trials.forecast(x).rare[wanted > 0].any() else x
            if np.array_equal(changed, x):
                changed = task.reinforce(x, wanted, self._gains())
            if np.array_equal(changed, x):
                changed = self._relieved(wanted > 0)
            if np.array_equal(changed, x):
                changed = task.grow(x, np.full(x.size, blind_step))
                blind_step *= 2
            if np.array_equal(changed, x):
                changed = self._transferred()
            if changed.tobytes() in seen or blind_step > _LONGEST_BLIND_STEP:
                return False
            self._x = changed
        return True

    def _fewer(self) -> Iterator[tuple[int, Array]]:
        for variable in self._costliest_first:
            if self._x[variable] > self._task.lower[variable]:
                yield variable, self._x - self._units[variable]

    def _relieved(self, short: Array) -> Array:
        """One fewer of something, if that is what helps, as with a floor on utilisation."""
        for _, fewer in self._fewer():
            lessens = self._shortfall(fewer) < self._shortfall(self._x)
            if lessens and self._trials.better(fewer, than=self._x)[short].any():
                return fewer
        return self._x

    def _transferred(self) -> Array:
        """A unit moved to where it does more, when a limit on a sum allows no more in all."""
        for fewer in sorted((fewer for _, fewer in self._fewer()), key=self._shortfall):
            moved = fewer + self._units[self._task.can_add(fewer)]
            best = min(moved, key=self._shortfall)
            if self._shortfall(best) < self._shortfall(self._x):
                return np.asarray(best)
        return self._x

    # Making it cheaper.

    def _cut(self, x: Array, cuts: Array) -> Iterator[Array]:
        """Cut the variables in turn, and yield each decision that still meets the constraints.

        A variable's cut doubles until one fails, and halves from then on.
        """
        cuts = cuts.astype(np.int64)
        failed = np.zeros(x.size, bool)
        while cuts.any():
            for variable in self._costliest_first:
                room = x[variable] - self._task.lower[variable]
                cut = cuts[variable] = min(cuts[variable], math.ceil(room / 2))
                if not cut:
                    continue
                fewer = x - cut * self._units[variable]
                if self._meets(fewer) or self._is_blameless(fewer, x):
                    x = fewer
                    yield x
                    cuts[variable] = math.ceil(cut / 2) if failed[variable] else 2 * cut
                else:
                    self._blame(variable, fewer)
                    failed[variable] = True
                    cuts[variable] = cut // 2

    def _is_blameless(self, fewer: Array, x: Array) -> bool:
        """Whether a cut fails only by chance, on elements that were near their bounds anyway.

        Where common random numbers work badly, one such element would else block every cut.
        """
        forecast = self._trials.forecast(fewer)
        broken = forecast.surplus(self._standard) < 0
        before = self._trials.forecast(x)
        near = before.bounds(_NEAR, rough=True).worst < before.mean - before.surplus(self._standard)
        excused = near & ~self._trials.better(x, than=fewer) & ~forecast.rare
        return bool(excused[broken].all()) and not forecast.fails(_NEAR)

    def _blame(self, variable: int, fewer: Array) -> None:
        broken = self._trials.forecast(fewer).surplus(self._standard) < 0
        if self._task.guards is None:
            self._task.guards = np.zeros((broken.size, fewer.size), bool)
        self._task.guards[broken, variable] = True

    def exchange(self, x: Array) -> Array | None:
        """Return a cheaper decision with more of some variables and fewer of others, or None.

        Failing that, one of the same cost with more to spare, which may allow a cut later.
        """
        if (cheaper := self._substituted()) is not None:
            return cheaper
        if self._most == FIRST:  # That is too rough to tell which variables stand in for which.
            return None
        task = self._task
        gains = self._gains()
        stand_ins = self._stand_ins(gains)
        as_costly = [x]
        for trial in self._exchanges(stand_ins, gains):
            if not self._meets(trial):
                continue
            replaced = stand_ins[:, trial > x].any(axis=1) & (trial <= x)
            overbought = trial - x > 1
            for may_fall in (replaced, overbought):
                trial = min([trial, *self._cut(trial, may_fall)], key=task.cost)
            if task.cost(trial) < task.cost(x):
                return trial
            if task.cost(trial) == task.cost(x):
                as_costly.append(trial)
        safest = max(as_costly, key=self._least_spare)
        return None if safest is x else safest

    def _substituted(self) -> Array | None:
        """Exchange many units at once, where limits overlap as those of shifts do."""
        x = self._x
        surplus = self._trials.forecast(x).surplus(self._standard)
        is_late = self._most == FIRST and self._task.spare < _FOR_LATER_PASSES * self._budget
        if surplus.size < 2 or is_late:
            return None
        slopes = self._trials.slopes(x, x > self._task.lower, self._task.can_add(x))
        if np.mean(slopes < 0) > _MOSTLY_NOISE:
            return None
        for cuts in _SUBSTITUTIONS:
            trial = substituted(self._task, x, np.maximum(slopes, 0), surplus, cuts)
            if trial is None or self._meets(trial):
                return trial
        return None

    def _stand_ins(self, gains: Array) -> Array:
        """For each variable, by row, the others that help with what one fewer of it breaks."""
        stand_ins = np.zeros((self._x.size, self._x.size), bool)
        for variable, fewer in self._fewer():
            broken = self._trials.forecast(fewer).surplus(self._standard) < 0
            helps = gains[broken] > 0
            helps[:, variable] = False
            if helps.any(axis=1).all():
                stand_ins[variable] = helps.any(axis=0)
        return stand_ins

    def _exchanges(self, stand_ins: Array, gains: Array) -> Iterator[Array]:
        """Decisions from which to cut, the likeliest first."""
        for variable, fewer in self._fewer():
            yield from self._refills(fewer, variable, stand_ins[variable], gains)
        for units in _BULK:
            addable = stand_ins.any(axis=0) & self._task.can_add(self._x)
            for variable in np.flatnonzero(addable).tolist():
                yield self._task.grow(self._x, units * self._units[variable])

    def _refills(self, x: Array, removed: int, stand_ins: Array, gains: Array) -> Iterator[Array]:
        """What the saving on one unit buys: of each stand-in alone, and of a mixture."""
        task = self._task
        saving = task.costs[removed]
        wanted = np.maximum(-self._trials.forecast(x).surplus(self._standard), 0)
        helps = self._trials.forecast(x).relative(gains.T) * (wanted > 0)
        worth = helps.sum(axis=1) / task.costs * stand_ins * task.can_add(x)
        tries = min(np.count_nonzero(worth), _TRIES)
        for best in np.argsort(-worth, kind="stable")[:tries]:
            yield task.grow(x, max(1, saving // task.costs[best]) * self._units[best])
        mixture = x.copy()
        while (affordable := worth * (task.costs <= saving) * task.can_add(mixture)).any():
            variable = int(np.argmax(affordable))
            mixture[variable] += 1
            saving -= task.costs[variable]
            worth[variable] /= 2  # Returns diminish.
        if np.count_nonzero(mixture - x) > 1:
            yield mixture

    def _least_spare(self, x: Array) -> float:
        forecast = self._trials.forecast(x, len(self._trials.forecast(self._x)))
        return float(forecast.relative(forecast.surplus(self._standard)).min())
