"""Calls as they were recorded, and what they show of the rate and of its variation by day."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from desim.types import Array

DAY = 1440.0
_CALLS_IN_A_GAP = 20  # Empty days that should have held this many calls were not recorded.
_CALLS_UNSEEN = 5  # Fewer than this before a log's first call, or after its last, may be chance.
_SIGNIFICANCE = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Calls:
    """For each call, its minute, a row (x, y), and the rank of its priority, 0 the most urgent."""

    minutes: Array
    points: Array
    priorities: Array

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Array) -> Calls:
        return Calls(self.minutes[rows], self.points[rows], self.priorities[rows])

    def __repr__(self) -> str:
        return f"<Calls: {len(self):,}>"

    @classmethod
    def join(cls, *parts: Calls) -> Calls:
        """Return the calls of all the parts, in the order given."""
        return cls(
            np.concatenate([part.minutes for part in parts]),
            np.concatenate([part.points for part in parts]),
            np.concatenate([part.priorities for part in parts]),
        )


def covered_days(days: Array) -> Array:
    """Return the days that a log covers: first to last, less gaps too long to be chance."""
    dates = np.unique(days)
    steps = np.diff(dates)
    rough = len(days) / len(dates) / (np.median(steps) if len(steps) else 1)
    lengths = np.where((steps - 1) * rough > _CALLS_IN_A_GAP, 1, steps)
    stretches = zip(dates, [*lengths, 1], strict=True)
    return np.concatenate([np.arange(date, date + length) for date, length in stretches])


def calls_per_day(days: Array, minutes: Array | None) -> float:
    """Return the rate of calls, allowing for a log that begins or ends in the middle of a day."""
    length = float(len(covered_days(days)))
    if minutes is not None and length > 1:
        rough = len(days) / length
        before = np.mean(minutes < minutes[days == days.min()].min())
        after = np.mean(minutes > minutes[days == days.max()].max())
        unseen = [share for share in (before, after) if share * rough > _CALLS_UNSEEN]
        length = max(1, length - sum(unseen))
    return float(len(days) / length)


def daily_counts(days: Array) -> tuple[Array, Array]:
    """Return the dates and their calls, but for those beside a gap or an end, maybe partial."""
    dates = covered_days(days)
    counts = np.bincount(np.searchsorted(dates, days), minlength=len(dates))
    whole = np.isin(dates - 1, dates) & np.isin(dates + 1, dates)
    return dates[whole], counts[whole]


def spread_between_days(days: Array) -> float:
    """Return the coefficient of variation of a day's rate, beyond that of Poisson counts.

    With counts of mean m and variance v it is √(v − m) / m, or 0 unless the chi-squared test of
    dispersion finds v above m.
    """
    from scipy.special import chdtrc

    counts = daily_counts(days)[1]
    if len(counts) < 3 or not counts.any():
        return 0.0
    mean, variance = counts.mean(), counts.var(ddof=1)
    if chdtrc(len(counts) - 1, (len(counts) - 1) * variance / mean) > _SIGNIFICANCE:
        return 0.0
    return round(math.sqrt(variance - mean) / float(mean), 3)
