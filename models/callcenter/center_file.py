"""Reading a centre from TOML."""

from __future__ import annotations

import math
import tomllib
from collections.abc import Iterator
from dataclasses import fields, replace
from itertools import product
from os import PathLike
from typing import Any

from desim.errors import InputError
from desim.io import ReadOptions, read_text
from desim.io.days import WEEKDAYS
from desim.models.callcenter._tables import Keys
from desim.models.callcenter.shifts import DAY, shifts_with_breaks, wrapped
from desim.models.callcenter.system import AgentGroup, CallCenter, CallType, Target, Weekday
from desim.models.callcenter.today import Today
from desim.server_pool import Shift

FORMAT_VERSION = 3
_MOST_SHIFTS = 20_000

_CENTER = "period_minutes", "volume_cv", "warmup_minutes", "shrinkage"
_TARGET = "level", "within_seconds", "each_period", "each_type"
_TYPE = "handle_sd_seconds", "patience_seconds", "patience_shape", "balk", "within_seconds", "level"
_GROUP = "cost_per_hour", "max_agents"
_SHIFT = "name", "start", "end", "hours", "breaks", "paid_hours"


def load_center(path: str | PathLike[str], options: ReadOptions | None = None) -> CallCenter:
    """Read a centre's TOML file. A key that is misspelt or out of range is refused by name.

    Returns:
        The centre that it describes.
    """
    text = read_text(path, options)
    try:
        return parse_center(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_center(text: str) -> CallCenter:
    """The same from the text of such a file."""
    try:
        body = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None
    version = body.get("format_version", FORMAT_VERSION)
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"format_version is {version!r}; this desim reads up to {FORMAT_VERSION}")
    parts = "target", "types", "groups", "shifts", "week", "today"
    top = Keys(body, "the file", ("format_version", "name", "opens", "closes", *_CENTER, *parts))
    opens, settings = top.time("opens"), top.given_numbers(*_CENTER)
    period = settings.get("period_minutes", CallCenter.period_minutes)
    if not 1 <= period < math.inf:
        raise top.refuse("period_minutes", "1 or more")
    listed = top.tables("types", "type", ("name", "calls_per_hour", "handle_seconds", *_TYPE))
    periods = _periods(top, listed, opens, period)
    types = [_type(each, periods) for each in listed]
    known = "name", "skills", "prefers", "handle_seconds", "members", *_GROUP
    groups = [_group(each, types) for each in top.tables("groups", "group", known)]
    shifts = [
        pair
        for rule in top.tables("shifts", "shift", _SHIFT)
        for pair in _shifts(rule, opens, opens + periods * period)
    ]
    shifts = list(dict.fromkeys(shifts))  # Rules may overlap.
    return CallCenter(
        types,
        groups,
        [shift for shift, _ in shifts],
        _target(Keys(body.get("target", {}), "[target]", (*_TARGET, "short_abandons"))),
        opens=opens,
        paid_hours=[hours for _, hours in shifts],
        name=top.text("name") if "name" in top else CallCenter.name,
        week=_week(Keys(body.get("week", {}), "[week]", WEEKDAYS), types),
        today=_today(top, "[today]"),
        **settings,
    )


def _periods(top: Keys, types: list[Keys], opens: float, period: float) -> int:
    if "closes" not in top:
        return max((len(each.numbers("calls_per_hour")) for each in types), default=1)
    periods = ((top.time("closes") - opens) % DAY or DAY) / period
    if abs(periods - round(periods)) > 1e-9:
        raise top.refuse("closes", f"a whole number of {period:g}-minute periods after opens")
    return round(periods)


def _target(keys: Keys) -> Target:
    settings = keys.given_numbers(*_TARGET)
    if "short_abandons" in keys:
        settings["short_abandons"] = keys.text("short_abandons").lower()
    return Target(**settings)


def _type(keys: Keys, periods: int) -> CallType:
    rates = _rates(keys, "calls_per_hour", periods)
    optional = keys.given_numbers(*_TYPE)
    return CallType(keys.text("name"), rates, keys.number("handle_seconds"), **optional)


def _rates(keys: Keys, key: str, periods: int) -> list[float]:
    rates = keys.numbers(key)
    if not isinstance(keys.get(key), list) and len(rates) == 1:
        rates *= periods
    if len(rates) != periods:
        raise InputError(
            f"{keys.where}: {key} has {len(rates)} rates for a day of {periods} periods"
        )
    return rates


