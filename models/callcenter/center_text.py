"""Writing a fitted centre as TOML, with common shifts to start from."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields
from typing import Any

from desim.errors import InputError
from desim.models.callcenter.center_file import FORMAT_VERSION, parse_center
from desim.models.callcenter.shifts import DAY
from desim.models.callcenter.system import AgentGroup, CallCenter, CallType, Target, Weekday, clock
from desim.models.callcenter.today import Today
from desim.types import Array

_LINE_LENGTH = 96
_LUNCH = "breaks = [{ minutes = 30, after_hours = [3.5, 4, 4.5] }]"


@dataclass(frozen=True, eq=False)
class Draft:
    """What a fit has found. The centre is read back from its ``text``, so the two cannot differ."""

    edges: Array
    volume_cv: float
    target: Target
    types: Sequence[CallType]
    groups: Sequence[AgentGroup]
    week: Mapping[str, Weekday]
    shrinkage: float = 0.0
    today: Today | None = None

    def text(self) -> str:
        """The centre's file."""
        opens, closes, period = self.edges[0], self.edges[-1], self.edges[1] - self.edges[0]
        lines = [
            "# Fitted to recorded calls. The pay and shifts are suggestions: put in your own.",
            f"format_version = {FORMAT_VERSION}",
            f'opens = "{clock(opens)}"',
            f'closes = "{clock(closes)}"',
            f"period_minutes = {period:g}",
            f"volume_cv = {self.volume_cv:.3f}"
            "  # How much whole days differ; 0 if each day's volume is foreseen.",
            f"shrinkage = {self.shrinkage:.3f}"
            "  # The share of a busy agent's duty that is not spent on calls.",
            "\n[target]",
            *_entries(vars(self.target)),
        ]
        if self.today:
            lines.append("\n[today]  # As recorded, to measure a plan against.")
            lines += _entries(_known(self.today))
        for calls in self.types:
            lines += ["\n[[types]]", *_entries(_not_default(calls))]
        for group in self.groups:
            lines += ["\n[[groups]]", *_entries(_not_default(group)), "cost_per_hour = 1"]
        lines += _shifts(opens, closes, period)
        if self.week:
            lines.append("\n# Each weekday's own calls, for a week's plan.")
        for day, own in self.week.items():
            lines.append(f"\n[week.{day}]")
            if own.volume_cv is not None:
                lines.append(f"volume_cv = {own.volume_cv:.3f}")
            if own.today:
                lines.append(f"today = {_value(_known(own.today))}")
            lines += [f"calls_per_hour.{entry}" for entry in _entries(own.calls_per_hour)]
        return "\n".join(lines) + "\n"


def has_suggested_shifts(center: CallCenter) -> bool:
    """Whether the centre's shifts are just those that a fit would write for its hours."""
    calls = CallType("calls", [1.0] * (center.edges.size - 1), 1)
    draft = Draft(center.edges, 0, Target(), [calls], [AgentGroup("agents", ["calls"])], {})
    try:
        return list(center.shifts) == parse_center(draft.text()).shifts
    except InputError:  # No fit gives such hours.
        return False


def _known(today: Today) -> dict[str, float]:
    return {key: value for key, value in vars(today).items() if value is not None}


def _shifts(opens: float, closes: float, period: float) -> list[str]:
    """Eight hours with a lunch, and four without, from every half hour."""
    lines = []
    every = period if period > 30 or (closes - opens) % 30 else 30
    for hours, breaks in [(8, [_LUNCH]), (min(4, (closes - opens) / 60), [])]:
        if (last := closes - (every if closes - opens == DAY else 60 * hours)) >= opens:
            starts = f'first = "{clock(opens)}", last = "{clock(last)}", every_minutes = {every:g}'
            lines += ["\n[[shifts]]", f"start = {{ {starts} }}", f"hours = {hours:.12g}", *breaks]
    return lines


def _not_default(part: CallType | AgentGroup) -> dict[str, Any]:
    values = {}
    for each in fields(part):
        value = getattr(part, each.name)
        if value != {} and (each.default is MISSING or value != each.default):
            values[each.name] = value
    return values


def _entries(values: Mapping[str, Any]) -> list[str]:
    return [f"{_key(key)} = {_value(value)}" for key, value in values.items()]


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, str):
        # JSON's strings are TOML's too, but for the one character that TOML also escapes.
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, int | float):
        return f"{float(f'{value:.4g}'):.10g}"
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_entries(value))} }}"
    items = [_value(each) for each in value]
    if len(short := ", ".join(items)) < _LINE_LENGTH - 30:
        return f"[{short}]"
    lines = ["   "]
    for item in items:
        if len(lines[-1]) + len(item) + 2 > _LINE_LENGTH:
            lines.append("   ")
        lines[-1] += f" {item},"
    return "\n".join(["[", *lines, "]"])
