"""Which column has a role: by its whole name, or by the words in it and what its cells hold.

A model supplies the words. The user's ``columns`` come before them.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from desim.errors import InputError
from desim.io.contents import Kind
from desim.io.decoding import key
from desim.io.filters import argument
from desim.io.names import closest, ranked
from desim.notes import Note

if TYPE_CHECKING:
    from desim.io.sheet import Sheet

_BRACKETS = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_NOT_OBSERVED = ("forecast", "estimated", "expected", "planned", "predicted", "required")
_PLURALS = {
    "flag": "yes or no",
    "moment": "dates with times",
    "clock": "times of day",
    "text": "text",
}


@dataclass(frozen=True)
class Wording:
    """One way to know a role's column: by what its cells hold, and by the words of its name.

    ``phrases``, best first, and the words that rule a name out stand between commas. A phrase may
    follow any of the ``prefixes``. ``find`` takes one of the whole ``names`` whatever it holds.
    """

    role: str
    holds: tuple[Kind, ...]
    phrases: str
    without: str = ""
    prefixes: tuple[str, ...] = ("",)
    names: tuple[str, ...] = ()

    def spelt_out(self) -> list[str]:
        """Each phrase after each prefix."""
        phrases = self.phrases.split(",")
        return [f"{prefix} {phrase}".strip() for phrase in phrases for prefix in self.prefixes]

    def candidates(self, sheet: Sheet, among: Sequence[str] | None = None) -> list[str]:
        """The columns that fit, best first; by default among the unused. None is given the role."""
        names = sheet.unused if among is None else among
        return holding(sheet, ranked(names, self.spelt_out(), self.without.split(",")), *self.holds)

    def find(self, sheet: Sheet) -> str | None:
        """Give the best column the role, unless one has it. If two fit alike, ask."""
        found = sheet.roles.get(self.role)
        if not found and self.names:
            found = sheet.find(self.role, self.names, required=False)
        return found or sheet.find(
            self.role, self.spelt_out(), False, holds=self.holds, without=self.without.split(",")
        )


def first_of(sheet: Sheet, wordings: Iterable[Wording]) -> str | None:
    """The column of the first wording that finds one."""
    return next(filter(None, (wording.find(sheet) for wording in wordings)), None)


def holding(sheet: Sheet, names: Iterable[str], *kinds: Kind) -> list[str]:
    """Those of these columns whose cells are of one of these kinds."""
    return [name for name in names if sheet.holds(name, *kinds)]


def candidates(sheet: Sheet, role: str, guesses: Iterable[str | None] = ()) -> list[str]:
    """The user's column for a role, or none if it is switched off; or else the ``guesses``."""
    if sheet.options.mentions(role):
        guesses = [sheet.find(role, required=False)]
    return [name for name in guesses if name]


def choose(sheet: Sheet, role: str, guesses: Iterable[str | None] = ()) -> str | None:
    """The first of the ``candidates``."""
    return next(iter(candidates(sheet, role, guesses)), None)


def find_position(
    sheet: Sheet, prefix: str, lon: Sequence[str], lat: Sequence[str], whole: Sequence[str]
) -> dict[str, str]:
    """The columns of a longitude and a latitude, or else one that holds both, by role.

    The roles are ``lon``, ``lat`` and ``position`` after ``prefix``. The lists are the candidates.
    """
    if not sheet.options.named(prefix + "position"):
        east = choose(sheet, prefix + "lon", lon)
        north = choose(sheet, prefix + "lat", lat)
        if east and north:
            return {prefix + "lon": east, prefix + "lat": north}
    both = choose(sheet, prefix + "position", whole)
    return {prefix + "position": both} if both else {}


def naming(role: str, column: str | None = "NAME") -> str:
    """The argument that gives a role to a column, or with None switches it off, for a message."""
    return argument("columns", {role: column})


def passed_over(column: str) -> str:
    """The kind of the note on a column with the right name and the wrong cells."""
    return f"column passed over: {column}"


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
        fitting = holding(sheet, group, *kinds)
        whole = by_name(fitting, phrases)
        if not whole and len({tuple(sheet.sample(name)) for name in fitting}) > 1:
            choices = " or ".join(naming(role, name) for name in fitting)
            neither = "" if required else f", or use none with {naming(role, None)}"
            raise InputError(
                f"{sheet.label} has more than one column that may be {role}: "
                f"choose with {choices}{neither}"
            )
        if fitting:
            found = whole or fitting[0]
            if {"number", "count", "duration"} & set(kinds):
                said = [bool(ranked([found], [phrase], without)) for phrase in phrases]
                better = phrases[: [*said, True].index(True)]
                rivals = ranked(free, better, [*without, *_NOT_OBSERVED])
                _doubt(sheet, role, found, holding(sheet, rivals, *kinds))
            return found
    if exact is None:
        return None
    cells = sheet.sample(exact)
    # A column may be empty at first; and where it is needed, reading it names the cell at fault.
    if required or not cells or sheet.holds(exact, *kinds):
        return exact
    wanted = " or ".join(_PLURALS.get(kind, f"{kind}s") for kind in kinds)
    text = f"Did not use {exact!r} for {role}: it has such as {cells[0][:40]!r}, not {wanted}."
    sheet.notes.append(Note(text, passed_over(exact)))
    return None


def _doubt(sheet: Sheet, role: str, found: str, rivals: Sequence[str]) -> None:
    """Warn of a column that has a better word for the role, and lost only by its longer name."""
    if rival := next((name for name in rivals if sheet.sample(name) != sheet.sample(found)), None):
        text = (
            f"Warning: took {found!r} for {role}, but {rival!r} fits too. Choose with "
            f"{naming(role, found)} or {naming(role, rival)}."
        )
        sheet.notes.append(Note.warning(passed_over(rival), text))
