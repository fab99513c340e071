"""GBFS 1 to 3, and other JSON with a list of stations in it."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

from desim.errors import InputError
from desim.io import ReadOptions
from desim.io.decoding import key
from desim.io.documents import json_values, text_of
from desim.io.sources import JSON, Location, Source, find_sources

Record = dict[str, Any]

# Docks in GBFS 2 and 3, and then the places of a virtual station in each.
_CAPACITY_BY_TYPE = (
    *("vehicle_type_capacity", "vehicle_docks_capacity"),
    *("vehicle_capacity", "vehicle_types_capacity"),
)


def documents(source: Source, options: ReadOptions) -> Iterator[Any]:
    """Yield each JSON value in a file. Decimals stay text, as ids such as 6170.10 need."""
    return json_values(text_of(source, options), source.label, parse_float=str)


def station_records(document: Any, depth: int = 0) -> list[Record] | None:
    """Return the list of stations in a document, wherever a feed keeps it."""
    if isinstance(document, list):
        return document if all(isinstance(each, dict) for each in document) else None
    if not isinstance(document, dict) or depth > 3:
        return None
    for name in ("data", "stations", "features", "network", "stationBeanList", "results"):
        if (found := station_records(document.get(name), depth + 1)) is not None:
            return found
    return None


def flatten(record: Record) -> Record:
    """Return a station with GeoJSON's layers, translations and places by type made plain."""
    flat = dict(record)
    for layer in ("properties", "attributes", "position"):
        if isinstance(record.get(layer), dict):
            flat |= flat.pop(layer)
    match record.get("geometry"):
        case {"type": "Point", "coordinates": [lon, lat, *_]}:
            flat = {"lon": lon, "lat": lat} | flat
        case {"x": lon, "y": lat}:  # As ArcGIS writes it.
            flat = {"x": lon, "y": lat} | flat
    for field in ("name", "short_name"):
        match flat.get(field):
            case [{"text": text}, *others]:
                flat[field] = text
                for number, other in enumerate(others, 2):
                    flat[f"{field} {number}"] = other.get("text") if isinstance(other, dict) else ""
    by_type = [flat.pop(field, None) for field in _CAPACITY_BY_TYPE]
    if flat.get("capacity") is None and (totals := [*filter(None, map(_total, by_type))]):
        flat["capacity"] = totals[0]
    return flat


def system_timezone(path: Location, found: list[Source], options: ReadOptions) -> str | None:
    """Return the zone in the ``system_information`` that lies with a feed's stations, if any."""
    name = Path(path).name.replace("station_information", "system_information")
    beside = Path(path).parent / (
        name if "system_information" in name else "system_information.json"
    )
    if Path(path).is_file() and len(found) == 1 and beside.is_file():
        found = find_sources(beside, JSON)
    for source in found:
        if "systeminformation" in key(source.label.split("/")[-1]):
            match next(documents(source, options)):
                case {"data": {"timezone": str(zone)}}:
                    if zone not in available_timezones():
                        raise InputError(
                            f"{source.label} has the time zone {zone!r}, which is not known: "
                            "give `timezone=ZONE`"
                        )
                    return zone
    return None


def _total(by_type: Any) -> float | None:
    try:
        if isinstance(by_type, dict):
            return sum(map(float, by_type.values()))
        return sum(float(each["count"]) for each in by_type)
    except (TypeError, ValueError, KeyError):
        return None
