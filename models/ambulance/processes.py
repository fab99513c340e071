"""The ambulance service as SimPy processes.

Everything is plain arithmetic, so that automatic IPA can follow the bases' coordinates through it.
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from desim.errors import InputError
from desim.model import Model
from desim.models.ambulance.events import (
    CallReceived,
    Dispatched,
    Freed,
    ReachedHospital,
    ReachedScene,
)
from desim.models.ambulance.recorded import DAY
from desim.models.ambulance.system import AmbulanceSystem
from desim.models.ambulance.travel import Place
from desim.randomness.distributions import as_distribution
from desim.simulation import Entity, Simulation
from desim.types import Array, Process

_JUST_AFTER = 1e-6  # Minutes, so that rounding cannot put a change in the shift before it.


@dataclass(slots=True, eq=False)
class Call:
    """A call with all its randomness, drawn ahead so that it is the same wherever bases stand."""

    number: int
    received: float
    x: float
    y: float
    place: Place
    scene: float
    hospital: int = -1
    transport: float = 0.0
    handover: float = 0.0
    priority: int = 0
    turnout_factor: float = 1.0


class Ambulance(Entity):
    """Waits at its base, answers a call, perhaps takes the patient to hospital, drives home."""

    def __init__(self, centre: ControlCentre, base: int, home: Place) -> None:
        super().__init__(centre.sim)
        self.centre = centre
        self.system = centre.system
        self.number = len(centre.fleet)
        self.base = base
        self.home = home
        self.free = True
        self.from_base: Callable[[Place], float] = self.system.travel.minutes_from(home)
        self._to_base = self.system.travel.minutes_to(home)
        self._way_home: tuple[Place, float, float] | None = None  # from where, since, how long
        self._order = self.sim.event()

    def minutes_to(self, call: Call) -> float:
        """Return how soon this ambulance, if free, could be at the scene."""
        if self._way_home is None:
            drive = self.from_base(call.place)
            return drive + self.system.turnout if self.system.turnout else drive
        origin, since, length = self._way_home
        travel = self.system.travel
        share = (self.sim.now - since) / length if length > 0 else 0.0
        return travel.minutes_to(call.place)(travel.along(origin, self.home, share))

    def send(self, call: Call) -> None:
        """Give this free ambulance a call."""
        wait, drive = self.sim.now - call.received, self.minutes_to(call)
        if self._way_home is None and self.system.turnout_factor:  # No dispatcher foresees this.
            drive = drive + self.system.turnout * (call.turnout_factor - 1)
        self.free, self._way_home = False, None
        response = wait + drive
        self.sim.emit(
            Dispatched(call.number, self.number, self.base, wait, response, call.priority)
        )
        self._order.succeed((call, drive))

    def run(self) -> Process:
        sim = self.sim
        while True:
            call, drive = yield self._order
            self._order, began = sim.event(), sim.now
            place = yield from self._attend(call, drive)
            way_home = self._to_base(place) / self.system.return_speed
            if self.system.redispatch:
                self._way_home = place, sim.now, way_home
                self._report_free(began)
                yield self._order | sim.timeout(way_home)
                self._way_home = None
            else:
                yield sim.timeout(way_home)
                self._report_free(began)

    def _attend(self, call: Call, drive: float) -> Process:
        sim = self.sim
        yield sim.timeout(drive)
        sim.emit(ReachedScene(call.number, self.number))
        yield sim.timeout(call.scene)
        if call.hospital < 0:
            return call.place
        yield sim.timeout(call.transport)
        sim.emit(ReachedHospital(call.number, self.number))
        yield sim.timeout(call.handover)
        return self.centre.hospitals[call.hospital]

    def _report_free(self, began: float) -> None:
        self.free = True
        self.sim.emit(Freed(self.number, self.base, self.sim.now - began))
        self.centre.offer(self)


class ControlCentre(Entity):
    """Takes the calls, and keeps those that must wait."""

    def __init__(self, sim: Simulation, system: AmbulanceSystem, x: Array) -> None:
        super().__init__(sim)
        self.system = system
        self.waiting: list[Call] = []
        points = system.hospitals.points if system.hospitals else ()
        self.hospitals = [system.travel.locate(*point) for point in points]
        self.fleet: list[Ambulance] = []
        for number, position in enumerate(system.positions(x)):
            home = system.travel.locate(*position)
            for _ in range(system.bases[number].ambulances):
                self.fleet.append(Ambulance(self, number, home))
        self.on_duty = self._crews(int(system.shift_at(0)))

    def run(self) -> Process:
        changes = self._changes()
        change = next(changes)
        for call in self._calls():
            while change <= call.received:
                yield from self._change_shift(change)
                change = next(changes)
            yield self.sim.at(call.received)
            self.sim.emit(CallReceived(call.number, call.x, call.y, call.hospital))
            if ambulance := self.system.dispatch.ambulance_for(call, self.on_duty):
                ambulance.send(call)
            else:
                bisect.insort(self.waiting, call, key=lambda each: each.priority)
        while self.system.shifts and self.waiting and not all(each.free for each in self.fleet):
            yield from self._change_shift(change)
            change = next(changes)

    def offer(self, ambulance: Ambulance) -> None:
        """Give an ambulance that has just become free a waiting call, if the policy has one."""
        if not self.waiting or ambulance not in self.on_duty:
            return
        if call := self.system.dispatch.call_for(ambulance, self.waiting, self.on_duty):
            self.waiting.remove(call)
            ambulance.send(call)

    def _crews(self, shift: int) -> list[Ambulance]:
        counts = self.system.on_duty[shift]
        crews: list[Ambulance] = []
        for base, housed in itertools.groupby(self.fleet, key=lambda ambulance: ambulance.base):
            crews += itertools.islice(housed, counts[base])
        return crews

    def _changes(self) -> Iterator[float]:
        """The minute of each change of shift, for ever."""
        starts = sorted(self.system.shifts.values()) or [math.inf]
        return (day * DAY + start for day in itertools.count() for start in starts)

    def _change_shift(self, minute: float) -> Process:
        yield self.sim.at(minute)
        self.on_duty = self._crews(int(self.system.shift_at(minute + _JUST_AFTER)))
        free = [ambulance for ambulance in self.on_duty if ambulance.free]
        while free and self.waiting:  # Several start at once, so the nearest has first choice.
            ambulance = min(free, key=lambda each: each.minutes_to(self.waiting[0]))
            free.remove(ambulance)
            self.offer(ambulance)

    def _calls(self) -> Iterator[Call]:
        system, streams, locate = self.system, self.sim.streams, self.system.travel.locate
        if system.priorities:
            calls = system.demand.draw_calls(streams)
            times, points, ranks = calls.minutes, calls.points, calls.priorities.tolist()
            if max(ranks, default=0) >= len(system.priorities):
                raise InputError("the calls have more priorities than the system has limits for")
        else:
            times, points = system.demand.draw(streams)
            ranks = [0] * len(times)
        scenes = as_distribution(system.scene).sample(streams["scene times"], len(times))
        rows = zip(times.tolist(), points.tolist(), scenes.tolist(), strict=True)
        if system.turnout_factor:
            turnout_factor = self.sim.sampler("turnout times", system.turnout_factor)
        if hospitals := system.hospitals:
            handover = self.sim.sampler("handover times", hospitals.handover)
            chance = streams["transports"].random
            ways = [system.travel.minutes_to(hospital) for hospital in self.hospitals]
        for number, (time, (x, y), scene) in enumerate(rows):
            call = Call(number, time, x, y, locate(x, y), scene, priority=ranks[number])
            if system.turnout_factor:
                call.turnout_factor = turnout_factor()
            if hospitals and chance() < hospitals.share:
                drives = ((way(call.place), hospital) for hospital, way in enumerate(ways))
                (call.transport, call.hospital), call.handover = min(drives), handover()
            yield call


class AmbulanceModel(Model):
    """Simulates ``system`` with its movable bases at x1, y1, x2, y2, ..."""

    streams_only = True

    def __init__(self, system: AmbulanceSystem) -> None:
        self.system = system
        self.until = system.until

    def __repr__(self) -> str:
        return f"AmbulanceModel({self.system!r})"

    def build(self, sim: Simulation, x: Array) -> None:
        ControlCentre(sim, self.system, x)
