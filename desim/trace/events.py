"""Typed records of what happens in a model."""

import dataclasses
from typing import Any, ClassVar, dataclass_transform

from desim.errors import InputError


@dataclass_transform()
class Event:
    """Subclass this and annotate the fields; the subclass becomes a dataclass.

    >>> class Served(Event):
    ...     wait: float

    The simulation stamps the time, so no field may be called ``time``.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    _field_types: ClassVar[dict[str, str]] = {}
    _numeric = False  # Promises that each field holds what its annotation says, a number.

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(cls)
        fields = dataclasses.fields(cls)
        cls._field_types = {f.name: getattr(f.type, "__name__", str(f.type)) for f in fields}
        if "time" in cls.__dataclass_fields__:
            raise InputError(
                f"{cls.__name__} has a field called 'time', which is the name of the time stamp; "
                "choose another, such as 'duration'"
            )

    def __repr__(self) -> str:
        return "Event()"


def field_types(kind: type[Event]) -> dict[str, str]:
    """Each field of an event type, in order, with the name of its annotation."""
    return kind._field_types


def require_field(kind: type[Event], name: str) -> str:
    """Return ``name`` if ``kind`` has that field, so that a typo fails before the run."""
    fields = field_types(kind)
    if name not in fields:
        raise InputError(f"{kind.__name__} has no field {name!r}; it has {', '.join(fields)}")
    return name
