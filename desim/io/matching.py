"""Which column has a role: by its whole name, or by the words in it and what its cells hold."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from desim.errors import InputError
from desim.io.contents import Kind
from desim.io.decoding import key
from desim.io.filters import argument
from desim.io.names import closest

if TYPE_CHECKING:
    from desim.io.sheet import Sheet

_BRACKETS = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_PLURALS = {
    "flag": "yes or no",
    "moment": "dates with times",
    "clock": "times of day",
    "text": "text",
}


def naming(role: str, column: str | None = "NAME") -> str:
    """The argument that gives a role to a column, or with None switches it off, for a message."""
    return argument("columns", {role: column})


def passed_over(column: str) -> str:
    """How the note on a column with the right name and the wrong cells begins."""
    return f"Did not use {column!r}"


def by_name(names: Sequence[str], wanted: Sequence[str]) -> str | None:
    """The column with the first of the ``wanted`` names that any has."""
    for simplify in (key, lambda name: key(_BRACKETS.sub("", name))):
        keys = [simplify(name) for name in names]
        for name in wanted:
            if name in names:
                return name
            if key(name) and key(name) in keys:
                return names[keys.index(key(name))]
    return None


def by_words(
    sheet: Sheet,
    role: str,
    phrases: Sequence[str],
    kinds: Sequence[Kind],
    without: Sequence[str],
    required: bool,
) -> str | None:
    """The free column whose name best says one of the ``phrases`` and whose cells fit."""
    taken = {name for other, name in sheet.roles.items() if other != role}
    for given in filter(None, sheet.options.columns.values()):
        taken.add(by_name(sheet.names, [given, *given.split("|")]) or "")
    free = [name for name in sheet.names if name not in taken]
    exact = by_name(free, phrases)
    for group in closest(free, phrases, without):
        fitting = [name for name in group if sheet.holds(name, *kinds)]
        if whole := by_name(fitting, phrases):
            return whole
        if len({tuple(sheet.sample(name)) for name in fitting}) > 1:
            choices = " or ".join(naming(role, name) for name in fitting)
            neither = "" if required else f", or use none with {naming(role, None)}"
            raise InputError(
                f"{sheet.label} has more than one column that may be {role}: "
                f"choose with {choices}{neither}"
            )
        if fitting:
            return fitting[0]
    if exact is None:
        return None
    cells = sheet.sample(exact)
    # A column may be empty at first; and where it is needed, reading it names the cell at fault.
    if required or not cells or sheet.holds(exact, *kinds):
        return exact
    wanted = " or ".join(_PLURALS.get(kind, f"{kind}s") for kind in kinds)
    sheet.notes.append(
        f"{passed_over(exact)} for {role}: it has such as {cells[0][:40]!r}, not {wanted}."
    )
    return None
