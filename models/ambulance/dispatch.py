"""Dispatch policies: which ambulance goes to which call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from desim.errors import InputError

if TYPE_CHECKING:
    from desim.models.ambulance.processes import Ambulance, Call


class Dispatch:
    """The free ambulance that would arrive first goes, and calls queue by priority, then age.

    Subclass this for another policy. It serves every replication, so it should keep no state.
    Its ``fleet`` is the ambulances on duty.
    """

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def ambulance_for(self, call: Call, fleet: Sequence[Ambulance]) -> Ambulance | None:
        """Return the free ambulance that takes a new call, or None to queue it."""
        free = [ambulance for ambulance in fleet if ambulance.free]
        return min(free, key=lambda ambulance: ambulance.minutes_to(call), default=None)

    def call_for(
        self, ambulance: Ambulance, waiting: Sequence[Call], fleet: Sequence[Ambulance]
    ) -> Call | None:
        """Return the call that a freed ambulance takes, from a queue that is never empty."""
        return waiting[0]


class NearestCall(Dispatch):
    """A freed ambulance takes the nearest of the most urgent calls, not the oldest."""

    def call_for(
        self, ambulance: Ambulance, waiting: Sequence[Call], fleet: Sequence[Ambulance]
    ) -> Call | None:
        urgent = [call for call in waiting if call.priority == waiting[0].priority]
        return min(urgent, key=ambulance.minutes_to)


class Districts(Dispatch):
    """A call waits for an ambulance of its nearest base, even if others are free."""

    def ambulance_for(self, call: Call, fleet: Sequence[Ambulance]) -> Ambulance | None:
        drives = [ambulance.from_base(call.place) for ambulance in fleet]
        least = min(drives)
        own = [ambulance for ambulance, drive in zip(fleet, drives, strict=True) if drive == least]
        return super().ambulance_for(call, own)

    def call_for(
        self, ambulance: Ambulance, waiting: Sequence[Call], fleet: Sequence[Ambulance]
    ) -> Call | None:
        for call in waiting:
            drive = ambulance.from_base(call.place)
            if all(drive <= other.from_base(call.place) for other in fleet):
                return call
        return None


POLICIES = {"nearest": Dispatch, "nearest-call": NearestCall, "districts": Districts}


def policy(name: str) -> Dispatch:
    """Return the policy of that name."""
    if name not in POLICIES:
        raise InputError(f"the dispatch policy is one of {', '.join(POLICIES)}, not {name!r}")
    return POLICIES[name]()
