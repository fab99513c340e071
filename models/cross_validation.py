"""Cross-validation over recorded days: plan without some, replay those, and rotate."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from contextlib import closing
from itertools import chain
from typing import NamedTuple

import numpy as np

from desim.analysis.report import Backtest
from desim.running.workers import Workers, open_pool
from desim.types import Array


class DayScore(NamedTuple):
    """A recorded day as things stand and under a plan, with the notes of those two runs."""

    day: str
    before: float
    after: float
    notes: tuple[str, ...]
    weight: float | None = None


def cross_validate(
    measure: str,
    scores_without: Callable[[Array], list[DayScore]],
    folds: list[Array],
    workers: Workers = 1,
) -> Backtest | None:
    """Return the back-test of a way of planning, on the ``folds`` of ``Backtest.split``.

    ``scores_without(fold)`` makes a plan from the other days, and replays the fold's under it.
    """
    with closing(open_pool(scores_without, workers)) as pool:
        return backtest_of(measure, chain(*pool.map(operator.call, folds)), len(folds))


def backtest_of(measure: str, scores: Iterable[DayScore], folds: int) -> Backtest | None:
    """Return the scores as a back-test, in order of date; None if there are none."""
    in_order = sorted(scores)
    if not in_order:
        return None
    days, before, after, notes, weights = zip(*in_order, strict=True)
    return Backtest(
        measure,
        list(days),
        np.array(before),
        np.array(after),
        folds,
        weights=None if None in weights else np.array(weights),
        notes=tuple(dict.fromkeys(chain(*notes))),
    )
