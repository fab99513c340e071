"""A plan as rows, sentences and files."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from desim.analysis.report import Points
from desim.io.stored import to_csv
from desim.models.ambulance.system import AmbulanceSystem, Base
from desim.problem.sample import Sample
from desim.types import Array


class Plan:
    """The bases of ``system`` under decision ``x``, with their workload in ``sample``.

    A base that goes to one of ``sites`` is said to.
    """

    def __init__(
        self, system: AmbulanceSystem, x: Array, sample: Sample, sites: Sequence[Base] = ()
    ) -> None:
        self.before = system
        self.after = system.moved_to(x)
        self.sample = sample
        self.sites = sites
        self._sites = {(site.x, site.y): site.name or site.id for site in sites}

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """A row for each base, as in ``plan.csv``."""
        system = self.after
        calls = self.sample.measures["calls_by_base"].sum(axis=0)
        busy = self.sample.measures["utilization_by_base"].mean(axis=0)
        rows = []
        for i, (old, base) in enumerate(zip(self.before.bases, system.bases, strict=True)):
            shift = np.array([base.x - old.x, base.y - old.y]) * system.travel.plane.km_per_unit
            km = 0.0 if base.new else float(np.hypot(*shift))
            change = "moved" if km else "stays"
            row: dict[str, Any] = {"base_id": base.id or str(i + 1), "name": base.name}
            if system.geographic:
                row |= {"lat": base.y, "lon": base.x}
            else:
                row |= {"x": base.x, "y": base.y}
            row["ambulances"] = base.ambulances
            for name, fleet in zip(system.shifts, system.on_duty, strict=False):
                row[f"ambulances_{name}"] = int(fleet[i])
            row |= {"change": "new" if base.new else change, "moved_km": round(km, 3)}
            row["call_share"] = round(float(calls[i] / calls.sum()), 4)
            row["utilization"] = round(float(busy[i]), 4)
            if self._sites:
                row["site"] = self._sites.get((base.x, base.y), "") if km or base.new else ""
            rows.append(row)
        return rows

    def csv(self) -> str:
        """Return ``plan.csv``, which can be read again as a file of bases."""
        return to_csv(list(self.rows[0]), [list(row.values()) for row in self.rows])

    def geojson(self) -> str:
        """Return the same rows as GeoJSON, which can be read again too."""
        columns = {name: [row[name] for row in self.rows] for name in self.rows[0]}
        return Points("bases", columns.pop("lon"), columns.pop("lat"), figures=columns).geojson()

    def changes(self) -> list[str]:
        """Return a sentence for each base that is new or has moved."""
        lines = []
        for row in self.rows:
            name = f"base {row['base_id']}" + (row["name"] and f" ({row['name']})")
            form = "latitude {}, longitude {}" if self.after.geographic else "({}, {})"
            place = form.format(*self.position(row))
            if row.get("site"):
                place = f"site {row['site']}, at {place}"
            if row["change"] == "new":
                lines.append(f"Add {name} at {place}")
            elif row["change"] == "moved":
                lines.append(f"Move {name} by {row['moved_km']:.3g} km to {place}")
        return lines

    def summary(self) -> str:
        """Return such as "Moving 3 bases and adding 1 base"; "" if nothing changes."""
        changes = [row["change"] for row in self.rows]
        parts = [
            f"{verb} {count} base{'s' * (count > 1)}"
            for verb, change in [("moving", "moved"), ("adding", "new")]
            if (count := changes.count(change))
        ]
        return " and ".join(parts).capitalize()

    def position(self, row: dict[str, Any]) -> list[str]:
        """Return a row's coordinates as people write them."""
        if self.after.geographic:
            return [f"{row['lat']:.5f}", f"{row['lon']:.5f}"]
        return [f"{row['x']:.4g}", f"{row['y']:.4g}"]
