"""GBFS 1 to 3, and other JSON with a list of stations in it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from desim.io import ReadOptions
from desim.io.documents import json_values, text_of
from desim.io.sources import Source

Record = dict[str, Any]


def documents(source: Source, options: ReadOptions) -> Iterator[Any]:
    """Each JSON value in a file. Decimals stay text, as ids such as 6170.10 need."""
    return json_values(text_of(source, options), source.label, parse_float=str)


def station_records(document: Any, depth: int = 0) -> list[Record] | None:
    """The list of stations in a document, wherever a feed keeps it."""
    if isinstance(document, list):
        return document if all(isinstance(each, dict) for each in document) else None
    if not isinstance(document, dict) or depth > 3:
        return None
    for name in ("data", "stations", "features", "network", "stationBeanList", "results"):
        if (found := station_records(document.get(name), depth + 1)) is not None:
            return found
    return None


def flatten(record: Record) -> Record:
    """A station with GeoJSON's layers, translations and docks by vehicle type made plain."""
    flat = dict(record)
    for layer in ("properties", "position"):
        if isinstance(record.get(layer), dict):
            flat |= record[layer]
    match record.get("geometry"):
        case {"type": "Point", "coordinates": [lon, lat, *_]}:
            flat = {"lon": lon, "lat": lat} | flat
    for name in ("name", "short_name"):
        match flat.get(name):
            case [{"text": text}, *_]:
                flat[name] = text
    if flat.get("capacity") is None:
        match flat:
            case {"vehicle_type_capacity": dict(by_type)} if by_type:
                flat["capacity"] = _total(list(by_type.values()))
            case {"vehicle_docks_capacity": [dict(), *_] as groups}:
                flat["capacity"] = _total([each.get("count") for each in groups if each])
    return flat


def _total(counts: list[Any]) -> float | None:
    try:
        return sum(map(float, counts))
    except (TypeError, ValueError):
        return None
