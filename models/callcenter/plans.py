"""Plans as tables: ``group``, ``shift``, ``agents``."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike

import numpy as np

from desim.errors import InputError
from desim.io import ReadOptions, Sheet, read_sheet
from desim.io.days import WEEKDAYS
from desim.io.decoding import tidy
from desim.models.callcenter.system import CallCenter
from desim.types import Array

PLAN_COLUMNS = "group", "shift", "agents"
PLAN_ROLES = "day", *PLAN_COLUMNS
EVERY_DAY = ""
_MOST_AGENTS = 100_000


def plan_rows(center: CallCenter, plan: Array) -> list[tuple[str, str, int]]:
    """A row for each group and shift that has agents, in order of starting time."""
    counts = center.roster.counts(plan)
    pairs = sorted(np.argwhere(counts).tolist(), key=lambda p: (p[0], center.shifts[p[1]].spells))
    return [(center.groups[g].name, center.shifts[q].name, int(counts[g, q])) for g, q in pairs]


def read_plan(
    path: str | PathLike[str], center: CallCenter, options: ReadOptions | None = None
) -> Array:
    """Read a table of group, shift and agents. A centre with one group needs no group column.

    Returns:
        The agents in each group and shift, group by group.
    """
    return one_plan(read_plans(path, center, options))


def one_plan(plans: dict[str, Array]) -> Array:
    """The only one of these."""
    if len(plans) > 1:
        raise InputError(f"the plan is for {len(plans)} days, so it needs `week=True`")
    return next(iter(plans.values()))


def read_plans(
    path: str | PathLike[str], center: CallCenter, options: ReadOptions | None = None
) -> dict[str, Array]:
    """The plan of each weekday in a table. Without a column of days, the key is ``EVERY_DAY``."""
    sheet = read_sheet(path, options)
    column = sheet.find("agents", ["agents", "headcount", "staff", "count"])
    agents = sheet.numbers(column)
    usable = (agents >= 0) & (agents <= _MOST_AGENTS) & (agents % 1 == 0)
    sheet.refuse(~usable, column, "is not a number of agents")
    group = _positions(sheet, "group", [each.name for each in center.groups])
    shift = _positions(sheet, "shift", [each.name for each in center.shifts])
    variable = group * len(center.shifts) + shift
    day = _days(sheet)
    repeated = np.ones(len(sheet), bool)
    repeated[np.unique([day, variable], axis=1, return_index=True)[1]] = False
    sheet.refuse(repeated, column, "is for a group and shift that an earlier row has")
    plans = np.zeros((len(WEEKDAYS), center.roster.size), np.int64)
    plans[day, variable] = agents
    if not len(sheet) or day[0] < 0:
        return {EVERY_DAY: plans[-1]}
    return {WEEKDAYS[each]: plans[each] for each in np.unique(day)}


def _days(sheet: Sheet) -> Array:
    """Each row's day of the week, from 0 for Monday; −1 if the table has no such column."""
    column = sheet.find("day", ["day", "weekday"], required=False)
    if column is None:
        return np.full(len(sheet), -1)
    known = {name[:length]: i for i, name in enumerate(WEEKDAYS) for length in (3, None)}
    days = np.array([known.get(_loosely(cell), -1) for cell in sheet.text(column)], np.int64)
    if len(set(sheet.text(column))) > 1:  # One value, such as a date, is only a label.
        sheet.refuse(days < 0, column, "is not a day of the week")
    return days


def _positions(sheet: Sheet, role: str, names: Sequence[str]) -> Array:
    column = sheet.find(role, required=len(names) > 1)
    if column is None:
        return np.zeros(len(sheet), np.int64)
    loose = {_loosely(name): i for i, name in enumerate(names)}
    exact = {name: i for i, name in enumerate(names)}
    found = [exact.get(cell, loose.get(_loosely(cell), -1)) for cell in sheet.text(column)]
    positions = np.array(found, np.int64)
    sheet.refuse(positions < 0, column, f"is not a {role} of this centre, as {names[0]!r} is")
    return positions


def _loosely(name: str) -> str:
    # The apostrophe is how plan.csv keeps a spreadsheet from running a name as a formula.
    return " ".join(tidy(name).removeprefix("'").casefold().replace("–", "-").split())
