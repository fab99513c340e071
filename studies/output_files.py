"""How a table of a simulator's output would be read."""

from __future__ import annotations

from desim.analysis.steady_state.files import read_runs
from desim.io import Sheet
from desim.io.checks import Interpretation
from desim.io.matching import by_name
from desim.io.runs import REPLICATIONS, VALUES, groups, is_netlogo
from desim.studies.selection import SCENARIOS, read_scenarios


def interpret(sheet: Sheet) -> Interpretation | None:
    """Replications of scenarios, or else a series; None if the sheet is not mostly numbers."""
    numeric = [name for name in sheet.names if sheet.holds(name, "number")]
    named = by_name(sheet.names, [*REPLICATIONS, *SCENARIOS, *VALUES[:-1]])
    if not numeric or (not named and 2 * len(numeric) <= len(sheet.names)):
        return None
    if _has_a_row_a_run(sheet):
        rows, _ = read_scenarios(sheet)
        facts = [f"Scenarios: {len(rows):,}."]
        return Interpretation("results of scenarios", "a replication", "select FILE", facts)
    if _has_points(sheet, numeric):
        row = "a replication at a point"
        return Interpretation("observations of a noisy function", row, "convexity FILE")
    recorded = read_runs(sheet)
    return Interpretation("a simulator's series", recorded.row, "steady-state FILE")


def _has_a_row_a_run(sheet: Sheet) -> bool:
    if is_netlogo(sheet):
        return len(groups(sheet, "[run number]")) == len(sheet)
    stepped = by_name(sheet.names, ["step", "tick", "time", "t"])
    return not stepped and bool(by_name(sheet.names, SCENARIOS) or sheet.options.named("scenario"))


def _has_points(sheet: Sheet, numeric: list[str]) -> bool:
    roles = [by_name(sheet.names, names) for names in (REPLICATIONS, VALUES)]
    others = [name for name in numeric if name not in roles]
    counted = by_name(others, ["step", "tick", "time", "t", "customer", "index", "i", "id"])
    return all(roles) and bool(others) and not counted
