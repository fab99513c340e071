"""What an ambulance service emits. Calls, ambulances and bases are numbered from 0."""

from desim.events import Event


class CallReceived(Event):
    """``hospital`` is the one that the patient will be taken to, or −1."""

    call: int
    x: float
    y: float
    hospital: int


class Dispatched(Event):
    """``response`` runs from the call to the arrival at the scene, and includes ``wait``."""

    call: int
    ambulance: int
    base: int
    wait: float
    response: float


class ReachedScene(Event):
    call: int
    ambulance: int


class ReachedHospital(Event):
    call: int
    ambulance: int


class Freed(Event):
    """The ambulance can take another call, after ``busy`` minutes on the last."""

    ambulance: int
    base: int
    busy: float
