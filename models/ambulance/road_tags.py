"""What the attributes of a road mean, as OpenStreetMap, OSMnx and the US Census define them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any

OTHER = "other"
KM_PER_MILE = 1.609344
LIMITED_ACCESS = {"motorway", "motorway_link", "s1100", "s1630"}
FORWARD = ("true", "yes", "y", "t", "1", "1.0", "ft")
BACKWARD = ("-1", "-1.0", "reverse", "tf")
CLOSED_FROM = 1e9  # Seconds or metres. OSMnx's users close a road with inf or 1e+20.

_NOT_FOR_VEHICLES = {
    *("abandoned", "bridleway", "bus_guideway", "construction", "corridor", "cycleway"),
    *("elevator", "escalator", "footway", "path", "pedestrian", "planned", "platform"),
    *("proposed", "raceway", "razed", "steps", "s1710", "s1720", "s1820", "s1830"),
}
_ACCESS = ("emergency", "motorcar", "motor_vehicle", "vehicle", "access")  # Most specific first.
_PERMITTED = {"yes", "designated", "permissive", "destination", "emergency"}
_KMH_IN = {"mph": KM_PER_MILE, "knots": 1.852}
_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:e[-+]?\d+)?) ?(mph|knots)?")
_CODE = re.compile(r"([a-z]{2})(-[a-z]+)?:([a-z_:]+?):?(\d*)")

# The km/h that OSMnx takes for a code such as DE:rural: the zone's, unless its country differs.
_ZONES = {
    **{"urban": 50, "rural": 90, "trunk": 110, "motorway": 130, "express": 100, "nsl": 60},
    **{"living_street": 20, "pedestrian_zone": 20, "bicycle_road": 30, "cyclestreet": 30},
    **{"nsl_restricted": 48.28, "nsl_single": 96.56, "nsl_dual": 112.65},
    **{"urban_motorway": 80, "urban_trunk": 80, "motorway_urban": 90},
    **{"urban:primary": 60, "urban:secondary": 60},
}
_EXCEPTIONS: dict[str, dict[float, str]] = {
    "urban": {30: "be-bru ph", 40: "ar", 60: "by ru", 65: "ca-ab", 70: "uz"},
    "rural": {
        70: "be-bru be-vlg se",
        75: "ca-qc",
        80: "ca-bc ca-on ch de dk fi fr no ph rs",
        100: "at uz",
        110: "ar",
    },
    "trunk": {90: "es sk", 100: "at ch fi pt ro rs", 120: "be bg"},
    "motorway": {
        100: "ca-qc",
        110: "by ru uz",
        112.65: "gb uk",
        120: "be ch de es fi fr pt",
        140: "bg",
    },
    "living_street": {10: "rs", 15: "de", 30: "uz"},
    "nsl": {80: "ca-sk"},
}


def values_of(tag: Any) -> tuple[str, ...]:
    """Return a tag's values in lower case. OSMnx gives a list where it has merged ways."""
    return () if tag is None else _split(str(tag))


def road_class(road: Mapping[str, Any]) -> str:
    """Return the class of road; of a list, the first."""
    return (*_classes(road), OTHER)[0]


def why_closed(road: Mapping[str, Any], driven: Collection[str] = ()) -> str:
    """Return why no ambulance can take a road, or "". The classes ``driven`` are open."""
    for name in ("travel_time", "length"):
        if _number(road.get(name)) >= CLOSED_FROM:
            return "closed"
    if "emergency_access" in values_of(road.get("service")):
        return ""
    for name in _ACCESS:
        values = values_of(road.get(name))
        if "no" in values:
            return f"{name}=no"
        # A footpath's access=yes speaks of walkers.
        if values and name != "access" and _PERMITTED.issuperset(values):
            return ""
    barred = [kind for kind in _classes(road) if kind in _NOT_FOR_VEHICLES and kind not in driven]
    return barred[0] if barred else ""


def amount(tag: Any) -> float:
    """Return the mean of a tag's numbers, speeds in km/h: from 50, "25 mph" or "DE:rural".

    It is 0 where the tag states none, as in "signals".
    """
    if isinstance(tag, int | float):
        return float(tag) if 0 < tag < math.inf else 0.0
    numbers = [number for value in values_of(tag) if (number := _stated(value))]
    return sum(numbers) / len(numbers) if numbers else 0.0


def _classes(road: Mapping[str, Any]) -> tuple[str, ...]:
    return values_of(road.get("highway")) or values_of(road.get("mtfcc"))


@lru_cache(maxsize=4096)
def _split(text: str) -> tuple[str, ...]:
    plain = unicodedata.normalize("NFKC", text).lower()
    separators = "[,;|]" if text.startswith(("[", "(")) else "[;|]"
    values = (part.strip(" .'\"[]()") for part in re.split(separators, plain))
    return tuple(value for value in values if value not in ("", "nan"))


def _number(tag: Any) -> float:
    try:
        return float(tag)
    except (TypeError, ValueError):
        return math.nan


def _stated(value: str) -> float:
    if code := _CODE.fullmatch(value):
        country, region, zone, limit = code.groups("")
        if limit:  # Such as DE:zone30.
            return float(limit) * (KM_PER_MILE if country in ("gb", "uk", "us") else 1)
        for speed, places in _EXCEPTIONS.get(zone, {}).items():
            if {country, country + region} & set(places.split()):
                return speed
        return _ZONES.get(zone, 0.0)
    if found := _NUMBER.match(value.replace(",", ".")):
        return float(found[1]) * _KMH_IN.get(found[2], 1)
    return 0.0


def road_name(road: Mapping[str, Any]) -> str:
    """Return a road's name, or "". OSMnx writes a list where it has joined several roads."""
    name = str(road.get("name") or "")
    if listed := re.match(r"""\[(['"])(.*?)\1""", name):
        return listed[2]
    return name
