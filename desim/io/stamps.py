"""Dates and times as people write them.

A column has few shapes once its digits are all turned to 0. Each shape is matched once, and the
digits of all its rows are then gathered by position, so any spelling is read at array speed.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.io.options import DATE_ORDERS, ReadOptions
from desim.types import Array

DAY = 86_400_000
NAT = np.datetime64("NaT", "ms")
_NO_OFFSET = 9999
_UNREAD, _SETTLED, _OPEN, _OPEN_OR_YEAR_FIRST, _DOTTED = range(5)
_MONTHS = "january february march april may june july august september october november december"
_DATES = (
    r"(?P<a>0000)(?:[-/. ]|年) ?(?P<b>00?)(?:[-/. ]|月) ?(?P<c>00?)(?:\.|日)?",
    r"(?P<a>00?)(?P<mark>[-/.]) ?(?P<b>00?)(?P=mark) ?(?P<c>0000|00)",
    r"(?P<c>00?)(?:st|nd|rd|th)?[-/. ]*(?P<month>[a-z]{3,9})[-/., ]*(?P<a>0000|00)",
    r"(?P<month>[a-z]{3,9})[-/. ]*(?P<c>00?)(?:st|nd|rd|th)?[-/, ]+(?P<a>0000|00)",
    r"(?P<a>0000)[-/ ](?P<month>[a-z]{3,9})[-/ ](?P<c>00?)",
    r"(?P<a>0000)(?P<b>00)(?P<c>00)",
    r"(?P<a>00)(?P<b>00)(?P<c>00)(?P<mark>)",
)
_TIME = (
    r"(?:(?:t|[ ,:_@-]+|(?<=^0{8})(?=0000))(?P<h>00?)(?P<colon>[:.h]|(?<=00))(?P<m>00)"
    r"(?:(?P=colon)(?P<s>00)(?:[.,:](?P<f>0+))?)? *(?:(?P<half>[ap])\.? ?m\.?|h|hrs?|hours|uhr)?"
    r" ?(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<oh>00?)(?::?(?P<om>00))?)?"
    r"(?: [a-z]{1,3}t| utc|\[[a-z_/]+\])?(?P<until>(?: - | to | ?– ?|-(?=.*m$))[-0:/. apm]+)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_SHAPES = [
    re.compile(rf"[\s\x00]*{_WEEKDAY}{date}{_TIME}[\s\x00]*".encode(), re.IGNORECASE)
    for date in _DATES
]
_COUNTED = re.compile(rb" *(?P<whole>0{5}|0{10}|0{13})(?:[.,](?P<f>0+))? *")


@dataclass(eq=False)
class Stamps:
    """A column's dates, taken apart but not yet put in day, month and year order.

    ``dates`` has a row for each distinct date: its kind and its three numbers as written.
    """

    label: str
    dates: Array
    codes: Array
    milliseconds: Array
    offsets: Array

    def clock(self, order: str) -> Array:
        """The times as written, with NaT for what is no date."""
        days = self._days(order).astype("datetime64[ms]")
        return np.asarray(days[self.codes] + self.milliseconds.astype("timedelta64[ms]"))

    def instants(self, order: str) -> Array:
        """The times in UTC where they have an offset, and as written elsewhere."""
        minutes = np.where(self.offsets == _NO_OFFSET, 0, self.offsets)
        return np.asarray(self.clock(order) - minutes.astype("timedelta64[m]"))

    def local(self, order: str, timezone: str | None) -> Array:
        """Local clock times. An offset other than UTC's is taken to be the local one."""
        zoned = self.offsets != _NO_OFFSET
        times = self.clock(order)
        if timezone is not None and zoned.any():
            times[zoned] = to_local(self.instants(order)[zoned], timezone)
        elif self.in_utc:
            raise InputError(
                f"{self.label} is in UTC: name the local zone, as in "
                '`timezone="Europe/London"` (or `timezone="UTC"` to keep the times as they are)'
            )
        return times

    def at(self, seconds: Array) -> Stamps:
        """The same dates at these seconds after midnight; NaN makes a row no date."""
        valid = (seconds >= 0) & (seconds < 2 * DAY / 1000)
        return replace(
            self,
            dates=np.vstack([self.dates, np.full(4, _UNREAD)]),
            codes=np.where(valid, self.codes, len(self.dates)),
            milliseconds=np.rint(1000 * np.where(valid, seconds, 0)).astype(np.int32),
        )

    def assume_utc(self) -> None:
        self.offsets[self.offsets == _NO_OFFSET] = 0

    @property
    def in_utc(self) -> bool:
        zoned = self.offsets != _NO_OFFSET
        return 2 * int(zoned.sum()) > int(self._counts[self.dates[:, 0] != _UNREAD].sum()) and (
            not self.offsets[zoned].any()
        )

    @cached_property
    def possible(self) -> list[str]:
        """The orders that the dates allow. A caller with more evidence may strike some out."""
        kind, first, _, last = self.dates.T
        valid = {order: ~np.isnat(self._days(order)) for order in DATE_ORDERS}
        most = max(valid, key=lambda order: self._counts[valid[order]].sum())
        # An order is out if it loses dates, unless it also reads many that the best one cannot.
        lost = {order: self._counts[valid[most] & ~valid[order]].sum() for order in valid}
        won = {order: self._counts[valid[order] & ~valid[most]].sum() for order in valid}
        orders = [order for order in valid if lost[order] <= 20 * won[order]]
        short = kind == _OPEN_OR_YEAR_FIRST
        if len(orders) > 1 and len(set(first[short])) > len(set(last[short])):
            orders = [order for order in orders if order != "ymd"]  # Years change least.
        if "dmy" in orders and not np.isin(kind, (_OPEN, _OPEN_OR_YEAR_FIRST)).any():
            return ["dmy"]  # No country writes month.day.year.
        return orders

    @cached_property
    def orders(self) -> list[str]:
        """The possible orders, less any that read every date as an earlier one does."""
        readings: dict[bytes, str] = {}
        for order in self.possible:
            readings.setdefault(self._days(order).tobytes(), order)
        return list(readings.values())

    @property
    def telling(self) -> bool:
        """Whether these dates show which order their writer uses."""
        return len(self.possible) == 1 and bool((self.dates[:, 0] > _SETTLED).any())

    def ambiguity(self) -> InputError:
        days = np.array([self._days(order) for order in self.orders])
        row = int(np.argmax((days.view(np.int64) != days[0].view(np.int64)).any(axis=0)))
        written = "/".join(f"{part:02}" for part in self.dates[row, 1:])
        choices = " or ".join(
            f"`date_order={order!r}` ({'no date' if np.isnat(day) else day})"
            for order, day in zip(self.orders, days[:, row], strict=True)
        )
        return InputError(
            f"{self.label} does not show the order of day and month in {written}: give {choices}"
        )

    @cached_property
    def _counts(self) -> Array:
        return np.bincount(self.codes, minlength=len(self.dates))

    def _days(self, order: str) -> Array:
        kind, *parts = self.dates.T
        year, month, day = (
            np.where(kind == _SETTLED, settled, parts[order.index(letter)])
            for letter, settled in zip("ymd", parts, strict=True)
        )
        valid = kind != _UNREAD
        if order == "ymd":
            valid = np.isin(kind, (_SETTLED, _OPEN_OR_YEAR_FIRST))
        return np.where(valid, calendar_days(year, month, day), np.datetime64("NaT", "D"))


