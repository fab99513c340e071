"""Plotly figures as the page holds them: plain data, in which text is only ever text."""

from __future__ import annotations

import base64
import functools
import gzip
import html
import json
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

BLUE, ORANGE, GREEN, GREY = "#1f66b0", "#d9631e", "#2b8a5c", "#8b94a1"
_AXIS = {"gridcolor": "#e9edf2", "zerolinecolor": "#b9c0ca", "automargin": True}
STYLE = {
    "layout": {
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": "#1d2430"},
        "colorway": [BLUE, ORANGE, GREEN, "#8256b4", "#c23b5a", "#b8940f", "#1c9aa8", GREY],
        "margin": {"l": 10, "r": 10, "t": 30, "b": 10},
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
        "hoverlabel": {"namelength": -1, "align": "left"},
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}


def literal(text: str) -> str:
    """Return ``text`` so that plotly finds no tag or template in it. Line breaks are kept."""
    escaped = html.escape(text, quote=False).replace("%{", "&#37;{").replace("$", "&#36;")
    return escaped.replace("\n", "<br>")


def chart_data(figure: Figure) -> dict[str, Any]:
    """Return the figure's traces and layout, in the page's style and with its text made literal."""
    from plotly.io import to_json

    stored = json.loads(to_json(figure))
    layout = _made_literal(stored["layout"]) | {"template": STYLE}
    return {"data": _made_literal(stored["data"]), "layout": layout}


def _made_literal(value: Any, key: str = "") -> Any:
    if key.endswith(("template", "format")):  # The programmer's own markup.
        return value
    if isinstance(value, dict):
        return {name: _made_literal(each, name) for name, each in value.items()}
    if isinstance(value, list):
        return [_made_literal(each) for each in value]
    return literal(value) if isinstance(value, str) else value


@functools.cache
def packed_plotly() -> str:
    """Return plotly's script, gzipped and in base 64: 2 MB in place of 5."""
    from plotly.offline import get_plotlyjs

    packed = gzip.compress(get_plotlyjs().encode(), compresslevel=4, mtime=0)
    return base64.b64encode(packed).decode()
