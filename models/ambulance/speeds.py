"""How fast an ambulance drives along one road."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from desim.errors import InputError
from desim.models.ambulance.road_tags import OTHER, amount, road_class

# Assumed km/h, for OpenStreetMap's `highway` and the US Census's `mtfcc`.
_USUAL = {
    **{"motorway": 90, "trunk": 75, "primary": 60, "secondary": 55, "tertiary": 45},
    **{"motorway_link": 50, "trunk_link": 45, "primary_link": 40, "secondary_link": 40},
    **{"tertiary_link": 35, "unclassified": 40, "residential": 35, "living_street": 15},
    **{"service": 20, "track": 15, "path": 5, "footway": 5, "pedestrian": 5, "steps": 2},
    **{"s1100": 90, "s1200": 60, "s1400": 40, "s1500": 15, "s1630": 50, "s1640": 40},
    **{"s1710": 5, "s1720": 2, "s1730": 15, "s1740": 20, "s1750": 15, "s1780": 15},
    OTHER: 40,
}


@dataclass(frozen=True)
class Speeds:
    """Speeds on roads, in km/h.

    The first that applies is taken: ``by_class``, ``everywhere``, the road's own ``travel_time``,
    ``speed_kph`` or ``maxspeed``, the usual speed of its class, that of the class ``"other"``.
    A class in ``by_class`` is driven even if it is not meant for vehicles, as a footway is not.

    >>> Speeds().of({"maxspeed": "['30', '25 mph']"}, km=1)
    (35.1168, None)
    """

    everywhere: float | None = None
    by_class: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for speed in [self.everywhere, *self.by_class.values()]:
            if speed is not None and not 0 < speed < math.inf:
                raise InputError(f"a speed must be a positive number of km/h, not {speed}")
        lowered = {name.lower(): speed for name, speed in self.by_class.items()}
        object.__setattr__(self, "by_class", lowered)

    def of(self, road: Mapping[str, Any], km: float) -> tuple[float, str | None]:
        """Return a road's speed, and the class that gave it: None if the road states its own."""
        kind = road_class(road)
        if kind != OTHER and kind in self.by_class:
            return self.by_class[kind], kind
        if self.everywhere:
            return self.by_class.get(kind, self.everywhere), OTHER
        if (seconds := amount(road.get("travel_time"))) and km > 0:
            return 3600 * km / seconds, None
        if stated := amount(road.get("speed_kph")) or amount(road.get("maxspeed")):
            return stated, None
        kind = kind if kind in _USUAL else OTHER
        return self.by_class.get(kind, _USUAL[kind]), kind
