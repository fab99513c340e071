"""Deciding the parameters beside a rota that staff nothing, each with the rota that suits it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from desim.optimizers.capacity.exchange import Standing
from desim.optimizers.capacity.prediction import Batch, Predictor
from desim.optimizers.capacity.rounds import Rounds
from desim.problem.space import Space
from desim.types import Array

TRIAL_RUNS = 10
# Of a variable's range. Whole numbers of staff make plateaus, which only a long step crosses.
_FIRST_STEP, _LAST_STEP = 1.0, 1 / 32


def best_settings(rounds: Rounds, x: Array, others: Array, runs: int, later: int) -> Array:
    """Return the best decision of a compass search in the ``others``, within so many runs.

    Each trial is run with the rota of ``x``, on the same replications. It is judged by the best
    rota that its replays give, and ``later`` runs could confirm.
    """
    space, numbers = rounds.problem.space, rounds.runner.fresh(TRIAL_RUNS)
    tried: dict[bytes, Standing] = {}

    def rank(trial: Array) -> tuple[float, float, float]:
        key = trial.tobytes()
        if key not in tried:
            if (len(tried) + 1) * TRIAL_RUNS > runs:
                return np.inf, np.inf, np.inf
            predictor = Predictor(rounds.responses)
            predictor.add(Batch.run(rounds.runner, rounds.responses, trial, numbers))
            tried[key] = rounds.exchange(predictor, later).best_from(trial)
        found = tried[key]
        return found.risk * (not found.is_safe), found.value, found.risk

    share = _FIRST_STEP
    while share >= _LAST_STEP:
        before = x
        for variable in np.flatnonzero(others).tolist():
            x = min([x, *_neighbours(space, x, variable, share)], key=rank)
        if x is before:
            share /= 2
    return tried[x.tobytes()].x


def _neighbours(space: Space, x: Array, variable: int, share: float) -> Iterator[Array]:
    low, high, value = space.lower[variable], space.upper[variable], x[variable]
    if space.categorical[variable]:
        values = np.arange(low, high + 1)
    elif space.logarithmic[variable]:
        values = value * (high / low) ** np.array([-share, share])
    else:
        step = share * min(high - low, 2 * abs(value) + 2 if np.isinf(high - low) else np.inf)
        values = value + np.array([-1, 1]) * max(step, space.whole[variable])
    for each in values:
        moved = x.astype(float)
        moved[variable] = each
        yield space.project(moved)
