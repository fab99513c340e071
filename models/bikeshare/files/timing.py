"""When trips start and how long they last, from whichever columns a file has."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from desim.errors import InputError
from desim.io import ReadOptions, Sheet
from desim.io.matching import naming
from desim.io.names import names_utc
from desim.io.options import SECONDS_IN
from desim.io.quantities import spelt_seconds, unit_in
from desim.io.stamps import Stamps, seconds_between, settle_order
from desim.models.bikeshare.files.columns import Moment, TripColumns
from desim.types import Array

LONGEST = 86_400
_TYPICAL = (150, 3600)  # The median bike trip lasts this many seconds, in any city.
_UNIT_WORDS = {"ms": "milliseconds", "s": "seconds", "min": "minutes", "h": "hours"}


@dataclass(frozen=True, eq=False)
class Times:
    """A moment's columns, read but for the order of day and month."""

    stamps: Stamps
    of_day: Array | None

    @classmethod
    def read(cls, sheet: Sheet, date: str, clock: str | None) -> Times:
        stamps = sheet.stamps(date)
        if names_utc(f"{date} {clock}"):
            stamps.assume_utc()
        if clock is None:
            return cls(stamps, None)
        codes, labels = sheet.categories(clock, strict=False)
        return cls(stamps, np.array([spelt_seconds(label) for label in labels], float)[codes])

    def local(self, order: str, timezone: str | None) -> Array:
        return self.stamps.at(self.of_day).local(order, timezone)


class TripTimes:
    """What one file says of time. It outlives the sheet, so that files can pool their evidence."""

    def __init__(self, sheet: Sheet, columns: TripColumns) -> None:
        self.label = sheet.label
        self.start = Times.read(sheet, columns.start.date or "", columns.start.clock)
        self.end = _end(sheet, columns.start, columns.end)
        self._overnight = columns.end.date is None
        self._column = columns.duration
        self._amounts: Array | None = None
        self._spelt = False
        if columns.duration is not None:
            self._amounts = sheet.numbers(columns.duration, strict=False)
            cells = sheet.sample(columns.duration)
            if 2 * sum(not math.isnan(spelt_seconds(cell)) for cell in cells) > len(cells):
                self._amounts, self._spelt = sheet.durations(columns.duration, strict=False), True
        if self.start.of_day is None and not self.start.stamps.milliseconds.any():
            raise InputError(
                f"{self.start.stamps.label} has dates but no time of day: "
                f"name the column of times with {naming('start_time')}"
            )
        self._narrow_orders()

    def settle(self, options: ReadOptions, others: Sequence[TripTimes]) -> tuple[Array, Array, str]:
        """Local starts, seconds, and a phrase on where the seconds come from."""
        order = settle_order(self.start.stamps, options, [each.start.stamps for each in others])
        starts = self.start.local(order, options.timezone)
        elapsed = self._elapsed(order, options.timezone)
        if self._amounts is not None and (unit := self._unit(self._amounts, elapsed, options)):
            scale, how = unit
            seconds = scale * self._amounts
            if elapsed is not None:  # The two times fill gaps, and refine whole minutes.
                finer = (np.abs(elapsed - seconds) < scale) & (elapsed > 0) & (scale > 1)
                whole = seconds % scale == 0
                seconds = np.where(np.isnan(seconds) | (finer & whole), elapsed, seconds)
            return starts, seconds, f"durations from {self._column!r}{how}"
        if elapsed is None:
            raise InputError(
                f"{self.label}, column {self._column!r} does not show its unit: "
                'give `duration_unit="s"`, or ms, min or h'
            )
        return starts, elapsed, "durations from the start and end times"

    def _elapsed(self, order: str, timezone: str | None = None) -> Array | None:
        if self.end is None:
            return None
        start, end = (each.stamps.at(each.of_day) for each in (self.start, self.end))
        if timezone is None:
            seconds = (end.instants(order) - start.instants(order)) / np.timedelta64(1, "s")
        else:
            seconds = seconds_between(start, end, order, timezone)
        return np.asarray(np.where(self._overnight & (seconds < 0), seconds + LONGEST, seconds))

    def _narrow_orders(self) -> None:
        """A trip past midnight ends on the next day, not a month later: that shows the order."""
        stamps = self.start.stamps
        if self.end is None or len(stamps.possible) == 1:
            return
        fits = {}
        for order in stamps.possible:
            seconds = np.asarray(self._elapsed(order))
            fits[order] = (
                ((seconds >= 0) & (seconds <= LONGEST)).sum(),
                np.isfinite(seconds).sum(),
            )
        stamps.possible = [order for order in fits if fits[order] == max(fits.values())]

    def _unit(
        self, amounts: Array, elapsed: Array | None, options: ReadOptions
    ) -> tuple[float, str] | None:
        """Seconds to one of ``amounts``, and how that is known; None if it is not."""
        if self._spelt:
            scales = {"": 1.0, " as minutes:seconds": 1 / 60}
        else:
            scales = {f" in {_UNIT_WORDS[unit]}": scale for unit, scale in SECONDS_IN.items()}
            if stated := options.duration_unit or unit_in(self._column or ""):
                return SECONDS_IN[stated], f" in {_UNIT_WORDS[stated]}"
        positive = amounts > 0
        if elapsed is not None:
            both = positive & (elapsed >= 0) & (elapsed <= LONGEST)
            both &= amounts <= np.quantile(amounts[both], 0.99) if both.any() else False
            ratio = elapsed[both].sum() / amounts[both].sum() if both.any() else math.nan
            return next(((s, how) for how, s in scales.items() if 0.5 < ratio / s < 2), None)
        if not positive.any():
            return 1.0, ""
        median = float(np.median(amounts[positive]))
        for how, scale in scales.items():
            if _TYPICAL[0] <= median * scale <= _TYPICAL[1] and scale != SECONDS_IN["h"]:
                return (
                    scale,
                    f"{how}, since that makes the median trip {median * scale / 60:.0f} min",
                )
        return (1.0, "") if self._spelt else None


def _end(sheet: Sheet, start: Moment, end: Moment) -> Times | None:
    if end.date is None and end.clock is None:
        return None
    times = Times.read(sheet, end.date or start.date or "", end.clock)
    return times if times.of_day is not None or times.stamps.milliseconds.any() else None
