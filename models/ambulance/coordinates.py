"""Where a table keeps its positions: two columns of degrees, or one cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from desim.io import Sheet
from desim.io.matching import by_name, choose, find_position, holding, naming
from desim.io.names import ranked
from desim.types import Array

_OWNERS = ("", "call", "incident", "scene", "pickup", "station", "base")
_WORDS = {
    "lon": ["longitude", "long", "longitud", "laengengrad"],
    "lat": ["latitude", "latitud", "breitengrad"],
}
_AXES = {
    "lon": ["geometry.x", "x", "x coord", "x coordinate", "point x", "xcoord"],
    "lat": ["geometry.y", "y", "y coord", "y coordinate", "point y", "ycoord"],
}
_CELLS = ["position", "location", "point", "geometry", "geom", "coordinates", "latitude longitude"]
_NOT_THE_CALL = ["destination", "hospital", "station", "base", "unit", "vehicle", "ambulance"]
_EARTH_RADIUS = 6_378_137.0  # Metres, as Web Mercator takes it.
# No national or state grid reaches so far; the Americas do in Mercator.
_WEST_OF_ALL_GRIDS = -3.5e6


def positions(sheet: Sheet, prefix: str = "", strict: bool = True) -> Array:
    """Return a row (longitude, latitude) for each of the sheet's; NaN for none, if not ``strict``.

    The roles are ``lon`` and ``lat``, or ``position``, after ``prefix``.
    """
    found = position_columns(sheet, prefix)
    if not found:
        advice = (
            f'Name them with `columns={{"{prefix}lat": "NAME", "{prefix}lon": "NAME"}}`, or one '
            f"that holds both with {naming(prefix + 'position')}."
        )
        raise sheet.lacks("for latitude and longitude", advice)
    for role, column in found.items():
        sheet.use(role, column)
    columns = list(found.values())
    if len(columns) == 1:
        points = sheet.positions(columns[0], strict=strict)
    else:
        points = np.column_stack([_degrees(sheet, column, strict) for column in columns])
        points = _unprojected(sheet, points)
    for values, column, name, most in [
        (points[:, 0], columns[0], "longitude", 180),
        (points[:, 1], columns[-1], "latitude", 90),
    ]:
        wrong = ~(np.abs(values) <= most)
        if strict or wrong.all():
            fault = f"is not a {name} in degrees"
            if (np.abs(values) > 360).any():
                fault += "; convert projected coordinates to WGS 84"
            sheet.refuse(wrong, column, fault)
    return points


def position_columns(sheet: Sheet, prefix: str = "") -> dict[str, str]:
    """Return the columns of longitude and latitude, or the one that holds both, by role."""
    others = [] if prefix else _NOT_THE_CALL
    axes = {role: _axis(sheet, role, others) for role in _WORDS}
    cells = holding(sheet, sheet.names, "position")
    if len(cells) > 1:
        cells = ranked(cells, [*sheet.options.named("position"), *_CELLS], others)
    if found := find_position(sheet, prefix, axes["lon"], axes["lat"], cells):
        return found
    # X and Y come last, since they are often those of a projection.
    for role, names in _AXES.items():
        inner = [name for name in sheet.names if name.lower().endswith(f".{names[1]}")]
        column = choose(sheet, prefix + role, axes[role]) or by_name(sheet.names, [*names, *inner])
        if column is None:
            return {}
        found[prefix + role] = column
    return found


def _axis(sheet: Sheet, role: str, others: Sequence[str]) -> list[str]:
    """The columns that may be the longitude, or the latitude, best first."""
    # A name given for the calls' column is likely to be that of the other files too.
    if given := by_name(sheet.names, sheet.options.named(role)):
        return [given]
    words = _WORDS[role]
    names = []
    for barred in (others, ()):
        phrases = [f"{owner} {word}" for word in words for owner in _OWNERS if owner not in barred]
        names += ranked(sheet.names, phrases, barred)
    # One that is empty at first may fill later.
    return [
        name for name in names if sheet.holds(name, "number") or by_name([name], [role, *words])
    ]


def _degrees(sheet: Sheet, column: str, strict: bool) -> Array:
    # Degrees never reach a thousand, so the mark in 40.121 or 40,121 can only be decimal.
    given = sheet.options
    cells = "".join(sheet.sample(column))
    sheet.options = replace(given, decimal=given.decimal or max(".,", key=cells.count))
    try:
        return sheet.numbers(column, strict=strict)
    finally:
        sheet.options = given


def _unprojected(sheet: Sheet, points: Array) -> Array:
    """Degrees from Web Mercator, which ArcGIS exports, where the numbers can be nothing else."""
    x, y = points.T
    mercator = (x < _WEST_OF_ALL_GRIDS) & (np.abs(points) < np.pi * _EARTH_RADIUS).all(axis=1)
    if 2 * mercator.sum() <= np.isfinite(x).sum():
        return points
    sheet.notes.append(f"Took the positions in {sheet.label} as Web Mercator (EPSG:3857).")
    latitudes = np.arctan(np.sinh(np.where(mercator, y, np.nan) / _EARTH_RADIUS))
    return np.column_stack([np.degrees(x / _EARTH_RADIUS), np.degrees(latitudes)])
