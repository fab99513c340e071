"""The hours in which a system is open."""

from __future__ import annotations

import re

from desim.errors import InputError


def parse_hours(text: str) -> tuple[float, float]:
    """``"06:00-24:00"`` or ``"6-24"`` as minutes after midnight."""
    clock = r"\s*(\d{1,2})(?::([0-5]\d))?\s*"
    if found := re.fullmatch(f"{clock}[-–]{clock}", text):
        hour, minute, last_hour, last_minute = (int(part or 0) for part in found.groups())
        opens, closes = 60.0 * hour + minute, 60.0 * last_hour + last_minute
        if opens < closes <= 1440:
            return opens, closes
    raise InputError(f"hours are a span within one day, such as 06:00-24:00, not {text!r}")


def format_hours(opens: float, closes: float) -> str:
    """The reverse of ``parse_hours``."""
    return "-".join(f"{int(time // 60):02d}:{int(time % 60):02d}" for time in (opens, closes))
