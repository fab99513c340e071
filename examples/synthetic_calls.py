"""A call log from an invented centre, to try ``desim calls fit`` on.

python examples/synthetic_calls.py calls.csv
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

from desim import Shift
from desim.models.callcenter import AgentGroup, CallCenter, CallCenterModel, CallType, Weekday

PROFILE = np.array([0.6, 1.0, 1.2, 1.1, 0.9, 1.0, 0.9, 0.6])
CENTER = CallCenter(
    [
        CallType("sales", 50 * PROFILE, 240, handle_sd_seconds=150, patience_seconds=150),
        CallType("support", 20 * PROFILE, 360, patience_seconds=400, patience_shape=0.7),
    ],
    [
        AgentGroup("sales team", ["sales"]),
        AgentGroup("seniors", ["sales", "support"], prefers=["support"]),
    ],
    [Shift(540, 1020, [(lunch, lunch + 30)], f"lunch {lunch}") for lunch in (720, 750, 780)],
    opens=540,
    period_minutes=60,
    week={
        "monday": Weekday(volume=1.25),
        "tuesday": Weekday(),
        "wednesday": Weekday(),
        "thursday": Weekday(),
        "friday": Weekday(volume=0.8),
    },
)
PLAN = [[1, 2, 1], [2, 1, 2]]


def call_log(center: CallCenter, plan: object, days: int, pauses: float = 0.0) -> pd.DataFrame:
    """What a telephone system would record over that many days, from Monday 4 March 2024.

    Agents spend about the share ``pauses`` of their shifts away, for six minutes at a time.
    """
    rng, tables = np.random.default_rng(0), []
    group, shift = np.nonzero(center.roster.counts(plan))
    counts = center.roster.counts(plan)[group, shift]
    group, shift = group.repeat(counts), shift.repeat(counts)
    own_shift = np.arange(len(center.groups))[:, None] == group
    for number, date in enumerate(pd.date_range("2024-03-04", periods=days)):
        name = date.day_name().lower()
        if center.week and name not in center.week:
            continue
        shifts = [_with_pauses(center.shifts[q], pauses, i, rng) for i, q in enumerate(shift)]
        always = Shift(0, 2880, name="unused")  # A centre's shifts must cover every period.
        day = center.on(name) if center.week else center
        day = replace(day, shifts=[*shifts, always], paid_hours=None)
        agents = np.pad(own_shift, ((0, 0), (0, 1))).astype(int)
        trace = CallCenterModel(day).run(agents.ravel(), replication=number)
        tables.append(_table(trace, day, date, group))
    return pd.concat(tables, ignore_index=True)


def _with_pauses(shift: Shift, share: float, number: int, rng: np.random.Generator) -> Shift:
    slots = np.concatenate([np.arange(start, end - 6, 6) for start, end in shift.spells])
    pauses = [(start, start + 6) for start in slots[rng.random(slots.size) < share]]
    return Shift(shift.start, shift.end, [*shift.breaks, *pauses], f"agent {number}")


def _table(trace, center: CallCenter, date: pd.Timestamp, group: np.ndarray) -> pd.DataFrame:
    calls, started, finished = (trace[k] for k in ("JobArrived", "JobStarted", "JobFinished"))
    wait, talk = np.minimum(calls.patience, 60.0), np.zeros(len(calls))
    wait[started.job] = started.wait
    talk[finished.job] = finished.time - (calls.time + wait)[finished.job]
    agent, team = np.full((2, len(calls)), "", object)
    agent[started.job] = [f"agent {server + 1}" for server in started.server]
    team[started.job] = [center.groups[g].name for g in group[started.server]]
    columns = {
        "Start Time": (date + pd.to_timedelta(calls.time, "min")).round("s"),
        "Queue": np.array(center.roster.kinds)[calls.kind],
        "Status": np.where(agent == "", "Abandoned", "Answered"),
        "Wait (s)": np.ceil(60 * wait).astype(int),
        "Talk Time (s)": np.ceil(60 * talk * (1 - center.shrinkage) - 0.5).astype(int),
        "Agent": agent,
        "Team": team,
    }
    return pd.DataFrame(columns)


def write_log(path: str) -> None:
    """Four weeks of the centre above, in a log that names the agents but not their teams."""
    call_log(CENTER, PLAN, days=28, pauses=0.1).drop(columns="Team").to_csv(path, index=False)


if __name__ == "__main__":
    write_log(sys.argv[1])
