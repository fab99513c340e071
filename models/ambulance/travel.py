"""How long it takes to get from one place to another."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from desim.errors import InputError
from desim.types import Array

Place: TypeAlias = Any
"""A position in whatever form a ``Travel`` finds handy: a pair of coordinates, a road node."""

METRICS = ("manhattan", "straight")
_KM_PER_DEGREE = 111.195


def km_per_degree(latitude: float) -> tuple[float, float]:
    """The length of a degree of longitude and of latitude. One city is flat enough for this."""
    return _KM_PER_DEGREE * math.cos(math.radians(latitude)), _KM_PER_DEGREE


class Travel(ABC):
    """Driving times in minutes."""

    @abstractmethod
    def locate(self, x: float, y: float) -> Place:
        """The place at these coordinates."""

    @abstractmethod
    def minutes_from(self, origin: Place) -> Callable[[Place], float]:
        """The time from ``origin``, as a function of the destination."""

    @abstractmethod
    def minutes_to(self, destination: Place) -> Callable[[Place], float]:
        """The time to ``destination``, as a function of the origin."""

    @abstractmethod
    def along(self, origin: Place, destination: Place, share: float) -> Place:
        """Where a vehicle is after that share of the trip's time."""

    @abstractmethod
    def table(self, origins: Array, destinations: Array) -> Array:
        """The times between two lists of coordinates, with a row for each origin."""

    @property
    @abstractmethod
    def plane(self) -> Plane:
        """The plane that resembles this most, whose slopes guide a search."""

    def faster(self, factor: float) -> Travel:
        """The same with every speed multiplied by ``factor``."""
        raise NotImplementedError(f"{type(self).__name__} has no speeds to change")

    def road_near(self, x: float, y: float) -> str:
        """The name of the nearest road that has one; "" if none is near."""
        return ""

    def snap(self, points: Array) -> Array:
        """The coordinates at which a vehicle would stand for each of ``points``."""
        return points


@dataclass(frozen=True)
class Plane(Travel):
    """Travel at a constant speed, with no roads to keep to.

    Args:
        speed: in km/h.
        metric: ``"manhattan"`` drives along x and then along y; ``"straight"`` goes direct.
        km_per_unit: the length of one unit of x and of y, so that these can be degrees.
    """

    speed: float = 60.0
    metric: str = "manhattan"
    km_per_unit: tuple[float, float] = (1.0, 1.0)

    def __post_init__(self) -> None:
        if not 0 < self.speed < math.inf:
            raise InputError(f"the speed must be a positive number of km/h, not {self.speed}")
        if self.metric not in METRICS:
            raise InputError(f"the metric is one of {', '.join(METRICS)}, not {self.metric!r}")
        if not all(0 < km < math.inf for km in self.km_per_unit):
            raise InputError(f"km_per_unit must be positive, not {self.km_per_unit}")

    def locate(self, x: float, y: float) -> Place:
        # A place is measured in minutes along each axis, which spares every trip a division.
        across, up = self.km_per_unit
        return x * (60 * across / self.speed), y * (60 * up / self.speed)

    def minutes_from(self, origin: Place) -> Callable[[Place], float]:
        x, y = origin

        def manhattan(place: Place) -> Any:
            return abs(x - place[0]) + abs(y - place[1])

        def straight(place: Place) -> Any:
            square = (x - place[0]) ** 2 + (y - place[1]) ** 2
            return square**0.5 if square > 0 else square

        return manhattan if self.metric == "manhattan" else straight

    def minutes_to(self, destination: Place) -> Callable[[Place], float]:
        return self.minutes_from(destination)

    def along(self, origin: Place, destination: Place, share: float) -> Place:
        (x, y), across, up = origin, destination[0] - origin[0], destination[1] - origin[1]
        if self.metric == "straight":
            return x + share * across, y + share * up
        driven = share * (abs(across) + abs(up))
        if driven < abs(across):
            return (x + driven if across > 0 else x - driven), y
        rest = driven - abs(across)
        return destination[0], (y + rest if up > 0 else y - rest)

    def table(self, origins: Array, destinations: Array) -> Array:
        from scipy.spatial.distance import cdist

        metric = "cityblock" if self.metric == "manhattan" else "euclidean"
        return np.asarray(cdist(origins * self._pace, destinations * self._pace, metric))

    @property
    def plane(self) -> Plane:
        return self

    def faster(self, factor: float) -> Plane:
        return replace(self, speed=factor * self.speed)

    def slopes(self, origins: Array, destinations: Array) -> Array:
        """For each pair of coordinates, the derivative of the time with respect to the origin."""
        gaps = (origins - destinations) * self._pace
        if self.metric == "manhattan":
            return np.asarray(np.sign(gaps) * self._pace)
        lengths = np.linalg.norm(gaps, axis=1, keepdims=True)
        return np.asarray(gaps / np.where(lengths > 0, lengths, 1) * self._pace)

    @property
    def _pace(self) -> Array:
        return np.array([60 * km / self.speed for km in self.km_per_unit])
