"""A series from any simulator, in a user's file."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from desim.analysis.steady_state.series import Series, TimeWeighted
from desim.errors import InputError
from desim.io import Sheet
from desim.io.checks import listed
from desim.io.decoding import key
from desim.io.filters import SOME_FILTER, argument
from desim.io.matching import by_name, naming
from desim.io.quantities import number
from desim.io.runs import (
    REPLICATIONS,
    VALUES,
    groups,
    is_netlogo,
    netlogo_settings,
    require_rows,
    varies,
)
from desim.types import Array

ROLES = ("value", "replication", "step", "scenario")
_STEPS = ("step", "steps", "tick", "ticks", "timestep")
_COUNTERS = (
    *_STEPS,
    *("index", "i", "id", "row", "customer", "customerid", "observation", "obs"),
    *("time", "t", "simtime", "simulationtime", "clock", "now"),
)
_SHORTEST_RUN = 3
_NEAR_THE_START = 0.2  # A counter that restarts falls back to within this share of its range.


@dataclass(frozen=True, eq=False, repr=False)
class Recorded:
    """The runs in one column, and what a row of the file stands for."""

    column: str
    runs: list[Series]
    row: str

    def __repr__(self) -> str:
        return f"<Recorded {self.column}: each row is {self.row}>"


def read_runs(sheet: Sheet, column: str | None = None, time: str | None = None) -> Recorded:
    """The series in ``column``; with ``time``, a level that holds from each time to the next.

    Runs are told apart by a column that names them, or by a counter that starts again.
    """
    require_rows(sheet)
    replication = sheet.find("replication", REPLICATIONS, required=False)
    time = time and _named(sheet, "time", time)
    name = _named(sheet, "column", column) if column else _guess(sheet, [replication, time])
    sheet.use("value", name)
    parts, told = [np.arange(len(sheet))], ""
    if replication and replication != name:
        parts = list(groups(sheet, replication).values())
        told = f", told apart by {replication!r}"
    if step := _step_column(sheet, name, time):
        pieces = _restarted(sheet, step, parts, repeats=step == time)
        if len(pieces) > len(parts):
            parts = pieces
            told = f": {step!r} starts again for each ({naming('step', None)} joins them)"
    if len(parts) == len(sheet) > 1:
        raise InputError(
            f"{sheet.label} has one row for each {replication!r}, so no run has a series. If the "
            f"rows are one run, give {naming('replication', None)}"
        )
    _check_one_scenario(sheet, parts)
    runs = f"one of {len(parts):,} runs{told}" if len(parts) > 1 else "one run"
    what = "a change of level" if time else "an observation"
    return Recorded(name, _series(sheet, name, time, parts), f"{what} in {runs}")


def _named(sheet: Sheet, argument: str, name: str) -> str:
    if found := by_name(sheet.names, [name]):
        return sheet.find(found)
    raise InputError(f"`{argument}={name!r}`: {sheet.label} has only {listed(sheet.names)}")


def _guess(sheet: Sheet, taken: list[str | None]) -> str:
    """The column called value, or else the only one of numbers that is no counter or setting."""
    if (found := sheet.find("value", VALUES, required=False)) and found not in taken:
        return found
    names = [name for name in sheet.names if name not in taken]
    if is_netlogo(sheet):
        names = list(sheet.names[sheet.names.index("[step]") + 1 :])
    if len(names) > 1:
        names = [name for name in names if _numeric(sheet, name) and not _counter(sheet, name)]
    if len(names) > 1:
        names = [name for name in names if varies(sheet, name)]
    if len(names) != 1:
        known = listed(names or sheet.names)
        raise InputError(f"{sheet.label}: name the series with `column=`, one of {known}")
    return names[0]


def _numeric(sheet: Sheet, name: str) -> bool:
    return any(math.isfinite(number(cell, mark)) for cell in sheet.sample(name) for mark in ".,")


def _counter(sheet: Sheet, name: str) -> bool:
    # A name alone is not enough: "time" may be the clock, or the time that each customer took.
    if key(name) in _STEPS:
        return True
    if key(name) not in _COUNTERS and not name.startswith("column "):
        return False
    steps = np.diff(sheet.numbers(name, strict=False)[:20])
    if key(name) in _COUNTERS:
        return bool((steps >= 0).all() and steps.any())
    return bool((steps == 1).all())


def _step_column(sheet: Sheet, value: str, time: str | None) -> str | None:
    if "step" in sheet.options.columns:
        return sheet.find("step", required=False)
    others = [name for name in sheet.names if name not in (value, sheet.roles.get("replication"))]
    counters = (name for name in others if _numeric(sheet, name) and _counter(sheet, name))
    step = time or min(counters, key=lambda name: key(name) not in _STEPS, default=None)
    if step:
        sheet.use("step", step)
    return step


def _restarted(sheet: Sheet, step: str, parts: list[Array], repeats: bool) -> list[Array]:
    """The parts, cut wherever the counter goes back to its start."""
    counts = _clock(sheet, step) if repeats else sheet.numbers(step, strict=False)
    pieces = []
    for rows in parts:
        own = counts[rows]
        changes = np.diff(own)
        if key(step) in _STEPS and not repeats and 2 * (changes == 0).sum() >= len(rows) > 1:
            raise InputError(
                f"{sheet.label} has several rows for each {step!r}. Name the column that tells "
                f"their runs apart with {naming('replication')}, choose rows with "
                f"{SOME_FILTER}, or read one series with {naming('step', None)}"
            )
        # An id in order of departure falls back a little all the time; a restart falls far.
        reached = np.fmax.accumulate(own)[:-1]
        far = own[1:] - own[0] <= _NEAR_THE_START * (np.fmin(own[:-1], reached) - own[0])
        cut = np.split(rows, np.flatnonzero((changes < 0) & far) + 1)
        pieces += cut if min(map(len, cut)) >= _SHORTEST_RUN else [rows]
    return pieces


def _check_one_scenario(sheet: Sheet, parts: list[Array]) -> None:
    """Runs with different settings have different means, and are no replications of each other."""
    if len(parts) == 1 or sheet.options.columns.get("scenario", "") is None:
        return
    named = sheet.options.named("scenario")
    certain = bool(named) or is_netlogo(sheet)
    if certain:
        settings = [sheet.find("scenario")] if named else netlogo_settings(sheet)
    else:
        others = (name for name in sheet.names if name not in sheet.roles.values())
        settings = [name for name in others if _is_setting(sheet, name, parts)]
    if not (settings := [name for name in settings if varies(sheet, name)]):
        return
    first: dict[str, str | None] = {name: sheet.text(name, strict=False)[0] for name in settings}
    message = (
        f"the runs of {sheet.label} differ in {listed(settings)}. Choose one scenario, as in "
        f"{argument('where', first)}, or pool them with {naming('scenario', None)}"
    )
    if certain:
        raise InputError(message)
    sheet.notes.append(f"Warning: {message}.")


def _is_setting(sheet: Sheet, name: str, parts: list[Array]) -> bool:
    if "seed" in name.lower() or len(set(sheet.sample(name))) > len(parts):
        return False
    try:
        codes, labels = sheet.categories(name, strict=False)
    except InputError:  # Text in an unknown encoding, which nothing else needs.
        return False
    return len(labels) < len(parts) and not any(np.ptp(codes[rows]) for rows in parts)


def _series(sheet: Sheet, name: str, time: str | None, parts: list[Array]) -> list[Series]:
    values = sheet.numbers(name)
    if time is None:
        return [values[rows] for rows in parts]
    times, early = _clock(sheet, time), np.zeros(len(values), dtype=bool)
    for rows in parts:
        early[rows[1:]] = np.diff(times[rows]) < 0
    sheet.refuse(early, time, "is earlier than the time before it")
    for rows in parts:
        if times[rows[0]] == times[rows[-1]]:
            raise InputError(f"{sheet.where(rows[0])}: no time passes in the run that starts here")
    return [TimeWeighted(times[rows], values[rows]) for rows in parts]


def _clock(sheet: Sheet, column: str) -> Array:
    """Numbers as they are; times of day, and dates since the first, in seconds."""
    if _numeric(sheet, column):
        return sheet.numbers(column)
    if np.isfinite(sheet.durations(column, strict=False)).any():
        return sheet.durations(column)
    stamps = sheet.times(column, local=False)
    return np.asarray((stamps - stamps.min()) / np.timedelta64(1, "s"))