def calendar_days(year: Array, month: Array, day: Array) -> Array:
    """The dates of these whole numbers, or NaT. Two-digit years run from 1969 to 2068."""
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    valid = (month >= 1) & (month <= 12) & (year > 1900) & (year < 2200)
    valid &= days.astype("datetime64[M]") == months
    return np.where(valid, days, np.datetime64("NaT", "D"))


def month_number(name: str) -> int:
    """The number of the month whose English name begins with these three letters or more; or 0."""
    named = (i for i, each in enumerate(_MONTHS.split(), 1) if each.startswith(name))
    return next(named, 0) if len(name) > 2 else 0


def settle_order(stamps: Stamps, options: ReadOptions, others: Iterable[Stamps] = ()) -> str:
    """The order that the user gave, or the column shows, or the ``others`` agree on."""
    if options.date_order is not None:
        return options.date_order
    if len(stamps.orders) == 1:
        return stamps.orders[0]
    shown = {other.orders[0] for other in others if other.telling}
    if len(shown) == 1 and shown <= set(stamps.orders):
        return shown.pop()
    raise stamps.ambiguity()


def to_local(instants: Array, timezone: str) -> Array:
    import pandas as pd

    index = pd.DatetimeIndex(instants, tz="UTC").tz_convert(timezone).tz_localize(None)
    return np.asarray(index, "datetime64[ms]")


