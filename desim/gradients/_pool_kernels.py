"""The compiled loops behind the gradients of a pool."""

from __future__ import annotations

import numpy as np

from desim.compiled import compiled
from desim.server_pool.kernel import Jobs, lay_out, play
from desim.server_pool.roster import Routing, Spells
from desim.types import Array


@compiled
def replay(
    jobs: Jobs,
    cell: Array,
    cells: int,
    limits: Array,
    counts: Array,
    shifts: Spells,
    routing: Routing,
    until: float,
) -> Array:
    """Tables by limit, kind and cell: jobs, prompt jobs, then each group's gain and its loss."""
    groups = counts.shape[0]
    group, _, spells = lay_out(counts, shifts)
    table = np.zeros((2 + 2 * groups, limits.shape[0], limits.shape[1], cells))
    arrival, kind = jobs.time, jobs.kind
    usual = play(jobs, group, spells, routing, until, False)[0]
    for row in range(limits.shape[0]):
        for j in range(arrival.size):
            table[0, row, kind[j], cell[j]] += 1
            table[1, row, kind[j], cell[j]] += usual[j] - arrival[j] <= limits[row, kind[j]]

    start, end = _union(shifts)
    first = np.append(spells.first, spells.first[-1] + start.size)
    more = Spells(first, np.append(spells.start, start), np.append(spells.end, end))
    for g in range(groups):
        for side in range(2 if counts[g].sum() else 1):
            if side == 0:
                began = play(jobs, np.append(group, g), more, routing, until, False)[0]
            else:
                began = play(jobs, group, _one_fewer(group, spells, g), routing, until, False)[0]
            for row in range(limits.shape[0]):
                for j in range(arrival.size):
                    limit = limits[row, kind[j]]
                    change = int(began[j] - arrival[j] <= limit) - (usual[j] - arrival[j] <= limit)
                    table[2 + 2 * g + side, row, kind[j], cell[j]] += (1 - 2 * side) * change
    return table


@compiled
def _union(spells: Spells) -> tuple[Array, Array]:
    start, end, size = np.empty(spells.start.size), np.empty(spells.start.size), 0
    left, right = spells.start, spells.end
    while True:
        reach, begin = end[size - 1] if size else -np.inf, np.inf
        for i in range(left.size):
            if left[i] > reach:
                begin = min(begin, left[i])
        if begin == np.inf:
            return start[:size], end[:size]
        reach, grown = begin, True
        while grown:
            grown = False
            for i in range(left.size):
                if left[i] <= reach < right[i]:
                    reach, grown = right[i], True
        start[size], end[size], size = begin, reach, size + 1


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
        mine = np.flatnonzero(rank[g][kind] < np.inf)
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
def last_servers(counts: Array, server: Array, start: Array, finish: Array) -> Array:
    """Whether each server is the first of its variable to be left as the only one not busy."""
    owner = np.repeat(np.arange(counts.size), counts)
    first, found = np.cumsum(counts) - counts, counts == 1
    last, busy_until = found[owner], np.full(owner.size, -np.inf)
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
    return np.asarray(last)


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
