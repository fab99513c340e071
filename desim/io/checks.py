"""The one rule for rows that cannot be read: warn from a tenth, and refuse most."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from desim.errors import InputError
from desim.notes import Note

WARN_FROM = 0.1
_NAMES_LISTED = 30


@dataclass(frozen=True)
class Fault:
    """Rows that cannot be read for one reason, where the first is, and what would mend them."""

    count: int
    reason: str
    example: str = ""
    advice: str = ""

    def __str__(self) -> str:
        example = f" ({self.example})" if self.example else ""
        return f"{self.count:,} with {self.reason}{example}"


def check_readable(
    label: str, rows: int, faults: Iterable[Fault], unused: Sequence[str] = ()
) -> list[str]:
    """Refuse a file if most of its ``rows`` have faults.

    Returns:
        A warning if a tenth of them do, and else nothing.
    """
    worst = sorted((each for each in faults if each.count), key=lambda each: -each.count)
    count = sum(each.count for each in worst)
    if not count or count < WARN_FROM * rows:
        return []
    advice = dict.fromkeys(each.advice for each in worst if each.advice)
    share = f"{count:,} of {rows:,} rows ({count / rows:.0%})"
    causes = " ".join([f"{'; '.join(map(str, worst))}.", *advice, *not_used(unused)])
    if 2 * count > rows:
        raise InputError(f"{label}: {share} cannot be used: {causes}")
    return [Note.warning("unreadable rows", f"Warning: left out {share} of {label}: {causes}")]


def not_used(names: Sequence[str]) -> list[str]:
    """A sentence that lists the columns with no role, if there are any."""
    return [f"Columns not used: {listed(names)}."] if names else []


def listed(names: Sequence[str]) -> str:
    """The first of these names, between commas."""
    more = ", ..." * (len(names) > _NAMES_LISTED)
    return ", ".join(name[:40] for name in names[:_NAMES_LISTED]) + more


@dataclass(frozen=True)
class Interpretation:
    """How a model's reader takes a sheet, for ``desim inspect``.

    ``kind`` is what the file is ("bike trips"), ``row`` what a row stands for ("a trip"), and
    ``command`` what follows ``desim``, with FILE for the file. ``facts`` are sentences on what was
    found. The columns, the notes and the rows left out are taken from the sheet.
    """

    kind: str
    row: str
    command: str
    facts: Sequence[str] = ()
