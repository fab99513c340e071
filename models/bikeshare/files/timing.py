"""When trips start and how long they last, from whichever columns a file has."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from desim.errors import InputError
from desim.io import ReadOptions, Sheet
from desim.io.matching import naming
from desim.io.options import SECONDS_IN, UNIT_NAMES
from desim.io.quantities import unit_in
from desim.io.stamps import Stamps, seconds_between, settle_order
from desim.io.times import TimeColumns, read_stamps
from desim.models.bikeshare.files.columns import TripColumns
from desim.types import Array

LONGEST = 86_400
_TYPICAL = (150, 3600)  # The median bike trip lasts this many seconds, in any city.


class TripTimes:
    """What one file says of time. It outlives the sheet, so that files can pool their evidence."""

    def __init__(self, sheet: Sheet, columns: TripColumns) -> None:
        self.label = sheet.label
        self.start = read_stamps(sheet, columns.start.date or "", columns.start.clock)
        self.end = _end(sheet, columns.start, columns.end)
        self._overnight = columns.end.date is None
        self._column = columns.duration
        self._amounts: Array | None = None
        self._spelt = False
        if columns.duration is not None:
            bare = sheet.holds(columns.duration, "number")
            self._spelt = sheet.holds(columns.duration, "duration") and not bare
            read = sheet.durations if self._spelt else sheet.numbers
            self._amounts = read(columns.duration, strict=False)
        if columns.start.clock is None and not self.start.milliseconds.any():
            raise InputError(
                f"{self.start.label} has dates but no time of day: "
                f"name the column of times with {naming('start_time')}"
            )
        self._narrow_orders()

    def settle(self, options: ReadOptions, others: Sequence[TripTimes]) -> tuple[Array, Array, str]:
        """Local starts, seconds, and a phrase on where the seconds come from."""
        order = settle_order(self.start, options, [each.start for each in others])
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
        seconds = seconds_between(self.start, self.end, order, timezone)
        if not self._overnight:
            return seconds
        readings = [np.where(seconds < 0, seconds + LONGEST, seconds)]
        if timezone is not None:
            # A bare time of day may be on the start's clock or the local one, hours apart.
            local = self.end.clock(order) - self.start.local(order, timezone)
            readings.append(local / np.timedelta64(1, "s") % LONGEST)
        return np.asarray(min(readings, key=np.nanmedian))

    def _narrow_orders(self) -> None:
        """A trip past midnight ends on the next day, not a month later: that shows the order."""
        stamps = self.start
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
            scales = {f" in {UNIT_NAMES[unit]}": scale for unit, scale in SECONDS_IN.items()}
            if stated := options.duration_unit or unit_in(self._column or ""):
                return SECONDS_IN[stated], f" in {UNIT_NAMES[stated]}"
        positive = amounts > 0
        if elapsed is not None:
            both = positive & (elapsed >= 0) & (elapsed <= LONGEST)
            if not both.any():
                return None
            both &= amounts <= np.quantile(amounts[both], 0.99)
            ratio = elapsed[both].sum() / amounts[both].sum()
            return next(((s, how) for how, s in scales.items() if 0.5 < ratio / s < 2), None)
        if not positive.any():
            return 1.0, ""
        median = float(np.median(amounts[positive]))
        for how, scale in scales.items():
            if _TYPICAL[0] <= median * scale <= _TYPICAL[1] and scale != SECONDS_IN["h"]:
                minutes = median * scale / 60
                return scale, f"{how}, since that makes the median trip {minutes:.0f} min"
        return (1.0, "") if self._spelt else None


def _end(sheet: Sheet, start: TimeColumns, end: TimeColumns) -> Stamps | None:
    if end == TimeColumns():
        return None
    stamps = read_stamps(sheet, end.date or start.date or "", end.clock)
    return stamps if end.clock or stamps.milliseconds.any() else None
