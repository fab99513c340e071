"""What the ``calls`` commands print and write."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from desim.analysis.report import Report
from desim.cli.commands._calls_search import Start
from desim.cli.output import Output, remark
from desim.errors import InputError
from desim.estimate import Estimate
from desim.io.stored import to_csv
from desim.models.callcenter import Assessment, CallCenter, Fit, plot_service_level, plot_staffing
from desim.models.callcenter.plans import PLAN_COLUMNS, plan_rows
from desim.models.callcenter.system import clock
from desim.optimizers import Result
from desim.types import Array

_ROWS_SHOWN = 25


def publish_search(
    output: Output, result: Result, start: Start, assess: Callable[[Array], Assessment]
) -> None:
    """The cost and service level of the start and of the answer, and the answer itself."""
    found = assess(result.solution)
    center, level = found.center, result.constraints[0]
    rows, spent = plan_rows(center, found.plan), result.replications + start.replications
    saving = _saving(result)
    result.notes += _neglect(found)
    output.say(f"{center.name}: {_goal(center)}")
    output.say(f"{'':<16}{'cost':>12}{'agents':>8}  service level")
    for label, cost, x, reached in [
        (start.label, result.start, result.start_solution, level.start),
        ("best", result.best, result.solution, level.best),
    ]:
        output.say(f"{label:<16}{cost.mean:>12,.2f}{x.sum():>8,}  {_percent(reached)}")
    output.say(f"{saving} {_service(found)}\n")
    width = max((len(group) + len(shift) for group, shift, _ in rows), default=0)
    for group, shift, agents in rows[:_ROWS_SHOWN]:
        output.say(f"  {group}  {shift:<{width - len(group)}}{agents:>6,}")
    if len(rows) > _ROWS_SHOWN:
        output.say(f"  and {len(rows) - _ROWS_SHOWN} more rows, which --out writes in plan.csv")
    method = (
        f"By {result.method} on {spent:,} simulated days, seed {result.seed}; "
        f"95% intervals from {len(result.best_sample):,} fresh ones."
    )
    output.say("\n".join(["", method, *result.notes]))

    def report() -> Report:
        figures: dict[str, object] = {
            f"cost, {start.label}": f"{result.start.mean:,.2f}",
            "cost, best": f"{result.best.mean:,.2f}",
            f"service level, {start.label}": _percent(level.start),
            "service level, best": _percent(level.best),
        }
        answer = f"{found.plan.sum():,} agents for {_goal(center)}. {saving}"
        page = Report(f"Schedule: {center.name}", answer, figures, [method, *result.notes])
        _add_details(page, found, assess(result.start_solution), start.label)
        return page

    body = {
        **result.to_dict(),
        "replications": spent,
        "start_plan": start.label,
        "service_level": level.best,
        "start_service_level": level.start,
        "plan": [dict(zip(PLAN_COLUMNS, row, strict=True)) for row in rows],
        "details": found,
    }
    output.publish(body, report, {"plan.csv": to_csv(PLAN_COLUMNS, rows)})


def publish_assessment(output: Output, found: Assessment, seed: int) -> None:
    """One plan's cost and service."""
    center, level = found.center, _percent(found.service_level)
    method = f"95% intervals from {found.days:,} simulated days, seed {seed}."
    answer = f"{found.plan.sum():,} agents cost {found.cost:,.2f} and answer {level} in time."
    lines = [f"{center.name}: {_goal(center)}", answer, _service(found)]
    if len(found.by_type) > 1:
        lines += [f"  {name}: {_percent(each)}" for name, each in found.by_type.items()]
    output.say("\n".join([*lines, *found.misses(), method]))

    def report() -> Report:
        figures: dict[str, object] = {"cost": f"{found.cost:,.2f}", "service level": level}
        page = Report(f"Schedule: {center.name}", answer, figures, [method, *found.misses()])
        _add_details(page, found)
        return page

    output.publish({**found.to_dict(), "replications": found.days, "seed": seed}, report)


