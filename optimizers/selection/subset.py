"""Subset selection: from the observations at hand, the scenarios that may be the best."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from desim.errors import InputError
from desim.optimizers.selection.doubts import describe, doubts
from desim.optimizers.selection.pairs import BLOCK, deviations, rounding, unbeaten
from desim.optimizers.selection.scenarios import (
    Observed,
    Scenarios,
    Summary,
    check_confidence,
    check_sense,
    read_decisions,
)
from desim.optimizers.selection.verdicts import Selection, listed
from desim.problem import Problem
from desim.running import Runner
from desim.running.workers import Workers
from desim.types import Array


def select_subset(
    source: Problem | Scenarios,
    decisions: Scenarios | None = None,
    *,
    paired: bool = False,
    confidence: float = 0.95,
    replications: int = 30,
    maximize: bool | None = None,
    seed: int = 0,
    workers: Workers = 1,
) -> Selection:
    """Find a subset that holds the best scenario with probability ``confidence``.

    A scenario is dropped if its mean is behind another's by more than Student's allowance, as in
    Nelson (2015). One that a skewed output may have put behind by chance is kept.

    Args:
        source: each scenario's observations, in any numbers; or a problem, to simulate.
        decisions: the problem's decisions to compare.
        paired: the scenarios' j-th observations share their random numbers. A problem's always do.
        replications: of each decision of a problem.
        maximize: whether a larger mean is better, for observations. A problem has its own sense.

    Returns:
        The subset, and each scenario's estimate.

    >>> select_subset({"a": [9.1, 9.4, 8.8], "b": [9.3, 9.0, 9.6], "c": [12.0, 12.4, 11.9]}).subset
    ['a', 'b']
    """
    check_confidence(confidence)
    if isinstance(source, Problem):
        check_sense(source, maximize)
        names, points = read_decisions(source, decisions)
        with Runner(source, seed=seed, workers=workers) as runner:
            observed = Observed.listening(runner, names, points)
            samples = runner.evaluate_many(points, runner.fresh(replications, "selection"))
        observed.rows = [sample.values for sample in samples]
        paired = True
    else:
        observed = Observed.recorded(source, decisions, bool(maximize))
    names, rows = observed.names, observed.rows
    summary = Summary.of(rows)
    notes = []
    if len(rows) > 1 and summary.counts.max() < 2:
        raise InputError("each scenario has one observation; comparing them needs at least 2")
    if paired and (odd := np.flatnonzero(summary.counts != summary.counts[0])).size:
        raise InputError(
            f"paired scenarios need equal samples, but {names[0]} has {summary.counts[0]} "
            f"observations and {names[odd[0]]} has {summary.counts[odd[0]]}"
        )
    if single := [names[i] for i in np.flatnonzero(summary.counts == 1)]:
        notes.append(f"One observation cannot rule a scenario out, or any other: {listed(single)}.")
    if len(rows) == 1:
        kept = np.arange(1)
    elif paired:
        kept = _screen_paired(rows, summary.means, confidence)
    else:
        kept = screen(summary, confidence ** (1 / (len(rows) - 1)))
    found = doubts(rows, kept, paired=paired, drew=observed.random)
    reprieved = [each.rival for each in found if each.estimate.lean and 0 in each.estimate]
    kept = np.union1d(kept, reprieved).astype(int)
    found = [each for each in found if each.rival not in reprieved]
    notes += describe(found, names, "Take more replications.")
    method = "paired subset selection" if paired else "subset selection"
    return observed.selection(kept, method, confidence, notes)


def screen(summary: Summary, probability: float) -> Array:
    """The positions that survive, when each comparison is to be right with this probability."""
    squares = summary.allowances(probability) ** 2
    order = np.argsort(squares, kind="stable")[: np.isfinite(squares).sum()]
    ceilings = np.full(len(squares), np.inf)
    if order.size:
        ceilings[order] = _ceilings(squares[order], summary.means[order], squares[order])
    return np.flatnonzero(summary.means - rounding(summary.means) <= ceilings)


def _ceilings(own: Array, means: Array, squares: Array) -> Array:
    """For each of ``own``, the least of ``means + sqrt(own + squares)``. Both lists rise."""
    if len(own) == 1 or len(own) * len(means) <= BLOCK // 4:
        return np.asarray((means + np.sqrt(own[:, None] + squares)).min(axis=1))
    # The toughest rival moves up the list as one's own variance grows, so the list can be halved.
    half = len(own) // 2
    rival = int(np.argmin(means + np.sqrt(own[half] + squares)))
    below = _ceilings(own[:half], means[: rival + 1], squares[: rival + 1])
    return np.concatenate([below, _ceilings(own[half:], means[rival:], squares[rival:])])


def _screen_paired(rows: Sequence[Array], means: Array, confidence: float) -> Array:
    from scipy.special import stdtrit

    count = len(rows[0])
    quantile = stdtrit(count - 1, 1 - (1 - confidence) / (len(rows) - 1))
    return unbeaten(means, deviations(np.array(rows)), lambda v: quantile * np.sqrt(v / count))
