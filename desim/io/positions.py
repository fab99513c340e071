"""A latitude and a longitude in one cell."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from desim.types import Array

_SMALL = r"[-+]?\d(?:\.\d+)?[eE]-\d+"  # As programs write a place near Greenwich or the equator.
_DEGREES = rf"(?:{_SMALL}|[-+]?\d{{1,3}}(?:\.\d+)?)"
_DECIMAL = rf"(?:{_SMALL}|[-+]?\d{{1,3}}\.\d+)"
_LABELLED = re.compile(
    rf"(?=.*\blat\w*\W+?(?P<lat>{_DECIMAL}))(?=.*\b(?:lon|lng)\w*\W+?(?P<lon>{_DECIMAL}))",
    re.IGNORECASE | re.DOTALL,
)
_POINT = re.compile(
    rf"(?:POINT ?Z? ?\(|coordinates\W+?\[) ?(?P<lon>{_DEGREES}),? ?(?<![\d.])(?P<lat>{_DEGREES})"
    r"[ ,)\]]",
    re.IGNORECASE,
)
# Open-data portals put the pair in brackets after the address.
_PAIR = re.compile(rf"(?:^|[(\[]) ?({_DECIMAL})°?(?: ?[,;] ?| )({_DECIMAL})°? ?[)\]]?$")
_LONGITUDE_FIRST = re.compile(r"(lon|lng).*lat|(?<![a-z])x\W?y", re.IGNORECASE)


def is_position(cell: str) -> bool:
    """Whether a cell holds both coordinates."""
    return bool(_stated(cell) or _PAIR.search(cell))


def parse_positions(cells: Sequence[str], name: str) -> Array:
    """A row (longitude, latitude) for each cell of the column ``name``, or NaN.

    A bare pair has its latitude first, unless the name or values past 90 say otherwise.
    """
    points = np.full((len(cells), 2), math.nan)
    bare = np.zeros(len(cells), bool)
    for row, cell in enumerate(cells):
        if found := _stated(cell):
            points[row] = float(found["lon"]), float(found["lat"])
        elif found := _PAIR.search(cell):
            points[row] = float(found[2]), float(found[1])
            bare[row] = True
    past_a_pole = np.abs(points[bare, 1]) > 90
    if _LONGITUDE_FIRST.search(name) or 2 * past_a_pole.sum() > bare.sum():
        points[bare] = points[bare, ::-1]
    return points


def _stated(cell: str) -> re.Match[str] | None:
    return _POINT.search(cell) or _LABELLED.match(cell)
