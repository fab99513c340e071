"""How results show themselves in a terminal and in a notebook."""

from __future__ import annotations

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_ROWS_IN_A_NOTEBOOK = 40


def text_and_table(
    text: str, table: pd.DataFrame, most_rows: int | None = _ROWS_IN_A_NOTEBOOK
) -> str:
    """HTML for a notebook: some lines, then a table. Both are escaped."""
    rows = table.to_html(index=False, max_rows=most_rows, border=0, na_rep="")
    return f'<pre style="white-space: pre-wrap">{html.escape(text)}</pre>\n{rows}'


def aligned(rows: Iterable[Sequence[object]]) -> list[str]:
    """A line for each row, with its cells in columns."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def keywords(values: Mapping[str, Any]) -> str:
    """Named values as they would be written in a call: ``nurses=3, share=0.25``."""
    return ", ".join(f"{name}={_short(value)}" for name, value in values.items())


def _short(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.5g}"
    return getattr(value, "__name__", None) or repr(value)
