"""Subset selection: from the observations at hand, the scenarios that may be the best."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from desim.errors import InputError
from desim.optimizers.selection.pairs import BLOCK, deviations, rounding, unbeaten
from desim.optimizers.selection.scenarios import (
    Scenarios,
    Selection,
    Summary,
    check_confidence,
    listed,
    read_decisions,
    read_outputs,
)
from desim.problem import Problem
from desim.runner import Runner
from desim.types import Array
from desim.workers import Workers


def select_subset(
    source: Problem | Scenarios,
    decisions: Scenarios | None = None,
    *,
    paired: bool = False,
    confidence: float = 0.95,
    replications: int = 30,
    seed: int = 0,
    workers: Workers = 1,
) -> Selection:
    """A subset that holds the scenario of smallest mean with probability ``confidence``.

    Args:
        source: each scenario's observations, in any numbers; or a problem, to simulate.
        decisions: the problem's decisions to compare.
        paired: the scenarios' j-th observations share their random numbers. A problem's always do.
        replications: of each decision of a problem.
    """
    check_confidence(confidence)
    if isinstance(source, Problem):
        names, points = read_decisions(source, decisions)
        with Runner(source, seed=seed, workers=workers) as runner:
            samples = runner.evaluate_many(points, runner.fresh(replications, "selection"))
        rows, paired = [sample.values for sample in samples], True
    else:
        names, rows = read_outputs(source, decisions)
    summary, notes = Summary.of(rows), []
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
    method = "paired subset selection" if paired else "subset selection"
    return summary.selection(names, kept, method, confidence, notes)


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
