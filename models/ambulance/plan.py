"""A plan as rows, sentences and files."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from desim.analysis.report import Points
from desim.io.stored import to_csv
from desim.models.ambulance.system import AmbulanceSystem, Base
from desim.problem.sample import Sample
from desim.types import Array

_COMPASS = "east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east"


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
            km = 0.0 if base.new else float(np.hypot(*self._km(old, base)))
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
        for row, old, base in zip(self.rows, self.before.bases, self.after.bases, strict=True):
            if row["change"] == "stays":
                continue
            name = f"base {row['base_id']}" + (row["name"] and f" ({row['name']})")
            action = f"Add {name}" if base.new else f"Move {name} {self._way(old, base)}"
            place = ["at ({}, {})".format(*self.position(row))]
            if self.after.geographic:
                place = ["at latitude {}, longitude {}".format(*self.position(row))]
            if row.get("site"):
                place.insert(0, f"site {row['site']}")
            elif self.after.geographic:
                place = [*self._landmarks(base), *place]
            lines.append(f"{action}: {', '.join(place)}")
        return lines

    def _landmarks(self, base: Base) -> list[str]:
        """The nearest named road, and the way from the nearest base that stays."""
        words = []
        if road := self.after.travel.road_near(base.x, base.y):
            words.append(f"near {road}")
        pairs = zip(self.after.bases, self.rows, strict=True)
        if staying := [(other, row) for other, row in pairs if row["change"] == "stays"]:
            other, row = min(staying, key=lambda pair: math.hypot(*self._km(pair[0], base)))
            words.append(f"{self._way(other, base)} of {other.name or 'base ' + row['base_id']}")
        return words

    def _km(self, start: Base, end: Base) -> Array:
        """How far it is to the east and to the north."""
        gap = np.array([end.x - start.x, end.y - start.y])
        return np.asarray(gap * self.after.travel.plane.km_per_unit)

    def _way(self, start: Base, end: Base) -> str:
        east, north = self._km(start, end)
        side = _COMPASS[round(math.atan2(north, east) / math.tau * len(_COMPASS))]
        return f"{math.hypot(east, north):.3g} km {side}"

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
