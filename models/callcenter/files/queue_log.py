"""Asterisk's ``queue_log``, which has a row for each event of a call."""

from __future__ import annotations

import numpy as np

from desim.io import Sheet
from desim.io.decoding import key
from desim.io.times import DAY, epoch_seconds
from desim.models.callcenter.records import Records

_COLUMNS = {"start": "time", "call_id": "callid", "type": "queuename", "agent": "agent"}
_GAVE_UP = ("ABANDON", "EXITWITHTIMEOUT", "EXITWITHKEY", "EXITEMPTY")
_ENDED = ("COMPLETEAGENT", "COMPLETECALLER", "TRANSFER", "BLINDTRANSFER", "ATTENDEDTRANSFER")


def is_queue_log(sheet: Sheet) -> bool:
    """Whether a sheet has the columns of a queue log."""
    return {"event", *_COLUMNS.values()} <= set(map(key, sheet.names))


def read_queue_log(sheet: Sheet, within_seconds: float) -> Records:
    """A row for each of the sheet's, of which only those where a call joins a queue are kept."""
    names = {role: sheet.find(role, [name]) for role, name in _COLUMNS.items()}
    times = epoch_seconds(sheet, names["start"])
    sheet.reject(np.isnan(times), "no time that can be read", names["start"])
    ids, queues, agents = (sheet.text(names[r], strict=False) for r in ("call_id", "type", "agent"))
    events = sheet.text(sheet.find("outcome", ["event"]), strict=False)
    instants = epoch_seconds(sheet, names["start"], local=False)
    wait, handle = np.full((2, len(sheet)), np.nan)
    agent = np.full(len(sheet), "", object)
    joined: dict[tuple[str, str], int] = {}
    for row in np.flatnonzero(sheet.kept).tolist():
        if events[row] == "ENTERQUEUE":
            joined[ids[row], queues[row]] = row
        elif (call := joined.get((ids[row], queues[row]))) is not None:
            since = instants[row] - instants[call]
            if events[row] == "CONNECT":
                wait[call] = since
                agent[call] = agents[row]
            elif events[row] in _GAVE_UP and not agent[call]:
                wait[call] = since
            elif events[row] in _ENDED and np.isnan(handle[call]):
                handle[call] = since - wait[call]
    sheet.drop(events != "ENTERQUEUE", "an event other than joining a queue")
    sheet.reject(np.isnan(wait), "a call that the log does not follow to an answer or a hang-up")
    answered = agent != ""
    day, second = np.divmod(np.nan_to_num(times), DAY)
    return Records.of_calls(
        day, second, queues, answered, wait, within_seconds, handle=handle, agent=agent
    )
