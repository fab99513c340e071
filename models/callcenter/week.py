"""The study of a week: each day's schedule, and their sum."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from desim.analysis.report import Outline, Report, Study
from desim.analysis.report.tables import columns_of
from desim.estimate import Estimate
from desim.io.stored import to_csv
from desim.models.callcenter.plans import PLAN_ROLES, plan_rows
from desim.models.callcenter.report import (
    INTERVAL_CAPTION,
    INTERVAL_COLUMNS,
    PlanStudy,
    SearchStudy,
    add_schedule,
    percent,
)
from desim.models.callcenter.savings import (
    PLACEHOLDER,
    Score,
    describe_cost,
    describe_savings,
    placeholders,
    stale_volume,
)
from desim.models.callcenter.system import CallCenter
from desim.models.callcenter.today import Today
from desim.notes import Note, of_kind, without
from desim.optimizers.budgets import BUDGET
from desim.optimizers.checks.gain import START_KEPT
from desim.types import Array


def budget_for_week(notes: list[str], center: CallCenter) -> list[str]:
    """A correction to a search's advice on its budget, which knows of one day only."""
    if not of_kind(notes, BUDGET, START_KEPT):
        return []
    return [f"That budget is for one day: give {len(center.week)} times as much for the week."]


@dataclass(frozen=True, eq=False, repr=False)
class WeekStudy(Study):
    """``days`` has the study of each day of the centre's week. They are planned apart."""

    center: CallCenter
    days: Mapping[str, PlanStudy]
    seed: int

    @property
    def plan(self) -> dict[str, Array]:
        """Each day's agents by group and shift."""
        return {day: study.plan for day, study in self.days.items()}

    @property
    def cost(self) -> float:
        """Of all the days."""
        return sum(study.details.cost for study in self.days.values())

    @property
    def service_level(self) -> Estimate:
        """Over all the week's calls. Each day has its own seed, so their errors are independent."""
        known = [(s.center.expected_calls, s.service_level) for s in self.days.values()]
        calls, mean, half_width, count = np.array(
            [(calls, level.mean, level.half_width, level.count) for calls, level in known if level]
        ).T
        weights = calls / calls.sum()
        error = float(np.linalg.norm(weights * half_width))
        return Estimate(float(weights @ mean), error, int(count.min()))

    @property
    def notes(self) -> list[str]:
        """Those of the days, each said once."""
        days_of: dict[str, list[str]] = {}
        for day, study in self.days.items():
            for note in without(study.notes, PLACEHOLDER):
                days_of.setdefault(note, []).append(day.title())
        notes: list[str] = [Note.of(note).about(", ".join(days)) for note, days in days_of.items()]
        notes += budget_for_week(notes, self.center)
        notes += [*stale_volume(self.center), *placeholders(self.center)]
        if missing := [day.title() for day in self.center.week if day not in self.days]:
            notes.append(Note.warning("interrupted", f"There is no plan for {', '.join(missing)}."))
        return notes

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C cut the search short."""
        return any(study.interrupted for study in self.days.values())

    def json_fields(self) -> dict[str, Any]:
        """Return the week's totals and plan, and under ``days`` the JSON of each day."""
        body: dict[str, Any] = {
            "cost": self.cost,
            "service_level": self.service_level,
            "plan": [dict(zip(PLAN_ROLES, row, strict=True)) for row in self._rows()],
            "notes": self.notes,
            "seed": self.seed,
            "interrupted": self.interrupted,
            "today": self._today and vars(self._today),
        }
        if self._searches:
            body["start_cost"] = self._start_cost
            body["feasible"] = all(each.result.feasible for each in self._searches)
            body["replications"] = sum(each.replications for each in self._searches)
        return body | {"days": self.days}

    def main_table(self) -> dict[str, list[Any]]:
        """Return the plan: a row for each day, group and shift that has agents."""
        return columns_of(PLAN_ROLES, self._rows())

    def outline(self) -> Outline:
        cost, level = f"{self.cost:,.2f}", percent(self.service_level)
        center = self.center
        headline = (
            f"Schedule the week for {describe_cost(center, self.cost)}, to answer {level} of calls "
            "in time."
        )
        if not self._searches:
            headline = f"For {describe_cost(center, self.cost)}, the week answers {level} in time."
        findings = [f"The target is {center.target}, each day."]
        if self._today:
            hours = sum(study.duty_hours for study in self.days.values())
            findings = [*self._today.against(hours, "a week"), *findings]
        page = Outline(
            f"A week's schedule: {center.name}",
            " ".join([headline, *describe_savings(center, self.cost, self._baselines)]),
            {"cost of the week": cost, "service level": level},
            [*self.notes, Note.remark("method", self._method)],
            findings,
        )
        header, *rows = self._by_day()
        page.show_table("Days", header, rows)
        return page

    def illustrate(self, page: Report) -> None:
        for day, study in self.days.items():
            add_schedule(page, day.title(), study.center, study.plan)
        page.add_table("Plan", PLAN_ROLES, self._rows())
        rows = [
            [day.title(), *row, percent(level)]
            for day, study in self.days.items()
            for *row, level in study.intervals()
        ]
        page.add_table("Interval by interval", ["day", *INTERVAL_COLUMNS], rows, INTERVAL_CAPTION)

    def files(self) -> dict[str, str | bytes]:
        """Return the plan, if a search made it."""
        return {"plan.csv": to_csv(PLAN_ROLES, self._rows())} if self._searches else {}

    @property
    def _searches(self) -> list[SearchStudy]:
        return [study for study in self.days.values() if isinstance(study, SearchStudy)]

    @property
    def _start_cost(self) -> float:
        return sum(each.result.start.mean for each in self._searches)

    @property
    def _baselines(self) -> dict[str, Score]:
        """The sum of each baseline that every day has."""
        by_label: dict[str, list[Score]] = {}
        for study in self._searches:
            for label, score in study.baselines.items():
                by_label.setdefault(label, []).append(score)
        return {
            label: Score(
                sum(day.cost for day in days),
                sum(day.agents for day in days),
                None,
                any(day.misses for day in days),
            )
            for label, days in by_label.items()
            if len(days) == len(self.days)
        }

    @property
    def _today(self) -> Today | None:
        days = [study.center.today for study in self.days.values() if study.center.today]
        return Today.total(days) if len(days) == len(self.days) else None

    @property
    def _method(self) -> str:
        fresh = f"95% intervals from {self.service_level.count:,} or more simulated days each"
        if not self._searches:
            return f"{fresh}, seed {self.seed}."
        spent = sum(each.replications for each in self._searches)
        method = self._searches[0].result.method
        return f"By {method} on {spent:,} simulated days, seed {self.seed}; {fresh}."

    def _by_day(self) -> list[list[str]]:
        """A header, then a row for each day."""
        rows = [["day", "calls", "agents", "cost", "service level"]]
        if self._searches:
            rows[0] += ["start", "its cost", "its service level"]
        for day, study in self.days.items():
            row = [day.title(), f"{study.center.expected_calls:,.0f}", f"{study.plan.sum():,}"]
            row += [f"{study.details.cost:,.2f}", percent(study.service_level)]
            if isinstance(study, SearchStudy):
                row += [study.baseline.label, f"{study.result.start.mean:,.2f}"]
                row.append(percent(study.start_service_level))
            rows.append(row)
        return rows

    def _rows(self) -> list[tuple[str, str, str, int]]:
        return [(day, *row) for day, x in self.plan.items() for row in plan_rows(self.center, x)]
