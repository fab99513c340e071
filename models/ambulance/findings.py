"""What a fit read and what it assumed, for people and for programs."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from desim.io.stored import plain
from desim.models.ambulance.responses import FEWEST_RESPONSES
from desim.models.ambulance.roads import Roads
from desim.notes import Note

if TYPE_CHECKING:
    from desim.models.ambulance.fit import Fitted

_SHOWN = 10
_LISTED = 100
_FITTED = ", fitted to the record"


def found(fitted: Fitted) -> list[str]:
    """Return sentences on what a row stands for, what was read and what was left out."""
    log, travel = fitted.calls, fitted.system.travel
    sheet = log.sheet
    lines = [f"Kept {len(log.rows):,} calls of {sheet.label}. Each row is {log.row}."]
    columns = ", ".join(f"{role} from {name!r}" for role, name in sheet.roles.items())
    lines += [f"Read {columns}.", *sheet.notes]
    lines += [f"Left out {count:,}: {reason}." for reason, count in sheet.dropped.items()]
    if len(fitted.strays):
        rows = ", ".join(map(str, sheet.row_numbers[fitted.strays[:_SHOWN]]))
        more = ", ..." * (len(fitted.strays) > _SHOWN)
        lines.append(f"The stray calls are in rows: {rows}{more}")
    if isinstance(travel, Roads):
        lost = ", ".join(map(str, list(travel.unreachable)[:5]))
        lines += travel.notes
        lines.append(
            f"Roads: {len(travel.points):,} nodes in use; {len(travel.unreachable):,} unreachable "
            f"from them or with no way back{lost and f' (such as {lost})'}."
        )
        if closed := ", ".join(f"{count:,} {why}" for why, count in travel.closed.items()):
            lines.append(f"Edges that are not driven: {closed}.")
        metres = 1000 * travel.km_off(log.points[sheet.kept])
        lines.append(
            f"Each call stands at its nearest usable node, {np.median(metres):,.0f} m away at the "
            f"median and {metres.max():,.0f} m at most."
        )
    return lines


def responses(fitted: Fitted) -> list[str]:
    """Return what the file records of responses, as a warning if no speed can be fitted to it."""
    log = fitted.calls
    if log.responses is None:
        return []
    minutes = log.responses.response[log.rows]
    known = minutes[np.isfinite(minutes)]
    if not len(known):
        return []
    lines = [
        f"The file records the response to {len(known):,} of the {len(minutes):,} calls, with a "
        f"mean of {known.mean():.1f} minutes."
    ]
    if len(known) < FEWEST_RESPONSES:
        return [Note.warning("responses", f"{lines[0]} That is too few to fit speeds to.")]
    if fitted.system.bases[0].new:
        text = f"{lines[0]} Speed and turnout can be fitted to that only with `bases=FILE`."
        return [Note.warning("speed", text)]
    return lines


def assumed(fitted: Fitted) -> list[str]:
    """Return each assumption, with the argument that changes it."""
    given, recorded = fitted.assumptions, fitted.recorded_per_day
    source = "as in the file" if recorded == given.calls_per_day else "as given"
    if recorded and recorded != given.calls_per_day:
        source = f"where the file has {recorded:,.4g}"
    if given.demand_scale != 1:
        source += f", times {given.demand_scale:g}"
    turnout = f"minutes to leave the base: {given.turnout:g}"
    if "turnout" in fitted.calibrated:
        turnout = (
            f"minutes of a response besides the drive: {given.turnout:.3g} on average{_FITTED}"
        )
    scene = f"{given.scene:.3g} minutes at the scene, with standard deviation {given.scene_sd:.3g}"
    scene += _FITTED * ("scene" in fitted.calibrated)
    hours = "evenly round the clock" if fitted.calls.minutes is None else "by its hours of the day"
    hospital = "no hospital trips, so count any in the time at the scene (`hospitals=`)"
    if fitted.system.hospitals:
        hospital = (
            f"{given.transport_share:.0%} of patients go to the nearest hospital, for "
            f"{given.handover:g} minutes on average (`transport_share=`, `handover=`)"
        )
    days = "days differ only by chance"
    if given.day_spread:
        days = f"a day's rate varies by {given.day_spread:.0%}, beyond chance"
    limits = ", ".join(f"{name} within {limit:g}" for name, limit in given.priorities.items())
    fleets = zip(given.shifts.items(), fitted.system.on_duty.sum(axis=1), strict=False)
    shifts = ", ".join(f"{count} in {name} from {start}" for (name, start), count in fleets)
    return [
        f"{given.calls_per_day:,.4g} calls a day, {source}, {hours} (`calls_per_day=`)",
        f"{days} (`day_spread=`)",
        f"{f'priorities, with minutes: {limits}' if limits else 'one priority'} (`priorities=`)",
        f"ambulances at a base whose row does not say: {given.ambulances} (`ambulances=`)",
        f"on duty: {shifts or 'the same ambulances at all hours'} (`shifts=`)",
        _driving(fitted),
        f"{turnout} (`turnout=`)",
        f"{scene} (`scene=`, `scene_sd=`)",
        hospital,
        f"dispatch: {given.dispatch}, {'also' if given.redispatch else 'never'} on the way home "
        "(`dispatch=`, `redispatch=`)",
        f"the way home is driven at {given.return_speed:.0%} of the speed (`return_speed=`)",
        f"days in a replication: {given.run_days:,} (`run_days=`)",
    ]


def facts(fitted: Fitted) -> dict[str, Any]:
    """Return the same in JSON's own types."""
    log, travel = fitted.calls, fitted.system.travel
    strays = [
        {"where": log.sheet.where(i), "lon": log.points[i, 0], "lat": log.points[i, 1]}
        for i in fitted.strays[:_LISTED]
    ]
    body = {
        "assumptions": asdict(fitted.assumptions),
        "calibrated": fitted.calibrated,
        "calls": {
            "kept": len(log.rows),
            "row": log.row,
            "columns": log.sheet.roles,
            "notes": log.sheet.notes,
            "dropped": log.sheet.dropped,
            "stray": len(fitted.strays),
            "first_strays": strays,
            "recorded_per_day": fitted.recorded_per_day,
            "time_of_day": log.minutes is not None,
        },
    }
    if isinstance(travel, Roads):
        body["roads"] = {
            "nodes": len(travel.points),
            "unreachable_nodes": len(travel.unreachable),
            "first_unreachable": list(travel.unreachable)[:_LISTED],
            "assumed_speeds": travel.assumed_speeds,
            "not_driven": travel.closed,
            "notes": travel.notes,
        }
    return dict(plain(body))


def _driving(fitted: Fitted) -> str:
    given, travel = fitted.assumptions, fitted.system.travel
    factor = fitted.calibrated.get("speed")
    if not isinstance(travel, Roads):
        speed = f"{given.speed:.3g} km/h, {given.metric}{_FITTED * bool(factor)}"
        return f"no roads: {speed} (`speed=`, `metric=`, `roads=`)"
    speeds = [f"{kind} {kmh:g}" for kind, kmh in sorted(travel.assumed_speeds.items())]
    if travel.stated_share:
        speeds.insert(0, f"the file's own on {travel.stated_share:.0%} of roads")
    if factor:
        speeds.append(f"all times {factor:.2f}{_FITTED}")
    return f"km/h: {', '.join(speeds)} (`road_speeds=`, `speed=`)"
