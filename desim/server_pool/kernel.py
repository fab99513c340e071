"""The compiled twin of ``ServerPool``, for jobs that are known in advance."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from desim.compiled import compiled
from desim.server_pool.roster import Roster, Routing, Spells
from desim.trace import Table, Trace
from desim.types import Array

_FREE, _IDLE = -1, -2  # What a server holds when it has no job: _IDLE if it is waiting for one.


class Jobs(NamedTuple):
    """Jobs in order of arrival."""

    time: Array
    kind: Array
    work: Array
    patience: Array


def pool_trace(roster: Roster, servers: Array, jobs: Jobs) -> Trace:
    """The trace of a simulation's only pool, run until nothing is left to happen."""
    counts = roster.counts(servers)
    group, shift, spells = lay_out(counts, roster.spells)
    began, log, times, size = play(jobs, group, spells, roster.routing, math.inf, True)
    (started, finished, changed), (by, done_by, on_duty) = (
        [rows[i, : size[i]] for i in range(3)] for rows in log
    )
    start, finish, change = (times[i, : size[i]] for i in range(3))
    deadline = jobs.time + jobs.patience
    left = np.flatnonzero((began == math.inf) & (deadline < math.inf))
    left = left[np.argsort(deadline[left], kind="stable")]
    zeros = np.zeros(max(jobs.time.size, changed.size), np.int64)

    def table(time: Array, **columns: Array) -> Table:
        return Table({"time": time, "pool": zeros[: time.size], **columns})

    def end_of_wait(time: Array, job: Array, **server: Array) -> Table:
        since = jobs.time[job]
        return table(time, job=job, kind=jobs.kind[job], **server, arrived=since, wait=time - since)

    numbers = np.arange(jobs.time.size)
    tables = {
        "JobArrived": table(
            jobs.time, job=numbers, kind=jobs.kind, work=jobs.work, patience=jobs.patience
        ),
        "JobStarted": end_of_wait(start, started, server=by),
        "JobFinished": table(finish, job=finished, server=done_by),
        "JobAbandoned": end_of_wait(deadline[left], left),
        "ServerDuty": table(
            change, server=changed, group=group[changed], shift=shift[changed], on_duty=on_duty > 0
        ),
    }
    return Trace(tables, 0.0, max((t.time[-1] for t in tables.values() if len(t)), default=0.0))


@compiled
def lay_out(counts: Array, shifts: Spells) -> tuple[Array, Array, Spells]:
    """Each server's group, shift and spells."""
    servers = counts.sum()
    group, shift = np.empty(servers, np.int64), np.empty(servers, np.int64)
    first = np.zeros(servers + 1, np.int64)
    server = 0
    for g in range(counts.shape[0]):
        for q in range(counts.shape[1]):
            for _ in range(counts[g, q]):
                group[server], shift[server] = g, q
                first[server + 1] = first[server] + shifts.first[q + 1] - shifts.first[q]
                server += 1
    start, end = np.empty(first[-1]), np.empty(first[-1])
    for server in range(servers):
        for i in range(first[server], first[server + 1]):
            source = shifts.first[shift[server]] + i - first[server]
            start[i], end[i] = shifts.start[source], shifts.end[source]
    return group, shift, Spells(first, start, end)


