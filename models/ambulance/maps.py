"""The layers of a report's map."""

from __future__ import annotations

from typing import Any

import numpy as np

from desim.analysis.report import Lines, Points
from desim.analysis.report.charts import GREEN, GREY
from desim.models.ambulance.plan import Plan
from desim.models.ambulance.roads import Roads
from desim.models.ambulance.service import Access
from desim.models.ambulance.system import AmbulanceSystem, Base

# More than these make a page large, and slow to pan.
_MOST_PLACES = 2000
_MOST_ROADS = 30_000
_INK, _CHANGED, _ROAD = "#1d2430", "#b0209a", "#d3d8df"


def map_layers(plan: Plan, present: AmbulanceSystem, access: Access | None) -> list[Points | Lines]:
    """Return roads, calls, hospitals, sites and bases, with an arrow for each move."""
    system = plan.after
    layers: list[Points | Lines] = []
    if isinstance(system.travel, Roads):
        ends = system.travel.segments(_MOST_ROADS)
        layers.append(Lines("roads", ends[:, 0], ends[:, 1], color=_ROAD, width=0.7))
    layers.append(_calls(system, access))
    if system.hospitals:
        x, y = np.transpose(system.hospitals.points)
        layers.append(Points("hospitals", x, y, color=GREEN, symbol="cross", size=11))
    taken = {(base.x, base.y) for base in system.bases}
    sites = [site for site in plan.sites if (site.x, site.y) not in taken]
    left = [b for b in present.bases if not b.new and (b.x, b.y) not in taken]
    layers.append(_bases("free sites", sites, color=GREY, symbol="diamond-open", size=8))
    layers.append(_bases("sites left", left, color=_INK, symbol="square-open", size=9))
    pairs = zip(plan.before.bases, system.bases, strict=True)
    moves = [(old.x, old.y, new.x, new.y) for old, new in pairs if old != new and not new.new]
    starts, ends = np.hsplit(np.reshape(moves, (-1, 4)), 2)
    layers.append(Lines("moves", starts, ends, color=_CHANGED, width=1.5, arrows=True))
    stays = [row["change"] == "stays" for row in plan.rows]
    kept = {"color": _INK, "symbol": "square", "size": 10}
    changed = {"color": _CHANGED, "symbol": "diamond", "size": 13}
    for title, wanted, style in [("bases", True, kept), ("new sites", False, changed)]:
        chosen = [i for i, each in enumerate(stays) if each == wanted]
        rows = [plan.rows[i] for i in chosen]
        figures = {
            "base": [row["base_id"] for row in rows],
            "ambulances": [row["ambulances"] for row in rows],
            **{name: [row[f"ambulances_{name}"] for row in rows] for name in system.shifts},
            "% of calls": [round(100 * row["call_share"], 1) for row in rows],
            "% of time busy": [round(100 * row["utilization"], 1) for row in rows],
        }
        layers.append(_bases(title, [system.bases[i] for i in chosen], figures=figures, **style))
    return layers


def _bases(title: str, bases: list[Base], **style: Any) -> Points:
    names = [base.name or base.id or "base" for base in bases]
    return Points(title, [b.x for b in bases], [b.y for b in bases], names=names, **style)


def _calls(system: AmbulanceSystem, access: Access | None) -> Points:
    points = access.points if access else np.unique(system.demand.typical_points(), axis=0)
    shown = np.random.default_rng(0).permutation(len(points))[:_MOST_PLACES]
    if access is None:
        return Points("calls", points[shown, 0], points[shown, 1], size=4)
    saved = (access.before - access.after).round(1)
    shown = np.union1d(shown, [saved.argmin()])
    shown = shown[np.argsort(np.abs(saved[shown]), kind="stable")]  # Changes go on top.
    figures = {"minutes saved": saved[shown]}
    x, y = points[shown].T
    return Points("calls", x, y, figures=figures, color="minutes saved", size=5)
