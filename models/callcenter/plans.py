"""Plans as tables: ``group``, ``shift``, ``agents``."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike

import numpy as np

from desim.io import ReadOptions, Sheet, read_sheet
from desim.io.decoding import tidy
from desim.models.callcenter.system import CallCenter
from desim.types import Array

PLAN_COLUMNS = "group", "shift", "agents"
_MOST_AGENTS = 100_000


def plan_rows(center: CallCenter, plan: Array) -> list[tuple[str, str, int]]:
    """A row for each group and shift that has agents, in order of starting time."""
    counts = center.roster.counts(plan)
    pairs = sorted(np.argwhere(counts).tolist(), key=lambda p: (p[0], center.shifts[p[1]].spells))
    return [(center.groups[g].name, center.shifts[q].name, int(counts[g, q])) for g, q in pairs]


def read_plan(
    path: str | PathLike[str], center: CallCenter, options: ReadOptions | None = None
) -> Array:
    """The plan in a table, as a flat decision. A centre with one group needs no group column."""
    sheet = read_sheet(path, options)
    column = sheet.find("agents", ["agents", "headcount", "staff", "count"])
    agents = sheet.numbers(column)
    usable = (agents >= 0) & (agents <= _MOST_AGENTS) & (agents % 1 == 0)
    sheet.refuse(~usable, column, "is not a number of agents")
    group = _positions(sheet, "group", [each.name for each in center.groups])
    shift = _positions(sheet, "shift", [each.name for each in center.shifts])
    variable = group * len(center.shifts) + shift
    repeated = np.ones(len(sheet), bool)
    repeated[np.unique(variable, return_index=True)[1]] = False
    sheet.refuse(repeated, column, "is for a group and shift that an earlier row has")
    plan = np.zeros(center.roster.size, np.int64)
    plan[variable] = agents
    return plan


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
