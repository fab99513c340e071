"""What a user may say about files that do not say it themselves."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

from desim.errors import InputError

DATE_ORDERS = ("dmy", "mdy", "ymd")
SECONDS_IN = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0}


@dataclass(frozen=True)
class ReadOptions:
    """Each field settles one thing that a file can leave open; None leaves it to the file.

    ``columns`` maps a role to a column's name, or to ``"one|another"`` where files differ.
    ``encoding`` applies to text that is neither marked nor valid as Unicode.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    date_order: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    duration_unit: str | None = None
    worksheet: str | None = None

    def __post_init__(self) -> None:
        for flag, value, choices in (
            ("--date-order", self.date_order, DATE_ORDERS),
            ("--decimal", self.decimal, (".", ",")),
            ("--duration-unit", self.duration_unit, tuple(SECONDS_IN)),
        ):
            if value is not None and value not in choices:
                raise InputError(f"{flag} is {value!r}: use {' or '.join(map(repr, choices))}")
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                raise InputError(
                    f"--timezone {self.timezone!r} is not known: use a name such as Europe/London"
                ) from None
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"--encoding {self.encoding!r} is not known: use a name such as cp1252"
                ) from None
