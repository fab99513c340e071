"""What a day's trace says about where bikes and docks are wanted."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from desim.gradients import StockReplay, TraceGradient
from desim.models.bikeshare.events import FailedEnd, FailedStart
from desim.stock import StockOpened
from desim.trace import Trace
from desim.types import Array


class BikeReplay(StockReplay):
    """The stock replay, in which a full station costs what it leads to on average.

    A rider who is turned away often fails again next door. The replay of one station cannot see
    that, but the trace says how often it happens.
    """

    def from_trace(self, trace: Trace) -> Array:
        attempts = trace[FailedEnd].attempt
        chain = len(attempts) / np.count_nonzero(attempts == 1) if len(attempts) else 1.0
        return StockReplay.from_trace(replace(self, full_cost=self.full_cost * chain), trace)


@dataclass(frozen=True)
class FailureCounts(TraceGradient):
    """``[kind, half, station]``: failed starts or first failed ends, before ``noon`` or after."""

    noon: float = 720.0

    pooled = True

    def from_trace(self, trace: Trace) -> Array:
        stations, ends = len(trace[StockOpened]), trace[FailedEnd]
        counts = [
            np.bincount(each.station + stations * (each.time >= self.noon), minlength=2 * stations)
            for each in (trace[FailedStart], ends[ends.attempt == 1])
        ]
        return np.reshape(counts, (2, 2, stations))
