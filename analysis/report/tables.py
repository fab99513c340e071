"""Tables as the page holds them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

from desim.estimate import Estimate


def table_data(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> dict[str, Any]:
    """Return the header, each cell's text, and which columns hold only numbers."""
    rows = list(rows)
    numeric = [not any(isinstance(row[i], str) for row in rows) for i in range(len(header))]
    texts = [[cell_text(value) for value in row] for row in rows]
    return {"header": header, "numeric": numeric, "rows": texts}


def columns_of(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> dict[str, list[Any]]:
    """Return each column by its header, even if there are no rows."""
    return {name: [row[i] for row in rows] for i, name in enumerate(header)}


def cell_text(value: Any) -> str:
    """Return a value as a table or a tooltip shows it: four digits of a number, at least."""
    if value is None:
        return ""
    if isinstance(value, Estimate | bool) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    if math.isnan(number):
        return ""
    if isinstance(value, Integral) or abs(number) >= 1000:
        return f"{number:,.0f}"
    return f"{number:.4g}"
