"""A trust-region search on a surrogate that is built from marginal gains and losses."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from desim.constraints import slacks
from desim.errors import InputError
from desim.optimizers.base import Step
from desim.optimizers.staffing.base import StaffingOptimizer
from desim.optimizers.staffing.judge import Judge
from desim.optimizers.staffing.surrogate import Surrogate
from desim.optimizers.staffing.task import Task, is_flat
from desim.sample import Sample
from desim.types import Array

_GROWTH = 20  # The last round has this many times the replications of the first.
_SHORT_STEP, _LONG_STEP = 3, 12
_STEEPNESS = 10
_NOISE = 0.05  # The largest standard error of a level that a round should work with.


@dataclass(kw_only=True)
class MarginalSearch(StaffingOptimizer):
    """Each round takes the margins, then simulates the cheapest decisions that they point to.

    The first trial of a round is a long step, and the others correct it with shorter ones. The
    rounds use more and more replications.

    Args:
        rounds: fewer if the budget is small.
        trials: in each round.
    """

    name = "marginal-search"

    rounds: int = 20
    trials: int = 4

    def __post_init__(self) -> None:
        if self.rounds < 1 or self.trials < 1:
            raise InputError("MarginalSearch needs at least one round and one trial")

    def improve(self, task: Task, rng: np.random.Generator) -> Generator[Step, None, Array]:
        runner, x = task.runner, task.problem.start
        # A day of gradient comes with two plain days for the decision and for each trial.
        day = task.gradient_cost + 2 * (self.trials + 1)
        judge = Judge(task, min(task.check_size, task.spare // 7))
        rounds = int(np.clip((task.spare - 4 * judge.size) // (5 * day), 1, self.rounds))
        shares, flats = np.geomspace(1, _GROWTH, rounds), 0
        # Noisy replications need many in a round, even if that leaves only half the rounds.
        fewest, most = 10.0, (task.spare - 3.5 * judge.size) / (day * (rounds + 1) / 2)
        calibration = rounds // 4
        known: list[Sample] = []
        surrogate = None
        yield task.step(x)
        for done in range(rounds):
            if done == calibration > 0:
                judge.calibrate(x)
            spare = task.spare - judge.size * (2.5 if done >= calibration else 3.5)
            days = max(3, int(spare * shares[done] / shares[done:].sum() / day))
            days = max(days, int(min(fewest, most)))
            if days * day > (spare + day if done else task.spare - judge.size):
                break
            known = known if np.array_equal(x, task.margins_at) else []
            known.append(runner.evaluate(x, days, task.gradient))
            margins = task.learn(x, Sample.join(known))
            if is_flat(task.surplus(Sample.join(known)), margins.gains):
                wider, flats = task.widen(x, 1.0, everywhere=flats % 3 == 2), flats + 1
                if flats > 8 or np.array_equal(wider, x):
                    return x
                x = wider
                continue
            surrogate = Surrogate(task, x, margins)
            spread = slacks(task.problem.constraints, Sample.join(known)).std(axis=0)
            noise = spread / surrogate.sizes
            fewest = (fewest + (noise.max() / _NOISE) ** 2) / 2
            x = self._try(judge, surrogate, x, max(_LONG_STEP, x.sum() // 2), 2 * days, 2.0, rng)
            yield task.step(x)
        if surrogate and task.spare >= judge.size:
            judge.calibrate(x)
            # So far a small shortfall could be worth its saving. Now it cannot.
            if (days := task.spare // (2 * self.trials)) > 1:
                x = self._try(judge, surrogate, x, _LONG_STEP // 2, days, 1e6, rng)
                x = x if (cheapest := judge.cheapest(2 * days)) is None else cheapest
            yield task.step(x)
        return x

    def mend(self, task: Task, x: Array, wanted: Array, rng: np.random.Generator) -> Array | None:
        if task.margins is None or is_flat(-wanted, task.margins.gains):
            return None
        surrogate = Surrogate(task, task.margins_at, task.margins)
        found = surrogate.cheapest(x, -wanted, _SHORT_STEP, [x], rng)
        enough = surrogate.predict(found) - surrogate.predict(x) >= wanted - 1e-6
        return found if enough.all() else None

    def _try(
        self,
        judge: Judge,
        surrogate: Surrogate,
        x: Array,
        longest: int,
        days: int,
        penalty: float,
        rng: np.random.Generator,
    ) -> Array:
        """The best of ``x`` and the trials. A shortfall costs ``penalty`` times its price."""
        costs, tried = judge.task.costs, []
        whole = costs @ x
        for radius in [*np.geomspace(longest, _SHORT_STEP, self.trials).round(), 0]:
            surplus = judge.surplus(x, days)
            worth = surrogate.prices * surplus
            short, spare = -np.minimum(worth, 0).sum(), np.clip(worth, 0, costs.min()).min()
            # The price holds only nearby: where a queue has collapsed, slack looks cheap.
            short += _STEEPNESS * whole * ((np.minimum(surplus, 0) / surrogate.sizes) ** 2).max()
            tried.append((costs @ x + penalty * short - spare / penalty, x, surplus))
            # The long step is worth one correction if it is nearly right, even if not the best.
            if short > max(costs.mean() / 2, 0.02 * whole) or len(tried) > 2:
                _, x, surplus = min(tried, key=lambda each: each[0])
            if radius:
                seen = [*judge.failures(days // 2), *(each[1] for each in tried)]
                x = surrogate.cheapest(x, surplus, int(radius), seen, rng)
        return min(tried, key=lambda each: each[0])[1]
