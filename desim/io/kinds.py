"""Unused columns that split a table's rows into unlike kinds."""

from __future__ import annotations

import numpy as np

from desim.io.checks import WARN_FROM, listed
from desim.io.filters import MOST_VALUES, SOME_FILTER, argument
from desim.io.matching import naming
from desim.io.names import says
from desim.io.repeats import repeats, row_codes
from desim.io.sheet import Sheet
from desim.notes import Note, Weight
from desim.types import Array

_EXPLAINED = 0.5  # Of the variance of the ranks.
_FEWEST_EACH = 10
_CALENDAR = ("date", "day", "week", "month", "year", "weekday")
_VERSIONS = ("forecast", "actual", "plan", "budget", "offered", "total", "all", "average", "aht")


def splitting_column(sheet: Sheet, values: Array) -> tuple[str, str] | None:
    """The unused column of a few words that explains most of how ``values`` differ, if one does.

    Returns:
        Its name, and a sentence that gives the mean of each kind.
    """
    import pandas as pd

    rows = sheet.kept & np.isfinite(values)
    known = pd.Series(values[rows])
    ranks = known.rank()
    shares = {}
    for name, codes in sheet.coded().items():
        kinds = codes[rows]
        most = min(MOST_VALUES, len(known) / _FEWEST_EACH)
        if name not in sheet.unused or codes.max() >= most or not sheet.holds(name, "text"):
            continue
        if ranks.var() and not _are_bands(values[rows], kinds):
            shares[name] = ranks.groupby(kinds).transform("mean").var() / ranks.var()
    if max(shares.values(), default=0) < _EXPLAINED:
        return None
    name = max(shares, key=shares.__getitem__)
    means = known.groupby(sheet.peek(name)[rows]).mean().sort_values()
    each = listed([f"{kind[:25]!r} {mean:.4g}" for kind, mean in means.items()])
    return name, f"{name!r} splits the rows into unlike kinds, whose means are {each}."


def doubt_sums(sheet: Sheet, keys: Array, amounts: Array) -> None:
    """Say what tells apart the rows that share a key and will be added up; warn if it is no part.

    Sites or lines add up. Days, forecasts beside actuals, and totals beside their parts do not.
    """
    kept = sheet.kept
    merged = repeats(keys[kept])
    if not merged or merged < WARN_FROM * kept.sum() or not sheet.coded():
        return
    start = f"{merged:,} rows of {sheet.label} have the interval of another, and were added to it"
    weight = Weight.WARNING
    name = _telling_column(sheet, keys)
    if name is None:
        text = (
            f"Warning: {start}, though no column tells them apart. If they are other days, name "
            f"the dates with {naming('date')}; if not all count, choose with {SOME_FILTER}."
        )
    else:
        kinds, which = np.unique(sheet.peek(name)[kept], return_inverse=True)
        sums = np.bincount(which, np.nan_to_num(amounts[kept]))
        choice = argument("where", {name: kinds[sums.argmax()]})
        start += f". They differ in {name!r}: {listed(kinds[:5].tolist())}"
        if says(name, *_CALENDAR) or sheet.holds(name, "date"):
            text = f"Warning: {start}. Name the dates with {naming('date')}, or give {choice}."
        elif np.count_nonzero(sums) > 2 and np.isclose(2 * sums.max(), sums.sum()):
            text = f"Warning: {start}. One is the sum of the others: keep it alone with {choice}."
        elif any(says(kind, *_VERSIONS) for kind in kinds):
            text = f"Warning: {start}. If these are no parts of one whole, choose as in {choice}."
        else:
            text = f"{start}. To keep them apart, give {naming('type', name)}."
            weight = Weight.CAUTION
    sheet.notes.append(Note(text, "merged rows", weight))


def _telling_column(sheet: Sheet, keys: Array) -> str | None:
    """The label that tells most such rows apart, if the labels together tell nearly all."""
    kept = sheet.kept
    most = 2 * np.bincount(keys[kept]).max()  # A column of numbers with more values is a measure.
    labels = {
        name: codes[kept]
        for name, codes in sheet.coded().items()
        if name in sheet.unused
        and (codes.max() < most or says(name, "id", "number") or sheet.holds(name, "text", "date"))
    }
    if repeats(row_codes([keys[kept], *labels.values()])) >= WARN_FROM * kept.sum():
        return None
    return min(labels, key=lambda name: repeats(row_codes([keys[kept], labels[name]])))


def _are_bands(values: Array, kinds: Array) -> bool:
    """Whether the kinds only cut the values into ranges, as "short" and "long" do."""
    import pandas as pd

    ends = pd.Series(values).groupby(kinds).agg(["min", "max"]).sort_values("min").to_numpy()
    gaps = ends[1:, 0] - ends[:-1, 1]
    return bool(((gaps >= 0) & (gaps < values.std() / 2)).all())
