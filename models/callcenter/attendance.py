"""The agents who serve the recorded days in a replay."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from desim.errors import InputError
from desim.io.days import WEEKDAYS, weekday_of
from desim.models.callcenter import duty
from desim.models.callcenter.logs import Log
from desim.models.callcenter.plans import EVERY_DAY
from desim.models.callcenter.skills import groups_of_calls, kinds_of_calls
from desim.models.callcenter.system import AgentGroup, CallCenter
from desim.types import Array

_COUNTS_AN_INTERVAL = 1.5  # With more different counts than this, a report has them by type.
_UNPLACED = 0.02  # Of answered calls. If more have no group, the groups' counts would be too low.


@dataclass(frozen=True, eq=False)
class Attendance:
    """Each day's duty, whose groups are positions in ``groups``.

    ``source`` says in words who the agents are, and is None if the files do not show them.
    ``paused`` is the share of their duty, while callers waited, that went to short pauses. They are
    ``counted`` if only the calls in progress show them.
    """

    source: str | None
    groups: Sequence[AgentGroup] = ()
    duties: Sequence[duty.Duty] = ()
    notes: list[str] = field(default_factory=list)
    paused: float | None = None
    counted: bool = False

    def hours(self, opens: float, closes: float) -> float | None:
        """The hours on duty in a mean day. Agents who were only counted would give too few."""
        if self.source is None or self.counted:
            return None
        whole = duty.Duty.join(self.duties)
        start, end = np.clip([whole.start, whole.end], opens, closes)
        return float((end - start).sum() / 60 / len(self.duties))

    @classmethod
    def recorded(cls, center: CallCenter, log: Log) -> Attendance:
        """Those who were there."""
        records = log.records
        if not records.is_log:
            return cls._reported(center, log)
        if not (records.handle > 0).any():
            return cls(None)
        served = [day for day in log.days if day.answered.any()]
        # A day on which nobody is named would be replayed with nobody on duty.
        named = all((day.agent != "").any() for day in served)
        if named and duty.mostly_named(records, records.agent) and log.interval <= 1:
            return cls._named(center, log)
        if log.interval:
            return cls(None, notes=["The log's times are too coarse to show who was on duty."])
        return cls._counted(center, log)

    @classmethod
    def planned(cls, center: CallCenter, log: Log, plans: Mapping[str, Array]) -> Attendance:
        """Those of a plan, or of each weekday's."""
        from desim.server_pool.kernel import lay_out

        roster, duties = center.roster, []
        for day in (WEEKDAYS[each] for each in weekday_of(log.dates)):
            if (plan := plans.get(day, plans.get(EVERY_DAY))) is None:
                raise InputError(
                    f"the plan has no {day.title()}: choose the days that it has with "
                    f'`days="{",".join(plans)}"`'
                )
            group, _, spells = lay_out(roster.counts(plan), roster.spells)
            duties.append(duty.Duty(spells.start, spells.end, group.repeat(np.diff(spells.first))))
        return cls("the agents of the plan", center.groups, duties)

    @classmethod
    def _named(cls, center: CallCenter, log: Log) -> Attendance:
        group_of = groups_of_calls(log.records, center.groups)
        duties = []
        paused = busy = 0.0
        for date, day in zip(log.dates, log.days, strict=True):
            own, parts = group_of[log.records.day == date], []
            for g in np.unique(own[own >= 0]):
                answers = duty.Answers(day[own == g])
                queue = duty.Queue(day[kinds_of_calls(day, list(center.groups[g].skills)) >= 0])
                parts.append(duty.duty_of_agents(answers, queue, g))
                pause = (answers.gap > 0) & (answers.gap <= duty.BREAK_MINUTES)
                waited = queue.minutes(answers.start - answers.gap, answers.start)
                paused += waited[pause & ~answers.is_wrap_up].sum()
                busy += queue.minutes(answers.start, answers.end).sum()
            duties.append(duty.Duty.join(parts))
        share = paused / (paused + busy) if busy and not log.interval else None
        return cls("the agents named in the log", center.groups, duties, paused=share)

    @classmethod
    def _counted(cls, center: CallCenter, log: Log) -> Attendance:
        records, groups = log.records, center.groups
        notes = [
            "The log does not name all the agents, so they are counted from calls that overlap. "
            "That misses most pauses: the real shrinkage may be higher than these days show."
        ]
        group_of = groups_of_calls(records, groups)
        if (group_of[records.answered > 0] < 0).mean() > _UNPLACED:
            groups = _pooled(center, notes)
            group_of = groups_of_calls(records, groups)
        duties = []
        for date, day in zip(log.dates, log.days, strict=True):
            own = group_of[records.day == date]
            parts = [duty.duty_from_overlaps(day[own == g], g) for g in np.unique(own[own >= 0])]
            duties.append(duty.Duty.join(parts))
        source = "as many agents as there were calls in progress"
        return cls(source, groups, duties, notes, counted=True)

    @classmethod
    def _reported(cls, center: CallCenter, log: Log) -> Attendance:
        if not all((day.agents > 0).any() or not day.calls.any() for day in log.days):
            return cls(None)
        known = log.records[~np.isnan(log.records.agents)]
        counts = {*zip(known.day, known.minute, known.agents, strict=True)}
        if len(counts) > _COUNTS_AN_INTERVAL * len({*zip(known.day, known.minute, strict=True)}):
            note = (
                "The report counts agents for each type, and does not say which of them are the "
                "same people, so its days cannot be simulated."
            )
            return cls(None, notes=[note])
        notes: list[str] = []
        duties = [duty.duty_from_report(day, log.interval) for day in log.days]
        return cls("the agents in the report", _pooled(center, notes), duties, notes)


def _pooled(center: CallCenter, notes: list[str]) -> Sequence[AgentGroup]:
    if len(center.groups) == 1:
        return center.groups
    notes.append("The files do not show the agents' groups, so all of them take every type.")
    return [AgentGroup("agents", center.roster.kinds)]
