"""Traced resources: their events, their measures, and the compiled replay of both."""

from desim.resources.events import (
    ProcessEnded,
    ProcessKind,
    ProcessStarted,
    RequestPriority,
    ResourceAbandoned,
    ResourceGranted,
    ResourceLevel,
    ResourceOpened,
    ResourceReleased,
    ResourceRequested,
    ResourceResized,
)
from desim.resources.logs import requests

__all__ = [
    "ProcessEnded",
    "ProcessKind",
    "ProcessStarted",
    "RequestPriority",
    "ResourceAbandoned",
    "ResourceGranted",
    "ResourceLevel",
    "ResourceOpened",
    "ResourceReleased",
    "ResourceRequested",
    "ResourceResized",
    "requests",
]
