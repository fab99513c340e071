"""The top of a study's page, which is also what the study prints."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from desim.analysis.report.page import Report
from desim.analysis.report.tables import cell_text
from desim.display import aligned
from desim.measures.undone import on_top
from desim.notes import Weight, arranged, of_weight


@dataclass(repr=False)
class Outline(Report):
    """A report that can be printed too: answer, ``findings``, warnings, tables, then other notes.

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

    def show_input(self, heading: str, sentences: Sequence[str]) -> None:
        """Add an account of the input at the foot. Its warnings go up among the notes."""
        self.notes = [*self.notes, *of_weight(sentences, Weight.WARNING)]
        self._appendices[heading] = of_weight(arranged(sentences), Weight.CAUTION, Weight.REMARK)

    def text(self) -> str:
        """Return the account for a terminal."""
        notes = arranged(self.notes)
        top = [*(self.opening or [self.answer, *self.findings])]
        lines = [*on_top(top, of_weight(notes, Weight.WARNING)), *self._table_lines]
        others = of_weight(notes, Weight.CAUTION, Weight.REMARK)
        if self._table_lines and others:
            lines.append("")
        lines += others
        for heading, sentences in self._appendices.items():
            lines += ["", f"{heading}:", *(f"  {each}" for each in sentences)] * bool(sentences)
        return "\n".join(lines)
