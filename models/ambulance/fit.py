"""An ambulance service for a real place. Its coordinates are longitude (x) and latitude (y)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from desim.distributions import Distribution, Gamma, Uniform
from desim.errors import InputError
from desim.io import ReadOptions
from desim.io.sources import Location
from desim.models.ambulance.demand import DAY, ResampledCalls
from desim.models.ambulance.dispatch import policy
from desim.models.ambulance.files import CallLog, read_bases, read_calls, read_hospitals
from desim.models.ambulance.road_files import read_roads
from desim.models.ambulance.roads import Roads
from desim.models.ambulance.speeds import Speeds
from desim.models.ambulance.system import AmbulanceSystem, Base, Hospitals
from desim.models.ambulance.travel import Plane, Travel, km_per_degree
from desim.types import Array

_CALLS_A_RUN = 500
_FEWEST_CALLS_A_RUN = 20
_PLANE_SPEED = 40.0
_FARTHEST_BASE_KM = 100.0


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """What the files do not say. Times are in minutes and speeds in km/h.

    Args:
        calls_per_day: by default the rate of the calls that were kept.
        run_days: the length of a replication; by default enough for 500 calls.
        ambulances: at each base whose row does not say.
        speed: on every road; or in the plane, where it is 40 by default.
        road_speeds: for classes of road, such as ``{"residential": 30}``.
        metric: for travel without roads: ``"straight"`` or ``"manhattan"``.
        scene: the mean of a gamma time at the scene, and ``scene_sd`` its standard deviation,
            by default half the mean.
        transport_share: of patients taken to a hospital, if there are hospitals.
        handover: the mean of a gamma time there, with half that as its standard deviation.
        stray_km: calls farther from the middle of the calls are left out; by default 4 times the
            distance that holds 90% of them, and 25 at least.
        snap_km: calls farther from any usable road node are left out.

    The others are those of ``AmbulanceSystem``.
    """

    calls_per_day: float | None = None
    run_days: int | None = None
    ambulances: int = 1
    speed: float | None = None
    road_speeds: Mapping[str, float] = field(default_factory=dict)
    metric: str = "straight"
    turnout: float = 1.0
    scene: float = 30.0
    scene_sd: float | None = None
    transport_share: float = 0.7
    handover: float = 20.0
    dispatch: str = "nearest"
    redispatch: bool = False
    return_speed: float = 1.0
    stray_km: float | None = None
    snap_km: float = 2.0

    def __post_init__(self) -> None:
        for name in ("calls_per_day", "run_days", "speed", "stray_km", "snap_km"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(f"--{name.replace('_', '-')} must be above 0, not {value}")
        for name in ("scene", "scene_sd", "handover"):
            if (value := getattr(self, name)) is not None and not 0 <= value < math.inf:
                raise InputError(f"--{name.replace('_', '-')} must be 0 or more, not {value}")


@dataclass(frozen=True, eq=False)
class Fitted:
    """A ``system``, the ``assumptions`` behind it with the defaults filled in, and the calls.

    ``strays`` are the indices in ``calls`` of those left out for where they are. If there was no
    file of bases, the system has one ``new`` base amid the calls.
    """

    system: AmbulanceSystem
    assumptions: Assumptions
    calls: CallLog
    strays: Array
    recorded_per_day: float | None

    def with_bases(self, bases: Sequence[Base], label: str = "the plan") -> AmbulanceSystem:
        """The same place and calls with other bases."""
        points = self.calls.points[self.calls.sheet.kept]
        named = {f"base {base.id}": (base.x, base.y) for base in bases}
        _require_near(named, label, points, self.system.travel, self.assumptions.snap_km)
        corners = np.vstack([points, self.system.travel.snap(points), *named.values()])
        (west, south), (east, north) = corners.min(axis=0).tolist(), corners.max(axis=0).tolist()
        return replace(self.system, bases=bases, region=((west, south), (east, north)))


def fit_service(
    calls: Location,
    bases: Location | None = None,
    *,
    roads: Location | Sequence[Location] = (),
    hospitals: Location | None = None,
    assumptions: Assumptions | None = None,
    options: ReadOptions | None = None,
) -> Fitted:
    """Read a place's files. Every base comes out fixed: ``relocation_problem`` frees some."""
    given = assumptions or Assumptions()
    log = read_calls(calls, options)
    present = read_bases(bases, options, given.ambulances) if bases else None
    network = read_roads(roads, Speeds(given.speed, given.road_speeds), options) if roads else None
    _require_most(log)
    usable = log.sheet.kept
    x, y = np.median(log.points[usable], axis=0).tolist()
    given = replace(given, stray_km=_drop_strays(log, (x, y), network, given))
    _require_most(log)
    kept, recorded = log.sheet.kept, _recorded_rate(log)
    if not (per_day := given.calls_per_day or recorded):
        raise InputError(
            f"{log.sheet.label} has no dates to count the calls a day from: give --calls-per-day, "
            "or name the column with --columns date=NAME"
        )
    days = given.run_days or math.ceil(_CALLS_A_RUN / per_day)
    if days * per_day < _FEWEST_CALLS_A_RUN:
        raise InputError(
            f"--run-days {days} at {per_day:.3g} calls a day leaves runs with hardly a call: "
            f"give {math.ceil(_FEWEST_CALLS_A_RUN / per_day)} or more"
        )
    speed = given.speed if network else given.speed or _PLANE_SPEED
    scene_sd = given.scene / 2 if given.scene_sd is None else given.scene_sd
    given = replace(given, calls_per_day=per_day, run_days=days, speed=speed, scene_sd=scene_sd)
    travel = network or Plane(speed or _PLANE_SPEED, given.metric, km_per_degree(y))
    hours = None if log.minutes is None else (log.minutes[kept] // 60).astype(int)
    wards = None
    if hospitals:
        points = read_hospitals(hospitals, options)
        named = {f"hospital {i + 1}": point for i, point in enumerate(points)}
        _require_near(named, str(hospitals), log.points[kept], travel, given.snap_km)
        wards = Hospitals(points, _gamma(given.handover, given.handover / 2), given.transport_share)
    x, y = log.points[kept][np.abs(log.points[kept] - (x, y)).sum(axis=1).argmin()].tolist()
    system = AmbulanceSystem(
        [Base(x, y, new=True, ambulances=given.ambulances, id="new-1")],
        ResampledCalls(log.points[kept], per_day, days, hours),
        _gamma(given.scene, scene_sd),
        ((x, y), (x, y)),
        travel=travel,
        dispatch=policy(given.dispatch),
        redispatch=given.redispatch,
        return_speed=given.return_speed,
        turnout=given.turnout,
        hospitals=wards,
    )
    fitted = Fitted(system, given, log, np.flatnonzero(usable & ~kept), recorded)
    return replace(fitted, system=fitted.with_bases(present or system.bases, str(bases)))


def _drop_strays(
    log: CallLog, middle: tuple[float, float], roads: Roads | None, given: Assumptions
) -> float:
    points = np.where(log.sheet.kept[:, None], log.points, middle)
    km = np.hypot(*((points - middle) * km_per_degree(middle[1])).T)
    limit = given.stray_km or max(25, math.ceil(4 * np.quantile(km[log.sheet.kept], 0.9)))
    log.sheet.drop(km > limit, f"over {limit:g} km from the middle of the calls (--stray-km)")
    if roads:
        reason = f"over {given.snap_km:g} km from a usable road (--snap-km)"
        log.sheet.drop(roads.km_off(points) > given.snap_km, reason)
    return limit


def _require_most(log: CallLog) -> None:
    sheet = log.sheet
    if (kept := int(sheet.kept.sum())) <= len(sheet) // 10:
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in sheet.dropped.items())
        raise InputError(
            f"{sheet.label}: only {kept:,} of {len(sheet):,} calls are usable: {reasons}"
        )


