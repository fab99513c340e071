"""The maps, charts and tables of a bike report. ``detail`` is a breakdown of baseline and plan."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from desim.analysis.report import Lines, Outline, Points, Report
from desim.analysis.report.charts import BLUE, GREY, ORANGE
from desim.estimate import Estimate
from desim.models.bikeshare.breakdown import hours_of
from desim.models.bikeshare.moves import Move
from desim.models.bikeshare.records import Stations
from desim.models.bikeshare.schedule import format_hours
from desim.models.bikeshare.search import CurvePoint
from desim.models.bikeshare.starts import station_rates
from desim.models.bikeshare.system import PERIOD, BikeSystem
from desim.problem.sample import Sample
from desim.types import Array

_MOST_ARROWS = 150  # More hide the stations, so only the largest loads are drawn.
_NAMED = 5
_NOTICEABLE = 0.1  # Failures a day: the least that the figures show.


def add_stations(
    page: Report,
    stations: Stations,
    columns: Mapping[str, list[Any]],
    moves: Mapping[str, list[Move]],
    detail: Sequence[Sample],
) -> None:
    """Add maps of what changes and of where trips fail, and a table of the stations."""
    before, after = (each.measures["by station"].mean(axis=0).round(1) for each in detail)
    figures: dict[str, Any] = {"id": stations.ids}
    for what in ("bikes", "docks"):
        new, old = (np.array(columns[name], float) for name in (what, f"baseline_{what}"))
        figures |= {what: columns[what], f"change in {what}": np.nan_to_num(new - old).astype(int)}
    figures |= {"failures, baseline": before, "failures, plan": after}
    for what, heading in (("bikes", "Bikes at opening"), ("docks", "Docks")):
        if what == "docks" and not figures["change in docks"].any():
            continue
        layers: list[Points | Lines] = [_points(stations, figures, f"change in {what}")]
        caption = "Blue stations gain and orange ones lose. Point at one for its figures."
        if loads := sorted(moves.get(what, []), key=lambda move: -move.amount):
            layers.insert(0, _arrows(stations, loads[:_MOST_ARROWS]))
            largest = f"{_MOST_ARROWS} largest " * (len(loads) > _MOST_ARROWS)
            caption += f" Arrows are the {largest}loads in moves.csv."
        page.add_map(heading, layers, caption)
    _add_worse(page, stations, figures, detail)
    page.add_map(
        "Where trips still fail",
        [_points(stations, figures, "failures, plan")],
        "Failed starts and ends a day under the plan.",
    )
    page.add_table(
        "Stations",
        ["station", *figures],
        [
            [stations.names[i], *(column[i] for column in figures.values())]
            for i in np.argsort(-after, kind="stable")
        ],
        "Failures are means a day. A station with no limit has no figure for its docks.",
    )


def add_hours(page: Report, system: BikeSystem, detail: Sequence[Sample]) -> None:
    """Add the chart of failures by hour."""
    import plotly.graph_objects as go

    hours = [f"{hour:02}:00" for hour in hours_of(system)]
    figure = go.Figure(layout={"yaxis_title": "failed trips an hour", "xaxis_type": "category"})
    for name, colour, sample in zip(("baseline", "plan"), (GREY, BLUE), detail, strict=True):
        means = [Estimate.of(hour) for hour in sample.measures["by hour"].T]
        figure.add_bar(x=hours, name=name, marker_color=colour, **_with_errors(means))
    page.add_chart("When trips fail", figure, "Means, with their 95% intervals.")


def add_curve(page: Report, curve: Sequence[CurvePoint]) -> None:
    """Add the chart of gain against moves, if there is one."""
    import plotly.graph_objects as go

    if not curve:
        return
    moves = [point.bikes_moved + point.docks_moved for point in curve]
    gains = _with_errors([point.gain for point in curve])
    figure = go.Figure(go.Scatter(x=moves, mode="lines+markers", line_color=BLUE, **gains))
    what = "bikes and docks" if any(point.docks_moved for point in curve) else "bikes"
    figure.update_xaxes(title=f"{what} moved", rangemode="tozero")
    figure.update_yaxes(title="failed trips avoided a day", rangemode="tozero")
    page.add_chart("Gain against moves", figure, "On simulated days.")


def add_demand(page: Report, system: BikeSystem) -> None:
    """Add a map of where bikes gather, and a chart of the recorded days."""
    import plotly.graph_objects as go

    departures, arrivals = station_rates(system)
    net, half = arrivals - departures, (departures.shape[1] + 1) // 2
    middle = min(system.opens + half * PERIOD, system.closes)
    early = f"net arrivals, {format_hours(system.opens, middle)}"
    figures = {
        "id": system.stations.ids,
        "docks": system.stations.docks,
        "departures a day": departures.sum(axis=1).round(1),
        early: net[:, :half].sum(axis=1).round(1),
        "net arrivals, later": net[:, half:].sum(axis=1).round(1),
    }
    caption = "Arrivals minus departures in the first half of the day, if no trip failed."
    page.add_map("Where bikes gather", [_points(system.stations, figures, early)], caption)
    if system.history is not None:
        days = system.history.days
        bars = go.Bar(x=list(days), y=[len(day.starts) for day in days.values()], marker_color=BLUE)
        figure = go.Figure(
            bars, {"yaxis_title": "trips", "xaxis": {"type": "category", "nticks": 12}}
        )
        page.add_chart("Recorded days", figure)


def add_input(page: Outline, system: BikeSystem, *more: str) -> None:
    """Add how the input was read, and what was left out of it."""
    dropped = [f"Left out {count:,} trips: {why}." for why, count in system.dropped.most_common()]
    page.show_input("The input", [*system.notes, *dropped, *more])


def _add_worse(
    page: Report, stations: Stations, figures: Mapping[str, Any], detail: Sequence[Sample]
) -> None:
    """A total hides who pays for it, so name the stations at which clearly more trips fail."""
    before, after = (each.measures["by station"] for each in detail)
    rises = {i: Estimate.of(after[:, i] - before[:, i]) for i in range(len(stations))}
    worse = [i for i, rise in rises.items() if rise.mean >= _NOTICEABLE and rise.low > 0]
    worse.sort(key=lambda i: -rises[i].mean)
    if not worse:
        return
    shown = {label: np.asarray(column, object)[worse].tolist() for label, column in figures.items()}
    shown["more failures a day"] = [round(rises[i].mean, 1) for i in worse]
    x, y, names = stations.longitudes, stations.latitudes, stations.names[worse].tolist()
    style: dict[str, Any] = {"color": ORANGE, "size": "more failures a day"}
    layers = [
        Points("other stations", np.delete(x, worse), np.delete(y, worse), color=GREY, size=5),
        Points("stations that get worse", x[worse], y[worse], names=names, figures=shown, **style),
    ]
    most = ", ".join(names[:_NAMED])
    caption = f"Clearly more trips fail at {len(worse):,} of the stations, most of all at {most}."
    page.add_map("Stations that get worse", layers, caption)


def _points(stations: Stations, figures: Mapping[str, Any], shown: str) -> Points:
    return Points(
        "stations",
        stations.longitudes,
        stations.latitudes,
        names=stations.names.tolist(),
        figures=figures,
        color=shown,
        size=shown,
        areas=stations.towns.tolist() if any(stations.towns) else (),
    )


def _arrows(stations: Stations, moves: Sequence[Move]) -> Lines:
    places: Array = np.column_stack([stations.longitudes, stations.latitudes])
    starts = places[[move.origin for move in moves]]
    return Lines("loads", starts, places[[move.destination for move in moves]], arrows=True)


def _with_errors(estimates: Sequence[Estimate]) -> dict[str, Any]:
    """A plotly trace's heights and, from more than one day, its error bars."""
    heights: dict[str, Any] = {"y": [round(each.mean, 2) for each in estimates]}
    if estimates[0].count > 1:
        above = [round(each.high - each.mean, 2) for each in estimates]
        below = [round(each.mean - each.low, 2) for each in estimates]
        heights["error_y"] = {"array": above, "arrayminus": below, "thickness": 1, "width": 2}
    return heights
