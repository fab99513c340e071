"""``fit_arrivals``: a rate for each period of the day, from the times of arrivals."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from desim.display import aligned, text_and_table
from desim.inputs.resampling import FromData, Refit
from desim.inputs.timestamps import Cycles, count_cycles
from desim.randomness.arrivals import PoissonArrivals
from desim.randomness.distributions import source_of
from desim.types import Array

if TYPE_CHECKING:
    import pandas as pd

_FALSE_ALARM = 0.01
# Resampling fewer days than this understates their variance by over 5%.
_DAYS_TO_RESAMPLE = 20
# Below this ratio to a Poisson's variance, bunching is not worth a warning, however significant.
_LEAST_BUNCHING = 1.2
_BLOCKS = 6  # Parts of the day whose totals sum up a resample.


@dataclass(frozen=True, eq=False)
class Profile:
    """The mean count of each period, and the variance of a factor of mean 1 on a whole cycle."""

    means: Array
    period: float
    variance: float

    @classmethod
    def of(cls, counts: Array, period: float, varying: bool) -> Profile:
        totals, variance = counts.sum(axis=1), 0.0
        if varying and totals.any():
            variance = max(totals.var(ddof=1) - totals.mean(), 0) / totals.mean() ** 2
        return cls(counts.mean(axis=0), period, variance)

    @cached_property
    def arrivals(self) -> PoissonArrivals:
        return PoissonArrivals(self.means / self.period, self.period)

    def factors(self, rng: Any, size: int) -> Array:
        from scipy.special import gammaincinv

        u = rng.random(size)  # Drawn in any case, to keep the stream in step.
        if not self.variance:
            return np.ones(size)
        return np.asarray(self.variance * gammaincinv(1 / self.variance, u))


class FittedArrivals(FromData[Profile]):
    """Poisson arrivals whose rates repeat in a cycle, usually a day, and remember their data.

    ``counts`` has a row for each cycle observed and a column for each period. ``notes`` say what
    to know before relying on the fit.
    """

    def __init__(self, cycles: Cycles, name: str) -> None:
        self.counts = cycles.counts
        self.period = cycles.period
        self._cycles = cycles
        self._varying = _varies(self.counts)
        profile = Profile.of(self.counts, self.period, self._varying)
        doubts = [*_bunching(self.counts), *_drift(cycles)]
        self.notes = [*cycles.notes, *self._remarks(profile), *doubts]
        by_cycle = self._varying or len(self.counts) >= _DAYS_TO_RESAMPLE
        observations = len(self.counts) if by_cycle else int(self.counts.sum())
        super().__init__(name, profile, observations, [self.counts], doubts)

    def times(self, rng: Any = None, until: float | None = None) -> Array:
        """Return every arrival time of one cycle, or of as many as last ``until``, in order.

        Time 0 is the start of a cycle. Without ``rng``, the draws come from ``np.random``.
        """
        profile = self._current()
        rng = source_of(rng)
        length = len(profile.means) * self.period
        until = length if until is None else until
        factors = profile.factors(rng, max(math.ceil(until / length), 1))
        arrivals = profile.arrivals
        if len(factors) > 1 or profile.variance:
            arrivals = PoissonArrivals(np.outer(factors, arrivals.rates).ravel(), self.period)
        times = arrivals.times(rng)
        return np.asarray(times[times < until])

    @property
    def rates(self) -> Array:
        """The mean rate in each period, per unit of time."""
        return self._current().means / self.period

    @property
    def expected(self) -> float:
        """The mean number of arrivals in a cycle."""
        return float(self._current().means.sum())

    def to_dict(self) -> dict[str, Any]:
        """Return the fit and its notes. ``variation`` is the factor's standard deviation."""
        return {
            "name": self.name,
            "arrivals": int(self.counts.sum()),
            "cycles": len(self.counts),
            "period": self.period,
            "rates": self._fit.arrivals.rates.tolist(),
            "variation": math.sqrt(self._fit.variance),
            "notes": self.notes,
        }

    def to_pandas(self) -> pd.DataFrame:
        """Return a row for each period: its start, and its rate with a 95% half-width."""
        import pandas as pd

        starts = self.period * np.arange(self.counts.shape[1])
        rates = self._fit.arrivals.rates
        return pd.DataFrame({"start": starts, "rate": rates, "half_width": self._half_widths()})

    def __repr__(self) -> str:
        return f"<FittedArrivals {self.describe()}>"

    def __str__(self) -> str:
        rows = [["from", "arrivals"]]
        halves = self._half_widths() * self.period
        for i in np.flatnonzero(self._fit.means).tolist():
            rows.append([self._cycles.label(i), f"{self._fit.means[i]:.2f} ± {halves[i]:.2f}"])
        return "\n".join([self.describe(), *self.notes, "", *aligned(rows)])

    def _repr_html_(self) -> str:
        return text_and_table("\n".join([self.describe(), *self.notes]), self.to_pandas())

    def describe(self) -> str:
        """Return the fit in a few words."""
        cycles, word = len(self.counts), self._cycles.word
        return (
            f"{self._fit.means.sum():.4g} arrivals a {word} in {self.counts.shape[1]} periods, "
            f"from {cycles:,} {word}{'s' * (cycles > 1)}"
        )

    def _half_widths(self) -> Array:
        from scipy.special import ndtri

        means, cycles = self._fit.means, len(self.counts)
        # A period in which nobody came may still have had a rate of about one in all the cycles.
        variances = np.maximum(means, 1 / cycles) + self._fit.variance * means**2
        if cycles >= _DAYS_TO_RESAMPLE:
            variances = np.maximum(variances, self.counts.var(axis=0, ddof=1))
        return np.asarray(ndtri(0.975) * np.sqrt(variances / cycles) / self.period)

    def _remarks(self, profile: Profile) -> list[str]:
        word, totals = self._cycles.word, self.counts.sum(axis=1)
        if len(totals) == 1:
            return [f"One {word} cannot show how {word}s differ, so the error may be larger."]
        if not self._varying:
            return []
        remark = (
            f"{word.capitalize()}s vary more than Poisson allows: their totals have a standard "
            f"deviation of {totals.std(ddof=1):.3g}, not {math.sqrt(totals.mean()):.3g}. So each "
            f"simulated {word} gets a random factor of 1 ± {math.sqrt(profile.variance):.2f}."
        )
        if self._cycles.mixes_weekends:
            remark += ' Weekends are among them; `days="weekdays"` leaves those out.'
        return [remark]

    def _refit(self, rng: np.random.Generator) -> Refit[Profile]:
        cycles = len(self.counts)
        if cycles >= _DAYS_TO_RESAMPLE:
            counts = self.counts[rng.integers(cycles, size=cycles)]
        else:
            counts = rng.poisson(np.outer(self._fit.factors(rng, cycles), self._fit.means))
        profile = Profile.of(counts, self.period, self._varying)
        blocks = np.array_split(profile.means[self._fit.means > 0], _BLOCKS)
        return Refit(profile, np.array([profile.variance, *map(np.sum, blocks)]))


