"""How well callers are served, who loses by a plan, and what the intervals do not show."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from desim.estimate import Estimate
from desim.models.ambulance.problem import AmbulanceProblem
from desim.models.ambulance.recorded import DAY
from desim.models.ambulance.rules import minutes_from_nearest
from desim.models.ambulance.system import AmbulanceSystem
from desim.notes import Note, Weight, of_weight
from desim.problem.sample import Sample
from desim.types import Array

_IDLE, _OVERLOADED = 0.03, 0.8  # Shares of time busy that call for a word.
_NOTICEABLE_MINUTES = 2
_MEASURES = ("mean_response", "p90_response", "on_time", "queued")


def measures(system: AmbulanceSystem, sample: Sample) -> dict[str, Any]:
    """Return the measures of service, over all calls and by priority and shift."""
    found: dict[str, Any] = {name: sample.measure(name) for name in _MEASURES}
    for by, names in [("priority", system.priorities), ("shift", system.shifts)]:
        for i, name in enumerate(names):
            calls, minutes, on_time = sample.measures[f"totals_by_{by}"][:, i].T
            if calls.any():
                found.setdefault(f"by_{by}", {})[name] = {
                    "mean_response": Estimate.ratio(minutes, calls),
                    "on_time": Estimate.ratio(on_time, calls),
                }
    return found


def service_table(problem: AmbulanceProblem, samples: dict[str, Sample]) -> list[list[str]]:
    """Return a header, then a row for each measure and a column for each sample."""
    system = problem.system
    columns = [measures(system, sample) for sample in samples.values()]

    def row(label: str, spec: str, *path: str) -> list[str]:
        cells: list[Any] = columns
        for step in path:
            cells = [cell[step] for cell in cells]
        return [label, *(_shown(cell, spec) for cell in cells)]

    limit = "their limit" if system.priorities else f"{problem.limit:g} minutes"
    rows = [
        ["", *samples],
        row("mean response (minutes)", "", "mean_response"),
        row("90th percentile (minutes)", "", "p90_response"),
        row(f"reached within {limit}", ".1%", "on_time"),
        row("had to queue", ".1%", "queued"),
    ]
    for by in ("priority", "shift"):
        for name in columns[0].get(f"by_{by}", ()):
            within = f"{system.priorities[name]:g} minutes" if by == "priority" else limit
            rows.append(row(f"{by} {name}: mean response", "", f"by_{by}", name, "mean_response"))
            rows.append(row(f"{by} {name}: within {within}", ".1%", f"by_{by}", name, "on_time"))
    return rows


def _shown(estimate: Estimate, spec: str) -> str:
    """A share that every call had, or none, has no interval to speak of."""
    if spec.endswith("%") and estimate.mean in (0, 1):
        return "all seen" if estimate.mean else "none seen"
    return format(estimate, spec)


@dataclass(frozen=True, eq=False)
class Access:
    """The drive from the nearest staffed base to each place with calls, in its worst-hit shift."""

    points: Array
    calls: Array
    before: Array
    after: Array

    @classmethod
    def of(cls, before: AmbulanceSystem, after: AmbulanceSystem) -> Access:
        """Return the drives under two sets of bases."""
        points, calls = np.unique(before.demand.typical_points(), axis=0, return_counts=True)
        old, new = minutes_from_nearest(before, points), minutes_from_nearest(after, points)
        worst = (new - old).argmax(axis=0), np.arange(len(points))
        return cls(points, calls, old[worst], new[worst])

    def to_dict(self) -> dict[str, Any]:
        """Return the place that loses most, and the share of calls that lose noticeably."""
        losses = self.after - self.before
        worst = losses.argmax()
        return {
            "minutes": max(0.0, float(losses[worst])),
            "before": float(self.before[worst]),
            "after": float(self.after[worst]),
            "place": self.points[worst].tolist(),
            "share_over_2_minutes": np.average(losses > _NOTICEABLE_MINUTES, weights=self.calls),
        }

    def sentences(self, limited: bool) -> list[str]:
        """Return who pays for a plan's gain, since a mean hides them."""
        loss = self.to_dict()
        worst = f"the worst hit goes from {loss['before']:.1f} to {loss['after']:.1f} minutes"
        if share := loss["share_over_2_minutes"]:
            advice = "" if limited else " A search can limit that with `max_loss=MINUTES`."
            return [
                f"Not everyone gains: {share:.1%} of calls are over {_NOTICEABLE_MINUTES} minutes "
                f"farther from their nearest base, and {worst}.{advice}"
            ]
        if limited:
            return [
                f"No place is over {loss['minutes']:.1f} minutes farther from its nearest base."
            ]
        return []


def cautions(system: AmbulanceSystem, sample: Sample, fitted: AmbulanceSystem) -> list[str]:
    """Return what the intervals do not show. ``fitted`` is the system that the files gave."""
    crews = system.shift_lengths @ system.on_duty / DAY
    busy = np.average(sample.measures["utilization_by_base"].mean(axis=0), weights=crews)
    notes: list[str] = []
    if busy > _OVERLOADED:
        text = (
            f"The ambulances are busy {busy:.0%} of the time, so queues may not settle and the "
            "times depend on the length of a replication. Check the fleet and the call rate."
        )
        notes.append(Note.warning("overloaded", text))
    if known := fitted.provenance:
        recorded_rate = known.facts["calls"]["recorded_per_day"]
        if busy < _IDLE and recorded_rate == known.assumptions.calls_per_day:
            notes.append(
                f"The ambulances are busy only {busy:.1%} of the time. If the file holds just some "
                "of your calls, give the full rate with `calls_per_day=N`: it can change the best "
                "sites."
            )
        notes += of_weight(known.findings, Weight.WARNING)
        text = "The simulated intervals take the recorded calls and assumptions as exact."
        notes.append(Note.remark("method", text))
    return notes
