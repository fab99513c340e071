"""The pool and its servers, as SimPy processes."""

from __future__ import annotations

import math
from collections import deque
from itertools import count

import numpy as np
import simpy
from numpy.typing import ArrayLike
from simpy.events import EventPriority

from desim.errors import InputError
from desim.server_pool.events import JobAbandoned, JobArrived, JobFinished, JobStarted, ServerDuty
from desim.server_pool.roster import Roster
from desim.simulation import Entity, Simulation
from desim.types import Process

# At one instant servers act first, by number; then the model; last, patience runs out, by job.
_FIRST, _LAST = -(2**62), 2**62


class ServerPool:
    """Servers in groups, on shifts, with a queue for each kind of job.

    ``servers`` is the number in each group and shift of ``roster``; without a roster it is one
    number of servers that never leave. A server finishes its job before a break or going home,
    and a break ends on time however late it began.
    """

    def __init__(self, sim: Simulation, servers: ArrayLike, roster: Roster | None = None) -> None:
        self.sim = sim
        self.roster = roster or Roster()
        self.id = sim.serial("server pool")
        counts = self.roster.counts(servers).ravel()
        routing = self.roster.routing
        self._rank, self._priority, self._pace = (table.tolist() for table in routing[:3])
        self._groups_of, self._kinds_of = (
            [row[row >= 0].tolist() for row in table] for table in routing[3:]
        )
        self._queues: list[deque[Job]] = [deque() for _ in self.roster.kinds]
        self._idle: list[deque[Server]] = [deque() for _ in self.roster.groups]
        self._jobs, self._turns = count(), count()
        self.servers = [
            Server(self, number, *divmod(variable, len(self.roster.shifts)))
            for number, variable in enumerate(np.repeat(np.arange(counts.size), counts).tolist())
        ]

    @property
    def waiting(self) -> int:
        """The jobs in all the queues now."""
        return sum(map(len, self._queues))

    @property
    def on_duty(self) -> int:
        """The servers at work now, busy or idle."""
        return sum(server.on_duty for server in self.servers)

    def __repr__(self) -> str:
        return f"<ServerPool {self.id} of {self.roster!r}>"

    def serve(self, work: float, kind: str | None = None, patience: float = math.inf) -> Job:
        """``served = yield pool.serve(work)``: True when the job is done, False if it gave up.

        It lasts ``work`` times the pace of the group that takes it. A server that comes just as
        ``patience`` ends is in time. ``kind`` may be left out if there is only one.
        """
        if not (0 <= work < math.inf and patience >= 0):
            raise InputError(f"work ({work}) and patience ({patience}) must not be negative")
        if kind is None and len(self.roster.kinds) > 1:
            raise InputError(f"say which kind of job this is: one of {list(self.roster.kinds)}")
        job = Job(self, next(self._jobs), 0 if kind is None else self.roster.kind(kind), work)
        self.sim.emit(JobArrived(self.id, job.id, job.kind, work, patience))
        if server := self._idle_server(job.kind):
            self._start(job, server)
            server.rouse()
        else:
            self._queues[job.kind].append(job)
            if patience < math.inf:
                deadline = self.sim.at(self.sim.now + patience, _LAST + job.id)
                deadline.callbacks.append(lambda _: job.cancel())
        return job

    def _idle_server(self, kind: int) -> Server | None:
        heads = (self._idle[group][0] for group in self._groups_of[kind] if self._idle[group])
        return min(heads, key=lambda s: (self._rank[s.group][kind], s.turn), default=None)

    def _waiting_job(self, group: int) -> Job | None:
        heads = (self._queues[kind][0] for kind in self._kinds_of[group] if self._queues[kind])
        job = min(heads, key=lambda j: (self._priority[group][j.kind], j.id), default=None)
        return job and self._queues[job.kind].popleft()

    def _start(self, job: Job, server: Server) -> None:
        server.job, job.server, job.wait = job, server, self.sim.now - job.arrived
        self.sim.emit(JobStarted(self.id, job.id, job.kind, server.id, job.arrived, job.wait))


class Server(Entity):
    """One server. ``group`` and ``shift`` are positions in the roster."""

    def __init__(self, pool: ServerPool, number: int, group: int, shift: int) -> None:
        super().__init__(pool.sim)
        self.pool, self.id, self.group, self.shift = pool, number, group, shift
        self.on_duty = False
        self.job: Job | None = None
        self.turn = 0
        self._order = _FIRST + number
        self._bell: _Bell | None = None

    def run(self) -> Process:
        sim = self.sim
        for start, end in self.pool.roster.shifts[self.shift].spells:
            if sim.now < start:
                self._report(on_duty=False)
                yield sim.at(start, self._order)
            if sim.now < end:
                self._report(on_duty=True)
                yield from self._work_until(end)
        self._report(on_duty=False)

    def rouse(self) -> None:
        """End its idleness, if it is idle."""
        if self._bell:
            self.pool._idle[self.group].remove(self)
            self._bell.ring(self._order)
            self._bell = None

    def _work_until(self, end: float) -> Process:
        sim, pool = self.sim, self.pool
        if end < math.inf:
            sim.at(end, self._order).callbacks.append(lambda _: self.rouse())
        while sim.now < end:
            if job := pool._waiting_job(self.group):
                pool._start(job, self)
            else:
                self.turn, self._bell = next(pool._turns), _Bell(sim)
                pool._idle[self.group].append(self)
                yield self._bell
            if job := self.job:
                yield sim.at(sim.now + job.work * pool._pace[self.group][job.kind], self._order)
                self.job = None
                sim.emit(JobFinished(pool.id, job.id, self.id))
                job.succeed(True)

    def _report(self, on_duty: bool) -> None:
        if on_duty != self.on_duty:
            self.on_duty = on_duty
            self.sim.emit(ServerDuty(self.pool.id, self.id, self.group, self.shift, on_duty))


class Job(simpy.Event):
    """A job in a pool; its value says whether it was served. ``wait`` is set when waiting ends.

    A process that may be interrupted asks in a ``with`` block, so that leaving the block takes the
    job out of the queue. A job that has started is always finished.
    """

    def __init__(self, pool: ServerPool, number: int, kind: int, work: float) -> None:
        super().__init__(pool.sim)
        self.pool, self.id, self.kind, self.work = pool, number, kind, work
        self.arrived = pool.sim.now
        self.wait = math.nan
        self.server: Server | None = None

    def cancel(self) -> None:
        """Give up waiting. Does nothing once the job has started or left."""
        if self.server is None and not self.triggered:
            pool = self.pool
            pool._queues[self.kind].remove(self)
            self.wait = pool.sim.now - self.arrived
            pool.sim.emit(JobAbandoned(pool.id, self.id, self.kind, self.arrived, self.wait))
            self.succeed(False)

    def __enter__(self) -> Job:
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if kind is not GeneratorExit:  # That is Python clearing up after the run.
            self.cancel()


class _Bell(simpy.Event):
    """An event that keeps its server's place among the events of one instant."""

    def ring(self, order: int) -> None:
        self._ok, self._value = True, None
        self.env.schedule(self, EventPriority(order + 1))