@compiled
def play(
    jobs: Jobs, group: Array, spells: Spells, routing: Routing, until: float, record: bool
) -> tuple[Array, Array, Array, Array]:
    """When each job began, infinite if never; and, if ``record``, three logs with their sizes.

    The logs are of starts (job, server), finishes (job, server) and duty (server, on or off).
    It is one long function because numba counts references to arrays at every call.
    """
    arrival, kind, work, patience = jobs
    rank, priority, pace, groups_of, kinds_of = routing
    first, spell_start, spell_end = spells
    count, servers = arrival.size, group.size
    groups, kinds = rank.shape
    began = np.full(count, np.inf)
    rows = max(count, 2 * spell_start.size) if record else 0
    log, times, size = np.empty((2, 3, rows), np.int64), np.empty((3, rows)), np.zeros(3, np.int64)

    # A tournament among the servers' next times to act; ties go to the lower number.
    leaves = 1
    while leaves < servers:
        leaves *= 2
    due, winner = np.full(2 * leaves, np.inf), np.arange(-leaves, leaves)
    for server in range(servers):
        due[leaves + server] = spell_start[first[server]]
    for node in range(leaves - 1, 0, -1):
        child = 2 * node + (due[2 * node + 1] < due[2 * node])
        due[node], winner[node] = due[child], winner[child]

    holds, spell, on_duty = np.full(servers, _FREE), first[:servers].copy(), np.full(servers, 0)
    # The idle servers of group g form a ring through the node ``servers + g``.
    after, before = np.arange(servers + groups), np.arange(servers + groups)
    turn, turns = np.full(servers, 0), 0
    head, tail, behind = np.full(kinds, -1), np.full(kinds, -1), np.full(count, -1)

    arrived = 0
    while True:
        arrives = arrived < count and arrival[arrived] < due[1]
        now = arrival[arrived] if arrives else due[1]
        if now >= until:
            break
        job, wake = -1, np.inf
        if arrives:
            job, k, server = arrived, kind[arrived], -1
            arrived += 1
            for i in range(groups):
                g = groups_of[k, i]
                if g < 0 or (server >= 0 and rank[g, k] > rank[group[server], k]):
                    break
                longest = after[servers + g]
                if longest < servers and (server < 0 or turn[longest] < turn[server]):
                    server = longest
            if server < 0:
                if head[k] < 0:
                    head[k] = job
                else:
                    behind[tail[k]] = job
                tail[k] = job
                continue
        else:
            server = winner[1]
        g = group[server]
        if holds[server] == _IDLE:
            after[before[server]], before[after[server]] = after[server], before[server]
        elif record and holds[server] >= 0:
            log[0, 1, size[1]], log[1, 1, size[1]], times[1, size[1]] = holds[server], server, now
            size[1] += 1
        holds[server] = _FREE

        if not arrives:
            while spell[server] < first[server + 1] and spell_end[spell[server]] <= now:
                spell[server] += 1
            if spell[server] < first[server + 1]:
                wake = spell_start[spell[server]]
            working = int(wake <= now)
            if record and working != on_duty[server]:
                log[0, 2, size[2]], log[1, 2, size[2]], times[2, size[2]] = server, working, now
                size[2] += 1
            on_duty[server] = working
            if working:
                for i in range(kinds):
                    k = kinds_of[g, i]
                    if k < 0 or (job >= 0 and priority[g, k] > priority[g, kind[job]]):
                        break
                    # Jobs that have given up are dropped only when they reach the front.
                    while head[k] >= 0 and arrival[head[k]] + patience[head[k]] < now:
                        head[k] = behind[head[k]]
                    if head[k] >= 0 and (job < 0 or head[k] < job):
                        job = head[k]
                if job >= 0:
                    head[kind[job]] = behind[job]
                else:
                    last = before[servers + g]
                    after[last], before[server] = server, last
                    after[server], before[servers + g] = servers + g, server
                    holds[server], turn[server], wake = _IDLE, turns, spell_end[spell[server]]
                    turns += 1

        if job >= 0:
            holds[server], began[job], wake = job, now, now + work[job] * pace[g, kind[job]]
            if record:
                log[0, 0, size[0]], log[1, 0, size[0]], times[0, size[0]] = job, server, now
                size[0] += 1
        # Unsigned positions spare numba its check for negative ones.
        place, one = np.uint64(leaves + server), np.uint64(1)
        due[place] = wake
        while place > one:
            pick = (place & ~one) + np.uint64(due[place | one] < due[place & ~one])
            place >>= one
            due[place], winner[place] = due[pick], winner[pick]
    return began, log, times, size
