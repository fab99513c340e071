"""Plans scored on recorded days that they were not made from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from desim.analysis.report.charts import BLUE, GREY, ORANGE
from desim.analysis.report.tables import cell_text
from desim.errors import InputError
from desim.estimate import Comparison, Estimate
from desim.io.stored import plain

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure

_DAYS_FOR_QUANTILES = 40  # With fewer, the outer 2.5% on each side is less than one day.


@dataclass(frozen=True, repr=False, eq=False)
class Backtest:
    """Cross-validation over days: plan without some days, replay those as recorded, and rotate.

    The interval is that of ``Estimate``, over days. It takes the days as independent, and the
    plans of the folds as given.

    Args:
        measure: what was scored, such as "failed trips a day".
        days: a label for each day replayed, such as "2024-06-03".
        before: each day's score as things stand.
        after: its score under the plan that was made without it.
        folds: how many plans were made; 0 if one given plan was replayed.
        maximize: whether a higher score is better.
        weights: each day's weight in the means, such as its calls where the score is per call.
        notes: those of the runs that replayed the days.

    >>> test = Backtest("failed trips a day", ["Mon", "Tue", "Wed"], [50, 70, 60], [30, 44, 37], 3)
    >>> print(test.gain)
    23.0 ± 7.5
    """

    measure: str
    days: Sequence[str]
    before: ArrayLike
    after: ArrayLike
    folds: int
    maximize: bool = False
    weights: ArrayLike | None = None
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not len(self.days) == np.size(self.before) == np.size(self.after) > 0:
            raise InputError("a back-test needs a score before and after for each of its days")

    @staticmethod
    def split(days: int, folds: int, seed: int = 0) -> list[NDArray[np.intp]]:
        """Return the positions of the days that each fold leaves out.

        Each run of ``folds`` days is dealt at random, one to a fold, so that every fold covers
        the whole period and none keeps to one weekday. There are at most ``days`` folds.
        """
        folds = min(folds, days)
        hands = np.tile(np.arange(folds), (math.ceil(days / folds), 1))
        dealt = np.random.default_rng(seed).permuted(hands, axis=1).ravel()[:days]
        return [np.flatnonzero(dealt == fold) for fold in range(folds)]

    @property
    def gains(self) -> NDArray[np.float64]:
        """How much better each day was under the plan."""
        saved: NDArray[np.float64] = np.asarray(self.before, float) - np.asarray(self.after, float)
        return 0.0 - saved if self.maximize else saved

    @cached_property
    def gain(self) -> Estimate:
        """The mean gain, with its 95% interval over days."""
        return self._mean(self.gains)

    @property
    def comparison(self) -> Comparison:
        """The mean score before (``first``) against that after."""
        difference = -self.gain if self.maximize else self.gain
        return Comparison(self._mean(self.before), self._mean(self.after), difference, None)

    @property
    def day_range(self) -> tuple[float, float]:
        """Where the gain of one more day should fall, 19 times in 20.

        From 40 days on, these are the days' own quantiles. With fewer it is the normal
        prediction interval, mean ± t s √(1 + 1/n).
        """
        if len(self.days) >= _DAYS_FOR_QUANTILES:
            low, high = np.quantile(self.gains, [0.025, 0.975], method="weibull")
            return float(low), float(high)
        daily = Estimate.student(self.gains)
        reach = daily.half_width * math.sqrt(daily.count + 1)
        return daily.mean - reach, daily.mean + reach

    @property
    def scope(self) -> str:
        """The days in words, such as "20 recorded days left out of the planning"."""
        days = f"{len(self.days):,} recorded day{'s' * (len(self.days) > 1)}"
        return days + " left out of the planning" * bool(self.folds)

    def describe_day(self) -> list[str]:
        """Return ``day_range`` as a sentence, if there are several days."""
        if len(self.days) < 2:
            return []
        low, high = (_rounded(end, np.ptp(self.day_range)) for end in self.day_range)
        return [f"On a single day, expect a gain between {low} and {high}."]

    def __str__(self) -> str:
        gain, count = self.gain, len(self.days)
        means = self.comparison
        change = f"from {self._text(means.first.mean)} to {self._text(means.second.mean)}"
        opening = f"On {self.scope}, the plan takes the {self.measure} {change}"
        verdict = "a gain" if gain.mean >= 0 else "a loss"
        if count == 1:
            return f"{opening}: {verdict} of {self._text(abs(gain.mean))}, with no interval."
        doubt = "" if means.significant else ", which is not significant"
        size = gain if gain.mean >= 0 else -gain
        return " ".join([f"{opening}: {verdict} of {size}{doubt}.", *self.describe_day()])

    def __repr__(self) -> str:
        return f"<Backtest: a gain of {self.gain} over {len(self.days):,} days>"

    def to_dict(self) -> dict[str, Any]:
        """Return the gain, the means before and after, a single day's range, and every day."""
        body = {
            "gain": self.gain,
            "measure": self.measure,
            "before": self.comparison.first,
            "after": self.comparison.second,
            "day_range": self.day_range,
            "folds": self.folds,
            "days": self._rows(),
        }
        return dict(plain(body))

    def to_pandas(self) -> pd.DataFrame:
        """Return a row for each day: day, before, after and gain."""
        import pandas as pd

        return pd.DataFrame(self._rows())

    def chart(self) -> Figure:
        """Return a plotly figure of each day's gain, with the mean and its interval."""
        import plotly.graph_objects as go

        rows = self._rows()
        if all(row["day"][:4].isdigit() for row in rows):  # Dates, perhaps fold by fold.
            rows.sort(key=lambda row: row["day"])
        bars = go.Bar(
            x=[row["day"] for row in rows],
            y=[row["gain"] for row in rows],
            marker_color=[BLUE if row["gain"] >= 0 else ORANGE for row in rows],
            hovertext=[
                f"{row['day']}\nfrom {self._text(row['before'])} to {self._text(row['after'])}"
                for row in rows
            ],
            hoverinfo="text",
        )
        figure, gain = go.Figure(bars), self.gain
        figure.update_layout(yaxis_title=f"gain in {self.measure}", xaxis_type="category")
        figure.update_xaxes(nticks=12)
        if gain.count > 1:
            figure.add_hrect(gain.low, gain.high, fillcolor=GREY, opacity=0.25, line_width=0)
            figure.add_hline(gain.mean, line_dash="dash", line_width=1.5)
        return figure

    def _mean(self, values: ArrayLike) -> Estimate:
        if self.weights is None:
            return Estimate.of(values)
        return Estimate.ratio(np.multiply(values, self.weights), self.weights)

    def _text(self, value: float) -> str:
        """With as many decimals as the gain has."""
        return _rounded(value, self.gain.half_width)

    def _rows(self) -> list[dict[str, Any]]:
        columns = (np.asarray(each, float).tolist() for each in (self.before, self.after))
        return [
            {"day": str(day), "before": before, "after": after, "gain": gain}
            for day, before, after, gain in zip(
                self.days, *columns, self.gains.tolist(), strict=True
            )
        ]


def _rounded(value: float, width: float) -> str:
    """With as many decimals as two digits of ``width`` need."""
    if not 1e-9 < width < math.inf:
        return cell_text(value)
    return f"{value:z,.{max(0, 1 - math.floor(math.log10(width)))}f}"
