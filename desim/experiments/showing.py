"""An experiment's tables, for a terminal and for a notebook."""

from __future__ import annotations

import html
import textwrap
from dataclasses import dataclass

from desim.display import aligned
from desim.estimate import Estimate

_WIDTH = 100
_MOST_SCENARIOS = 60


def cell(estimate: Estimate | None) -> str:
    """Return an estimate as a table shows it."""
    if estimate is None:
        return "undefined"
    return f"{estimate.mean:,.6g}" if estimate.half_width == 0 else str(estimate)


@dataclass
class Grid:
    """For each measure, a cell for each of the ``scenarios``."""

    title: str
    scenarios: list[str]
    cells: dict[str, list[str]]
    foot: str = ""

    def lines(self) -> list[str]:
        """Return the table in blocks that fit a terminal, whichever way round needs fewer."""
        rows = self._rows()
        ways = [_blocks(rows), _blocks([*map(list, zip(*rows, strict=True))])]
        table = min(ways, key=lambda lines: lines.count(""))
        return [*filter(None, [self.title]), *table, *textwrap.wrap(self._foot(), _WIDTH)]

    def html(self) -> str:
        """Return the table with its longer side running down the page."""
        rows = self._rows()
        if len(rows[0]) > len(rows):
            rows = [*map(list, zip(*rows, strict=True))]
        head, *body = [[html.escape(text) for text in row] for row in rows]
        lines = [f"<caption>{html.escape(self.title)}</caption>"] if self.title else []
        lines.append(f"<thead><tr><th>{'</th><th>'.join(head)}</th></tr></thead>")
        lines += [f"<tr><th>{row[0]}</th><td>{'</td><td>'.join(row[1:])}</td></tr>" for row in body]
        return "\n".join(["<table>", *lines, "</table>", f"<p>{html.escape(self._foot())}</p>"])

    def _rows(self) -> list[list[str]]:
        rows = zip(self.scenarios[:_MOST_SCENARIOS], *self.cells.values(), strict=False)
        return [["", *self.cells], *map(list, rows)]

    def _foot(self) -> str:
        if (others := len(self.scenarios) - _MOST_SCENARIOS) > 0:
            return f"And {others:,} more scenarios, which are in the full table. {self.foot}"
        return self.foot


def _blocks(rows: list[list[str]]) -> list[str]:
    """Split the columns into blocks that each repeat the first, with a blank line between."""
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    blocks: list[list[int]] = [[0]]
    for j in range(1, len(widths)):
        if len(blocks[-1]) > 1 and sum(widths[k] for k in blocks[-1]) + widths[j] > _WIDTH:
            blocks.append([0])
        blocks[-1].append(j)
    lines = []
    for block in blocks:
        lines += ["", *aligned([row[j] for j in block] for row in rows)]
    return lines[1:]
