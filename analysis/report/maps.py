"""Maps without tiles: layers of points and lines on a plane, and the same points as GeoJSON."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from desim.analysis.report.charts import BLUE, GREY, ORANGE, STYLE, literal
from desim.analysis.report.tables import cell_text
from desim.errors import InputError
from desim.io.stored import to_json
from desim.types import Array

_KM_PER_DEGREE = 111.2
_DECIMALS = 5  # Of a degree: about a metre.
_SMALLEST, _LARGEST = 6, 22  # Markers' diameters, in pixels.
_GAP = 0.07  # Of the map's extent: groups that lie this far apart are separate areas.
_BLOB = 0.25  # Of the map's extent: an area smaller than this needs a close-up.
_FEWEST_IN_AREA = 3
_MOST_AREAS = 8
_IN_COLOUR_RANGE = 0.9  # Of the values that are not zero. A few large ones would pale the rest.
_MARGIN = 0.07  # Of a view's width, on each side.
_DIVERGING = [[0, ORANGE], [0.5, "#d9dde3"], [1, BLUE]]
_RISING = [[0, "#fbeec1"], [0.5, "#ec8b3c"], [1, "#8c1d2c"]]


@dataclass(frozen=True, repr=False, eq=False)
class Points:
    """A layer of places for ``Report.add_map``.

    Args:
        title: the layer's entry in the legend.
        x: longitudes, or positions on a plane.
        y: latitudes.
        names: shown on hover, and as labels where there is room, the largest markers first.
        figures: for each label, a value for each place, shown on hover.
        color: a CSS colour, or the label of the figure to colour by.
        size: a diameter in pixels, or the label of the figure to size by.
        symbol: a plotly marker, such as "square", "star" or "circle-open".
        areas: each place's town, if known, for the titles of close-ups.

    >>> Points("depots", [-0.1, -0.2], [51.5, 51.6], names=["A", "B"], figures={"vans": [3, 5]})
    <Points 'depots': 2>
    """

    title: str
    x: ArrayLike
    y: ArrayLike
    _: KW_ONLY
    names: Sequence[str] = ()
    figures: Mapping[str, Any] = field(default_factory=dict)
    color: str = BLUE
    size: float | str = 10
    symbol: str = "circle"
    areas: Sequence[str] = ()

    def __post_init__(self) -> None:
        columns = {"y": self.y, "names": self.names, "areas": self.areas, **self.figures}
        for label, values in columns.items():
            if len(values) not in (0, np.size(self.x)):
                raise InputError(
                    f"{self.title} has {np.size(self.x)} places, but {len(values)} of {label!r}"
                )

    def __repr__(self) -> str:
        return f"<Points {self.title!r}: {np.size(self.x)}>"

    def geojson(self) -> str:
        """Return a GeoJSON FeatureCollection (RFC 7946), with names and figures as properties."""
        columns = {"name": self.names, **self.figures}
        columns = {label: list(values) for label, values in columns.items() if len(values)}
        features = []
        for i, place in enumerate(self._places()):
            geometry = None
            if np.isfinite(place).all():
                geometry = {"type": "Point", "coordinates": place.round(_DECIMALS + 1)}
            properties = {label: values[i] for label, values in columns.items()}
            features.append({"type": "Feature", "geometry": geometry, "properties": properties})
        return to_json({"type": "FeatureCollection", "features": features}, indent=None)

    def _places(self) -> Array:
        return np.column_stack([np.asarray(self.x, float), np.asarray(self.y, float)])

    def _diameters(self) -> Array:
        if not isinstance(self.size, str):
            return np.full(np.size(self.x), self.size)
        amounts = np.nan_to_num(np.abs(np.asarray(self.figures[self.size], float)))
        shares = amounts / (amounts.max(initial=0) or 1)
        diameters: Array = _SMALLEST + (_LARGEST - _SMALLEST) * np.sqrt(shares)
        return diameters.round(1)

    def _trace(self) -> dict[str, Any]:
        marker = {"size": self._diameters(), "symbol": self.symbol, "color": self.color}
        marker |= {"opacity": 0.9, "line": {"width": 0.6, "color": "#39424e"}}
        if self.color in self.figures:
            values = np.asarray(self.figures[self.color], float)
            title = {"text": literal(self.color), "side": "right"}
            bar = {"title": title, "thickness": 12, "len": 0.6, "outlinewidth": 0}
            marker |= {"color": values, "colorscale": _RISING, "colorbar": bar}
            if (values < 0).any():
                reach = np.quantile(np.abs(values[np.abs(values) > 0]), _IN_COLOUR_RANGE)
                marker |= {"colorscale": _DIVERGING, "cmin": -reach, "cmax": reach}
        if not len(self.names):  # A backdrop.
            marker |= {"opacity": 0.85, "line": {"width": 0}}
        lines = [[f"<b>{literal(str(name))}</b>" for name in self.names]]
        for label, column in self.figures.items():
            lines.append([literal(f"{label}: {cell_text(value)}") for value in column])
        hover = ["<br>".join(each) for each in zip(*filter(None, lines), strict=True)]
        trace = {"mode": "markers", "marker": marker, "hovertext": hover}
        return trace | {"hoverinfo": "text" if hover else "skip"}


@dataclass(frozen=True, repr=False, eq=False)
class Lines:
    """A layer of straight lines for ``Report.add_map``, such as roads or moves.

    Args:
        title: the layer's entry in the legend.
        starts: an x and a y for each line.
        ends: the same for its other end.
        color: a CSS colour.
        width: in pixels.
        arrows: whether each line ends in an arrowhead.
    """

    title: str
    starts: ArrayLike
    ends: ArrayLike
    _: KW_ONLY
    color: str = GREY
    width: float = 1
    arrows: bool = False

    def __repr__(self) -> str:
        return f"<Lines {self.title!r}: {np.size(self.starts) // 2}>"

    def _places(self) -> Array:
        starts = np.asarray(self.starts, float).reshape(-1, 2)
        ends = np.asarray(self.ends, float).reshape(-1, 2)
        pen_up = np.full_like(starts, np.nan)
        return np.stack([starts, ends, pen_up], axis=1).reshape(-1, 2)

    def _trace(self) -> dict[str, Any]:
        line = {"color": self.color, "width": self.width}
        trace = {"mode": "lines", "line": line, "hoverinfo": "skip"}
        if self.arrows:
            sizes = [0, 7 + 2 * self.width, 0] * (np.size(self.starts) // 2)
            head = {"symbol": "arrow", "angleref": "previous", "size": sizes, "opacity": 1}
            head["standoff"] = _SMALLEST  # Clear of the marker that it points to.
            trace |= {"mode": "lines+markers", "marker": head | {"line": {"width": 0}}}
        return trace


@dataclass(frozen=True)
class _Label:
    text: str
    area: str
    x: float
    y: float
    size: float


def map_data(layers: Sequence[Points | Lines], geographic: bool) -> dict[str, Any]:
    """Return what the page's script draws: traces, labels by rank, and close-ups of areas."""
    traces, labels, latitudes, marked = [], [], [], []
    for layer in layers:
        places = layer._places()
        if not np.isfinite(places).any():
            continue
        latitudes.append(np.nanmedian(places[:, 1]))
        x, y = (places.round(_DECIMALS) if geographic else places).T
        traces.append({"name": literal(layer.title), "x": x, "y": y, **layer._trace()})
        if isinstance(layer, Points):
            labels += _labels(layer)
            marked.append(places[np.isfinite(places).all(axis=1)])
    labels.sort(key=lambda label: -label.size)
    stretch = 1.0
    if geographic and latitudes:
        stretch = 1 / math.cos(math.radians(np.median(latitudes)))
    axis = {"visible": not geographic, "zeroline": False}
    layout = {
        "template": STYLE,
        "xaxis": axis,
        "yaxis": axis | {"scaleanchor": "x", "scaleratio": stretch},
        "legend": {"itemsizing": "constant"},
        "plot_bgcolor": "#f8fafc",
        "dragmode": "pan",
        "hovermode": "closest",
        "showlegend": True,
    }
    return {
        "data": traces,
        "layout": layout,
        "labels": [vars(label) | {"text": literal(label.text)} for label in labels],
        "frame": _frame(np.vstack(marked), stretch) if marked else None,
        "areas": _areas(labels, stretch),
        "kmPerUnit": _KM_PER_DEGREE / stretch if geographic else None,
    }


