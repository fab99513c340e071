"""An ambulance service for a real place. Its coordinates are longitude (x) and latitude (y)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.io import ReadOptions
from desim.io.matching import naming
from desim.io.sources import Location
from desim.io.stored import plain
from desim.models.ambulance import findings, recorded
from desim.models.ambulance.assumptions import Assumptions, Provenance
from desim.models.ambulance.calibration import MISMATCH, calibrate, gamma
from desim.models.ambulance.call_log import CallLog, read_calls
from desim.models.ambulance.demand import ResampledCalls
from desim.models.ambulance.dispatch import policy
from desim.models.ambulance.files import read_bases, read_hospitals
from desim.models.ambulance.hindcast import Hindcast
from desim.models.ambulance.road_files import read_roads
from desim.models.ambulance.roads import Roads
from desim.models.ambulance.speeds import Speeds
from desim.models.ambulance.system import AmbulanceSystem, Base, Hospitals
from desim.models.ambulance.travel import Plane, km_per_degree
from desim.models.volume import OUTSIDE_DATES, find_drift, within_dates
from desim.notes import Note, of_kind
from desim.types import Array

_CALLS_A_RUN = 500
_FEWEST_CALLS_A_RUN = 20
_PLANE_SPEED = 40.0
_ODD_SPREAD = 0.4  # Whole logs vary by about a tenth.
_FARTHEST_BASE_KM = 100.0


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """A ``system``, the ``assumptions`` behind it with the defaults filled in, and the calls.

    ``strays`` are the indices in ``calls`` of those left out for where they are. If there was no
    file of bases, the system has one ``new`` base amid the calls. Printing this gives what was
    read and what is assumed. ``calibrated`` has the assumptions that were fitted to recorded
    times, the speed as a factor.
    """

    system: AmbulanceSystem
    assumptions: Assumptions
    calls: CallLog
    strays: Array
    recorded_per_day: float | None
    calibrated: Mapping[str, float] = field(default_factory=dict)

    def with_bases(self, bases: Sequence[Base], label: str = "the plan") -> AmbulanceSystem:
        """Return the same place and calls with other bases."""
        return _with_bases(self.system, bases, label, self.assumptions.snap_km)

    def __str__(self) -> str:
        known = self.system.provenance
        if known is None:
            return repr(self)
        return "\n".join([*known.findings, "Assuming:", *(f"  {line}" for line in known.assumed)])

    def __repr__(self) -> str:
        return f"<Fitted to {len(self.calls.rows):,} calls: {self.system!r}>"


def fit_service(
    calls: Location,
    bases: Location | None = None,
    *,
    roads: Location | Sequence[Location] = (),
    hospitals: Location | None = None,
    since: str | None = None,
    until: str | None = None,
    assumptions: Assumptions | None = None,
    options: ReadOptions | None = None,
) -> Fitted:
    """Read a place's files. The ``options`` that choose rows apply to the calls alone.

    ``since`` and ``until`` are the first and last dates to use, such as "2024-06-03".

    Returns:
        The fit. It, or its ``system``, goes to ``optimize`` and ``evaluate``, and keeps the
        recorded days for a back-test. Every base comes out fixed.
    """
    given = assumptions or Assumptions()
    log = read_calls(calls, options, given.merge_repeats)
    if since or until:
        if log.days is None:
            raise InputError(f"{log.sheet.label} has no dates for `since=` and `until=`")
        inside = log.sheet.kept.copy()
        inside[inside] = within_dates(log.days[inside], since, until)
        log.sheet.drop(~inside, OUTSIDE_DATES)
    if given.shifts and not bases:
        raise InputError("`shifts=` needs a file of bases, with a column for each shift")
    if given.shifts and log.solar:
        raise InputError(f"{log.sheet.label} is in UTC, so `shifts=` needs `timezone=ZONE`")
    notes: list[str] = []
    present = read_bases(bases, options, given.ambulances, given.shifts, notes) if bases else None
    network = None
    if roads:
        speeds = Speeds(given.speed, given.road_speeds)
        network = read_roads(roads, speeds, options, oneway=given.oneway)
    usable = log.sheet.kept
    middle = np.median(log.points[usable], axis=0)
    given = replace(given, stray_km=_drop_strays(log, middle, network, given))
    rate = None
    if log.days is not None:
        rate = recorded.calls_per_day(log.days[log.rows], _of_calls(log, log.minutes))
    asked = given
    given = _filled_in(given, log, rate, on_roads=network is not None)
    demand = _demand(log, given, 1.0)
    x, y = demand.points[np.abs(demand.points - middle).sum(axis=1).argmin()].tolist()
    system = AmbulanceSystem(
        [Base(x, y, new=True, ambulances=given.ambulances, id="new-1")],
        demand,
        gamma(given.scene, given.scene_sd or 0),
        ((x, y), (x, y)),
        travel=network or Plane(given.speed or 0, given.metric, km_per_degree(middle[1])),
        dispatch=policy(given.dispatch),
        redispatch=given.redispatch,
        return_speed=given.return_speed,
        turnout=given.turnout,
        priorities=given.priorities,
        shifts=given.shift_starts,
    )
    if hospitals:
        points = read_hospitals(hospitals, options)
        named = {f"hospital {i + 1}": point for i, point in enumerate(points)}
        require_near(system, named, str(hospitals), given.snap_km)
        handover = gamma(given.handover, given.handover / 2)
        system = replace(system, hospitals=Hospitals(points, handover, given.transport_share))
    system = _with_bases(system, present or system.bases, str(bases), given.snap_km)
    system, calibrated, hindcast = _matched(system, log, asked, notes)
    given = _with_calibrated(given, calibrated)
    if given.demand_scale != 1:
        system = replace(system, demand=_demand(log, given, given.demand_scale))
    elif log.days is not None and not asked.calls_per_day:
        drift = find_drift(*recorded.daily_counts(log.days[log.rows]))
        notes += [drift.warning("calls")] if drift else []
    fitted = Fitted(system, given, log, np.flatnonzero(usable & ~log.sheet.kept), rate, calibrated)
    found = [*findings.found(fitted), *findings.responses(fitted), *notes]
    facts = findings.facts(fitted) | {"hindcast": hindcast}
    known = Provenance(given, options, found, findings.assumed(fitted), plain(facts), hindcast)
    object.__setattr__(system, "provenance", known)  # No argument, so that no copy inherits it.
    return fitted


def _matched(
    system: AmbulanceSystem, log: CallLog, asked: Assumptions, notes: list[str]
) -> tuple[AmbulanceSystem, dict[str, float], Hindcast | None]:
    """The system fitted to any recorded times, the values fitted, and their test on other days."""
    if log.responses is None:
        return system, {}, None
    points, seen = log.points[log.rows], log.responses[log.rows]
    fit = partial(calibrate, system, free=asked.free(), scene_sd=asked.scene_sd)
    hindcast = None
    if log.days is not None and not system.bases[0].new:
        hindcast = Hindcast.of(
            system,
            log.days[log.rows],
            seen.response,
            lambda rows: fit(points[rows], seen[rows]).system,
        )
    whole = fit(points, seen)
    notes += whole.notes
    if hindcast and not of_kind(whole.notes, MISMATCH):
        notes += hindcast.warnings()
    return whole.system, whole.fitted, hindcast


def _with_calibrated(given: Assumptions, calibrated: Mapping[str, float]) -> Assumptions:
    values: dict[str, Any] = dict(calibrated)
    if "speed" in values:  # Roads keep their own speeds, and the findings give the factor.
        values["speed"] = given.speed and given.speed * values["speed"]
    return replace(given, **values)


def _with_bases(
    system: AmbulanceSystem, bases: Sequence[Base], label: str, snap_km: float
) -> AmbulanceSystem:
    """Return a real place with other bases, which must be near its calls and its roads."""
    require_near(system, {f"base {b.id}": (b.x, b.y) for b in bases}, label, snap_km)
    points = system.demand.typical_points()
    corners = np.vstack([points, system.travel.snap(points), [(b.x, b.y) for b in bases]])
    (west, south), (east, north) = corners.min(axis=0).tolist(), corners.max(axis=0).tolist()
    return replace(system, bases=bases, region=((west, south), (east, north)))


def _filled_in(given: Assumptions, log: CallLog, rate: float | None, on_roads: bool) -> Assumptions:
    if not (per_day := given.calls_per_day or rate):
        raise InputError(
            f"{log.sheet.label} has no dates to count the calls a day from: give "
            f"`calls_per_day=N`, or name the column with {naming('date')}"
        )
    days = given.run_days or math.ceil(_CALLS_A_RUN / per_day)
    if days * per_day < _FEWEST_CALLS_A_RUN:
        raise InputError(
            f"`run_days={days}` at {per_day:.3g} calls a day leaves runs with hardly a call: "
            f"give {math.ceil(_FEWEST_CALLS_A_RUN / per_day)} or more"
        )
    if given.day_spread is None:
        spread = 0.0 if log.days is None else recorded.spread_between_days(log.days[log.rows])
        given = replace(given, day_spread=spread)
        if spread > _ODD_SPREAD:
            text = (
                f"Warning: a day's rate varies by {spread:.0%}, as if some days were only partly "
                "recorded, or some calls had several rows. If so, give `calls_per_day=N` and "
                "`day_spread=SHARE`."
            )
            log.sheet.notes.append(Note.warning("uneven days", text))
    if given.speed is None and not on_roads:
        given = replace(given, speed=_PLANE_SPEED)
    if given.scene_sd is None:
        given = replace(given, scene_sd=given.scene / 2)
    by_urgency = sorted(given.priorities.items(), key=lambda pair: pair[1])
    priorities = {str(name): limit for name, limit in by_urgency}
    return replace(given, calls_per_day=per_day, run_days=days, priorities=priorities)


def _demand(log: CallLog, given: Assumptions, scale: float) -> ResampledCalls:
    return ResampledCalls(
        log.points[log.rows],
        scale * (given.calls_per_day or 0),
        given.run_days or 0,
        None if log.minutes is None else log.minutes[log.rows] / 60,
        priorities=log.priorities(given.priorities)[log.rows] if given.priorities else None,
        dates=_of_calls(log, log.days),
        spread=given.day_spread or 0,
    )


def _of_calls(log: CallLog, values: Array | None) -> Array | None:
    return None if values is None else values[log.rows]


def _drop_strays(log: CallLog, middle: Array, roads: Roads | None, given: Assumptions) -> float:
    sheet, before = log.sheet, int(log.sheet.kept.sum())
    points = np.where(sheet.kept[:, None], log.points, middle)
    km = np.hypot(*((points - middle) * km_per_degree(middle[1])).T)
    limit = given.stray_km or max(25, math.ceil(4 * np.quantile(km[sheet.kept], 0.9)))
    far = {f"over {limit:g} km from the middle of the calls (`stray_km=`)": km > limit}
    if roads:
        reason = f"over {given.snap_km:g} km from a usable road (`snap_km=`)"
        far[reason] = roads.km_off(points) > given.snap_km
    for reason, rows in far.items():
        sheet.drop(rows, reason)
    # A radius or a network may cover a part of the area on purpose, but hardly so small a part.
    lost = before - int(sheet.kept.sum())
    reasons = "; ".join(f"{sheet.dropped[why]:,} {why}" for why in far if sheet.dropped[why])
    if 10 * lost >= 9 * before:
        raise InputError(
            f"{sheet.label}: only {before - lost:,} of {before:,} calls are usable: {reasons}"
        )
    if 10 * lost >= before:
        text = f"Warning: left out {lost:,} of {before:,} calls: {reasons}."
        sheet.notes.append(Note.warning("rows left out", text))
    return limit


def require_near(
    system: AmbulanceSystem, named: Mapping[str, tuple[float, float]], label: str, most: float
) -> None:
    """Refuse a named place that is far from every call, or over ``most`` km from the roads."""
    calls, travel = system.demand.typical_points(), system.travel
    for name, point in named.items():
        where = f"{label}: {name}, at latitude {point[1]:g} and longitude {point[0]:g}, is"
        km = np.hypot(*((calls - point) * travel.plane.km_per_unit).T).min()
        if km > _FARTHEST_BASE_KM:
            raise InputError(f"{where} {km:,.0f} km from any call. Check the signs and columns")
        if isinstance(travel, Roads) and (km := travel.km_off(np.array(point))) > most:
            raise InputError(f"{where} {km:.1f} km from a usable road; `snap_km=` allows {most:g}")
