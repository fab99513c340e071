"""What goes wrong for riders. A station's ``Stock`` emits the rest, under the same index."""

from desim.trace.events import Event


class FailedStart(Event):
    """A rider found no bike and went away."""

    trip: int
    station: int


class FailedEnd(Event):
    """A rider found no free dock, at the first, second or third ``attempt``."""

    trip: int
    station: int
    attempt: int


class BadEnd(Event):
    """After the last failed end, the rider abandoned the bike."""

    trip: int
    station: int
