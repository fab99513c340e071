"""What a reader should know of an experiment's numbers."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np

from desim.experiments.columns import Outputs
from desim.experiments.scenarios import Scenario, label, same
from desim.measures.usage import split_name
from desim.notes import Note, listed
from desim.problem.sample import DOUBT
from desim.resources.groups import family_of

_WAIT = re.compile(r"(.+\.(?:put_)?)(?:wait|wait_p[\d.]+|within_[\d.]+)")
_STAY = re.compile(r"(.+\.)time(?:_p[\d.]+)?")


def companion(measure: str) -> str | None:
    """The count of what a measure of waits or stays leaves out, since it had not ended."""
    if found := _WAIT.fullmatch(measure):
        return f"{found[1]}waiting"
    if found := _STAY.fullmatch(measure):
        return f"{found[1]}unfinished"
    return None


def undefined(measures: Sequence[str], outputs: Sequence[Outputs]) -> Iterator[str]:
    """On the measures that only some replications of a scenario define."""
    partial, most = [], 0.0
    for name in measures:
        shares = [np.isnan(o.columns[name].values).mean() for o in outputs if name in o.columns]
        if shares := [share for share in shares if 0 < share < 1]:
            partial.append(name)
            most = max(most, *shares)
    if partial:
        yield (
            f"Undefined in some replications, up to {most:.0%} of a scenario's: {listed(partial)}. "
            "Each mean is over the others, which may not be typical."
        )


def unasked(measures: Sequence[str], outputs: Sequence[Outputs]) -> Iterator[str]:
    """On the servers that show as idle since no run had a request for them."""
    names = []
    for name in measures:
        thing, statistic = split_name(name)
        waits = [o.columns[f"{thing}.wait"] for o in outputs if f"{thing}.wait" in o.columns]
        loads = [o.columns[name] for o in outputs if name in o.columns]
        if statistic != "utilization" or any(each.values.any() for each in loads):
            continue
        if family_of(thing) == thing and all(np.isnan(each.values).all() for each in waits):
            names.append(thing)
    if names:
        yield unasked_note(names)


def unasked_note(names: Sequence[str]) -> Note:
    """Return the note on servers that nobody asked for."""
    text = (
        f"No run had a request for {listed(names)}. If the model hands it round as an item, or "
        "keeps its own list of who has it, desim does not see that use, and its 0% is not true."
    )
    return Note(text, "untraced")


def doubts(measures: Sequence[str], outputs: Sequence[Outputs]) -> Iterator[str]:
    """On the intervals that may be too narrow, with the first reason."""
    reasons: dict[str, str] = {}
    for name in measures:
        for each in outputs:
            estimate = each.columns[name].simulation if name in each.columns else None
            if estimate and estimate.doubt:
                reasons.setdefault(name, estimate.doubt)
    if reasons:
        name, reason = next(iter(reasons.items()))
        text = f"In doubt in some scenario: {listed(list(reasons))}. For {name}, {reason}."
        yield Note(text, DOUBT)


def sameness(scenarios: Sequence[Scenario], outputs: Sequence[Outputs]) -> Iterator[str]:
    """On replications that never differ, and on parameters that change nothing."""
    if any(each.drew for each in outputs) and all(_constant(each) for each in outputs):
        yield Note.warning(
            "identical",
            "All replications gave identical results, though the model drew random numbers. Either "
            "a seed is fixed inside it, or what is random in it matters only rarely.",
        )
    for name in scenarios[0].parameters:
        groups: dict[tuple[str, ...], list[int]] = {}
        for i, scenario in enumerate(scenarios):
            others = tuple(label(v) for key, v in scenario.parameters.items() if key != name)
            groups.setdefault(others, []).append(i)
        values = [each.parameters[name] for each in scenarios]
        pairs = [(group[0], j) for group in groups.values() for j in group[1:]]
        pairs = [(i, j) for i, j in pairs if not same(values[i], values[j])]
        if pairs and all(_alike(outputs[i], outputs[j]) for i, j in pairs):
            text = f"Changing {name} changed nothing in any replication: does the model use it?"
            yield Note.warning("idle parameter", text)


def _constant(outputs: Outputs) -> bool:
    defined = (each.values[np.isfinite(each.values)] for each in outputs.columns.values())
    return not any(np.ptp(values) for values in defined if values.size)


def _alike(first: Outputs, second: Outputs) -> bool:
    return first.columns.keys() == second.columns.keys() and all(
        np.array_equal(column.values, second.columns[name].values, equal_nan=True)
        for name, column in first.columns.items()
    )
