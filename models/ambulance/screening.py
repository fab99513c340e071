"""A quick formula for the objective, to rank thousands of sites before a few are simulated.

Each ambulance is taken to be busy with the same chance q, independently, so that the k-th nearest
answers with chance (1 − q) q^(k − 1). It knows nothing of queues, and no reported figure uses it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from desim.distributions import Distribution, as_distribution
from desim.models.ambulance.demand import DAY
from desim.models.ambulance.problem import require_objective
from desim.models.ambulance.system import AmbulanceSystem
from desim.types import Array

_MOST_POINTS = 3000
_SITES = 300
_DEEPEST = 6
_GAIN = 1e-6
_RING = np.array([(math.cos(a), math.sin(a)) for a in np.arange(8) * math.pi / 4])
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


class Screen:
    """Scores layouts, which are arrays with a row (x, y) for each base of ``system``.

    The score is the mean time or, for ``"on-time"``, the share of calls later than ``limit``.
    """

    def __init__(self, system: AmbulanceSystem, objective: str, limit: float) -> None:
        require_objective(objective, limit)
        self.system, self.limit = system, limit if objective == "on-time" else None
        self._sizes = np.array([base.ambulances for base in system.bases])
        self.km = np.array(system.travel.plane.km_per_unit)
        self._rows: dict[bytes, Array] = {}
        rng = np.random.default_rng(0)  # The ranking is the same whatever the search's seed.
        calls = system.travel.snap(system.demand.typical_points())
        points, counts = np.unique(calls, axis=0, return_counts=True)
        if len(points) > _MOST_POINTS:
            drawn = rng.choice(calls, _MOST_POINTS, replace=False)
            points, counts = np.unique(drawn, axis=0, return_counts=True)
        self._points, self._weights = points, counts / counts.sum()
        self.sites = self._spread(self._inside(points))
        depth = min(_DEEPEST, int(self._sizes.sum()))
        busy = self._busy_share(rng)
        # Ranks that answer under one call in a thousand are lumped with the last one kept.
        reached = np.array([busy**rank for rank in range(depth) if busy**rank > 1e-3])
        self._chances = reached - np.append(reached[1:], 0)

    def score(self, layout: Array) -> float:
        """Smaller is better."""
        nearest = self._nearest(self._costs(layout), self._sizes)
        return float(self._chances @ nearest @ self._weights)

    def scores(self, layout: Array, base: int, sites: Array) -> Array:
        """The score with ``base`` moved to each of ``sites``."""
        others = np.arange(len(layout)) != base
        nearest = self._nearest(self._costs(layout[others]), self._sizes[others])
        return np.asarray(self._joined(self._costs(sites), base, nearest) @ self._weights)

    def relocate(
        self, layout: Array, free: Sequence[int], optional: Sequence[int] = (), count: int = 0
    ) -> Array:
        """Move the bases ``free``, and the best ``count`` of ``optional``, to the best sites."""
        home, layout = layout, layout.copy()
        while True:
            before = self.score(layout)
            for base in free:
                layout = self._best_move(layout, [base])
            for turn in range(count):
                # Send one base home, then ask again which base should go, and where.
                away = [base for base in optional if (layout[base] != home[base]).any()]
                trial = layout.copy()
                if len(away) == count:
                    trial[away[turn]] = home[away[turn]]
                trial = self._best_move(trial, optional)
                if self.score(trial) < self.score(layout):
                    layout = trial
            if self.score(layout) >= before * (1 - _GAIN):
                return layout

    def polish(self, layout: Array, bases: Sequence[int]) -> Array:
        """Move each of ``bases`` to the best place nearby, looking ever closer."""
        layout, turns = layout.copy(), np.arange(1, 25)
        angles = turns * _GOLDEN_ANGLE
        disc = np.c_[np.cos(angles), np.sin(angles)] * np.sqrt(turns / len(turns))[:, None]
        for radius in self.radii():
            for base in bases:
                for _ in range(3):
                    sites = np.vstack([layout[base], self._around(layout[base], radius * disc)])
                    if not (best := int(self.scores(layout, base, sites).argmin())):
                        break
                    layout[base] = sites[best]
        return layout

    def radii(self) -> Array:
        """The km of a local search's steps: from a third of the bases' spacing, halving."""
        width, height = np.ptp(self.system.region, axis=0) * self.km
        spacing = math.sqrt(max(width * height, (width + height) ** 2 / 20) / len(self._sizes))
        return np.asarray(spacing / 3 / 2 ** np.arange(6))

    def neighbours(self, layout: Array, base: int, radius: float) -> Array:
        """Other places about ``radius`` km from ``base``, the most promising first."""
        sites = self._around(layout[base], radius * _RING)
        sites = sites[(sites != layout[base]).any(axis=1)]
        return np.asarray(sites[np.argsort(self.scores(layout, base, sites))])

    def _best_move(self, layout: Array, bases: Sequence[int]) -> Array:
        """The layout after the best move of one of ``bases`` to one of the sites, if one gains."""
        if not len(self.sites):
            return layout
        costs, offers = self._costs(layout), self._costs(self.sites)
        nearest = self._nearest(costs, self._sizes)
        best, least, beside = layout, self.score(layout), {}
        for base in bases:
            if (size := self._sizes[base]) not in beside:
                beside[size] = self._joined(offers, base, nearest)
            # Only the calls that count this base among their nearest notice that it has left.
            own, others = costs[base] <= nearest[-1], np.arange(len(layout)) != base
            without = self._nearest(costs[others][:, own], self._sizes[others])
            scores = beside[size] @ (self._weights * ~own)
            scores += self._joined(offers[:, own], base, without) @ self._weights[own]
            if scores.min() < least * (1 - _GAIN):
                best, least = layout.copy(), scores.min()
                best[base] = self.sites[scores.argmin()]
        return best

    def _nearest(self, costs: Array, sizes: Array) -> Array:
        """For each call, the costs of its nearest ambulances in order; infinite if too few."""
        depth = len(self._chances)
        padding = np.full((depth, costs.shape[1]), np.inf, costs.dtype)
        each = np.repeat(costs, np.minimum(sizes, depth), axis=0)
        return np.sort(np.vstack([each, padding]), axis=0)[:depth]

    def _joined(self, offers: Array, base: int, nearest: Array) -> Array:
        """Each call's expected cost once ``base`` joins ``nearest``, at each row of ``offers``."""
        total, size = np.zeros(offers.shape), self._sizes[base]
        for rank, chance in enumerate(self._chances):
            floor = nearest[rank - size] if rank >= size else 0
            total += chance * np.clip(offers, floor, nearest[rank])
        return total

    def _costs(self, sites: Array) -> Array:
        if new := [site for site in sites if site.tobytes() not in self._rows]:
            costs = self.system.travel.table(np.array(new), self._points) + self.system.turnout
            if self.limit is not None:
                # A little of the time itself gives a direction where the share is flat.
                costs = (costs > self.limit) + 1e-3 * costs / self.limit
            self._rows.update(
                zip((s.tobytes() for s in new), costs.astype(np.float32), strict=True)
            )
        rows = [self._rows[site.tobytes()] for site in sites]
        return np.array(rows).reshape(len(sites), len(self._points))

    def _around(self, centre: Array, offsets: Array) -> Array:
        points = np.clip(centre + offsets / self.km, *self.system.region)
        return np.unique(self._inside(self.system.travel.snap(points)), axis=0)

    def _inside(self, points: Array) -> Array:
        lower, upper = self.system.region
        return np.asarray(points[((points >= lower) & (points <= upper)).all(axis=1)])

    def _spread(self, points: Array) -> Array:
        """Up to ``_SITES`` of the points, each the farthest from those before it."""
        chosen, gaps = [], np.full(len(points), np.inf)
        for _ in range(min(_SITES, len(points))):
            chosen.append(int(gaps.argmax()))
            gaps = np.minimum(gaps, np.hypot(*((points - points[chosen[-1]]) * self.km).T))
        return points[chosen]

    def _busy_share(self, rng: np.random.Generator) -> float:
        def mean(distribution: Distribution) -> float:
            return float(as_distribution(distribution).sample(rng, 2000).mean())

        def drive(origins: Array) -> float:
            return float(system.travel.table(origins, self._points).min(axis=0) @ self._weights)

        system = self.system
        out = drive(np.array(system.positions(system.start), float))
        minutes = system.turnout + out + mean(system.scene)
        minutes += 0 if system.redispatch else out / system.return_speed
        if hospitals := system.hospitals:
            minutes += hospitals.share * (
                drive(np.array(hospitals.points)) + mean(hospitals.handover)
            )
        return float(min(0.7, system.demand.per_day / DAY * minutes / self._sizes.sum()))