def to_instants(times: Array, timezone: str) -> Array:
    """Local clock times in UTC. One that the clocks skip or show twice becomes NaT."""
    import pandas as pd

    index = pd.DatetimeIndex(times).tz_localize(timezone, ambiguous="NaT", nonexistent="NaT")
    return np.asarray(index.tz_convert(None), "datetime64[ms]")


def seconds_between(start: Stamps, end: Stamps, order: str, timezone: str | None) -> Array:
    """The time that passed, which across a change of clocks is not what the clocks show."""
    clocks = [start.clock(order), end.clock(order)]
    plain = (clocks[1] - clocks[0]) / np.timedelta64(1, "s")
    if timezone is None and (start.offsets == _NO_OFFSET).all():
        return np.asarray(plain)
    for stamps, times in zip((start, end), clocks, strict=True):
        bare = stamps.offsets == _NO_OFFSET
        times -= np.where(bare, 0, stamps.offsets).astype("timedelta64[m]")
        times[bare] = to_instants(times[bare], timezone) if timezone else NAT
    true = (clocks[1] - clocks[0]) / np.timedelta64(1, "s")
    return np.asarray(np.where(np.isnan(true), plain, true))


def stamps_of(cells: Sequence[str], label: str) -> Stamps:
    import pyarrow as pa

    encoded = [cell.encode(errors="replace") for cell in cells]
    return parse_stamps(pa.chunked_array([encoded], pa.binary()), label)


def look_like_dates(cells: Sequence[str]) -> bool:
    """Whether at least half of the cells are dates in some order."""
    stamps = stamps_of(cells, "")
    read = max(int((~np.isnat(stamps.clock(order))).sum()) for order in DATE_ORDERS)
    return 2 * read >= len(cells) > 0


def parse_stamps(column: Any, label: str, day_shift: int = 0) -> Stamps:
    """Take apart a chunked Arrow array of bytes. ``day_shift`` is added to bare day numbers."""
    import pyarrow as pa

    parts = [_parse_chunk(each, day_shift) for each in column.chunks or [pa.array([], pa.binary())]]
    packed, milliseconds, offsets = (np.concatenate(each) for each in zip(*parts, strict=True))
    coded = pa.array(packed).dictionary_encode()
    dates = coded.dictionary.to_numpy()[:, None] // 10_000 ** np.arange(3, -1, -1) % 10_000
    return Stamps(label, dates, coded.indices.to_numpy(), milliseconds, offsets)


