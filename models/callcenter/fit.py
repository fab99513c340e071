"""Fitting a centre to a call log or an interval report."""

from __future__ import annotations

import json
import math
import textwrap
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.io import ReadOptions, read_sheets
from desim.io.days import WEEKDAYS, on_days, weekday_of
from desim.models.callcenter.center_file import FORMAT_VERSION, parse_center
from desim.models.callcenter.hindcast import Hindcast, hindcast, wrap_up_seconds
from desim.models.callcenter.records import Records, read_records
from desim.models.callcenter.shifts import DAY
from desim.models.callcenter.system import CallCenter, Target, clock
from desim.types import Array

_FEWEST_EVENTS = 20  # With fewer calls or hang-ups of its own, a type takes the figure of all.
_QUIET_PERIOD, _QUIET_WEEKDAY, _QUIET_DAY = 0.03, 0.6, 0.25
_MOST_TYPES = 200
_TOLERABLE_GAP = 0.03


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted centre. ``text`` is its TOML file, and ``dropped`` counts unused rows by reason."""

    center: CallCenter
    text: str
    days: int
    rows: int
    dropped: dict[str, int]
    notes: list[str]
    hindcast: Hindcast | None


def fit_center(
    paths: str | PathLike[str] | Iterable[str | PathLike[str]],
    options: ReadOptions | None = None,
    *,
    target: Target | None = None,
    period_minutes: int | None = None,
    handle_seconds: float | None = None,
    patience_seconds: float | None = None,
    days: str | None = None,
    opens: float | None = None,
    closes: float | None = None,
    seed: int = 0,
) -> Fit:
    """Volumes, handle times and patience of a typical day, with one group and common shifts.

    Args:
        paths: logs with a row a call, or reports with a row an interval.
        options: for the reader.
        target: to write in the file, and to measure the observed level by.
        period_minutes: by default 30, or a report's interval if 30 is no multiple of it.
        handle_seconds: the mean for every type, in place of what the files say.
        patience_seconds: likewise.
        days: ``weekdays``, ``weekends``, ``all``, or names and dates between commas; by default
            the days of the week that have 60% of the busiest one's calls.
        opens: in minutes after midnight; by default when the calls begin.
        closes: likewise.
        seed: for the hindcast.
    """
    target, parts, notes = target or Target(each_period=0.5), [], []
    dropped: Counter[str] = Counter()
    for sheet in read_sheets(paths, options):
        parts.append(read_records(sheet, target.within_seconds))
        dropped += sheet.dropped
        notes += sheet.notes
    everything = _one_spelling(Records.join(parts), notes)
    interval = 1 if everything.is_log else _interval(everything)
    if not everything.is_log and (repeats := _repeats(everything)):
        notes.append(f"Added {repeats:,} rows to earlier ones of the same interval and type.")
    records = _typical_days(everything, days, dropped, notes)
    edges = _periods(records, interval, period_minutes, opens, closes)
    open_ = (records.minute >= edges[0]) & (records.minute < edges[-1])
    dropped[f"a time outside {clock(edges[0])}-{clock(edges[-1])}"] += int((~open_).sum())
    if not (records := records[open_]).calls.sum():
        raise InputError(f"there are no calls from {clock(edges[0])} to {clock(edges[-1])}")

    daily = np.bincount(np.unique(records.day, return_inverse=True)[1], records.calls)
    # Poisson arrivals alone would give a variance equal to the mean.
    excess = max(daily.var(ddof=1) - daily.mean(), 0) if daily.size > 2 else 0.0
    types = _types(records, edges, daily.size, handle_seconds, patience_seconds, notes)
    text = _write(edges, math.sqrt(excess) / daily.mean(), target, types, daily.size)
    center = parse_center(text)
    check = hindcast(center, records, interval, seed)
    if check and (gap := check.difference) and abs(gap.mean) > max(gap.half_width, _TOLERABLE_GAP):
        notes.append(
            f"The model answers {'more' if gap.mean > 0 else 'fewer'} calls in time than the same "
            "agents did. It takes every agent to serve every type and to be ready between calls: "
            "put in the real groups, and adjust the handle times, before relying on a plan."
        )
    notes = list(dict.fromkeys(notes))
    return Fit(center, text, daily.size, records.day.size, dict(+dropped), notes, check)


def _interval(records: Records) -> int:
    starts = np.unique(np.rint(records.minute).astype(int))
    if starts.size < 2:
        raise InputError("an interval report needs at least two intervals in a day")
    return int(np.gcd.reduce(np.diff(starts)))


def _repeats(records: Records) -> int:
    return records.day.size - len({*zip(records.day, records.minute, records.type, strict=True)})


def _one_spelling(records: Records, notes: list[str]) -> Records:
    """Types that differ only in their capitals take the commonest spelling."""
    usual: dict[str, str] = {}
    spellings = Counter(records.type.tolist()).most_common()
    merged = {name: usual.setdefault(name.casefold(), name) for name, _ in spellings}
    notes += [f"Took the type {a!r} for {b!r}." for a, b in merged.items() if a != b]
    return replace(records, type=np.array([merged[name] for name in records.type], object))


def _typical_days(
    records: Records, days: str | None, dropped: Counter[str], notes: list[str]
) -> Records:
    dates, position = np.unique(records.day, return_inverse=True)
    volume, weekday = np.bincount(position, records.calls), weekday_of(dates)
    if days:
        if not (wanted := on_days(dates.astype("datetime64[D]"), days)).any():
            raise InputError(f"there are no calls on {days}")
    else:
        usual = np.array([np.median(volume[weekday == w]) if w in weekday else 0 for w in range(7)])
        wanted = usual[weekday] >= _QUIET_WEEKDAY * usual.max()
        if others := ", ".join(WEEKDAYS[w][:3] for w in np.unique(weekday[~wanted])):
            notes.append(f"Left out the quiet weekdays ({others}): fit them apart with --days.")
    whole = volume >= _QUIET_DAY * np.median(volume[wanted])
    dropped["a day that is not among those chosen"] += int((~wanted)[position].sum())
    dropped["a day that has under a quarter of the usual calls"] += int(
        (wanted & ~whole)[position].sum()
    )
    return records[(wanted & whole)[position]]


def _periods(
    records: Records, interval: int, period: int | None, opens: float | None, closes: float | None
) -> Array:
    period = period or (interval if 30 % interval else 30)
    if period % interval or not 0 < period <= DAY:
        raise InputError(f"the period must be a multiple of the report's {interval} minutes")
    offset = round(records.minute.min()) % interval if opens is None else opens % period
    edges = np.arange(offset, DAY + offset + 1, period, dtype=float)
    calls = np.histogram(records.minute, edges, weights=records.answered)[0]
    busy = calls >= _QUIET_PERIOD * calls.max()
    if not records.is_log:  # A period that the report covers only in part would look quiet.
        first, last = records.minute.min(), records.minute.max() + interval
        busy &= (edges[:-1] >= first - 0.5) & (edges[1:] <= last + 0.5)
    if not busy.any():
        raise InputError(f"the calls do not fill one period of {period} minutes")
    opens = edges[:-1][busy][0] if opens is None else opens
    closes = edges[1:][busy][-1] if closes is None else closes or DAY
    if not opens < closes <= DAY + offset or (closes - opens) % period:
        raise InputError(
            f"from {clock(opens)} to {clock(closes)} is not a whole number of {period}-minute "
            "periods within one day"
        )
    return np.arange(opens, closes + 1, period, dtype=float)


def _types(
    records: Records,
    edges: Array,
    days: int,
    handle: float | None,
    patience: float | None,
    notes: list[str],
) -> list[dict[str, Any]]:
    names = sorted(set(records.type[records.calls > 0]))
    if len(names) > _MOST_TYPES:
        raise InputError(f"the type column has {len(names):,} values; name another with --columns")
    overall, wrap_up = _handle(records, 1), wrap_up_seconds(records)
    if handle is None and overall is None:
        raise InputError("there are no handle times: give their mean with --aht, in seconds")
    if handle is None and wrap_up:
        notes.append(
            f"Added {wrap_up:.0f} s to each handle time: the mean gap between an agent's calls "
            "while the next was waiting."
        )
    usual = patience or _patience(records, 1)
    if usual is None:
        notes.append("Nothing shows how long callers wait, so none hangs up; see --patience.")
    elif not (patience or records.is_log):
        notes.append("Patience is rough: it takes those who hung up to have waited like the rest.")
    types = []
    for name in names:
        own = records[records.type == name]
        counts = np.histogram(own.minute, edges, weights=own.calls)[0]
        entry = {"name": name, "calls_per_hour": counts / days / np.diff(edges) * 60}
        mean, sd = _handle(own, _FEWEST_EVENTS) or overall or (0.0, 0.0)
        entry["handle_seconds"] = mean + wrap_up if handle is None else handle
        if handle is None and records.is_log:
            entry["handle_sd_seconds"] = sd
        if usual:
            entry["patience_seconds"] = patience or _patience(own, _FEWEST_EVENTS) or usual
        types.append(entry)
    return types


def _handle(records: Records, fewest: int) -> tuple[float, float] | None:
    known = (records.handle > 0) & (records.answered > 0)
    seconds, weights = records.handle[known], records.answered[known]
    if weights.sum() < fewest:
        return None
    mean = float(np.average(seconds, weights=weights))
    return mean, math.sqrt(np.average((seconds - mean) ** 2, weights=weights))


def _patience(records: Records, fewest: int) -> float | None:
    """All the waiting over the hang-ups: an answer shows only that patience was longer."""
    known = ~np.isnan(records.wait + records.abandoned)
    waited, hang_ups = records.wait[known] @ records.calls[known], records.abandoned[known].sum()
    return float(waited / hang_ups) if hang_ups >= fewest and waited else None


def _write(edges: Array, cv: float, target: Target, types: list[dict[str, Any]], days: int) -> str:
    opens, closes, period = edges[0], edges[-1], edges[1] - edges[0]
    lines = [
        f"# Calls fitted to {days} days. The group and shifts are suggestions: put in your own.",
        f"format_version = {FORMAT_VERSION}",
        f'opens = "{clock(opens)}"',
        f'closes = "{clock(closes)}"',
        f"period_minutes = {period:g}",
        f"volume_cv = {cv:.3f}  # How much whole days differ; 0 if each day's volume is foreseen.",
        "\n[target]",
        *(f"{key} = {_value(value)}" for key, value in vars(target).items()),
    ]
    for entry in types:
        lines += ["\n[[types]]", *(f"{key} = {_value(value)}" for key, value in entry.items())]
    skills = _value([entry["name"] for entry in types])
    lines += ["\n[[groups]]", 'name = "agents"', f"skills = {skills}", "cost_per_hour = 1"]
    lunch = "breaks = [{ minutes = 30, after_hours = [3.5, 4, 4.5] }]"
    every = period if period > 30 or (closes - opens) % 30 else 30
    for hours, breaks in [(8, [lunch]), (min(4, (closes - opens) / 60), [])]:
        if (last := closes - (every if closes - opens == DAY else 60 * hours)) >= opens:
            starts = f'first = "{clock(opens)}", last = "{clock(last)}", every_minutes = {every:g}'
            lines += ["\n[[shifts]]", f"start = {{ {starts} }}", f"hours = {hours:.12g}", *breaks]
    return "\n".join(lines) + "\n"


def _value(value: Any) -> str:
    if isinstance(value, np.ndarray):
        numbers = textwrap.fill(", ".join(map(_value, value.tolist())), 92)
        return f"[\n{textwrap.indent(numbers, '    ')},\n]"
    if isinstance(value, int | float):
        return f"{float(f'{value:.4g}'):.10g}"
    # JSON's strings and lists are TOML's too, but for the one character that TOML also escapes.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
