"""What a place's files do not say, and the account of what they did."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from desim.display import keywords
from desim.errors import InputError
from desim.io import ReadOptions
from desim.io.quantities import times_of_day
from desim.models.volume import checked_scale

if TYPE_CHECKING:
    from desim.models.ambulance.hindcast import Hindcast


class _Default(float):
    """A value that nobody gave, and which the recorded times may therefore replace."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Assumptions:
    """What the files do not say. Times are in minutes and speeds in km/h.

    Where the calls have times of arrival and clearing, those of ``speed``, ``turnout`` and
    ``scene`` that are not given are fitted to them.

    Args:
        calls_per_day: by default the rate of the calls that were kept.
        demand_scale: a factor on that rate, for the days to come. Times are fitted without it.
        day_spread: the coefficient of variation of a day's rate; by default the file's.
        run_days: the length of a replication; by default enough for 500 calls.
        ambulances: at each base whose row does not say.
        speed: on every road; or in the plane, where it is 40 by default.
        road_speeds: for classes of road, such as ``{"residential": 30}``.
        oneway: whether each row of a table of road edges is one direction of travel.
        metric: for travel without roads: ``"straight"`` or ``"manhattan"``.
        scene: the mean of a gamma time at the scene, and ``scene_sd`` its standard deviation,
            by default half the mean.
        transport_share: of patients taken to a hospital, if there are hospitals.
        handover: the mean of a gamma time there, with half that as its standard deviation.
        merge_repeats: whether rows with the same id, or else the same time and place, are one
            call. By default they are if there is an id or a column of units.
        stray_km: calls farther from the middle of the calls are left out; by default 4 times the
            distance that holds 90% of them, and 25 at least.
        snap_km: calls farther from any usable road node are left out.

    The others are those of ``AmbulanceSystem``.
    """

    calls_per_day: float | None = None
    demand_scale: float = 1.0
    day_spread: float | None = None
    run_days: int | None = None
    ambulances: int = 1
    speed: float | None = None
    road_speeds: Mapping[str, float] = field(default_factory=dict)
    oneway: bool | None = None
    metric: str = "straight"
    turnout: float = _Default(1.0)
    scene: float = _Default(30.0)
    scene_sd: float | None = None
    transport_share: float = 0.7
    handover: float = 20.0
    dispatch: str = "nearest"
    redispatch: bool = False
    return_speed: float = 1.0
    merge_repeats: bool | None = None
    stray_km: float | None = None
    snap_km: float = 2.0
    priorities: Mapping[str, float] = field(default_factory=dict)
    shifts: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        checked_scale(self.demand_scale)
        for name in ("calls_per_day", "run_days", "speed", "stray_km", "snap_km"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(f"`{name}=` must be above 0, not {value}")
        for name in ("day_spread", "scene", "scene_sd", "handover"):
            if (value := getattr(self, name)) is not None and not 0 <= value < math.inf:
                raise InputError(f"`{name}=` must be 0 or more, not {value}")

    def __repr__(self) -> str:
        usual = vars(Assumptions())
        return f"Assumptions({keywords({k: v for k, v in vars(self).items() if v != usual[k]})})"

    def free(self) -> list[str]:
        """The names of the times that are left to the record."""
        free = [name for name in ("turnout", "scene") if isinstance(getattr(self, name), _Default)]
        return free + ["speed"] * (self.speed is None and not self.road_speeds)

    @property
    def shift_starts(self) -> dict[str, float]:
        """The minute of the day at which each shift begins."""
        starts = {}
        for name, clock in self.shifts.items():
            starts[name] = float(times_of_day([str(clock)])[0]) / 60 % 1440
            if math.isnan(starts[name]):
                raise InputError(
                    f"the shift {name!r} must begin at a time such as 07:00: {clock!r}"
                )
        return starts


@dataclass(frozen=True, eq=False)
class Provenance:
    """What a fitted system keeps of its files, for reports and for reading a plan.

    ``findings`` and ``assumed`` are sentences, and ``facts`` the same for programs.
    """

    assumptions: Assumptions
    options: ReadOptions | None
    findings: Sequence[str]
    assumed: Sequence[str]
    facts: Mapping[str, Any]
    hindcast: Hindcast | None = None
