"""A trace's requests as one table, and as the event log of the animation library vidigi."""

from __future__ import annotations

import heapq
from typing import TYPE_CHECKING, Any

import numpy as np

from desim.errors import InputError
from desim.resources import events
from desim.resources.queues import SERVERS
from desim.trace import Trace
from desim.trace.table import Table
from desim.types import Array

if TYPE_CHECKING:
    import pandas as pd


def requests(trace: Trace) -> Table:
    """Return a row for each request to a traced resource, from the trace's start on.

    The columns are ``time``, ``resource`` (its name), ``process``, ``kind`` (of process), ``put``,
    ``wait``, and the times ``granted``, ``released`` and ``abandoned``. NaN stands for what had not
    happened by the end. Use it for measures of your own, such as the waits of one kind of patient.
    """
    whole = trace.whole
    asked, opened = whole[events.ResourceRequested], whole[events.ResourceOpened]
    names = opened.name[np.argsort(opened.resource)]
    kinds = np.append(whole[events.ProcessKind].name[whole[events.ProcessStarted].kind], "")
    columns = {
        "time": asked.time,
        "resource": names[asked.resource],
        "process": asked.process,
        "kind": kinds[asked.process],
        "put": asked.put,
        "wait": _by_request(whole[events.ResourceGranted], "wait", len(asked)),
        "granted": _by_request(whole[events.ResourceGranted], "time", len(asked)),
        "released": _by_request(whole[events.ResourceReleased], "time", len(asked)),
        "abandoned": _by_request(whole[events.ResourceAbandoned], "time", len(asked)),
    }
    return Table(columns)[np.asarray(asked.time >= trace.start, bool)]


def vidigi_log(trace: Trace) -> pd.DataFrame:
    """See ``Trace.to_vidigi``. Each process that uses a resource is an entity."""
    import pandas as pd

    whole = trace.whole
    opened = whole[events.ResourceOpened]
    servers = opened.name[np.isin(opened.kind, SERVERS)]
    asked = requests(whole).to_pandas()
    asked = asked[asked.resource.isin(servers) & (asked.process >= 0)].copy()
    if asked.empty:
        raise InputError("no process of this trace uses a traced Resource")
    asked["unit"] = 0
    for _, rows in asked.dropna(subset="granted").groupby("resource"):
        rows = rows.sort_values("granted", kind="stable")
        asked.loc[rows.index, "unit"] = _units(rows.granted, rows.released.fillna(np.inf))
    first = asked.drop_duplicates("process").set_index("process")
    lives = [whole[kind].to_pandas() for kind in (events.ProcessStarted, events.ProcessEnded)]
    began, ended = (life[life.process.isin(first.index)] for life in lives)

    def part(rows: Any, time: str, event_type: str, event: Any, unit: Any = None) -> pd.DataFrame:
        columns = {"entity_id": rows.process, "pathway": rows.process.map(first.kind)}
        columns |= {"event_type": event_type, "event": event, "time": rows[time]}
        return pd.DataFrame(columns | {"resource_id": unit}).dropna(subset="time")

    steps = [
        part(asked, "time", "queue", asked.resource + "_wait_begins", np.nan),
        part(asked, "granted", "resource_use", asked.resource + "_begins", asked.unit),
        part(asked, "released", "resource_use_end", asked.resource + "_ends", asked.unit),
    ]
    parts = [
        part(began, "time", "arrival_departure", "arrival", np.nan),
        pd.concat(steps).sort_index(kind="stable"),
        part(ended, "time", "arrival_departure", "depart", np.nan),
    ]
    return pd.concat(parts).sort_values("time", kind="stable", ignore_index=True)


def _by_request(table: Table, column: str, size: int) -> Array:
    values = np.full(size, np.nan, np.result_type(table[column].dtype, float))
    known = table.request >= 0
    values[table.request[known]] = table[column][known]
    return values


def _units(granted: Any, released: Any) -> list[int]:
    """SimPy's units are alike. For a picture, each request takes the lowest that is free."""
    free: list[int] = []
    taken: list[tuple[float, int]] = []
    units = []
    for start, end in zip(granted, released, strict=True):
        while taken and taken[0][0] <= start:
            heapq.heappush(free, heapq.heappop(taken)[1])
        units.append(heapq.heappop(free) if free else len(taken) + 1)
        heapq.heappush(taken, (end, units[-1]))
    return units
