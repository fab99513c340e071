"""The bike-sharing day as SimPy processes: the definition that the kernel must match.

At one instant, returns come before departures, and each in order of trip number.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

from desim.models.bikeshare.events import BadEnd, FailedEnd, FailedStart
from desim.models.bikeshare.records import Day
from desim.models.bikeshare.system import ATTEMPTS, BikeSystem
from desim.resources.stock import Stock
from desim.simulation import Entity, Simulation
from desim.types import Array, Process

Redirect: TypeAlias = Callable[[Sequence["Station"], Sequence[int]], int | None]
"""Given all stations and the indices tried so far, where a rider goes next; None to give up."""


class Station(Entity):
    """Hands out bikes to the riders who come to it, as long as it has any."""

    def __init__(self, city: City, index: int, bikes: int, docks: int) -> None:
        super().__init__(city.sim)
        self.city = city
        self.index = index
        self.bikes = Stock(city.sim, bikes, docks)
        self.trips: list[int] = []

    def run(self) -> Process:
        sim, city = self.sim, self.city
        after_returns = len(city.starts)
        for trip in self.trips:
            yield sim.at(city.starts[trip], order=after_returns + trip)
            if self.bikes.try_take():
                sim.process(city.ride(trip))
            else:
                sim.emit(FailedStart(trip, self.index))


class City:
    """The stations of one simulated day, and the rides between them."""

    def __init__(
        self,
        sim: Simulation,
        system: BikeSystem,
        day: Day,
        plan: Array,
        redirect: Redirect | None = None,
    ) -> None:
        self.sim = sim
        self.system = system
        self.redirect = redirect
        self.starts: list[float] = day.starts.tolist()
        self.ends: list[float] = day.ends.tolist()
        self.destinations: list[int] = day.destinations.tolist()
        self.nearest, self.minutes = (table.tolist() for table in system.detours)
        self.stations = [Station(self, i, *pair) for i, pair in enumerate(plan.T.tolist())]
        for trip, origin in enumerate(day.origins.tolist()):
            self.stations[origin].trips.append(trip)

    def ride(self, trip: int) -> Process:
        """Ride to the destination, and on from there for as long as stations are full."""
        sim, here, tried = self.sim, self.destinations[trip], []
        yield sim.at(self.ends[trip], order=trip)
        while not self.stations[here].bikes.try_put():
            tried.append(here)
            sim.emit(FailedEnd(trip, here, len(tried)))
            detour = self._detour(tried) if len(tried) < ATTEMPTS else None
            if detour is None:
                sim.emit(BadEnd(trip, here))
                return
            here, minutes = detour
            yield sim.at(sim.now + minutes, order=trip)

    def _detour(self, tried: list[int]) -> tuple[int, float] | None:
        here = tried[-1]
        if self.redirect is None:
            options = zip(self.nearest[here], self.minutes[here], strict=True)
            return next((option for option in options if option[0] not in tried), None)
        there = self.redirect(self.stations, tried)
        return None if there is None else (there, float(self.system.detour_minutes(here, there)))
