"""The studies of a schedule: what they print, their JSON and their pages."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from desim.analysis.report import Outline, Report, Study
from desim.analysis.report.page import method_remarks
from desim.analysis.report.tables import columns_of
from desim.estimate import Estimate
from desim.io.stored import to_csv
from desim.models.callcenter import charts
from desim.models.callcenter.assessment import Assessment, assess
from desim.models.callcenter.baseline import ErlangCover, agents_needed
from desim.models.callcenter.plans import PLAN_COLUMNS, plan_rows
from desim.models.callcenter.plots import plot_service_level, plot_staffing
from desim.models.callcenter.savings import (
    Score,
    describe_cost,
    describe_savings,
    placeholders,
    stale_volume,
)
from desim.models.callcenter.system import CallCenter, clock
from desim.models.callcenter.tuning import TUNED, Baseline
from desim.notes import Note
from desim.optimizers import Result
from desim.problem.constraints import Constraint
from desim.problem.limits import elements_of
from desim.problem.sample import Sample
from desim.types import Array

INTERVAL_COLUMNS = "from", "calls", "agents needed", "agents scheduled", "service level"
INTERVAL_CAPTION = (
    "Agents needed are what an Erlang calculator gives for that interval alone, with shrinkage, if "
    "all take every type of call. Agents scheduled are the mean on duty, less breaks."
)
_INTERVAL_KEYS = "start", "calls", "agents_needed", "agents_scheduled", "service_level"
_ROWS_SHOWN = 25
_FAR_BEHIND = 0.2  # Of the service level of all calls.


@dataclass(frozen=True, eq=False, repr=False)
class PlanStudy(Study):
    """One schedule, scored on simulated days. ``details`` has its cost and service."""

    details: Assessment
    seed: int

    @property
    def center(self) -> CallCenter:
        """The centre that it is for."""
        return self.details.center

    @property
    def plan(self) -> Array:
        """The agents in each group and shift, group by group."""
        return self.details.plan

    @property
    def service_level(self) -> Estimate | None:
        """Over the whole day."""
        return self.details.service_level

    @property
    def notes(self) -> list[str]:
        """What to know before relying on it."""
        found = [*self.details.misses(), *self._neglected(), *self.details.notes]
        return [*found, *stale_volume(self.center), *placeholders(self.center)]

    @property
    def duty_hours(self) -> float:
        """The hours that the plan has agents on duty, less breaks, while calls come."""
        return float(self._on_duty(self.center.edges).sum() * self.center.period_minutes / 60)

    def intervals(self) -> list[tuple[str, float, int, float, Estimate | None]]:
        """Return each period's start, calls, agents needed, agents scheduled and service level."""
        center, edges = self.center, self.center.counted_edges
        counted = slice(center.edges.size - edges.size, None)
        calls = center.rates.sum(axis=0)[counted] * np.diff(edges)
        columns = calls.round(1).tolist(), agents_needed(center)[counted]
        scheduled = self._on_duty(edges).round(1).tolist()
        return [*zip(map(clock, edges), *columns, scheduled, self.details.by_period, strict=False)]

    def json_fields(self) -> dict[str, Any]:
        own = {"replications": self.details.days, "seed": self.seed}
        return self.details.to_dict() | own | self._shared_fields()

    def main_table(self) -> dict[str, list[Any]]:
        """Return the plan: a row for each group and shift that has agents."""
        return columns_of(PLAN_COLUMNS, plan_rows(self.center, self.plan))

    def outline(self) -> Outline:
        found, center = self.details, self.center
        level, cost = percent(self.service_level), describe_cost(center, found.cost)
        headline = f"{self.plan.sum():,} agents, for {cost} a day, answer {level} of calls in time."
        findings = self._findings()
        if len(found.by_type) > 1:
            findings += [f"  {name}: {percent(each)}" for name, each in found.by_type.items()]
        method = f"95% intervals from {found.days:,} simulated days, seed {self.seed}."
        figures: dict[str, object] = {"cost": f"{found.cost:,.2f}", "service level": level}
        notes = self.notes + method_remarks(method)
        page = Outline(f"Schedule: {center.name}", headline, figures, notes, findings)
        page.show_table(*self._interval_table(), most_printed=_ROWS_SHOWN, rest="more intervals")
        return page

    def illustrate(self, page: Report) -> None:
        _add_details(page, self.details)
        page.add_table("Plan", PLAN_COLUMNS, plan_rows(self.center, self.plan))

    def _neglected(self) -> list[str]:
        """A target on all calls together can be met at the expense of one type."""
        whole = self.service_level
        if whole is None:
            return []
        return [
            Note(f"Of the calls of type {name}, only {percent(own)} are answered in time.", "type")
            for name, own in self.details.by_type.items()
            if own and own.high < whole.mean - _FAR_BEHIND
        ]

    def _findings(self) -> list[str]:
        center = self.center
        today = center.today.against(self.duty_hours, "a day") if center.today else []
        target = f"The target is {center.target}, at {center.expected_calls:,.0f} calls a day."
        return [*today, f"{target} {_service(self.details)}"]

    def _interval_table(self) -> tuple[str, Sequence[str], list[list[Any]], str]:
        rows = [[*row, percent(level)] for *row, level in self.intervals()]
        return "Interval by interval", INTERVAL_COLUMNS, rows, INTERVAL_CAPTION

    def _shared_fields(self) -> dict[str, Any]:
        today = self.center.today
        return {
            "duty_hours": self.duty_hours,
            "today": today and vars(today),
            "intervals": [dict(zip(_INTERVAL_KEYS, row, strict=True)) for row in self.intervals()],
        }

    def _on_duty(self, edges: Array) -> Array:
        roster = self.center.roster
        return np.asarray(roster.counts(self.plan).sum(axis=0) @ roster.cover(edges))


