"""Does a centre give the service level that was observed, with the agents who were there?"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from desim.errors import InputError
from desim.estimate import Comparison, Estimate
from desim.models.callcenter.assessment import ratios
from desim.models.callcenter.attendance import Attendance
from desim.models.callcenter.logs import Log
from desim.models.callcenter.priorities import priority_types
from desim.models.callcenter.records import Records
from desim.models.callcenter.shifts import DAY
from desim.models.callcenter.skills import kinds_of_calls
from desim.models.callcenter.system import CallCenter
from desim.notes import Note
from desim.randomness.streams import Streams
from desim.server_pool.roster import Spells
from desim.types import Array

_TOLERABLE_GAP = 0.03  # Between simulated and observed levels; a larger one gets a warning.
_SIMULATED_CALLS = 400_000  # The simulation's own error is then about 0.2 points.
_MOST_REPEATS = 30
_MOST_SHRINKAGE = 0.6  # If more is needed, something else is wrong with the model.
_SHRINKAGE_STEP = 0.02  # For the slope of the service level.


@dataclass(frozen=True, repr=False)
class Hindcast:
    """Service levels over the recorded days, each day one observation.

    The simulated ones are None unless it is known who was on duty.
    """

    observed: Estimate
    observed_by_period: list[Estimate | None]
    simulated: Estimate | None = None
    simulated_by_period: list[Estimate | None] | None = None
    difference: Estimate | None = None
    """Simulated less observed, paired by day."""
    observed_by_type: dict[str, Estimate | None] = field(default_factory=dict)
    simulated_by_type: dict[str, Estimate | None] | None = None
    observed_by_day: dict[str, float] = field(default_factory=dict)
    simulated_by_day: dict[str, float] | None = None
    agents: str | None = None
    """Who served the simulated calls, in words."""

    def __repr__(self) -> str:
        return f"<Hindcast: observed {self.observed}, simulated {self.simulated}>"

    def warnings(self) -> list[str]:
        """Return a sentence if the model is shown to be off by more than three points."""
        gap = self.difference
        if gap is None or self.simulated is None or abs(gap.mean) <= _TOLERABLE_GAP:
            return []
        if not Comparison(self.simulated, self.observed, gap, None).significant:
            return []
        side, effect = "fewer", "cost more than they need"
        if gap.mean > 0:
            side, effect = "more", "fall short"
        text = (
            f"The model answers {side} calls in time than the same agents did, so its plans will "
            f"{effect}. Check the groups, the handle times and the shrinkage."
        )
        return [Note.warning("hindcast", text)]


@dataclass(frozen=True, eq=False)
class _Tally:
    """Calls by day, type and period: those that count, and those answered in time."""

    calls: Array
    on_time: Array

    def level(self) -> Estimate:
        return Estimate.ratio(self.on_time.sum(axis=(1, 2)), self.calls.sum(axis=(1, 2)))

    def by_period(self) -> list[Estimate | None]:
        return ratios(self.on_time.sum(axis=1), self.calls.sum(axis=1))

    def by_type(self, names: tuple[str, ...]) -> dict[str, Estimate | None]:
        levels = ratios(self.on_time.sum(axis=2), self.calls.sum(axis=2))
        return dict(zip(names, levels, strict=True))

    def by_day(self, dates: Array) -> dict[str, float]:
        days = zip(dates.astype("datetime64[D]"), self.on_time, self.calls, strict=True)
        return {str(date): float(a.sum() / b.sum()) for date, a, b in days if b.any()}

    def less(self, other: _Tally) -> Estimate:
        """The difference of two levels, paired by day, by the delta method."""
        parts = []
        for tally in (self, other):
            on_time, calls = tally.on_time.sum(axis=(1, 2)), tally.calls.sum(axis=(1, 2))
            level = on_time.sum() / calls.sum()
            parts.append(level + (on_time - level * calls) / calls.mean())
        return Estimate.of(parts[0] - parts[1])


def as_calls_of(center: CallCenter, log: Log) -> Log:
    """The rows that fall in a centre's hours, under the names of its types."""
    records, names = log.records, center.roster.kinds
    early = (records.minute < center.opens) & (records.minute + DAY < center.edges[-1])
    records = replace(records, day=records.day - early, minute=records.minute + DAY * early)
    spelling = {name.casefold(): name for name in names} | {name: name for name in names}
    labels = zip(priority_types(records), records.type, strict=True)
    found = [
        spelling.get(split.casefold()) or spelling.get(name.casefold()) for split, name in labels
    ]
    if len(names) == 1 and not any(found):  # Such a centre takes all calls alike.
        found = [names[0]] * len(found)
    known = np.array(found, bool)
    strangers = ", ".join(map(repr, sorted(set(records.type[~known]))[:5]))
    if records.calls[~known].sum() > records.calls.sum() / 2:
        raise InputError(
            f"most calls are of types that the centre does not have ({strangers}); it has "
            f'{", ".join(names)}. Name the column of types with `columns={{"type": "NAME"}}`'
        )
    log = replace(log, records=replace(records, type=np.array(found, object)))
    log = log.only(known, f"a type that the centre does not have ({strangers})")
    return log.between(center.edges[0], center.edges[-1])


