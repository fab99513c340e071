"""The top of a study's page, which is also what the study prints."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from desim.analysis.report.page import Report
from desim.analysis.report.tables import cell_text
from desim.display import aligned
from desim.measures.undone import on_top
from desim.notes import arranged


@dataclass(repr=False)
class Outline(Report):
    """A report that can be printed too: its answer, its ``findings``, its tables, then its notes.

    Any ``opening`` is printed in place of the answer and the findings.
    """

    findings: Sequence[str] = ()
    opening: Sequence[str] = ()
    _table_lines: list[str] = field(default_factory=list, init=False)

    def show_table(
        self,
        heading: str,
        header: Sequence[str],
        rows: Sequence[Sequence[Any]],
        caption: str = "",
        *,
        most_printed: int | None = None,
        most_on_page: int | None = None,
        rest: str = "more",
    ) -> None:
        """Add a table to the page and to the text, which calls the rows it leaves out ``rest``."""
        self.add_table(heading, header, rows[:most_on_page], caption)
        cells = [[cell_text(value) for value in row] for row in rows[:most_printed]]
        self._table_lines += ["", *aligned([header, *cells])]
        if others := len(rows) - len(cells):
            self._table_lines.append(f"and {others:,} {rest}")

    def text(self) -> str:
        """Return the account for a terminal."""
        lines = [*(self.opening or [self.answer, *self.findings]), *self._table_lines]
        if self._table_lines and self.notes:
            lines.append("")
        return "\n".join(on_top(lines, arranged(self.notes)))
