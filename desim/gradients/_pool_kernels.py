"""The compiled loops behind the gradients of a pool."""

from __future__ import annotations

import numpy as np

from desim.compiled import compiled
from desim.server_pool.kernel import Jobs, lay_out, play
from desim.server_pool.roster import Roster, Routing, Spells
from desim.types import Array


def replay(
    jobs: Jobs, edges: Array, limits: Array, roster: Roster, x: Array, until: float
) -> Array:
    """Tables by limit, kind and cell: jobs, prompt jobs, then each group's gain and its loss."""
    counts = roster.counts(x)
    group, _, spells = lay_out(counts, roster.spells)
    cell = np.searchsorted(edges, jobs.time, side="right") - 1
    table = np.zeros((2 + 2 * len(counts), *limits.shape, edges.size - 1))

    def count(row: int, group: Array, spells: Spells) -> None:
        began = play(jobs, group, spells, roster.routing, until, False)[0]
        _count_prompt(table[row], began, jobs.time, jobs.kind, cell, limits)

    _count_prompt(table[0], jobs.time, jobs.time, jobs.kind, cell, limits)
    count(1, group, spells)
    start, end = _whenever_anyone_works(roster)
    first = np.append(spells.first, spells.first[-1] + start.size)
    more = Spells(first, np.append(spells.start, start), np.append(spells.end, end))
    for g, by_shift in enumerate(counts):
        count(2 + 2 * g, np.append(group, g), more)
        table[2 + 2 * g] -= table[1]
        if by_shift.any():
            count(3 + 2 * g, group, _one_fewer(group, spells, g))
            table[3 + 2 * g] = table[1] - table[3 + 2 * g]
    return table


def _whenever_anyone_works(roster: Roster) -> tuple[Array, Array]:
    order = np.argsort(roster.spells.start)
    start, reach = roster.spells.start[order], np.maximum.accumulate(roster.spells.end[order])
    gaps = start[1:] > reach[:-1]
    return start[np.append(True, gaps)], reach[np.append(gaps, True)]


@compiled
def _count_prompt(
    table: Array, began: Array, arrival: Array, kind: Array, cell: Array, limits: Array
) -> None:
    for row in range(limits.shape[0]):
        for j in range(arrival.size):
            table[row, kind[j], cell[j]] += began[j] - arrival[j] <= limits[row, kind[j]]


@compiled
def _one_fewer(group: Array, spells: Spells, g: int) -> Spells:
    """The spells with one server of group g fewer whenever there is any: a relay of absences."""
    first, start, end = spells.first, spells.start, spells.end.copy()
    now = -np.inf
    while True:
        best, since = -1, np.inf
        for server in range(group.size):
            for i in range(first[server], first[server + 1] if group[server] == g else 0):
                begin = max(start[i], now)
                if begin < end[i] and (begin < since or (begin == since and end[i] > end[best])):
                    best, since = i, begin
        if best < 0:
            return Spells(first, start, end)
        now, end[best] = end[best], since


@compiled
def rescued(
    late: Jobs, latest: Array, element: Array, elements: int, shifts: Spells, routing: Routing
) -> Array:
    """The late jobs that one more server could start by ``latest``: by group, shift and element."""
    first, start, end = shifts
    arrival, kind, work, _ = late
    rank, pace = routing.rank, routing.pace
    saved = np.zeros((rank.shape[0], first.size - 1, elements))
    for g in range(rank.shape[0]):
        mine = [j for j in range(kind.size) if rank[g, kind[j]] < np.inf]
        for q in range(first.size - 1):
            spell, free = first[q], -np.inf
            for j in mine:
                now = max(free, arrival[j])
                while spell < first[q + 1] and end[spell] <= now:
                    spell += 1
                if spell == first[q + 1]:
                    break
                now = max(now, start[spell])
                if now <= latest[j]:
                    saved[g, q, element[j]] += 1
                    free = now + work[j] * pace[g, kind[j]]
    return saved


@compiled
def last_servers(counts: Array, owner: Array, server: Array, start: Array, finish: Array) -> Array:
    """Whether each server is the first of its variable to be left as the only one not busy."""
    first, found = np.zeros(counts.size, np.int64), np.zeros(counts.size, np.bool_)
    last, busy_until = np.zeros(owner.size, np.bool_), np.full(owner.size, -np.inf)
    for each in range(owner.size - 1, -1, -1):
        first[owner[each]] = each
        found[owner[each]] = last[each] = counts[owner[each]] == 1
    for j in range(server.size):
        variable = owner[server[j]]
        busy_until[server[j]] = finish[j]
        if not found[variable]:
            free, which = 0, 0
            for other in range(first[variable], first[variable] + counts[variable]):
                if busy_until[other] <= start[j]:
                    free, which = free + 1, other
            if free == 1:
                found[variable] = last[which] = True
    return last


@compiled
def availability(
    arrival: Array, work: Array, servers: int, edges: Array, speed: Array
) -> tuple[Array, Array]:
    """When a server is first free for each job and for one more, and the slopes in each speed.

    The queue is first come, first served. ``edges`` are those of the cells, and end at infinity.
    """
    free, slope = np.full(servers, -np.inf), np.zeros((servers, speed.size))
    times, slopes = np.empty(arrival.size + 1), np.empty((arrival.size + 1, speed.size))
    for j in range(arrival.size + 1):
        server = free.argmin()
        times[j] = free[server]
        for c in range(speed.size):
            slopes[j, c] = slope[server, c]
        if j == arrival.size:
            break
        now, left, cell = max(free[server], arrival[j]), work[j], 0
        while edges[cell + 1] <= now:
            cell += 1
        # The work done between start and finish is fixed; differentiate that equation.
        for c in range(speed.size):
            slope[server, c] *= speed[cell] * (free[server] > arrival[j])
        while left > speed[cell] * (edges[cell + 1] - now):
            slope[server, cell] -= edges[cell + 1] - now
            left -= speed[cell] * (edges[cell + 1] - now)
            now, cell = edges[cell + 1], cell + 1
        slope[server, cell] -= left / speed[cell]
        for c in range(speed.size):
            slope[server, c] /= speed[cell]
        free[server] = now + left / speed[cell]
    return times, slopes