@dataclass(frozen=True, eq=False, repr=False)
class SearchStudy(PlanStudy):
    """The schedule that a search found, beside the ``baseline`` that it started from.

    If that was a present plan, ``tuned`` scores the tuned Erlang plan too.
    """

    result: Result
    baseline: Baseline
    tuned: Assessment | None = None

    @property
    def service_level(self) -> Estimate | None:
        """Over the whole day, on days that the search never saw."""
        return self._level_in(self.result.best_sample)

    @property
    def start_service_level(self) -> Estimate | None:
        """That of the baseline, on the same days."""
        return self._level_in(self.result.start_sample)

    @property
    def replications(self) -> int:
        """The simulated days that the search spent. Those of the baseline come on top."""
        return self.result.replications

    @cached_property
    def baselines(self) -> dict[str, Score]:
        """The plans that this one is measured against, by name."""
        result, start = self.result, self.baseline
        short = any(limit.start_verdict == "does not hold" for limit in result.constraints)
        level = self.start_service_level
        scores = {start.label: Score(result.start.mean, int(start.plan.sum()), level, short)}
        if tuned := self.tuned:
            scores[TUNED] = Score(tuned.cost, int(tuned.plan.sum()), tuned.service_level)
        return scores

    @property
    def notes(self) -> list[str]:
        """What to know before relying on it."""
        notes = [*self.result.notes, *self._neglected(), *self.details.notes]
        notes += [*_neglect(self.details), *_recruits(self.center, self.plan)]
        if TUNED not in self.baselines and self.result.method != ErlangCover.__name__:
            notes.append("No Erlang plan was shown to meet the target, so none is a baseline.")
        return [*notes, *stale_volume(self.center), *placeholders(self.center)]

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C cut the search short."""
        return self.result.interrupted

    def json_fields(self) -> dict[str, Any]:
        rows = plan_rows(self.center, self.plan)
        return (
            self.result.to_dict()
            | self._shared_fields()
            | {
                "notes": self.notes,
                "replications": self.replications,
                "start_plan": self.baseline.label,
                "baselines": {label: vars(score) for label, score in self.baselines.items()},
                "service_level": self.service_level,
                "start_service_level": self.start_service_level,
                "plan": [dict(zip(PLAN_COLUMNS, row, strict=True)) for row in rows],
                "details": self.details,
            }
        )

    def files(self) -> dict[str, str | bytes]:
        """Return the plan, as a table that ``evaluate`` reads."""
        return {"plan.csv": to_csv(PLAN_COLUMNS, plan_rows(self.center, self.plan))}

    def outline(self) -> Outline:
        result, center, cost = self.result, self.center, self.result.best.mean
        best = Score(cost, int(self.plan.sum()), self.service_level)
        level, scores = percent(best.service_level), self.baselines | {"best": best}
        action = (
            f"Schedule {best.agents:,} agents, for {describe_cost(center, cost)} a day, to answer "
            f"{level} of calls in time."
        )
        headline = " ".join([action, *describe_savings(center, cost, self.baselines)])
        figures: dict[str, object] = {"service level, plan": level}
        figures["hours on duty, plan"] = f"{self.duty_hours:,.0f}"
        if center.today and center.today.service:
            figures["service level, today"] = center.today.service
        if center.today and center.today.duty_hours:
            figures["hours on duty, today"] = f"{center.today.duty_hours:,.0f}"
        method = (
            f"By {result.method} on {self.replications:,} simulated days, seed {self.seed}; "
            f"95% intervals from {len(result.best_sample):,} fresh ones."
        )
        notes = self.notes + method_remarks(method, result)
        page = Outline(f"Schedule: {center.name}", headline, figures, notes, self._findings())
        compared = [
            [label, f"{each.cost:,.2f}", each.agents, percent(each.service_level)]
            for label, each in scores.items()
        ]
        page.show_table("Plans compared", ["", "cost", "agents", "service level"], compared)
        rows, rest = plan_rows(center, self.plan), "more rows, which are saved in plan.csv"
        page.show_table("Plan", PLAN_COLUMNS, rows, most_printed=_ROWS_SHOWN, rest=rest)
        return page

    def illustrate(self, page: Report) -> None:
        page.add_table(*self._interval_table())
        _add_details(page, self.details, self._before, self.baseline.label)

    def _level_in(self, sample: Sample) -> Estimate | None:
        # The verdicts rest on the days of the check too, which the baseline has not had.
        overall, *_ = elements_of([Constraint("on_time", per="calls", at_least=0)], sample)
        return overall.level(0.95, sample.measures_drew).best

    @cached_property
    def _before(self) -> Assessment:
        start = self.result.start_solution
        return assess(self.center, start, replications=self.details.days, seed=self.seed)


def percent(share: Estimate | None) -> str:
    """A share with its interval, to the decimals that the interval needs."""
    if share is None:
        return "no calls"
    if share.count == 1:
        return f"{share.mean:.1%} (one day gives no interval)"
    return f"{share:z.2%}" if 0 < share.half_width < 0.002 else f"{share:z.1%}"


def add_schedule(page: Report, heading: str, center: CallCenter, plan: Array) -> None:
    """Add the chart of a plan's shifts, if it has any."""
    if plan.any():
        caption = "Each row is a shift, with its number of agents. The gaps are breaks."
        page.add_chart(heading, charts.schedule(center, plan), caption)


