"""The IPA gradient of response times, by the recursion of Eckman and Henderson (2020)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from desim.gradients.base import TraceGradient
from desim.models.ambulance.events import CallReceived, Dispatched
from desim.models.ambulance.system import AmbulanceSystem
from desim.trace import Trace
from desim.types import Array


@dataclass(frozen=True)
class ResponseRecursion(TraceGradient):
    """The gradient of the mean response time, or of the ``total``: the paper's (2) to (4).

    Moving a base changes each drive from it, and so each later wait in that ambulance's unbroken
    run of calls. This is the exact derivative of the sample path in a ``Plane`` without
    ``redispatch``. Otherwise it is only a direction: that of straight drives from the base.
    """

    system: AmbulanceSystem
    total: bool = False

    def from_trace(self, trace: Trace) -> Array:
        system, sent, calls = self.system, trace[Dispatched], trace[CallReceived]
        sent = sent[np.argsort(sent.ambulance, kind="stable")]
        homes = np.array(system.positions(trace.x), float)[sent.base]
        scenes = np.column_stack([calls.x, calls.y])[sent.call]
        ends, hospital = scenes.copy(), calls.hospital[sent.call]
        if system.hospitals:
            ends[hospital >= 0] = np.array(system.hospitals.points)[hospital[hospital >= 0]]
        plane = system.travel.plane
        drive = plane.slopes(homes, scenes)
        service = drive + plane.slopes(homes, ends) / system.return_speed
        # (4) unrolled: a wait moves with every service since the last call that did not wait.
        before = np.cumsum(service, axis=0) - service
        unqueued = np.maximum.accumulate(np.where(sent.wait > 0, 0, np.arange(len(sent))))
        gradient = np.zeros((len(system.bases), 2))
        np.add.at(gradient, sent.base, drive + before - before[unqueued])
        return gradient[system.movable].ravel() / (1 if self.total else max(1, len(sent)))
