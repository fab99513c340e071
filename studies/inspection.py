"""How a file would be read, and which command it suits."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

from desim.analysis.report import Report, Study
from desim.display import aligned
from desim.errors import InputError
from desim.io import ReadOptions, Sheet
from desim.io.checks import Interpretation
from desim.io.contents import Kind
from desim.io.reader import sheets_of
from desim.io.sources import Location, Source, find_sources
from desim.models.ambulance import files as ambulance_files
from desim.models.bikeshare import files as bike_files
from desim.models.callcenter import files as call_files
from desim.notes import arranged
from desim.studies import output_files

_READERS = {
    "bikes": bike_files.interpret,
    "ambulances": ambulance_files.interpret,
    "calls": call_files.interpret,
    "a simulator's output": output_files.interpret,  # Last, since it takes any table of numbers.
}
_KINDS: dict[Kind, str] = {
    "number": "numbers",
    "moment": "dates with times",
    "date": "dates",
    "clock": "times",
    "duration": "durations",
    "position": "positions",
    "flag": "yes or no",
}
_HEADER = ("column", "role", "holds", "such as")
_COLUMNS_SHOWN = 60


@dataclass(frozen=True)
class _Column:
    name: str
    role: str | None
    holds: str
    example: str


@dataclass(frozen=True)
class _Table:
    """One reading of one table. Without a ``kind``, ``problems`` say why it has none."""

    file: str
    rows: int | None = None
    kind: str | None = None
    row: str | None = None
    command: str | None = None
    facts: list[str] = field(default_factory=list)
    columns: list[_Column] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    @property
    def headline(self) -> str:
        size = "" if self.rows is None else f" ({self.rows:,} row{'s' * (self.rows != 1)})"
        if self.kind:
            return f"{self.file}{size}: {self.kind}. Each row is {self.row}."
        if self.problems:
            return f"{self.file}{size} cannot be read as it stands."
        return f"{self.file}{size} suits no command: its columns are not recognised."

    @property
    def remarks(self) -> list[str]:
        left_out = (f"Rows left out, {why}: {count:,}." for why, count in self.dropped.items())
        command = [f"Run: {self.command}"] if self.command else []
        return [*self.facts, *left_out, *arranged(self.notes), *self.problems, *command]

    @property
    def cells(self) -> list[list[str]]:
        return [
            [each.name[:40], each.role or "-", each.holds, each.example] for each in self.columns
        ]

    def __str__(self) -> str:
        cells = self.cells
        shown = cells[:_COLUMNS_SHOWN] + [row for row in cells[_COLUMNS_SHOWN:] if row[1] != "-"]
        lines = aligned([_HEADER, *shown]) if shown else []
        if hidden := len(cells) - len(shown):
            lines.append(f"and {hidden:,} more with no role")
        parts = [self.headline, "\n".join(lines), "\n".join(self.remarks)]
        return "\n\n".join(filter(None, parts))


@dataclass(frozen=True, eq=False, repr=False)
class Inspection(Study):
    """Each table of a file, with its columns' roles and the command that suits it."""

    tables: list[_Table]

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.tables))

    def report(self) -> Report:
        page = Report("Files", self.tables[0].headline)
        for table in self.tables:
            page.add_table(table.headline, _HEADER, table.cells, " ".join(table.remarks))
        return page

    def json_fields(self) -> dict[str, Any]:
        return {"tables": [asdict(table) for table in self.tables]}

    def main_table(self) -> list[dict[str, Any]]:
        """Return a row for each column of each table."""
        return [{"file": t.file, **vars(column)} for t in self.tables for column in t.columns]


def inspect_file(path: Location, options: ReadOptions | None = None) -> Inspection:
    """Ask each model's reader what it makes of each table in a file, folder or archive.

    Returns:
        For each table: what a row stands for, each column's role, what would be left out, and
        the command to run; or else why it cannot be read, with the argument that would help.
    """
    sources = find_sources(path)
    tables = []
    for source in sources:
        try:
            tables += list(_tables(source, options or ReadOptions(), shlex.quote(str(path))))
        except InputError as error:
            if len(sources) == 1:
                raise
            tables.append(_Table(source.label, problems=[str(error)]))
    return Inspection(tables)


def _tables(source: Source, options: ReadOptions, path: str) -> Iterator[_Table]:
    if b"<graphml" in source.start(2000):
        command = f"desim ambulances optimize CALLS --bases BASES --roads {path}"
        yield _Table(source.label, None, "roads in GraphML", "a junction or a road", command)
        return
    for sheet in sheets_of(source, options):
        yield _reading(sheet, path)


def _reading(sheet: Sheet, path: str) -> _Table:
    found: list[_Table] = []
    problems: list[str] = []
    nearest = sheet
    for subject, interpret in _READERS.items():
        if interpret is output_files.interpret and (found or problems):
            break
        fresh = sheet.afresh()
        try:
            reading = interpret(fresh)
        except InputError as error:
            problems.append(f"For {subject}: {error}")
            nearest = max(nearest, fresh, key=lambda each: len(each.roles))
        else:
            if reading:
                found.append(_table(fresh, reading, path))
    if not found:
        return _Table(sheet.label, len(nearest), columns=_columns(nearest), problems=problems)
    best = max(found, key=lambda table: sum(bool(column.role) for column in table.columns))
    others = (table for table in found if table is not best)
    best.notes.extend(f"It could also be {table.kind}: {table.command}" for table in others)
    return best


def _table(sheet: Sheet, reading: Interpretation, path: str) -> _Table:
    return _Table(
        sheet.label,
        len(sheet),
        reading.kind,
        reading.row,
        f"desim {reading.command.replace('FILE', path, 1)}",
        list(reading.facts),
        _columns(sheet),
        dict(+sheet.dropped),
        list(dict.fromkeys(sheet.notes)),
    )


def _columns(sheet: Sheet) -> list[_Column]:
    roles = {name: role for role, name in reversed(sheet.roles.items())}
    columns = []
    for name in sheet.names:
        cells = sheet.sample(name)
        kinds = (words for kind, words in _KINDS.items() if sheet.holds(name, kind))
        holds = next(kinds, "text" if cells else "nothing")
        example = " ".join("".join(cells[:1]).split())[:30]
        columns.append(_Column(name, roles.get(name), holds, example))
    return columns
