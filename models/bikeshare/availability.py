"""What readings of station status say: the bikes now, and how long stations were empty."""

from __future__ import annotations

import numpy as np

from desim.models.bikeshare.records import Status
from desim.types import Array

_LONGEST_HOLD = 360.0


def latest_bikes(status: Status, stations: int) -> Array:
    """Each station's last reading, or −1 if it has none."""
    read, last = np.unique(status.stations[::-1], return_index=True)
    bikes = np.full(stations, -1)
    bikes[read] = status.bikes[::-1][last]
    return bikes


def share_empty(status: Status, stations: Array, dates: Array, edges: Array) -> Array:
    """The share of time without a bike, by station and period, over ``dates``; NaN if unseen.

    ``edges`` bound the periods, in minutes after midnight. A reading holds until the station's
    next one, unless that is more than six hours away.
    """
    timed = np.flatnonzero(~np.isnat(status.times))
    order = timed[np.argsort(status.stations[timed], kind="stable")]
    minutes = (status.times[order] - dates[0]) / np.timedelta64(1, "m")
    moments = np.add.outer((dates - dates[0]) / np.timedelta64(1, "m"), edges)
    first, last = np.searchsorted(status.stations[order], [stations, stations + 1])
    shares = np.full((len(stations), len(edges) - 1), np.nan)
    for row in np.flatnonzero(last - first > 1):
        readings = slice(first[row], last[row])
        held = np.diff(minutes[readings])
        held[held > _LONGEST_HOLD] = 0
        seen, empty = (
            np.diff(np.interp(moments, minutes[readings], np.append(0, np.cumsum(spans)))).sum(0)
            for spans in (held, held * (status.bikes[order[readings]][:-1] == 0))
        )
        np.divide(empty, seen, out=shares[row], where=seen > 1e-6)
    return shares
