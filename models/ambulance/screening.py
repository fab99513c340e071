"""A quick formula for the objective, to rank thousands of sites before a few are simulated.

Each ambulance is taken to be busy with the same chance q, independently, so that the k-th nearest
answers with chance (1 − q) q^(k − 1). It knows nothing of queues, and no reported figure uses it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from desim.errors import InputError
from desim.models.ambulance.problem import limits_of, require_objective
from desim.models.ambulance.recorded import Calls
from desim.models.ambulance.rules import Rules
from desim.models.ambulance.system import AmbulanceSystem
from desim.randomness.distributions import Distribution, as_distribution
from desim.types import Array

_MOST_POINTS = 3000
_SITES = 300
_DEEPEST = 6
_GAIN = 1e-6  # A smaller share of the score is rounding.
_BUSIEST = 0.7  # Past this, the formula would lean on ranks that it does not keep.
_RING = np.array([(math.cos(a), math.sin(a)) for a in np.arange(8) * math.pi / 4])
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


@dataclass(frozen=True, eq=False)
class _Shift:
    """The formula while one fleet is on duty.

    ``weights`` are each point's share of all calls, and ``chances`` each rank's share of a call.
    """

    sizes: Array
    weights: Array
    chances: Array

    def nearest(self, costs: Array, without: int | None = None) -> Array:
        """For each call, the costs of its nearest ambulances in order; infinite if too few."""
        depth = len(self.chances)
        counts = np.minimum(self.sizes, depth) * (np.arange(len(self.sizes)) != without)
        padding = np.full((depth, costs.shape[1]), np.inf, costs.dtype)
        return np.sort(np.vstack([np.repeat(costs, counts, axis=0), padding]), axis=0)[:depth]

    def joined(self, offers: Array, base: int, nearest: Array) -> Array:
        """Each call's expected cost once ``base`` joins ``nearest``, at each row of ``offers``."""
        total, size = np.zeros(offers.shape, np.float32), self.sizes[base]
        for rank, chance in enumerate(self.chances.tolist()):
            floor = nearest[rank - size] if rank >= size else 0
            total += chance * np.minimum(np.maximum(offers, floor), nearest[rank])
        return total

    def moves(self, costs: Array, offers: Array, bases: Sequence[int]) -> Array:
        """The score with each of ``bases`` moved to each row of ``offers``."""
        nearest, beside, scores = self.nearest(costs), {}, []
        for base in bases:
            # Only the calls that count this base among their nearest notice that it has left.
            own = costs[base] <= nearest[-1]
            score = self.joined(offers[:, own], base, self.nearest(costs[:, own], base))
            if (size := self.sizes[base]) not in beside:
                beside[size] = self.joined(offers, base, nearest).astype(float)
            scores.append(score @ self.weights[own] + beside[size] @ (self.weights * ~own))
        return np.array(scores)


