"""What the ambulance commands say: of the files, the assumptions, the bases and the service."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from desim.analysis.landscape import plot_landscape, survey
from desim.analysis.report import Report
from desim.estimate import Estimate
from desim.io.stored import to_csv
from desim.models.ambulance import AmbulanceProblem, AmbulanceSystem, Fitted, Roads, plot_map
from desim.optimizers import Result
from desim.sample import Sample
from desim.types import Array
from desim.workers import Workers

_LISTED = 100
_IDLE, _OVERLOADED = 0.03, 0.8
_MEASURES = {
    "mean_response": ("mean response (minutes)", ""),
    "p90_response": ("90th percentile (minutes)", ""),
    "on_time": ("reached within {limit:g} minutes", ".1%"),
    "queued": ("had to queue", ".1%"),
}


def findings(fitted: Fitted | None) -> list[str]:
    """What was read and what was left out."""
    if fitted is None:
        return []
    sheet, travel = fitted.calls.sheet, fitted.system.travel
    lines = [f"Kept {sheet.kept.sum():,} calls of {sheet.label}.", *sheet.notes]
    lines += [f"Left out {count:,}: {reason}." for reason, count in sheet.dropped.items()]
    if len(fitted.strays):
        rows = ", ".join(sheet.where(i).rpartition(" ")[2] for i in fitted.strays[:10])
        lines.append(f"The stray calls are in rows: {rows}{', ...' * (len(fitted.strays) > 10)}")
    if isinstance(travel, Roads):
        lost = ", ".join(map(str, list(travel.unreachable)[:5]))
        lines.append(
            f"Roads: {len(travel.points):,} nodes in use; {len(travel.unreachable):,} unreachable "
            f"from them or with no way back{lost and f' (such as {lost})'}."
        )
        metres = 1000 * travel.km_off(fitted.calls.points[sheet.kept])
        lines.append(
            f"Each call stands at its nearest usable node, {np.median(metres):,.0f} m away at the "
            f"median and {metres.max():,.0f} m at most."
        )
    return lines


def assumptions(fitted: Fitted | None) -> list[str]:
    """Each assumption, with the flag that changes it."""
    if fitted is None:
        return []
    given, travel, recorded = fitted.assumptions, fitted.system.travel, fitted.recorded_per_day
    source = "as in the file" if recorded == given.calls_per_day else "as given"
    if recorded and recorded != given.calls_per_day:
        source = f"where the file has {recorded:,.4g}"
    hours = "evenly round the clock" if fitted.calls.minutes is None else "by its hours of the day"
    if not isinstance(travel, Roads):
        driving = f"no roads: {given.speed:g} km/h, {given.metric} (--speed, --metric, --roads)"
    else:
        speeds = [f"{kind} {kmh:g}" for kind, kmh in sorted(travel.assumed_speeds.items())]
        stated = [f"the file's own on {travel.stated_share:.0%} of roads"] * bool(
            travel.stated_share
        )
        driving = f"km/h: {', '.join(stated + speeds)} (--road-speeds, --speed)"
    hospital = "no hospital trips, so count any in the time at the scene (--hospitals)"
    if fitted.system.hospitals:
        hospital = (
            f"{given.transport_share:.0%} of patients go to the nearest hospital, for "
            f"{given.handover:g} minutes on average (--transport-share, --handover)"
        )
    return [
        f"{given.calls_per_day:,.4g} calls a day, {source}, {hours} (--calls-per-day)",
        f"ambulances at a base whose row does not say: {given.ambulances} (--ambulances)",
        driving,
        f"minutes to leave the base: {given.turnout:g} (--turnout)",
        f"{given.scene:g} minutes at the scene, with standard deviation {given.scene_sd:g} "
        "(--scene, --scene-sd)",
        hospital,
        f"dispatch: {given.dispatch}, {'also' if given.redispatch else 'never'} on the way home "
        "(--dispatch, --redispatch)",
        f"the way home is driven at {given.return_speed:.0%} of the speed (--return-speed)",
        f"days in a replication: {given.run_days:,} (--run-days)",
    ]


def inputs_json(fitted: Fitted | None) -> dict[str, Any]:
    """The same for programs."""
    if fitted is None:
        return {"coordinates": ["x", "y"]}
    log, travel = fitted.calls, fitted.system.travel
    strays = [
        {"where": log.sheet.where(i), "lon": log.points[i, 0], "lat": log.points[i, 1]}
        for i in fitted.strays[:_LISTED]
    ]
    body = {
        "coordinates": ["lon", "lat"],
        "assumptions": asdict(fitted.assumptions),
        "calls": {
            "kept": log.sheet.kept.sum(),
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
        }
    return body


def measures(sample: Sample) -> dict[str, Estimate]:
    """The measures of service that are one number each."""
    return {name: sample.measure(name) for name in _MEASURES}


def service_table(samples: dict[str, Sample], limit: float) -> list[list[str]]:
    """A header, then a row for each measure and a column for each sample."""
    return [["", *samples]] + [
        [label.format(limit=limit), *(format(s.measure(name), spec) for s in samples.values())]
        for name, (label, spec) in _MEASURES.items()
    ]


def aligned(table: list[list[str]]) -> str:
    """A table for the terminal."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


