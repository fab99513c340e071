"""The reports' interactive charts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from desim.analysis.figures import BLUE, GREEN, GREY, ORANGE
from desim.models.callcenter.plans import plan_rows
from desim.models.callcenter.system import CallCenter, clock
from desim.types import Array

if TYPE_CHECKING:
    from desim.models.callcenter.hindcast import Hindcast

_ROW_PIXELS = 22
_MARGIN_PIXELS = 110
_MOST_TICKS = 12


def schedule(center: CallCenter, plan: Array) -> Any:
    """A row for each group and shift in use, with a bar for each stretch of duty."""
    import plotly.graph_objects as go
    from plotly.colors import qualitative

    rows = plan_rows(center, plan)
    spells = {shift.name: shift.spells for shift in center.shifts}
    colours = [BLUE, ORANGE, GREEN, *qualitative.Dark24]
    figure = go.Figure()
    for position, name in enumerate(dict.fromkeys(group for group, _, _ in rows)):
        bars = [
            (row, start, end, f"{agents} × {name}\n{shift}")
            for row, (group, shift, agents) in enumerate(rows)
            if group == name
            for start, end in spells[shift]
        ]
        row, start, end, hover = zip(*bars, strict=True)
        figure.add_bar(
            name=name,
            y=row,
            base=start,
            x=np.subtract(end, start).tolist(),
            orientation="h",
            marker_color=colours[position % len(colours)],
            hovertext=hover,
            hoverinfo="text",
        )
    first = min(center.edges[0], *(spells[shift][0][0] for _, shift, _ in rows))
    last = max(center.edges[-1], *(spells[shift][-1][1] for _, shift, _ in rows))
    step = 60 * np.ceil((last - first) / 60 / _MOST_TICKS)
    ticks = np.arange(60 * np.ceil(first / 60), last + 1, step).tolist()
    figure.update_xaxes(
        range=[first - step / 10, last + step / 4], tickvals=ticks, ticktext=[*map(clock, ticks)]
    )
    labels = [f"{agents} × {shift} " for _, shift, agents in rows]
    figure.update_yaxes(tickvals=[*range(len(rows))], ticktext=labels, showgrid=False)
    figure.update_yaxes(range=[len(rows) - 0.5, -0.5], zeroline=False)
    height = _MARGIN_PIXELS + _ROW_PIXELS * len(rows)
    return figure.update_layout(barmode="overlay", showlegend=True, height=height)


def levels_by_day(check: Hindcast) -> Any:
    """The observed and the simulated service level of each recorded day."""
    import plotly.graph_objects as go

    figure = go.Figure()
    series = [
        ("observed", check.observed_by_day, BLUE),
        ("simulated", check.simulated_by_day, GREY),
    ]
    for name, levels, colour in series:
        if levels:
            figure.add_bar(name=name, x=[*levels], y=[*levels.values()], marker_color=colour)
    figure.update_yaxes(title="calls answered in time", tickformat=".0%", hoverformat=".1%")
    return figure.update_layout(hovermode="x unified")
