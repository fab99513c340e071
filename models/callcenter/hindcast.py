"""Does a fitted centre give the service level that was observed, with the agents who were there?"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from desim.estimate import Estimate
from desim.models.callcenter.records import Records
from desim.models.callcenter.system import CallCenter
from desim.server_pool import OnTime, Roster, Shift
from desim.streams import Streams
from desim.types import Array

_AWAY_MINUTES = 15.0  # A longer gap between an agent's calls counts as time off,
_WRAP_UP_MINUTES = 3.0  # and so does one in which the next call waited longer than this.
_SIMULATED_CALLS = 500_000


@dataclass(frozen=True)
class Hindcast:
    """Service levels over the recorded days, each day one observation. Hang-ups count as late.

    The simulated ones are None unless the files show who was on duty.
    """

    observed: Estimate
    observed_by_period: list[Estimate | None]
    simulated: Estimate | None = None
    simulated_by_period: list[Estimate | None] | None = None
    difference: Estimate | None = None
    """Simulated less observed, paired by day."""


def hindcast(center: CallCenter, records: Records, interval: int, seed: int) -> Hindcast | None:
    """Serve the recorded arrivals with the recorded agents, and fitted handling and patience."""
    if np.isnan(records.on_time).mean() > 0.5:
        return None
    days = [records[records.day == day] for day in np.unique(records.day)]

    def by_period(day: Records, counts: Array) -> Array:
        known = ~np.isnan(day.on_time)
        return np.histogram(day.minute[known], center.edges, weights=counts[known])[0]

    calls = np.array([by_period(day, day.calls) for day in days])
    prompt = np.array([by_period(day, day.on_time) for day in days])
    observed = _levels(prompt, calls)
    shifts = [
        _logged_shifts(day) if day.is_log else _reported_shifts(day, interval) for day in days
    ]
    if 2 * sum(map(bool, shifts)) <= len(days):
        return Hindcast(*observed)
    repeats = int(np.clip(_SIMULATED_CALLS / records.calls.sum(), 1, 20))
    offered = np.array([np.histogram(d.minute, center.edges, weights=d.calls)[0] for d in days])
    simulated = np.array(
        [
            _simulate(center, day, interval, agents, repeats, Streams(seed, number)["callers"])
            for number, (day, agents) in enumerate(zip(days, shifts, strict=True))
        ]
    )
    simulated *= calls / np.maximum(offered, 1e-9)
    gap = Estimate.ratio((simulated - prompt).sum(axis=1), calls.sum(axis=1))
    return Hindcast(*observed, *_levels(simulated, calls), gap)


def wrap_up_seconds(records: Records) -> float:
    """The mean gap between one agent's calls when the second was already waiting; 0 if unknown."""
    *_, gap, wait = _agents_calls(records)
    gaps = gap[(wait > gap) & (gap >= 0) & (gap <= _WRAP_UP_MINUTES)]
    mean = 60 * float(gaps.mean()) if gaps.size >= 20 else 0.0
    return mean if mean >= 1 else 0.0


def _agents_calls(records: Records) -> tuple[Array, Array, Array, Array]:
    """Calls by agent and time: start, end, the gap since the agent's last, and the wait.

    The gap is infinite before an agent's first call of a day.
    """
    calls = records[(records.agent != "") & (records.handle >= 0) & (records.wait >= 0)]
    start = calls.minute + calls.wait / 60
    agent = np.unique(calls.agent, return_inverse=True)[1]
    order = np.lexsort((start, agent, calls.day))
    calls, start, agent = calls[order], start[order], agent[order]
    end = start + calls.handle / 60
    same = (np.diff(agent, prepend=-1) == 0) & (calls.day == np.roll(calls.day, 1))
    before = np.where(same, np.roll(end, 1), -math.inf)
    return start, end, np.round(start - before, 6), np.round(calls.wait / 60, 6)


def _logged_shifts(day: Records) -> list[Shift]:
    """A shift for each stretch in which an agent took one call after another."""
    start, end, gap, wait = _agents_calls(day)
    first = np.flatnonzero((gap > _AWAY_MINUTES) | (np.minimum(gap, wait) > _WRAP_UP_MINUTES))
    bounds = pairwise([*first, start.size])
    return [Shift(start[a] - 1e-6, max(end[a:b].max(), start[a] + 1e-6)) for a, b in bounds]


def _reported_shifts(day: Records, interval: int) -> list[Shift]:
    """The k-th agent is on duty whenever the report has k or more."""
    known = ~np.isnan(day.agents)
    slot = np.rint((day.minute[known] - day.minute.min()) / interval).astype(int)
    agents = np.zeros(slot.max(initial=-1) + 1)
    np.maximum.at(agents, slot, np.rint(day.agents[known]))
    shifts = []
    for k in range(int(agents.max(initial=0))):
        changes = np.flatnonzero(np.diff(agents > k, prepend=False, append=False))
        shifts += [Shift(*span) for span in day.minute.min() + interval * changes.reshape(-1, 2)]
    return shifts


def _simulate(
    center: CallCenter,
    day: Records,
    interval: int,
    shifts: list[Shift],
    repeats: int,
    rng: np.random.Generator,
) -> Array:
    """The mean number of prompt answers in each period."""
    from desim.models.callcenter.kernel import Demand
    from desim.server_pool.kernel import pool_trace

    prompt = np.zeros(center.edges.size - 1)
    if not shifts:
        return prompt
    roster, demand = Roster(shifts, center.roster.groups, center.roster.kinds), Demand(center)
    measure = OnTime(roster, center.within_minutes, periods=center.edges)
    rows = np.repeat(np.arange(day.calls.size), np.rint(day.calls).astype(int))
    kind = np.array([roster.kinds.index(name) for name in day.type[rows]], np.int64)
    for _ in range(repeats):
        time = day.minute[rows] + (not day.is_log) * interval * rng.random(rows.size)
        order = np.argsort(time, kind="stable")
        jobs = demand.callers(time[order], kind[order], rng)
        prompt += measure(pool_trace(roster, np.ones(roster.size, np.int64), jobs))
    return prompt / repeats


def _levels(prompt: Array, calls: Array) -> tuple[Estimate, list[Estimate | None]]:
    periods = zip(prompt.T, calls.T, strict=True)
    overall = Estimate.ratio(prompt.sum(axis=1), calls.sum(axis=1))
    return overall, [Estimate.ratio(a, b) if b.any() else None for a, b in periods]