def _week(days: Keys, types: list[CallType]) -> dict[str, Weekday]:
    week = {}
    for day in days.table:
        known = "calls_per_hour", "volume", "volume_cv", "today"
        keys = Keys(days.get(day), f"[week.{day}]", known)
        where = f"[week.{day}.calls_per_hour]"
        own = Keys(keys.table.get("calls_per_hour", {}), where, [each.name for each in types])
        rates = {name: _rates(own, name, len(types[0].calls_per_hour)) for name in own.table}
        today = _today(keys, f"[week.{day}.today]")
        week[day] = Weekday(rates, today=today, **keys.given_numbers("volume", "volume_cv"))
    return week


def _today(parent: Keys, where: str) -> Today | None:
    if "today" not in parent:
        return None
    known = [each.name for each in fields(Today)]
    keys = Keys(parent.get("today"), where, known)
    return Today(**keys.given_numbers(*known) | {"calls": keys.number("calls")})


def _group(keys: Keys, types: list[CallType]) -> AgentGroup:
    skills: Any = [each.name for each in types]
    if "skills" in keys:
        skills = _names_or_ranks(keys, "skills")
    settings = keys.given_numbers(*_GROUP)
    if "prefers" in keys:
        settings["prefers"] = _names_or_ranks(keys, "prefers")
    if "members" in keys:
        settings["members"] = keys.texts("members")
    if "handle_seconds" in keys:
        settings["handle_seconds"] = keys.by_name("handle_seconds")
    return AgentGroup(keys.text("name"), skills, **settings)


def _names_or_ranks(keys: Keys, key: str) -> list[str] | dict[str, float]:
    if isinstance(keys.get(key), dict):
        return keys.by_name(key)
    return keys.texts(key)


def _shifts(rule: Keys, opens: float, closes: float) -> list[tuple[Shift, float]]:
    """The shifts of one entry, each with its paid hours."""
    if ("end" in rule) == ("hours" in rule):
        raise InputError(f"{rule.where} needs one of end and hours")
    endless = closes - opens == DAY
    spans = list(_spans(rule, opens, closes))
    known = "minutes", "at", "after_hours", "paid"
    breaks = rule.tables("breaks", f"{rule.where}, break", known) if "breaks" in rule else []
    unpaid = sum(each.number("minutes") for each in breaks if not _paid(each))
    found: list[tuple[Shift, float]] = []
    for start, end in spans:
        if end > closes and len(spans) > 1 and not endless:
            continue
        windows = [_window(each, start) for each in breaks]
        if len(spans) * math.prod(len(times) for _, times in windows) > _MOST_SHIFTS:
            raise InputError(f"{rule.where} makes more than {_MOST_SHIFTS:,} shifts")
        hours = rule.number("paid_hours") if "paid_hours" in rule else (end - start - unpaid) / 60
        for shift in shifts_with_breaks(start, end, windows):
            found.append((wrapped(shift, opens) if endless else shift, hours))
    if not found:
        raise InputError(
            f"{rule.where} makes no shift: it ends after closing, or its breaks do not fit in it"
        )
    if "name" not in rule:
        return found
    name, several = rule.text("name"), len(found) > 1
    return [(replace(s, name=f"{name} {s.name}" if several else name), hours) for s, hours in found]


def _spans(rule: Keys, opens: float, closes: float) -> Iterator[tuple[float, float]]:
    # In a day that runs past midnight, an early hour is that of the next morning.
    starts = [t + DAY * (t < opens and t + DAY < closes) for t in rule.times("start")]
    if "end" in rule:
        for start, end in product(starts, rule.times("end")):
            yield start, start + ((end - start) % DAY or DAY)
        return
    for start, hours in product(starts, rule.numbers("hours")):
        if not 0 < hours <= 24:
            raise rule.refuse("hours", "above 0 and 24 at most")
        yield start, start + round(60 * hours, 6)


def _window(keys: Keys, start: float) -> tuple[float, list[float]]:
    if ("at" in keys) == ("after_hours" in keys):
        raise InputError(f"{keys.where} needs one of at and after_hours")
    if not (minutes := keys.number("minutes")) > 0:
        raise keys.refuse("minutes", "positive")
    if "at" in keys:
        return minutes, [start + (time - start) % DAY for time in keys.times("at")]
    return minutes, [start + round(60 * hours, 6) for hours in keys.numbers("after_hours")]


def _paid(keys: Keys) -> bool:
    if not isinstance(paid := keys.table.get("paid", True), bool):
        raise keys.refuse("paid", "true or false")
    return paid
