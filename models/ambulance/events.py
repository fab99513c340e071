"""What an ambulance service emits. Calls, ambulances and bases are numbered from 0."""

from desim.trace.events import Event


class CallReceived(Event):
    """``hospital`` is the one that the patient will be taken to, or −1."""

    call: int
    x: float
    y: float
    hospital: int


class Dispatched(Event):
    """``response`` runs from the call to the arrival at the scene, and includes ``wait``.

    ``priority`` is the call's position among the system's priorities.
    """

    call: int
    ambulance: int
    base: int
    wait: float
    response: float
    priority: int = 0


class ReachedScene(Event):
    """The ambulance is at the call."""

    call: int
    ambulance: int


class ReachedHospital(Event):
    """The patient is at the hospital, where the handover begins."""

    call: int
    ambulance: int


class Freed(Event):
    """The ambulance can take another call, after ``busy`` minutes on the last."""

    ambulance: int
    base: int
    busy: float
