"""Where bases may stand: on listed sites, and so that no place loses too much."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from desim.errors import InputError
from desim.models.ambulance.system import AmbulanceSystem, Base
from desim.types import Array

_ROUNDING = 1e-4  # Minutes. Times on roads are kept in single precision.


def minutes_from_nearest(system: AmbulanceSystem, points: Array) -> Array:
    """Return the drive from the nearest staffed base: a row a shift, a column a point."""
    drives = system.travel.table(np.array(system.positions(system.start), float), points)
    return np.array([drives[fleet > 0].min(axis=0) for fleet in system.on_duty])


class Rules:
    """Judges layouts, which have a row (x, y) for each base of ``system``.

    Args:
        system: with its bases where they are today, and any new ones beside them.
        sites: a base that is new or moves must take one of these, and have it to itself.
        max_loss: the most minutes by which the place of any call may end up farther from its
            nearest staffed base, in any shift.
    """

    def __init__(
        self, system: AmbulanceSystem, sites: Sequence[Base] | None, max_loss: float | None
    ) -> None:
        self.system = system
        self.max_loss = max_loss
        self.sites = None if sites is None else np.array([(s.x, s.y) for s in sites], float)
        self._home = np.array(system.positions(system.start), float)
        self._drives: dict[bytes, Array] = {}
        if max_loss is None:
            return
        if not 0 <= max_loss < math.inf:
            raise InputError(f"`max_loss=` must be 0 or more minutes, not {max_loss}")
        built = np.array([not base.new for base in system.bases])
        if not built.any():
            raise InputError("`max_loss=` needs present bases to compare with")
        self._points = np.unique(system.demand.typical_points(), axis=0)
        drives = self._from(self._home)
        today = np.array([drives[built & (fleet > 0)].min(axis=0) for fleet in system.on_duty])
        self._ceilings = today + max_loss + _ROUNDING

    def holds(self, layout: Array) -> bool:
        """Return whether a layout keeps the rules."""
        if not all(self._listed(layout, base, layout[[base]])[0] for base in range(len(layout))):
            return False
        if self.max_loss is None:
            return True
        drives = self._from(layout)
        nearest = np.array([drives[fleet > 0].min(axis=0) for fleet in self.system.on_duty])
        return bool((nearest <= self._ceilings).all())

    def allowed(self, layout: Array, base: int, sites: Array) -> Array:
        """Return a mask of the ``sites`` to which ``base`` may go, if the others stay."""
        allowed = self._listed(layout, base, sites)
        if self.max_loss is None:
            return allowed
        drives, others = self._from(layout), np.arange(len(layout)) != base
        for fleet, ceilings in zip(self.system.on_duty, self._ceilings, strict=True):
            exposed = ~(drives[others & (fleet > 0)] <= ceilings).any(axis=0)
            if fleet[base] and exposed.any() and allowed.any():
                offers = self.system.travel.table(sites[allowed], self._points[exposed])
                allowed[allowed] = (offers <= ceilings[exposed]).all(axis=1)
        return allowed

    def _listed(self, layout: Array, base: int, sites: Array) -> Array:
        if self.sites is None:
            return np.ones(len(sites), bool)
        taken = _among(sites, np.delete(layout, base, axis=0))
        stays = _among(sites, self._home[[base]]) & (not self.system.bases[base].new)
        return np.asarray(stays | (_among(sites, self.sites) & ~taken))

    def _from(self, layout: Array) -> Array:
        """The drives from each base. Most are where they were in the last layout."""
        known = self._drives
        for site in layout:
            if site.tobytes() not in known:
                known[site.tobytes()] = self.system.travel.table(site[None], self._points)[0]
        self._drives = {site.tobytes(): known[site.tobytes()] for site in layout}
        return np.array([known[site.tobytes()] for site in layout])


def _among(points: Array, others: Array) -> Array:
    return np.isin(points @ [1, 1j], others @ [1, 1j])
