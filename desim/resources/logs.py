"""A trace's requests as one table, and as the event log of the animation library vidigi."""

from __future__ import annotations

import heapq
from itertools import groupby
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from desim.dual import value_of
from desim.errors import InputError
from desim.resources.ledger import ledger_of
from desim.trace import Trace
from desim.trace.table import Table

if TYPE_CHECKING:
    import pandas as pd

_PROCESS = attrgetter("process")
_ENDINGS = (
    ("time", "wait_begins"),
    ("granted", "begins"),
    ("abandoned", "gave_up"),
    ("released", "ends"),
)
_EVENT_TYPES = {
    "wait_begins": "queue",
    "gave_up": "queue",
    "begins": "resource_use",
    "ends": "resource_use_end",
}


def requests(trace: Trace) -> Table:
    """Return a row for each request to a traced resource, from the trace's start on.

    The columns are ``time``, ``resource`` (its name), ``process``, ``kind`` (of process), ``put``,
    ``priority``, ``downtime``, ``wait``, and the times ``granted``, ``released`` and ``abandoned``.
    NaN stands for what had not happened by the end. A request that was made again at once is one.
    """
    ledger = ledger_of(trace)
    visits = ledger.visits
    columns = {
        "time": visits.asked,
        "resource": np.array(ledger.names, object)[visits.resource],
        "process": visits.process,
        "kind": np.array([*ledger.process_names, ""], object)[ledger.kind_of_visit],
        "put": visits.put,
        "priority": visits.priority,
        "downtime": visits.downtime,
        "wait": np.where(visits.granted, visits.wait, np.nan),
        "granted": np.where(visits.granted, visits.until, np.nan),
        "released": np.where(visits.released, visits.freed, np.nan),
        "abandoned": np.where(visits.gave_up, visits.until, np.nan),
    }
    table = Table(columns)[np.argsort(value_of(visits.asked), kind="stable")]
    return table[np.asarray(table.time >= trace.start, bool)]


def vidigi_log(trace: Trace) -> pd.DataFrame:
    """See ``Trace.to_vidigi``. Each process that uses a resource is an entity."""
    import pandas as pd

    whole, ledger = trace.whole, ledger_of(trace)
    servers = np.array(ledger.names, object)[ledger.serves]
    asked = requests(whole).to_pandas()
    asked = asked[asked.resource.isin(servers) & ~asked.put & (asked.process >= 0)].copy()
    asked["unit"] = 0
    for _, rows in asked.dropna(subset="granted").groupby("resource"):
        rows = rows.sort_values("granted", kind="stable")
        asked.loc[rows.index, "unit"] = _units(rows.granted, rows.released.fillna(np.inf))
    asked = asked[~asked.downtime]
    if asked.empty:
        raise InputError("no process of this trace uses a traced Resource")
    lives = ledger.lives
    log: list[tuple[Any, ...]] = []
    in_order = asked.sort_values("process", kind="stable").itertuples()
    for process, visits in groupby(in_order, _PROCESS):
        steps = [(lives.began[process], "arrival_departure", "arrival", np.nan)]
        steps += _steps(list(visits))
        if lives.ended[process]:
            left = lives.until[process]
            steps = [step for step in steps if step[0] <= left]
            steps.append((left, "arrival_departure", "depart", np.nan))
        kind = ledger.process_names[lives.kind[process]]
        log += [(process, kind, what, event, time, unit) for time, what, event, unit in steps]
    columns = ["entity_id", "pathway", "event_type", "event", "time", "resource_id"]
    return pd.DataFrame(log, columns=columns).sort_values("time", kind="stable", ignore_index=True)


def _steps(visits: list[Any]) -> list[tuple[float, str, str, float]]:
    """One entity's rows. vidigi draws it at its latest, so it returns to what it still holds."""
    happenings = []
    for place, visit in enumerate(visits):
        for rank, (time, ending) in enumerate(_ENDINGS):
            if not np.isnan(moment := getattr(visit, time)):
                # At one instant, what was held before is given up before anything is asked for.
                since = visit.granted if time == "released" else visit.time
                leaves_first = time in ("released", "abandoned") and moment > since
                order = (0, -place) if leaves_first else (1, place)
                happenings.append((moment, order, rank, ending, visit))
    happenings.sort(key=lambda each: each[:3])
    steps = []
    held: list[Any] = []
    for place, (moment, _, _, ending, visit) in enumerate(happenings):
        unit = visit.unit if ending in ("begins", "ends") else np.nan
        steps.append((moment, _EVENT_TYPES[ending], f"{visit.resource}_{ending}", unit))
        if ending == "begins":
            held.append(visit)
        elif ending == "ends":
            held.remove(visit)
        moves_on = place + 1 < len(happenings) and happenings[place + 1][0] == moment
        if ending in ("ends", "gave_up") and held and not moves_on:
            steps.append((moment, "resource_use", f"{held[-1].resource}_begins", held[-1].unit))
    return steps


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
