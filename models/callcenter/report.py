"""The studies of a schedule: what they print, their JSON and their pages."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from desim.analysis.report import Outline, Report, Study
from desim.analysis.report.page import method_remarks
from desim.analysis.report.tables import columns_of
from desim.estimate import Estimate
from desim.io.stored import to_csv
from desim.models.callcenter import charts
from desim.models.callcenter.assessment import Assessment, assess
from desim.models.callcenter.plans import PLAN_COLUMNS, plan_rows
from desim.models.callcenter.plots import plot_service_level, plot_staffing
from desim.models.callcenter.system import CallCenter, clock
from desim.models.callcenter.tuning import Baseline
from desim.notes import Note
from desim.optimizers import Result
from desim.problem.constraints import Constraint
from desim.problem.limits import elements_of
from desim.problem.sample import Sample
from desim.types import Array

_ROWS_SHOWN = 25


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
        return [*self.details.misses(), *self.details.notes]

    def json_fields(self) -> dict[str, Any]:
        return self.details.to_dict() | {"replications": self.details.days, "seed": self.seed}

    def main_table(self) -> dict[str, list[Any]]:
        """Return the plan: a row for each group and shift that has agents."""
        return columns_of(PLAN_COLUMNS, plan_rows(self.center, self.plan))

    def outline(self) -> Outline:
        found, center = self.details, self.center
        cost, level = f"{found.cost:,.2f}", percent(self.service_level)
        headline = f"{self.plan.sum():,} agents cost {cost} and answer {level} in time."
        opening = [f"{center.name}: {center.target}", headline, _service(found)]
        if len(found.by_type) > 1:
            opening += [f"  {name}: {percent(each)}" for name, each in found.by_type.items()]
        method = f"95% intervals from {found.days:,} simulated days, seed {self.seed}."
        figures: dict[str, object] = {"cost": cost, "service level": level}
        notes = self.notes + method_remarks(method)
        return Outline(f"Schedule: {center.name}", headline, figures, notes, opening=opening)

    def illustrate(self, page: Report) -> None:
        _add_details(page, self.details)
        page.add_table("Plan", PLAN_COLUMNS, plan_rows(self.center, self.plan))


@dataclass(frozen=True, eq=False, repr=False)
class SearchStudy(PlanStudy):
    """The schedule that a search found, beside the ``baseline`` that it started from."""

    result: Result
    baseline: Baseline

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
        """The simulated days that were spent, on the baseline too."""
        return self.result.replications + self.baseline.replications

    @property
    def notes(self) -> list[str]:
        """What to know before relying on it."""
        notes = [*self.result.notes, *self.details.notes]
        return [*notes, *_neglect(self.details), *_recruits(self.center, self.plan)]

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C cut the search short."""
        return self.result.interrupted

    def json_fields(self) -> dict[str, Any]:
        rows = plan_rows(self.center, self.plan)
        return self.result.to_dict() | {
            "notes": self.notes,
            "replications": self.replications,
            "start_plan": self.baseline.label,
            "service_level": self.service_level,
            "start_service_level": self.start_service_level,
            "plan": [dict(zip(PLAN_COLUMNS, row, strict=True)) for row in rows],
            "details": self.details,
        }

    def files(self) -> dict[str, str | bytes]:
        """Return the plan, as a table that ``evaluate`` reads."""
        return {"plan.csv": to_csv(PLAN_COLUMNS, plan_rows(self.center, self.plan))}

    def outline(self) -> Outline:
        result, center = self.result, self.center
        costs: dict[str, object] = {}
        levels: dict[str, object] = {}
        opening = [f"{center.name}: {center.target}"]
        opening.append(f"{'':<16}{'cost':>12}{'agents':>8}  service level")
        for label, cost, x, level in [
            (self.baseline.label, result.start, result.start_solution, self.start_service_level),
            ("best", result.best, result.solution, self.service_level),
        ]:
            costs[f"cost, {label}"] = f"{cost.mean:,.2f}"
            levels[f"service level, {label}"] = percent(level)
            opening.append(f"{label:<16}{cost.mean:>12,.2f}{x.sum():>8,}  {percent(level)}")
        short = any(limit.start_verdict == "does not hold" for limit in result.constraints)
        saving = describe_saving(result.start.mean, result.best.mean, short)
        method = (
            f"By {result.method} on {self.replications:,} simulated days, seed {self.seed}; "
            f"95% intervals from {len(result.best_sample):,} fresh ones."
        )
        opening.append(f"{saving} {_service(self.details)}")
        headline = f"{self.plan.sum():,} agents for {center.target}. {saving}"
        notes = self.notes + method_remarks(method, result)
        page = Outline(f"Schedule: {center.name}", headline, costs | levels, notes, opening=opening)
        rows, rest = plan_rows(center, self.plan), "more rows, which are saved in plan.csv"
        page.show_table("Plan", PLAN_COLUMNS, rows, most_printed=_ROWS_SHOWN, rest=rest)
        return page

    def illustrate(self, page: Report) -> None:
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


def describe_saving(before: float, after: float, start_misses: bool) -> str:
    """A change of cost, in a sentence."""
    saved = before - after
    if abs(saved) <= 1e-9 * before:
        return "That costs the same as the start."
    share = f" ({abs(saved) / before:.1%})" if before else ""
    if saved > 0:
        return f"That saves {saved:,.2f}{share}."
    return f"That costs {-saved:,.2f}{share} more{'; the start misses the target' * start_misses}."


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
