"""The options that commands share, so that each is spelt and explained once."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from desim.errors import InputError
from desim.io import ReadOptions
from desim.io.decoding import key
from desim.io.filters import alternatives

Seed = Annotated[int, Option("--seed", min=0, help="Fixes every random number.")]
Budget = Annotated[
    int | None, Option("--budget", min=1, help="Replications that the search may use.")
]
Replications = Annotated[
    int, Option("--replications", min=2, help="Fresh replications behind each final estimate.")
]
Workers = Annotated[int, Option("--workers", help="Local processes; -1 for one a core.")]
Scheduler = Annotated[
    str | None,
    Option("--scheduler", metavar="ADDRESS", help="Run replications on this Dask cluster."),
]
Out = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="Write result.json, report.html and any plan here."),
]
Confidence = Annotated[float, Option("--confidence", help="Such as 0.95.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Resume = Annotated[bool, Option("--resume", help="Take up the work checkpointed in --out.")]


def _reading(flag: str, metavar: str, text: str) -> object:
    return Option(flag, metavar=metavar, help=text, rich_help_panel="Reading files")


Columns = Annotated[
    list[str] | None,
    _reading("--columns", "ROLE=NAME,...", "Name a column, or do without it: ROLE=none."),
]
DateOrder = Annotated[
    str | None, _reading("--date-order", "dmy|mdy|ymd", "How to read a date such as 01/02/2024.")
]
Timezone = Annotated[
    str | None, _reading("--timezone", "ZONE", "Local zone for UTC times, such as Europe/London.")
]
Decimal = Annotated[
    str | None, _reading("--decimal", "point|comma", "The decimal mark in a number such as 1,234.")
]
Encoding = Annotated[
    str | None, _reading("--encoding", "NAME", "Encoding of files that are not Unicode.")
]
DurationUnit = Annotated[
    str | None, _reading("--duration-unit", "ms|s|min|h", "Unit of durations that state none.")
]
Worksheet = Annotated[
    str | None, _reading("--worksheet", "NAME", "The sheet to read in a workbook with several.")
]
Where = Annotated[
    list[str] | None,
    _reading("--where", "COLUMN=VALUE", "Keep only these rows, or with != the others."),
]
WhereNot = Annotated[
    list[str] | None, _reading("--where-not", "COLUMN=VALUE", "Leave out these rows.")
]
Outcomes = Annotated[
    list[str] | None,
    _reading("--outcomes", "WORD=MEANING,...", "Say which mean answered, abandoned or ignored."),
]


@dataclass(frozen=True)
class Reading:
    """Every flag for reading files. A command that ``with_inputs`` wraps takes it as one."""

    columns: Columns = None
    date_order: DateOrder = None
    timezone: Timezone = None
    decimal: Decimal = None
    encoding: Encoding = None
    duration_unit: DurationUnit = None
    worksheet: Worksheet = None
    where: Where = None
    where_not: WhereNot = None
    outcomes: Outcomes = None

    def options(self, roles: Collection[str] | None = None) -> ReadOptions:
        """The flags as the reader takes them. ``roles`` are those that --columns may name."""
        return read_options(**vars(self), roles=roles)


def read_options(
    columns: Sequence[str] | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    duration_unit: str | None = None,
    worksheet: str | None = None,
    *,
    where: Sequence[str] | None = None,
    where_not: Sequence[str] | None = None,
    outcomes: Sequence[str] | None = None,
    roles: Collection[str] | None = None,
) -> ReadOptions:
    """The options above as the reader takes them. ``roles`` are those that --columns may name."""
    named: dict[str, str | None] = {}
    for role, name in _pairs("--columns", "ROLE=NAME", columns):
        if roles is not None and key(role) not in map(key, roles):
            raise InputError(f"--columns has no role {role!r}: use {', '.join(roles)}")
        named[role] = None if name.lower() in ("", "none") else name
    kept: dict[str, list[str]] = {}
    left_out: dict[str, list[str]] = {}
    for flag, given in (("--where", where), ("--where-not", where_not)):
        for column, value in _pairs(flag, "COLUMN=VALUE", given):
            negated = column.endswith("!") != (flag == "--where-not")
            values = (left_out if negated else kept).setdefault(column.rstrip("! "), [])
            values += alternatives(value)
    return ReadOptions(
        columns=named,
        date_order=date_order and date_order.lower(),
        timezone=timezone,
        decimal=decimal,
        encoding=encoding,
        duration_unit=duration_unit,
        worksheet=worksheet,
        where=kept,
        where_not=left_out,
        outcomes=dict(_pairs("--outcomes", "WORD=MEANING", outcomes)),
    )


def _pairs(flag: str, form: str, given: Sequence[str] | None) -> Iterator[tuple[str, str]]:
    """Each NAME=VALUE of a flag, which may be repeated or hold several between commas."""
    for text in given or ():
        for pair in re.split(r",(?=[^,=]*=)", text) if text.count("=") > 1 else [text]:
            name, equals, value = pair.partition("=")
            if not name.strip() or not equals:
                raise InputError(f"{flag} takes {form}, not {pair!r}")
            yield name.strip(), value.strip()
