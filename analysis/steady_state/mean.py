"""The steady-state mean of recorded output."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from desim.analysis.steady_state.batches import batch_means, of_replications, too_correlated, trend
from desim.analysis.steady_state.bias import warm_up
from desim.analysis.steady_state.deletion import Rule
from desim.analysis.steady_state.series import Runs, Series
from desim.errors import InputError
from desim.estimate import Estimate
from desim.notes import Note
from desim.problem.sample import DETERMINISTIC, DOUBT
from desim.types import Array

_FEWEST = 200
_LATE = 0.45


@dataclass(eq=False, repr=False)
class SteadyState:
    """A long-run mean. Heed the ``warnings``: with any, the interval is not to be relied on.

    ``deleted`` and ``length`` are those of each replication, in observations or, if
    ``time_weighted``, in time from ``start``. ``curve`` is the mean across replications, at equal
    steps over that length.
    """

    estimate: Estimate
    deleted: float
    length: float
    replications: int
    curve: Array
    time_weighted: bool = False
    start: float = 0.0
    warnings: list[str] = field(default_factory=list)
    deterministic: bool = False
    """Whether the model was run here, drew no random numbers, and gave one mean every time."""

    def effort_for(self, *, absolute: float | None = None, relative: float | None = None) -> float:
        """Return how many times the present output this precision takes; up to 1 if it is met."""
        target = half_width_wanted(self.estimate, absolute, relative)
        if not self.estimate.half_width:
            return 0.0
        return (self.estimate.half_width / target) ** 2 if target else math.inf

    def to_dict(self) -> dict[str, Any]:
        """Return everything but the curve."""
        return {
            "mean": self.estimate.mean,
            "half_width": self.estimate.half_width,
            "low": self.estimate.low,
            "high": self.estimate.high,
            "confidence": self.estimate.confidence,
            "deleted": self.deleted,
            "length": self.length,
            "time_weighted": self.time_weighted,
            "replications": self.replications,
            "batches": self.estimate.count if self.replications == 1 else None,
            "deterministic": self.deterministic,
            "warnings": self.warnings,
        }

    def describe_deletion(self) -> str:
        """Return the warm-up in words."""
        each = f" of each of {self.replications:,} replications" if self.replications > 1 else ""
        if self.time_weighted:
            return f"the first {self.deleted:,.6g} of {self.length:,.6g} units of time{each}"
        return f"the first {self.deleted:,} of {self.length:,} observations{each}"

    def describe_interval(self) -> str:
        """Return where the interval comes from."""
        source = "batch means" if self.replications == 1 else "replications"
        return f"{100 * self.estimate.confidence:g}% interval from {self.estimate.count:,} {source}"

    def __repr__(self) -> str:
        lines = [
            f"mean     {self.estimate} ({self.describe_interval()})",
            f"deleted  {self.describe_deletion()}",
        ]
        if self.deterministic:
            lines.append(DETERMINISTIC)
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])


def steady_state_mean(
    series: Series | Sequence[Series],
    *,
    delete: Rule | float = "global",
    batches: int = 20,
    confidence: float = 0.95,
) -> SteadyState:
    """Delete the warm-up and estimate the mean of the rest.

    Args:
        series: one run, or a list of independent replications. A run is a list of observations,
            or a ``TimeWeighted`` level.
        delete: a rule of ``mser``, applied to the mean across replications as far as
            ``initial_bias_test`` shows a warm-up; or how many observations, or how much time, to
            delete.
        batches: for the interval of one run. Replications each count as one batch.

    Returns:
        The estimate, what was deleted, and any reasons not to rely on it.

    >>> noise = np.random.default_rng(0).normal(size=5000)
    >>> round(steady_state_mean(5 + 40 * 0.98 ** np.arange(5000) + noise).estimate.mean, 1)
    5.0
    """
    runs = Runs.of(series)
    count, columns = runs.table.shape
    if isinstance(delete, str):
        cut = warm_up(runs.curve, delete)
    elif 0 <= delete / runs.step <= columns - 1:
        cut = math.ceil(delete / runs.step - 1e-9)
    else:
        raise InputError(f"cannot delete {delete:g} from a run of length {columns * runs.step:g}")
    kept = runs.table[:, cut:]
    if count == 1:
        estimate = batch_means(kept[0], batches, confidence)
    else:
        estimate = of_replications(kept, confidence)
    step = runs.step if runs.time_weighted else 1
    warnings = list(doubts(runs, cut, batches, chosen=isinstance(delete, str)))
    warnings += rarity(estimate)
    return SteadyState(
        estimate,
        deleted=cut * step,
        length=columns * step,
        replications=count,
        curve=runs.curve,
        time_weighted=runs.time_weighted,
        start=runs.start,
        warnings=warnings,
    )


def rarity(estimate: Estimate) -> list[str]:
    """Return the warning for an estimate that rare events leave in doubt, if they do."""
    if not estimate.doubt:
        return []
    return [Note(f"the interval may be too narrow: {estimate.doubt}. Simulate more.", DOUBT)]


def doubts(runs: Runs, cut: int, batches: int, chosen: bool) -> Iterator[str]:
    """The reasons not to trust an interval from the columns after ``cut``."""
    kept = runs.table[:, cut:]
    if runs.share_used < 0.9:
        yield f"cutting all replications to the shortest kept only {runs.share_used:.0%} of them."
    if kept.size < _FEWEST:
        yield f"{kept.size} observations are too short a run to judge its warm-up and correlation."
    if not np.ptp(kept):
        if np.ptp(runs.table):
            yield "the series is constant after the warm-up. If changes are just rare, run longer."
        return
    if direction := trend(kept):
        yield (
            f"the series is still {'rising' if direction > 0 else 'falling'}: the system may be "
            "unstable, with no steady state, or the run too short."
        )
    elif chosen and cut > _LATE * runs.table.shape[1]:
        yield "the warm-up takes half the run: the run is too short, or the system unstable."
    elif len(kept) == 1 and too_correlated(kept[0], batches):
        yield (
            "the batches are correlated, so the interval is too narrow: the run is too short, "
            "or the system unstable."
        )


def half_width_wanted(estimate: Estimate, absolute: float | None, relative: float | None) -> float:
    """The half-width at which the error is ``absolute``, or the share ``relative`` of the mean."""
    if absolute is not None and relative is None and absolute > 0:
        return absolute
    if absolute is None and relative is not None and 0 < relative < 1:
        # The share is one of the true mean, which may be as small as the interval's inner end.
        return abs(estimate.mean) * relative / (1 + relative)
    raise InputError("give one precision: absolute, above 0, or relative, between 0 and 1")