def cycles_of(fitted: FittedArrivals) -> Cycles:
    """Return the cycles whose counts were fitted."""
    return fitted._cycles


def fit_arrivals(
    times: ArrayLike,
    *,
    period: float | None = None,
    cycle: float | None = None,
    unit: str = "min",
    days: str | None = None,
    name: str | None = None,
) -> FittedArrivals:
    """Fit a Poisson process whose rate is constant within each period of a repeating cycle.

    A period's rate is its mean count over its length. If the cycles' totals vary more than a
    Poisson's would, each simulated cycle's rates get one gamma factor of mean 1 (Whitt 1999).

    Args:
        times: when each arrival came: timestamps, or numbers counted from the start of a cycle.
        period: the length of a period; an hour by default.
        cycle: the time after which the rates repeat; a day by default. A week starts on Monday.
        unit: the model's unit of time, in which all else is given: s, min, h or d.
        days: the days to keep, such as ``"weekdays"`` or ``"mon,tue"``.
        name: what reports call this input.

    Returns:
        Arrivals whose ``times(rng)`` draws a cycle, and which remember their data.

    >>> stamps = np.datetime64("2025-03-03") + np.arange(0, 7 * 1440, 10).astype("m8[m]")
    >>> fit_arrivals(stamps)
    <FittedArrivals 144 arrivals a day in 24 periods, from 7 days>
    """
    (cycles,) = count_cycles(times, period, cycle, unit, days)
    return FittedArrivals(cycles, str(name or getattr(times, "name", None) or "arrivals"))


def _varies(counts: Array) -> bool:
    """The test of the index of dispersion, on the cycles' totals."""
    from scipy.special import chdtrc

    totals = counts.sum(axis=1)
    statistic = len(totals) * totals.var() / totals.mean()
    return len(totals) > 1 and bool(chdtrc(len(totals) - 1, statistic) < _FALSE_ALARM)


def _bunching(counts: Array) -> list[str]:
    """Pearson's test that each cycle spreads its total over the periods in the same way."""
    from scipy.special import chdtrc

    counts = counts[counts.any(axis=1)]
    counts = counts[:, counts.mean(axis=0) >= 1]  # The test fails on sparse counts.
    if min(counts.shape) < 2 or not counts.any(axis=1).all():
        return []
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    freedom = (counts.shape[0] - 1) * (counts.shape[1] - 1)
    statistic = np.sum((counts - expected) ** 2 / expected)
    if chdtrc(freedom, statistic) > _FALSE_ALARM or statistic < _LEAST_BUNCHING * freedom:
        return []
    return [
        f"Beyond any change in totals, a period's count has {statistic / freedom:.1f} times the "
        "variance that Poisson allows. The fit leaves that out, so queues will be too short."
    ]


def _drift(cycles: Cycles) -> list[str]:
    from scipy import stats

    totals = cycles.counts.sum(axis=1)
    if not np.ptp(totals) or stats.kendalltau(np.arange(len(totals)), totals).pvalue > _FALSE_ALARM:
        return []
    early, late = (half.mean() for half in np.array_split(totals, 2))
    return [
        f"Arrivals drift, from {early:.4g} a {cycles.word} in the first half of the data to "
        f"{late:.4g} in the second. Fit the part that is like the time to be simulated."
    ]