def _labels(layer: Points) -> list[_Label]:
    places, sizes = layer._places(), layer._diameters()
    labels = []
    for i, name in enumerate(layer.names):
        if np.isfinite(places[i]).all():
            area = str(layer.areas[i]) if len(layer.areas) else ""
            labels.append(_Label(str(name), area, places[i, 0], places[i, 1], sizes[i]))
    return labels


def _areas(labels: list[_Label], stretch: float) -> list[dict[str, Any]]:
    """A title and a frame for each group of named places that the whole map shows as a blob."""
    from scipy.cluster.hierarchy import fcluster, linkage

    if len(labels) < _FEWEST_IN_AREA:
        return []
    places = np.array([[label.x, label.y] for label in labels])
    plane = places * [1, stretch]
    extent = np.ptp(plane, axis=0).max()
    groups = fcluster(linkage(plane, "single"), _GAP * extent, "distance")
    areas = []
    for group in np.argsort(-np.bincount(groups), kind="stable"):
        members = np.flatnonzero(groups == group)
        if len(members) < _FEWEST_IN_AREA:
            break
        width = np.ptp(plane[members], axis=0).max()
        if 0 < width < _BLOB * extent:
            inside = [labels[i] for i in members]
            # Where one place lies very far off, a single blob may hold several towns.
            towns = _areas(inside, stretch) if len(members) > 0.9 * len(labels) else []
            areas += [_area(inside, places[members], stretch), *towns]
    return areas[:_MOST_AREAS]


def _area(labels: list[_Label], places: Array, stretch: float) -> dict[str, Any]:
    towns = dict.fromkeys(label.area for label in labels if label.area)
    title = ", ".join(list(towns)[:3]) or f"Around {labels[0].text}"
    return {"title": title, "frame": _frame(places, stretch)}


def _frame(places: Array, stretch: float) -> dict[str, list[float]] | None:
    """The ranges that hold these places. Lines, such as roads, may run on beyond."""
    margin = _MARGIN * (np.ptp(places, axis=0) * [1, stretch]).max() / np.array([1, stretch])
    if not margin.any():
        return None
    low, high = places.min(axis=0) - margin, places.max(axis=0) + margin
    return {"x": [low[0], high[0]], "y": [low[1], high[1]]}