def _parse_chunk(chunk: Any, day_shift: int) -> tuple[Array, Array, Array]:
    import pyarrow as pa

    size = len(chunk)
    packed, milliseconds = np.zeros(size, np.int64), np.zeros(size, np.int32)
    offsets = np.full(size, _NO_OFFSET, np.int16)
    if not size:
        return packed, milliseconds, offsets
    _, bounds, data = chunk.buffers()
    starts = np.frombuffer(bounds, np.int32)[chunk.offset :][:size]
    content = data.to_pybytes() if data else b""
    zeroed = pa.py_buffer(content.translate(bytes.maketrans(b"123456789", b"0" * 9)))
    shapes = pa.Array.from_buffers(pa.binary(), size, [None, bounds, zeroed], offset=chunk.offset)
    coded = shapes.dictionary_encode()
    codes = coded.indices.to_numpy()
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    digits = np.frombuffer(content, np.uint8) - np.uint8(ord("0"))
    for shape, rows in zip(coded.dictionary.to_pylist(), groups, strict=True):
        # Odd spaces are blanked, not removed, so that positions stay.
        shape = shape.replace(b"\xe2\x80\xaf", b"   ").replace(b"\xc2\xa0", b"  ")
        if found := _COUNTED.fullmatch(shape):
            read = _counted(_Fields(found, digits, starts[rows]), day_shift)
        elif found := next(filter(None, (each.fullmatch(shape) for each in _SHAPES)), None):
            read = _written(_Fields(found, digits, starts[rows]))
        else:
            continue
        (kind, a, b, c), milliseconds[rows], offsets[rows] = read
        packed[rows] = ((kind * 10_000 + a) * 10_000 + b) * 10_000 + c
    return packed, milliseconds, offsets


@dataclass
class _Fields:
    """The rows of one shape."""

    found: re.Match[bytes]
    digits: Array
    starts: Array

    def text(self, name: str) -> bytes:
        return (self.found.groupdict().get(name) or b"").lower()

    def number(self, name: str, most: int = 13) -> Array:
        value = np.zeros(len(self.starts), np.int64)
        for position in range(*self.found.span(name))[:most]:
            value = 10 * value + self.digits[self.starts + position]
        return value

    def fraction(self, places: int) -> Array:
        return np.asarray(self.number("f", places) / 10 ** min(len(self.text("f")), places))


def _written(fields: _Fields) -> tuple[tuple[Any, ...], Any, Any]:
    kind = _SETTLED
    name = fields.text("month").decode()
    month = month_number(name) if name else fields.number("b")
    if "mark" in fields.found.re.groupindex:
        if len(fields.text("a")) == len(fields.text("c")) == 2:
            kind = _OPEN_OR_YEAR_FIRST
        else:
            kind = _DOTTED if fields.text("mark") == b"." else _OPEN
    hour, minute, second = (fields.number(part) for part in "hms")
    valid = (minute < 60) & (second <= 60) & (3600 * hour + 60 * minute + second <= 86_400)
    if half := fields.text("half"):
        hour = np.where(hour > 12, hour, hour % 12 + 12 * (half == b"p"))
    milliseconds = 1000 * (3600 * hour + 60 * minute + second) + np.rint(1000 * fields.fraction(3))
    offset: Any = _NO_OFFSET
    if fields.text("sign") or fields.text("utc"):
        sign = -1 if fields.text("sign") == b"-" else 1
        offset = sign * (60 * fields.number("oh") + fields.number("om"))
        # In 09:00-09:15 the second time ends an interval.
        later = (-offset - 60 * hour - minute) % 1440
        if sign < 0 and not fields.text("s") and ((later > 0) & (later <= 60)).all():
            offset = _NO_OFFSET
    if b"m" in fields.text("until") and not half:  # Only the end says which half of the day.
        valid &= False
    return (kind * valid, fields.number("a"), month, fields.number("c")), milliseconds, offset


def _counted(fields: _Fields, day_shift: int) -> tuple[tuple[Any, ...], Any, Any]:
    """A spreadsheet's days since 1899, or Unix seconds or milliseconds."""
    whole = fields.number("whole")
    unit = {5: DAY, 10: 1000, 13: 1}[len(fields.text("whole"))]
    valid = (whole > 30_000) & (whole < 60_000) if unit == DAY else whole * unit < 4.2e12
    total = (whole + (day_shift - 25_569) * (unit == DAY)) * unit + np.rint(
        unit * fields.fraction(12)
    )
    days = (total // DAY).astype(np.int64).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    year, month = np.divmod(months.astype(np.int64), 12)
    date = (_SETTLED * valid, year + 1970, month + 1, (days - months).astype(np.int64) + 1)
    return date, total % DAY, _NO_OFFSET if unit == DAY else 0