class Screen:
    """Scores layouts, which are arrays with a row (x, y) for each base of ``system``.

    The score is the mean time or, for ``"on-time"``, the share of calls later than their limit.
    It is infinite for a move that ``rules`` forbid.
    """

    def __init__(
        self, system: AmbulanceSystem, objective: str, limit: float, rules: Rules | None = None
    ) -> None:
        require_objective(objective, limit)
        self.system, self.rules = system, rules
        self.km = np.array(system.travel.plane.km_per_unit)
        self._rows: dict[bytes, Array] = {}
        rng = np.random.default_rng(0)  # The ranking is the same whatever the search's seed.
        calls = _typical_calls(system)
        limits = limits_of(system, limit)[calls.priorities] * (objective == "on-time")
        kinds = np.column_stack([system.travel.snap(calls.points), limits])
        drawn = np.arange(len(calls))
        if len(np.unique(kinds, axis=0)) > _MOST_POINTS:
            drawn = rng.choice(drawn, _MOST_POINTS, replace=False)
        kinds, kind_of = np.unique(kinds[drawn], axis=0, return_inverse=True)
        self._points = kinds[:, :2]
        self._limits = kinds[:, 2] if objective == "on-time" else None
        self._listed = rules is not None and rules.sites is not None
        if rules is not None and rules.sites is not None:
            self.sites = np.vstack([rules.sites, system.positions(system.start)])
        else:
            self.sites = self._spread(self._inside(self._points))
        minutes = self._minutes_a_call(np.bincount(kind_of) / len(drawn), rng)
        shift_of = system.shift_at(calls.minutes[drawn])
        self._shifts = []
        for i, (sizes, length) in enumerate(zip(system.on_duty, system.shift_lengths, strict=True)):
            weights = np.bincount(kind_of[shift_of == i], minlength=len(kinds)) / len(drawn)
            rate = system.demand.per_day * weights.sum() / length
            busy = min(_BUSIEST, rate * minutes / sizes.sum())
            # Ranks that answer under one call in a thousand are lumped with the last one kept.
            reached = busy ** np.arange(min(_DEEPEST, sizes.sum()))
            reached = reached[reached > 1e-3]
            self._shifts.append(_Shift(sizes, weights, reached - np.append(reached[1:], 0)))

    def score(self, layout: Array) -> float:
        """Return a layout's score. Smaller is better."""
        costs = self._costs(layout)
        return float(sum(s.chances @ s.nearest(costs) @ s.weights for s in self._shifts))

    def scores(self, layout: Array, base: int, sites: Array, ruled: bool = True) -> Array:
        """Return the score with ``base`` moved to each of ``sites``; if ``ruled``, by the rules."""
        costs, offers = self._costs(layout), self._costs(sites)
        scores = np.zeros(len(sites))
        for shift in self._shifts:
            scores += shift.joined(offers, base, shift.nearest(costs, base)) @ shift.weights
        if self.rules and ruled:
            scores[~self.rules.allowed(layout, base, sites)] = np.inf
        return scores

    def relocate(
        self, layout: Array, free: Sequence[int], optional: Sequence[int] = (), count: int = 0
    ) -> Array:
        """Return the layout with ``free``, and the best ``count`` of ``optional``, well sited."""
        home, layout = layout, layout.copy()
        for base in free:  # A new base starts beside a present one, which may be no listed site.
            if self.rules and not self.rules.allowed(layout, base, layout[[base]])[0]:
                scores = self.scores(layout, base, self.sites)
                if not np.isfinite(scores.min()):
                    raise InputError("`sites=` has too few free sites for the new bases")
                layout[base] = self.sites[scores.argmin()]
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
                if self.score(trial) < self.score(layout) and self.permits(trial):
                    layout = trial
            if self.score(layout) >= before * (1 - _GAIN):
                return layout

    def permits(self, layout: Array) -> bool:
        """Return whether a layout keeps the rules, if there are any."""
        return self.rules is None or self.rules.holds(layout)

    def polish(self, layout: Array, bases: Sequence[int]) -> Array:
        """Return the layout with each of ``bases`` improved by ever smaller steps."""
        if self._listed:
            return layout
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
        """Return the km of a local search's steps: from a third of the bases' spacing, halving."""
        width, height = np.ptp(self.system.region, axis=0) * self.km
        spacing = math.sqrt(
            max(width * height, (width + height) ** 2 / 20) / len(self.system.bases)
        )
        return np.asarray(spacing / 3 / 2 ** np.arange(6))

    def proposal(self, layout: Array, base: int, turn: int) -> Array | None:
        """Return another place for ``base``, if it may have one.

        It is the best at the distance ``radii()[turn]`` or, of listed sites, the best but ``turn``.
        """
        sites, rank = self.sites, turn
        if not self._listed:
            sites, rank = self._around(layout[base], self.radii()[turn] * _RING), 0
        sites = sites[(sites != layout[base]).any(axis=1)]
        scores = self.scores(layout, base, sites)
        if np.isfinite(scores).sum() <= rank:
            return None
        return np.asarray(sites[np.argsort(scores)[rank]])

    def _best_move(self, layout: Array, bases: Sequence[int]) -> Array:
        """The layout after the best move of one of ``bases`` to one of the sites, if one gains."""
        if not len(self.sites):
            return layout
        costs, offers = self._costs(layout), self._costs(self.sites)
        moves = np.sum([shift.moves(costs, offers, bases) for shift in self._shifts], axis=0)
        best, least = layout, self.score(layout)
        for base, scores in zip(bases, moves, strict=True):
            better = np.flatnonzero(scores < least * (1 - _GAIN))
            if self.rules and len(better):
                better = better[self.rules.allowed(layout, base, self.sites[better])]
            if len(better):
                best, least = layout.copy(), scores[better].min()
                best[base] = self.sites[better[scores[better].argmin()]]
        return best

    def _costs(self, sites: Array) -> Array:
        if new := [site for site in sites if site.tobytes() not in self._rows]:
            costs = self.system.travel.table(np.array(new), self._points) + self.system.turnout
            if self._limits is not None:
                # A little of the time itself gives a direction where the share is flat.
                costs = (costs > self._limits) + 1e-3 * costs / self._limits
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

    def _minutes_a_call(self, weights: Array, rng: np.random.Generator) -> float:
        """For how long a call keeps an ambulance, roughly."""

        def mean(distribution: Distribution) -> float:
            return float(as_distribution(distribution).sample(rng, 2000).mean())

        def drive(origins: Array) -> float:
            return float(system.travel.table(origins, self._points).min(axis=0) @ weights)

        system = self.system
        out = drive(np.array(system.positions(system.start), float))
        minutes = system.turnout + out + mean(system.scene)
        minutes += 0 if system.redispatch else out / system.return_speed
        if hospitals := system.hospitals:
            minutes += hospitals.share * (
                drive(np.array(hospitals.points)) + mean(hospitals.handover)
            )
        return minutes


def _typical_calls(system: AmbulanceSystem) -> Calls:
    if system.priorities:
        return system.demand.typical_calls()
    if system.shifts:
        calls = system.demand.typical_calls()
        return replace(calls, priorities=np.zeros(len(calls), int))
    points = system.demand.typical_points()
    return Calls(np.zeros(len(points)), points, np.zeros(len(points), int))
