"""A trust-region search on a surrogate that is built from a gradient's margins."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from desim.optimizers.base import Step
from desim.optimizers.staffing.calibration import Calibration
from desim.optimizers.staffing.logistic import LogisticModel
from desim.optimizers.staffing.task import Escape, Task, is_flat
from desim.problem.constraints import slacks
from desim.problem.sample import Sample
from desim.types import Array

# Trust regions, in unit changes. A large staff takes longer steps: half its number.
SHORT_STEP = 3
_LONG_STEP = 12
_LAST_STEP = 6

# The budget. A "day" is one replication of each of a round's evaluations.
_PLAIN_PER_GRADIENT = 2  # Plain replications are cheap, so a trial gets twice the gradient's.
_CALIBRATION_PARTS = 7  # The calibration's long run takes this part of the budget at most.
_LONG_RUNS = 4  # Kept back when rounds are counted: two calibrations, and the last round.
_LONG_RUNS_LEFT = 2.5  # Kept back after the first calibration; one more is, before it.
_FIRST_CALIBRATION = 4  # The first calibration comes after a quarter of the rounds.
_USUAL_DAYS = 5  # Fewer rounds are better than rounds shorter than this on average.
_FEWEST_DAYS = 3
_FIRST_GUESS_DAYS = 10.0  # What the noise is taken to need, before it is known.
_GROWTH = 20  # The last round has this many times the days of the first.
_NOISE = 0.05  # The largest standard error of a level that a round should work with.

# Ranking decisions that fall short.
_LENIENT = 2.0  # A shortfall costs this many times its price, so a small one can pay its way.
_STRICT = 1e6  # In the last round it cannot.
_STEEPNESS = 10  # The price holds only nearby: where a queue has collapsed, slack looks cheap.
_NEARLY_RIGHT = 0.02  # A shortfall worth this share of the cost, or half a unit.


@dataclass(frozen=True, eq=False)
class _Trial:
    x: Array
    surplus: Array
    shortfall: float
    merit: float


class Rounds:
    """Each round takes the margins, then simulates the cheapest decisions that they point to.

    The first trial of a round is a long step, and the others correct it with shorter ones. The
    rounds use more and more replications.
    """

    def __init__(self, task: Task, rounds: int, trials: int, rng: np.random.Generator) -> None:
        self._task = task
        self._trials = trials
        self._rng = rng
        self._day = task.gradient_cost + _PLAIN_PER_GRADIENT * (trials + 1)
        self._calibrated = Calibration(task, min(task.check_size, task.spare // _CALIBRATION_PARTS))
        affordable = (task.spare - _LONG_RUNS * self._calibrated.size) // (_USUAL_DAYS * self._day)
        self._count = int(np.clip(affordable, 1, rounds))
        self._calibration = self._count // _FIRST_CALIBRATION
        # Noisy replications need many in a round, even if that leaves only half the rounds.
        self._days_for_noise = _FIRST_GUESS_DAYS
        self._most_for_noise = self._spare(calibrated=False) / (self._day * (self._count + 1) / 2)
        self._samples: list[Sample] = []

    def run(self) -> Generator[Step, None, Array]:
        """Yield a step after each round, and return the decision to be checked."""
        task = self._task
        x = task.problem.start
        escape = Escape(task)
        model = None
        yield task.step(x)
        for done in range(self._count):
            if done == self._calibration > 0:
                self._calibrated.calibrate(x)
            days = self._days(done)
            if not days:
                break
            sample = self._gradient_sample(x, days)
            margins = task.learn(x, sample)
            if is_flat(task.surplus(sample), margins.gains):
                wider = escape.widen(x)
                if wider is None:
                    return x
                x = wider
                continue
            model = LogisticModel(task, x, margins)
            noise = slacks(task.problem.constraints, sample).std(axis=0) / model.sizes
            self._days_for_noise = (self._days_for_noise + (noise.max() / _NOISE) ** 2) / 2
            longest = max(_LONG_STEP, x.sum() // 2)
            x = self._best_trial(model, x, longest, _PLAIN_PER_GRADIENT * days, _LENIENT)
            yield task.step(x)
        if model and task.spare >= self._calibrated.size:
            x = self._last_round(model, x)
            yield task.step(x)
        return x

    def _spare(self, calibrated: bool) -> float:
        return self._task.spare - self._calibrated.size * (_LONG_RUNS_LEFT + (not calibrated))

    def _days(self, done: int) -> int:
        """The days of the next round, or 0 if the budget does not allow one."""
        spare = self._spare(calibrated=done >= self._calibration)
        shares = np.geomspace(1, _GROWTH, self._count)[done:]
        planned = int(spare * shares[0] / shares.sum() / self._day)
        days = max(_FEWEST_DAYS, planned, int(min(self._days_for_noise, self._most_for_noise)))
        allowed = spare + self._day
        if done == 0:  # One round is worth more than the long runs.
            allowed = self._task.spare - self._calibrated.size
        return days if days * self._day <= allowed else 0

    def _gradient_sample(self, x: Array, days: int) -> Sample:
        """That many more days of the gradient, with those of earlier rounds that stayed at x."""
        task = self._task
        if not np.array_equal(x, task.margins_at):
            self._samples = []
        self._samples.append(task.runner.evaluate(x, days, task.gradient))
        return Sample.join(self._samples)

    def _last_round(self, model: LogisticModel, x: Array) -> Array:
        self._calibrated.calibrate(x)
        days = self._task.spare // (2 * self._trials)  # Half is for confirming the cheapest.
        if days < 2:
            return x
        x = self._best_trial(model, x, _LAST_STEP, days, _STRICT)
        cheapest = self._calibrated.cheapest(2 * days)
        return x if cheapest is None else cheapest

    def _best_trial(
        self, model: LogisticModel, x: Array, longest: int, days: int, penalty: float
    ) -> Array:
        """The best of ``x`` and the trials. A shortfall costs ``penalty`` times its price."""
        costs = self._task.costs
        cost = self._task.cost(x)

        def simulate(y: Array) -> _Trial:
            surplus = self._calibrated.surplus(y, days)
            worth = model.prices * surplus
            depth = (np.minimum(surplus, 0) / model.sizes).min()
            shortfall = _STEEPNESS * cost * depth**2 - np.minimum(worth, 0).sum()
            spare = np.clip(worth, 0, costs.min()).min()
            return _Trial(y, surplus, shortfall, costs @ y + penalty * shortfall - spare / penalty)

        tried = [simulate(x)]
        for radius in np.geomspace(longest, SHORT_STEP, self._trials).round():
            base = min(tried, key=lambda trial: trial.merit)
            # The long step is worth one correction if it is nearly right, even if not the best.
            nearly_right = tried[-1].shortfall <= max(costs.mean() / 2, _NEARLY_RIGHT * cost)
            if len(tried) == 2 and nearly_right:
                base = tried[-1]
            seen = self._calibrated.failures(days // 2) + [trial.x for trial in tried]
            proposal = model.cheapest(base.x, base.surplus, int(radius), seen, self._rng)
            tried.append(simulate(proposal))
        return min(tried, key=lambda trial: trial.merit).x