def publish_fit(output: Output, fit: Fit) -> None:
    """The fitted file, what was left out of it, and how well it gives the observed service."""
    center, check = fit.center, fit.hindcast
    answer = (
        f"{center.expected_calls:,.0f} calls a day, fitted to {fit.rows:,} rows of {fit.days} days."
    )
    dropped = [f"Dropped {count:,} rows with {why}." for why, count in fit.dropped.items()]
    figures: dict[str, object] = dict(_hindcast_figures(fit))
    lines = [answer, *dropped, *fit.notes, *(f"{k}: {v}" for k, v in figures.items())]
    if output.folder is None and not output.as_json:
        # The file alone goes to standard output, so that it can be redirected.
        remark("\n".join(lines))
        output.say(fit.text.rstrip())
    else:
        output.say("\n".join(lines))
    header = "type", "calls a day", "handle time, s", "patience, s"
    volumes = center.rates.sum(axis=1) * center.period_minutes
    rows: list[tuple[Any, ...]] = [
        (each.name, volume, each.handle_seconds, _finite(each.patience_seconds))
        for each, volume in zip(center.types, volumes, strict=True)
    ]

    def report() -> Report:
        page = Report("Fitted call centre", answer, figures, fit.notes)
        if check:
            levels = {"observed": check.observed_by_period}
            if check.simulated_by_period:
                levels["simulated"] = check.simulated_by_period
            page.add_plot("Service level by period", plot_service_level(center, levels))
        page.add_table("Types of call", header, rows)
        page.add_list("Rows left out", dropped)
        return page

    keys = "name", "calls_per_day", "handle_seconds", "patience_seconds"
    body = {
        "days": fit.days,
        "rows": fit.rows,
        "dropped": fit.dropped,
        "notes": fit.notes,
        "types": [dict(zip(keys, row, strict=True)) for row in rows],
        "service_level": check and vars(check),
        "center": fit.text,
    }
    output.publish(body, report, {"center.toml": _unless_edited(output, fit.text)})


def _unless_edited(output: Output, text: str) -> str:
    """People put their own groups and shifts in a fitted file, and a new fit must not undo that."""
    path = output.folder and output.folder / "center.toml"
    if path and path.is_file() and path.read_bytes() != text.encode():
        raise InputError(f"{path} is there already, and differs: move it, or give another --out")
    return text


def _hindcast_figures(fit: Fit) -> Iterator[tuple[str, str]]:
    if check := fit.hindcast:
        yield "Service level, observed", _percent(check.observed)
        if check.simulated:
            yield "Simulated with the same agents", _percent(check.simulated)
            yield "Simulated less observed", _percent(check.difference)


def _add_details(
    page: Report, found: Assessment, before: Assessment | None = None, label: str = ""
) -> None:
    center = found.center
    staffing = plot_staffing(center, found.plan, before.plan if before else None)
    page.add_plot("Agents and work", staffing, "Work is calls times their mean handle time.")
    levels = {"plan": found.by_period} | ({label: before.by_period} if before else {})
    caption = f"From {found.days:,} simulated days. {_service(found)}"
    page.add_plot("Service level by period", plot_service_level(center, levels), caption)
    types = [(name, _percent(level)) for name, level in found.by_type.items()]
    page.add_table("Types of call", ("type", "service level"), types)
    agents = center.roster.counts(found.plan).sum(axis=1)
    groups = [
        (name, int(count), _percent(busy))
        for (name, busy), count in zip(found.utilization.items(), agents, strict=True)
        if count
    ]
    page.add_table("Groups", ("group", "agents", "share of duty spent on calls"), groups)
    page.add_table("Plan", PLAN_COLUMNS, plan_rows(center, found.plan))


def _saving(result: Result) -> str:
    before, saved = result.start.mean, result.gain.mean
    if abs(saved) <= 1e-9 * before:
        return "That costs the same as the start."
    share = f" ({abs(saved) / before:.1%})" if before else ""
    if saved > 0:
        return f"That saves {saved:,.2f}{share}."
    short = any(level.start_verdict == "does not hold" for level in result.constraints)
    return f"That costs {-saved:,.2f}{share} more{'; the start misses the target' * short}."


def _neglect(found: Assessment) -> list[str]:
    """A warning if the plan meets a target for the whole day by giving up on part of it."""
    center = found.center
    periods = zip(found.by_period, center.counted_edges, strict=False)
    worst, start = min(((level.mean, start) for level, start in periods if level), default=(1, 0))
    if center.target.each_period or worst >= center.target.level / 2:
        return []
    return [
        f"In the period from {clock(start)} only {worst:.0%} of calls are answered in time. "
        "To prevent that, set each_period under [target]."
    ]


def _goal(center: CallCenter) -> str:
    target = center.target
    return f"{100 * target.level:g}% of calls answered within {target.within_seconds:g} s"


def _service(found: Assessment) -> str:
    text = f"{_percent(found.abandoned)} of callers hang up"
    if found.unanswered and found.unanswered.mean >= 0.0005:
        text += f", and {_percent(found.unanswered)} are left waiting at the end of the day"
    return text + (
        f"; the answered wait {found.wait_seconds:.1f} s." if found.wait_seconds else "."
    )


def _percent(share: Estimate | None) -> str:
    if share is None:
        return "no calls"
    return f"{share:.2%}" if 0 < share.half_width < 0.002 else f"{share:.1%}"


def _finite(value: float) -> float | None:
    return value if np.isfinite(value) else None
