"""What traced resources and processes emit.

Resources, requests, processes and kinds of process are each numbered from 0, in the order of their
making. A store's or container's ``get`` and ``put`` are requests too.
"""

from desim.trace.events import Event


class _Numbers(Event):
    _numeric = True


class ResourceOpened(Event):
    """A resource was made. ``kind`` is the SimPy class that it is or extends."""

    resource: int
    name: str
    kind: str
    capacity: float


class ResourceResized(_Numbers):
    """A resource's capacity changed."""

    resource: int
    capacity: float


class PoolResized(_Numbers):
    """A store or container is given this number of servers from outside."""

    resource: int
    size: float


class ResourceDown(_Numbers):
    """So many of a resource's units are now being repaired, under ``Breakdowns``."""

    resource: int
    units: float


class RequestAmount(_Numbers):
    """What a request has put or taken, in a container whose level does not show that."""

    request: int
    amount: float


class ResourceRequested(_Numbers):
    """A request joins a queue. ``process`` is −1 outside any process; ``put`` marks a put."""

    resource: int
    request: int
    process: int
    put: bool


class RequestPriority(_Numbers):
    """The request that has just joined a queue has a priority other than 0."""

    request: int
    priority: float


class ResourceGranted(_Numbers):
    """A request is met."""

    resource: int
    request: int
    wait: float


class ResourceAbandoned(_Numbers):
    """A request leaves the queue unmet."""

    resource: int
    request: int
    wait: float


class ResourceReleased(_Numbers):
    """A request gives its unit back or, if ``preempted``, has it taken away."""

    resource: int
    request: int
    preempted: bool


class ReleasesUnseen(_Numbers):
    """At the end of a run: a resource took its units back in some way that is not traced."""

    resource: int


class ResourceLevel(_Numbers):
    """What a store or container holds, when it opens and after each change."""

    resource: int
    level: float


class ProcessKind(Event):
    """The first process of a generator function starts. ``name`` is that function's."""

    kind: int
    name: str


class ProcessStarted(_Numbers):
    """A process starts. ``parent`` is the process that started it, or −1."""

    process: int
    kind: int
    parent: int


class ProcessEnded(_Numbers):
    """A process returns or fails."""

    process: int
    kind: int
    duration: float
