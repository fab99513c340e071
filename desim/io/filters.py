"""Choosing rows by the value in a column, and noticing rows that may not belong."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from desim.errors import InputError
from desim.io.checks import listed
from desim.io.decoding import is_missing, key, words
from desim.io.names import says
from desim.io.quantities import number
from desim.notes import Note
from desim.types import Array

if TYPE_CHECKING:
    from desim.io.rows import Rows

SOME_FILTER = '`where={"COLUMN": "VALUE"}`'
MOST_VALUES = 25  # A column with more is no classification of rows.
_ANY_COLUMN = {
    "outbound calls": r"out ?(bound|going)( .*)?|(\w+ )?(saliente|efetuada|ausgehend|sortant)",
    "trips by staff": r"(\w+ ){0,2}(maint(enance)? ?\d*|rebalanc\w*|mechanic)( .*)?",
    "tests": r"test(ing)?( (calls?|trips?|rides?|users?|only))?",
}
# These words are too common to mean much, but for the name of their column.
_BY_NAME = [
    ("outbound or internal calls", "direction,call type", r"out|o|internal|manual|preview"),
    (
        "contacts that are not calls",
        "media,channel",
        r"e ?mail|(\w+ ?)?chat(bot)?|sms|text|messag\w+|whats ?app|social( media)?|web|task|fax",
    ),
    (
        "trips by staff",
        "member,membership,user,pass,passholder,subscription,role,account",
        r"(.* )?(staff|employee|admin|operator|technician|not applicable)( .*)?",
    ),
    (
        "cancelled or repeated records",
        "status,disposition,outcome,result",
        r"(.* )?(cancell?ed|duplicate|void)( .*)?",
    ),
]


def alternatives(wanted: object) -> list[str]:
    """The values that a filter names: one, a list, or several between ``|``."""
    if isinstance(wanted, list | tuple | set | frozenset):
        return [str(each) for each in wanted]
    return [each.strip() for each in str(wanted).split("|")]


def matching(labels: Sequence[str] | Array, wanted: object) -> Array:
    """A mask of the ``labels`` that a filter names.

    Capitals do not count, 5 is 5.0, ``*`` stands for any text, and no text names empty cells.
    """
    values = alternatives(wanted)
    patterns = (".*".join(map(re.escape, value.split("*"))) for value in values)
    pattern = re.compile("|".join(patterns), re.IGNORECASE | re.DOTALL)
    numbers = [number(value, ".") for value in values]

    def is_named(label: str) -> bool:
        same_number = any(number(label, ".") == each for each in numbers)
        return bool(pattern.fullmatch(label)) or same_number or ("" in values and is_missing(label))

    return np.array([is_named(label) for label in labels], bool)


def chosen_rows(sheet: Rows) -> Array:
    """A mask of the rows that pass the options' filters. A value that no row has is pointed out."""
    chosen = np.ones(len(sheet), bool)
    for name, filters in (("where", sheet.options.where), ("where_not", sheet.options.where_not)):
        for column, wanted in filters.items():
            codes, labels = sheet.categories(column, strict=False)
            chosen &= matching(labels, wanted)[codes] == (name == "where")
            for value in alternatives(wanted):
                if len(labels) and not matching(labels, [value]).any():
                    text = (
                        f"Warning: no row of {sheet.label} has {value!r} in {column!r}, "
                        f"whose values are: {listed(labels.tolist())}."
                    )
                    sheet.notes.append(Note.warning("absent value", text))
            if len(sheet) and not chosen.any():
                given = argument(name, {column: "|".join(alternatives(wanted))})
                raise InputError(
                    f"{given} leaves no row of {sheet.label}. "
                    f"The values of {column!r} are: {listed(labels.tolist())}"
                )
    return chosen


def argument(name: str, mapping: dict[str, str | None]) -> str:
    """An argument as a message names it: `` `where={"Direction": "In"}` ``."""
    pairs = (f"{_literal(each)}: {_literal(value)}" for each, value in mapping.items())
    return f"`{name}={{{', '.join(pairs)}}}`"


def suggest_filters(sheet: Rows, settled: Sequence[str] = ()) -> list[str]:
    """A note for each column with values that suggest rows to leave out, such as staff trips.

    ``settled`` are columns to pass over. Of a large file only the first rows are looked at.
    """
    skipped = {key(name) for name in (*settled, *sheet.options.where, *sheet.options.where_not)}
    notes: list[str] = []
    for name in sheet.names:
        values = set(sheet.sample(name))
        if key(name) in skipped or len(values) > MOST_VALUES:
            continue
        counts = sheet.tally(name)
        for what, pattern in _suspects(name):
            odd = [each for each in counts if re.fullmatch(pattern, " ".join(words(each)))]
            share = sum(counts[each] for each in odd) / max(counts.total(), 1)
            if odd and share < 1 and len(odd) <= MOST_VALUES:
                text = (
                    f"{name!r} is {' or '.join(map(repr, odd))} in {share:.1%} of rows. If these "
                    f"are {what}, leave them out with "
                    f"{argument('where_not', {name: '|'.join(odd)})}."
                )
                notes.append(Note(text, "suggested filter"))
                break
    return notes


def _suspects(name: str) -> list[tuple[str, str]]:
    named = [(what, pattern) for what, names, pattern in _BY_NAME if says(name, *names.split(","))]
    return [*named, *_ANY_COLUMN.items()]


def _literal(text: str | None) -> str:
    return "None" if text is None else json.dumps(text, ensure_ascii=False)
