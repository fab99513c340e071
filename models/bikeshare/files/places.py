"""Stations as the trips themselves show them, for want of a station file."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from desim.errors import InputError
from desim.io import Sheet
from desim.io.decoding import is_missing, key
from desim.io.matching import naming
from desim.io.names import says
from desim.models.bikeshare.files.columns import End
from desim.models.bikeshare.files.joining import BLANK, UNKNOWN, as_number
from desim.models.bikeshare.records import Stations
from desim.types import Array

_DECIMALS = 4  # Of a degree: positions within about ten metres are one station.
_NEAR_KM = 0.1
_KM_A_DEGREE = 111.2
_FEW_PLACES, _TRIPS_A_PLACE = 50, 3  # Positions that repeat less than this are not of stations.


@dataclass
class _Place:
    id: str
    name: str
    position: Array
    docks: int = -1


class Places:
    """Gathers the stations that trip files name. A later file's word on a station counts."""

    def __init__(self, need_positions: bool = True) -> None:
        self._need_positions = need_positions
        self._numbers: dict[str, int] = {}
        self._places: list[_Place] = []

    def add(self, sheet: Sheet, start: End, end: End) -> list[Array]:
        """Return the station of each row's start, and of its end; BLANK where it has none."""
        if self._need_positions and not (start.position and end.position):
            raise InputError(
                f"{sheet.label} does not say where its stations are. Give `stations=`, a GBFS "
                f"station_information.json or a table, or name the columns of positions, as in "
                f"{naming('start_lat')}"
            )
        # Both ends must go by the same kind of label, or each station would be two.
        by_id = all(_id_column(sheet, each) for each in (start, end))
        destinations = self._add_end(sheet, "end", end, by_id)
        return [self._add_end(sheet, "start", start, by_id), destinations]

    def stations(self) -> Stations:
        """Return the stations so far, numbered as ``add`` numbered them."""
        longitudes, latitudes = np.reshape([place.position for place in self._places], (-1, 2)).T
        return Stations(
            np.array([place.id for place in self._places], object),
            np.array([place.name for place in self._places], object),
            latitudes,
            longitudes,
            np.array([place.docks for place in self._places]),
            np.full(len(self._places), "", object),
            (f"With no station file, the trips' own {len(self._places):,} stations are used.",),
        )

    def _add_end(self, sheet: Sheet, side: str, end: End, by_id: bool) -> Array:
        import pandas as pd

        positions = positions_of(sheet, end)
        named = next((name for name in end.labels if name != _id_column(sheet, end)), None)
        column = _id_column(sheet, end) if by_id else named or next(iter(end.labels), None)
        if column:
            sheet.use(f"{side}_station", column)
            codes, labels = sheet.categories(column, strict=False)
        else:
            codes, labels = _spots(sheet, positions)
        names = sheet.text(named, strict=False) if named else labels[codes]
        docks = sheet.numbers(end.capacity, strict=False) if end.capacity else np.nan
        # Bikes with GPS report where they stood, so a station is at the middle of its reports.
        rows = pd.DataFrame(positions).assign(docks=docks).groupby(codes)
        last = len(codes) - 1 - np.unique(codes[::-1], return_index=True)[1]
        numbers = np.full(len(labels), BLANK, np.int32)
        for row, (*position, size) in zip(last, rows.median().to_numpy(), strict=True):
            if not is_missing(label := labels[codes[row]]):
                numbers[codes[row]] = number = self._number(label, names[row] or label)
                if np.isfinite(position).all():
                    self._places[number].position = np.array(position)
                if size > 0:
                    self._places[number].docks = round(size)
        return np.asarray(numbers[codes])

    def _number(self, label: str, name: str) -> int:
        spelt = as_number(label)
        if re.fullmatch(r"\d+\.\d*[1-9]0*", label):  # 6170.1 may be 6170.10, or another station.
            spelt += key(name)
        number = self._numbers.setdefault(spelt, len(self._places))
        if number == len(self._places):
            label = re.sub(r"^(\d+)\.0$", r"\1", label)
            if any(place.id == label for place in self._places):
                label = f"{label} {name}"
            self._places.append(_Place(label, name, np.full(2, np.nan)))
        return number


def positions_of(sheet: Sheet, end: End) -> Array:
    """Return a row (longitude, latitude) for this end of each trip, or NaN."""
    if not end.position:
        return np.full((len(sheet), 2), np.nan)
    if len(end.position) == 1:
        points = sheet.positions(end.position[0], strict=False)
    else:
        points = np.column_stack([sheet.numbers(name, strict=False) for name in end.position])
    wrong = np.asarray((np.abs(points) > (180, 90)).any(axis=1))
    if wrong.mean() > 0.5:
        column = end.position[-1] if np.nanmax(np.abs(points[:, 1])) > 90 else end.position[0]
        sheet.refuse(wrong, column, "is not in degrees")
    points[wrong | ~points.any(axis=1)] = np.nan  # Exports write 0, 0 for unknown.
    return points


def station_positions(sheet: Sheet, start: End, origins: Array, count: int) -> Array:
    """Return a row (longitude, latitude) for each station: the middle of its departures, or NaN."""
    import pandas as pd

    middles = pd.DataFrame(positions_of(sheet, start)).groupby(origins).median()
    return np.asarray(middles.reindex(range(count)))


def nearest_stations(sheet: Sheet, end: End, stations: Stations) -> Array:
    """Return the station within 100 m of this end of each trip, or UNKNOWN, or BLANK."""
    from scipy.spatial import KDTree

    points = positions_of(sheet, end)
    places = np.column_stack([stations.longitudes, stations.latitudes])
    placed = np.flatnonzero(np.isfinite(places).all(axis=1))
    if not len(placed):
        raise InputError(f"{sheet.label} gives positions alone, and the stations have none")
    km = _KM_A_DEGREE * np.array([np.cos(np.radians(places[placed, 1].mean())), 1])
    found, given = np.full(len(points), BLANK, np.int32), np.isfinite(points).all(axis=1)
    _, nearest = KDTree(places[placed] * km).query(
        points[given] * km, distance_upper_bound=_NEAR_KM
    )
    found[given] = np.append(placed, UNKNOWN)[nearest]
    return found


def _id_column(sheet: Sheet, end: End) -> str | None:
    ids = (name for name in end.labels if says(name, "id", "number", "code"))
    return next(ids, None) or next((n for n in end.labels if sheet.holds(n, "number")), None)


def _spots(sheet: Sheet, positions: Array) -> tuple[Array, Array]:
    """Codes and labels for trips that have nothing but positions."""
    spots, codes = np.unique(np.nan_to_num(positions.round(_DECIMALS)), axis=0, return_inverse=True)
    if len(spots) > max(_FEW_PLACES, len(positions) / _TRIPS_A_PLACE):
        raise InputError(
            f"{sheet.label} names no stations, and its {len(positions):,} trips have "
            f"{len(spots):,} different positions, as bikes without docks do. With `stations=`, "
            "each trip is given to a station within 100 m"
        )
    labels = [f"{lat:.4f} {lon:.4f}" if lat or lon else "" for lon, lat in spots]
    return codes.ravel(), np.array(labels, object)