def shows_service(records: Records) -> bool:
    """Whether it is known for most rows how many calls were answered in time."""
    return bool(np.isnan(records.on_time).mean() <= 0.5)


class Replay:
    """Serves the recorded arrivals again, with a centre's handle times, patience and routing."""

    def __init__(
        self, center: CallCenter, log: Log, staff: Attendance, seed: int, repeats: int | None = None
    ) -> None:
        self.center = center
        self.log = log
        self.staff = staff
        self.seed = seed
        enough = np.clip(_SIMULATED_CALLS / log.records.calls.sum(), 1, _MOST_REPEATS)
        self.repeats = repeats or int(enough)
        self._kinds = [kinds_of_calls(day, center.roster.kinds) for day in log.days]
        self._limits = np.array(list(center.within_minutes.values()))
        self._observed = self._observe()
        self._simulated = cache(self._simulate)

    def hindcast(self, shrinkage: float) -> Hindcast:
        """The observed and simulated levels, with that shrinkage in place of the centre's."""
        seen, names, dates = self._observed, self.center.roster.kinds, self.log.dates
        found = Hindcast(
            seen.level(),
            seen.by_period(),
            observed_by_type=seen.by_type(names),
            observed_by_day=seen.by_day(dates),
        )
        if self.staff.source is None:
            return found
        made = self._simulated(shrinkage)
        return replace(
            found,
            simulated=made.level(),
            simulated_by_period=made.by_period(),
            simulated_by_type=made.by_type(names),
            simulated_by_day=made.by_day(dates),
            difference=made.less(seen),
            agents=self.staff.source,
        )

    @property
    def observed(self) -> Estimate:
        """The recorded service level."""
        return self._observed.level()

    def gap(self, shrinkage: float) -> Estimate:
        """The simulated level less the observed."""
        return self._simulated(shrinkage).less(self._observed)

    def calibrate(self) -> Estimate | None:
        """The shrinkage at which the two levels agree; None if no sensible one does it."""
        from scipy.optimize import brentq

        shrinkage = 0.0
        if self.gap(0).mean > 0:
            if self.gap(_MOST_SHRINKAGE).mean > 0:
                return None
            shrinkage = brentq(lambda s: self.gap(s).mean, 0, _MOST_SHRINKAGE, xtol=0.001)
        gap = self.gap(shrinkage)
        slope = (gap.mean - self.gap(shrinkage + _SHRINKAGE_STEP).mean) / _SHRINKAGE_STEP
        half_width = gap.half_width / slope if slope > 0 else math.inf
        return Estimate(round(shrinkage, 3), half_width, gap.count)

    def _observe(self) -> _Tally:
        calls, on_time = [], []
        for day, kind in zip(self.log.days, self._kinds, strict=True):
            known = ~np.isnan(day.on_time)
            counted, prompt = day.calls * known, np.nan_to_num(day.on_time)
            if day.is_log:  # A type may have its own limit.
                in_time = day.wait / 60 <= self._limits[kind]
                prompt = in_time & (day.answered > 0)
                if self.center.target.short_abandons == "ignored":
                    counted = counted * (prompt | ~in_time)
            calls.append(self._count(day.minute, kind, counted))
            on_time.append(self._count(day.minute, kind, prompt))
        return _Tally(np.array(calls), np.array(on_time))

    def _simulate(self, shrinkage: float) -> _Tally:
        """Every call of this method draws the same callers, so that calibration is smooth."""
        from desim.models.callcenter.kernel import Demand
        from desim.server_pool.kernel import play

        center, demand = self.center, Demand(self.center)
        staffed = replace(center, groups=self.staff.groups, shrinkage=shrinkage, week={})
        routing = staffed.roster.routing
        excuses = self.log.records.is_log and center.target.short_abandons == "ignored"
        calls, on_time = np.zeros((2, *self._observed.calls.shape))
        for d, (day, agents) in enumerate(zip(self.log.days, self.staff.duties, strict=True)):
            rng = Streams(self.seed, d)["callers"]
            spells = Spells(
                np.arange(agents.start.size + 1), agents.start.copy(), agents.end.copy()
            )
            rows = np.repeat(np.arange(day.calls.size), np.rint(day.calls).astype(int))
            for _ in range(self.repeats):
                time = day.minute[rows] + self.log.interval * rng.random(rows.size)
                order = np.argsort(time, kind="stable")
                row = rows[order]
                jobs = demand.callers(time[order], self._kinds[d][row], rng)
                wait = play(jobs, agents.group, spells, routing, math.inf, False)[0] - jobs.time
                limit, known = self._limits[jobs.kind], ~np.isnan(day.on_time[row])
                excused = excuses & np.isinf(wait) & (jobs.patience <= limit)
                calls[d] += self._count(day.minute[row], jobs.kind, known & ~excused)
                on_time[d] += self._count(day.minute[row], jobs.kind, known & (wait <= limit))
        return _Tally(calls / self.repeats, on_time / self.repeats)

    def _count(self, minute: Array, kind: Array, weights: Array) -> Array:
        """Totals by type and period. Calls in the warm-up fall in a period that is cut off."""
        edges, kinds = self.center.counted_edges, len(self.center.types)
        cell = kind * edges.size + edges.searchsorted(minute, "right")
        return np.bincount(cell, weights, kinds * edges.size).reshape(kinds, -1)[:, 1:]
