"""What a day's trace says about where bikes and docks are wanted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from desim.gradients import StockReplay, TraceGradient
from desim.models.bikeshare.events import FailedEnd, FailedStart
from desim.resources.stock import StockAttempt, StockOpened
from desim.trace import Trace
from desim.types import Array


class BikeReplay(StockReplay):
    """``StockReplay("both")``, in which a full station costs what it leads to on average.

    A rider who is turned away often fails again next door. The replay of one station cannot see
    that, but the trace says how often it happens.
    """

    def from_trace(self, trace: Trace) -> Array:
        from desim.models.bikeshare._replay import window_costs

        tries = trace[FailedEnd].attempt
        chain = len(tries) / np.count_nonzero(tries == 1) if len(tries) else 1.0
        opened, attempts = trace[StockOpened], trace[StockAttempt]
        return window_costs(
            np.asarray(attempts.stock, np.int32),
            np.asarray(attempts.change, np.int32),
            np.asarray(opened.level, np.int64),
            np.asarray(opened.capacity, np.int64),
            self.radius,
            float(self.empty_cost),
            self.full_cost * chain,
        )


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