def cautions(system: AmbulanceSystem, sample: Sample, fitted: Fitted | None) -> list[str]:
    """What the intervals do not show."""
    sizes = [base.ambulances for base in system.bases]
    busy = np.average(sample.measures["utilization_by_base"].mean(axis=0), weights=sizes)
    notes = []
    if busy > _OVERLOADED:
        notes.append(
            f"The ambulances are busy {busy:.0%} of the time, so queues may not settle and the "
            "times depend on the length of a replication. Check the fleet and the call rate."
        )
    if fitted and busy < _IDLE and fitted.recorded_per_day == fitted.assumptions.calls_per_day:
        notes.append(
            f"The ambulances are busy only {busy:.1%} of the time. If the file holds just some of "
            "your calls, give the full rate with --calls-per-day: it can change the best sites."
        )
    if fitted:
        notes.append("The intervals take the recorded calls and the assumptions as exact.")
    return notes


def losers(before: AmbulanceSystem, after: AmbulanceSystem) -> list[str]:
    """Who pays for a plan's gain, since a mean hides them."""
    points, counts = np.unique(before.demand.typical_points(), axis=0, return_counts=True)
    old, new = (
        each.travel.table(np.array(each.positions(each.start)), points).min(axis=0)
        for each in (before, after)
    )
    if not (share := counts[new > old + 2].sum() / counts.sum()):
        return []
    return [
        f"Not everyone gains: {share:.1%} of calls are over 2 minutes farther from their nearest "
        f"base, and the worst hit goes from {old[np.argmax(new - old)]:.0f} to "
        f"{new[np.argmax(new - old)]:.0f} minutes."
    ]


def add_contour(
    report: Report, problem: AmbulanceProblem, result: Result, workers: Workers, real: bool
) -> None:
    """The objective for every place of the one movable base, if it has an area to move in."""
    if (problem.space.lower == problem.space.upper).any():
        return
    arrows = problem.goal != "on-time"  # A few runs of SPSA would point anywhere.
    landscape = survey(
        problem, points=9, replications=5, gradient=arrows, seed=result.seed, workers=workers
    )
    ax = plot_landscape(landscape, [result])
    ax.set(xlabel="longitude" if real else "x", ylabel="latitude" if real else "y")
    ax.ticklabel_format(useOffset=False)
    ax.locator_params(nbins=5)
    caption = (
        f"A rough guide, from {landscape.replications} common replications at each point. "
        f"{'Arrows point against the gradient. ' * arrows}The search runs from ring to star."
    )
    report.add_plot("Wherever the movable base stands", ax, caption)


class Plan:
    """The bases of ``system`` under decision ``x``, with their workload in ``sample``."""

    def __init__(self, system: AmbulanceSystem, x: Array, sample: Sample, real: bool) -> None:
        self.system, self.x, self.real = system, x, real
        calls = sample.measures["calls_by_base"].sum(axis=0)
        busy = sample.measures["utilization_by_base"].mean(axis=0)
        self.rows: list[dict[str, Any]] = []
        for i, (base, at) in enumerate(zip(system.bases, system.positions(x), strict=True)):
            km = float(
                np.hypot(*np.subtract(at, (base.x, base.y)) * system.travel.plane.km_per_unit)
            )
            self.rows.append(
                {
                    "base_id": base.id or str(i + 1),
                    "name": base.name,
                    **({"lat": at[1], "lon": at[0]} if real else {"x": at[0], "y": at[1]}),
                    "ambulances": base.ambulances,
                    "change": "new" if base.new else "moved" if km else "stays",
                    "moved_km": 0.0 if base.new else round(km, 3),
                    "call_share": round(float(calls[i] / calls.sum()), 4),
                    "utilization": round(float(busy[i]), 4),
                }
            )

    def csv(self) -> str:
        """``plan.csv``, which can be read again as a file of bases."""
        return to_csv(list(self.rows[0]), [list(row.values()) for row in self.rows])

    def changes(self) -> list[str]:
        """A sentence for each base that is new or has moved."""
        lines = []
        for row in self.rows:
            name = f"base {row['base_id']}" + (row["name"] and f" ({row['name']})")
            place = "latitude {}, longitude {}" if self.real else "({}, {})"
            place = place.format(*self._position(row))
            if row["change"] == "new":
                lines.append(f"Add {name} at {place}")
            elif row["change"] == "moved":
                lines.append(f"Move {name} by {row['moved_km']:.3g} km to {place}")
        return lines

    def summary(self) -> str:
        """Such as "Moving 3 bases and adding 1"; empty if nothing changes."""
        changes = [row["change"] for row in self.rows]
        parts = [
            f"{verb} {count} base{'s' * (count > 1)}"
            for verb, change in [("moving", "moved"), ("adding", "new")]
            if (count := changes.count(change))
        ]
        return " and ".join(parts).capitalize()

    def add_to(self, report: Report, service: list[list[str]], fitted: Fitted | None) -> None:
        """Add the sections that both commands' reports have."""
        report.add_list("Changes", self.changes())
        report.add_plot("Map", plot_map(self.system, self.x))
        report.add_table("Service", service[0], service[1:])
        axes = ["latitude", "longitude"] if self.real else ["x", "y"]
        header = ["base", "name", *axes, "ambulances", "change", "% of calls", "% of time busy"]
        rows = [
            [
                *(row["base_id"], row["name"], *self._position(row), row["ambulances"]),
                *(row["change"], *(round(100 * row[k], 1) for k in ("call_share", "utilization"))),
            ]
            for row in self.rows
        ]
        report.add_table("Bases", header, rows)
        report.add_list("Assumptions", assumptions(fitted))
        report.add_list("Files", findings(fitted))

    def _position(self, row: dict[str, Any]) -> list[str]:
        if self.real:
            return [f"{row['lat']:.5f}", f"{row['lon']:.5f}"]
        return [f"{row['x']:.4g}", f"{row['y']:.4g}"]