def _require_near(
    named: Mapping[str, tuple[float, float]], label: str, calls: Array, travel: Travel, most: float
) -> None:
    for name, point in named.items():
        where = f"{label}: {name}, at latitude {point[1]:g} and longitude {point[0]:g}, is"
        km = np.hypot(*((calls - point) * travel.plane.km_per_unit).T).min()
        if km > _FARTHEST_BASE_KM:
            raise InputError(f"{where} {km:,.0f} km from any call. Check the signs and columns")
        if isinstance(travel, Roads) and (km := travel.km_off(np.array(point))) > most:
            raise InputError(f"{where} {km:.1f} km from a usable road; --snap-km allows {most:g}")


def _recorded_rate(log: CallLog) -> float | None:
    """Calls a day, without the stretches that are too long and empty to have been recorded."""
    if log.days is None:
        return None
    days = log.days[log.sheet.kept]
    steps = np.diff(dates := np.unique(days))
    rough = len(days) / len(dates) / (np.median(steps) if len(steps) else 1)
    length = 1 + np.where((steps - 1) * rough > 20, 1, steps).sum()
    if log.minutes is not None and length > 1:
        # A busy log that begins or ends in the middle of a day has not seen all of that day.
        # Even a whole one has about one gap between calls at either end.
        minutes = log.minutes[log.sheet.kept]
        unseen = minutes[days == dates[0]].min() + DAY - minutes[days == dates[-1]].max()
        length = max(1, length - max(0, unseen / DAY - 2 / rough))
    return float(len(days) / length)


def _gamma(mean: float, sd: float) -> Distribution:
    return Gamma((mean / sd) ** 2, sd**2 / mean) if mean and sd else Uniform(mean, mean)