def _add_details(
    page: Report, found: Assessment, before: Assessment | None = None, label: str = ""
) -> None:
    center = found.center
    add_schedule(page, "The schedule", center, found.plan)
    staffing = plot_staffing(center, found.plan, before.plan if before else None)
    caption = "Work is calls times their mean handle time, with shrinkage."
    page.add_plot("Agents and work", staffing, caption)
    levels = {"plan": found.by_period}
    if before:
        levels[label] = before.by_period
    caption = f"From {found.days:,} simulated days. {_service(found)}"
    page.add_plot("Service level by period", plot_service_level(center, levels), caption)
    types = [(name, percent(level)) for name, level in found.by_type.items()]
    page.add_table("Types of call", ("type", "service level"), types)
    agents = center.roster.counts(found.plan).sum(axis=1)
    groups = zip(found.utilization.items(), agents, strict=True)
    rows = [(name, int(count), percent(busy)) for (name, busy), count in groups if count]
    page.add_table("Groups", ("group", "agents", "share of duty spent on calls"), rows)


def _neglect(found: Assessment) -> list[str]:
    """A warning if the plan meets a target for the whole day by giving up on part of it."""
    center = found.center
    periods = zip(found.by_period, center.counted_edges, strict=False)
    worst, start = min(((level.mean, start) for level, start in periods if level), default=(1, 0))
    if center.target.each_period or worst >= center.target.level / 2:
        return []
    text = (
        f"In the period from {clock(start)} only {worst:.0%} of calls are answered in time. "
        "To prevent that, set each_period under [target]."
    )
    return [Note.warning("neglected period", text)]


def _recruits(center: CallCenter, plan: Array) -> list[str]:
    """A warning for each group that the plan makes larger than it is."""
    agents = center.roster.counts(plan).sum(axis=1)
    return [
        f"The plan has more agents in {group.name!r} than its {len(group.members)} members. "
        "If it cannot grow, set its max_agents."
        for group, count in zip(center.groups, agents, strict=True)
        if group.max_agents is None and 0 < len(group.members) < count
    ]


def _service(found: Assessment) -> str:
    text = f"{percent(found.abandoned)} of callers hang up"
    if found.unanswered and found.unanswered.mean >= 0.0005:
        text += f", and {percent(found.unanswered)} are left waiting at the end of the day"
    if found.wait_seconds:
        text += f"; the answered wait {found.wait_seconds:.1f} s"
    return text + "."
