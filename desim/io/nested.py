"""Finding the records in a JSON document, and laying each out as one row."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

_WRAPPERS = ("properties", "attributes", "fields", "_source")  # These add nothing to a name.
_DEEPEST = 6


def records_in(values: list[Any]) -> list[Any]:
    """The records of JSON lines, of a list, or of the longest list inside one document."""
    if len(values) != 1:
        return values
    if isinstance(values[0], list):
        return values[0]
    return max(_tables(values[0], 0), key=len, default=values)


def flattened(record: Mapping[str, Any], prefix: str = "", depth: int = 0) -> dict[str, Any]:
    """A record whose inner objects are spread out, under names such as ``start.station.id``."""
    flat: dict[str, Any] = {}
    for name, value in record.items():
        if not isinstance(value, Mapping) or depth > _DEEPEST:
            flat[prefix + name] = _pair(value)
        elif value.get("type") == "Point" and isinstance(value.get("coordinates"), list):
            flat[prefix + name] = f"POINT ({' '.join(map(str, value['coordinates'][:2]))})"
        else:
            inner = prefix if name in _WRAPPERS else f"{prefix}{name}."
            flat.update(flattened(value, inner, depth + 1))
    return flat


def _pair(value: Any) -> Any:
    """Two plain values, which may be a position, as text."""
    if isinstance(value, list) and len(value) == 2 and all(isinstance(v, str) for v in value):
        return f"[{value[0]}, {value[1]}]"
    return value


def _tables(value: Any, depth: int) -> Iterator[list[Any]]:
    if depth > _DEEPEST:
        return
    if isinstance(value, list) and value and all(isinstance(each, Mapping) for each in value):
        yield value
        if len(value) == 1:
            yield from _tables(value[0], depth + 1)
    elif isinstance(value, Mapping):
        if rows := _named_rows(value):
            yield rows
        inner = list(value.values())
        objects = len(inner) > 1 and all(isinstance(each, Mapping) for each in inner)
        if objects and all(each.keys() & inner[0].keys() for each in inner):  # Listed by id.
            yield [{"key": name, **each} for name, each in value.items()]
        for each in inner:
            yield from _tables(each, depth + 1)


def _named_rows(document: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Rows as lists beside the columns' names, as Socrata, CKAN and pandas write them."""
    flat = flattened({name: each for name, each in document.items() if name == "meta"})
    columns = document.get("columns") or document.get("fields") or flat.get("meta.view.columns")
    rows = document.get("data") or document.get("records") or document.get("rows")
    if not (isinstance(columns, list) and isinstance(rows, list)):
        return []
    names = [
        str(each.get("name") or each.get("id")) if isinstance(each, Mapping) else str(each)
        for each in columns
    ]
    return [dict(zip(names, row, strict=False)) for row in rows if isinstance(row, list)]
