"""What a pool emits. Pools, and the jobs and servers of each, are numbered from 0."""

from desim.trace.events import Event


class JobArrived(Event):
    """A job asks for a server. ``kind`` is its position in the roster's ``kinds``."""

    pool: int
    job: int
    kind: int
    work: float
    patience: float


class JobStarted(Event):
    """A server takes a job."""

    pool: int
    job: int
    kind: int
    server: int
    arrived: float
    wait: float


class JobFinished(Event):
    """A server has done a job."""

    pool: int
    job: int
    server: int


class JobAbandoned(Event):
    """A job leaves the queue unserved."""

    pool: int
    job: int
    kind: int
    arrived: float
    wait: float


class ServerDuty(Event):
    """A server comes on duty, or leaves for a break or for good."""

    pool: int
    server: int
    group: int
    shift: int
    on_duty: bool
