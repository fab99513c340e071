"""What makes a built-in measure mislead in one run."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from desim.dual import value_of
from desim.measures.undone import UNFINISHED
from desim.measures.usage import GET, Usage, split_name
from desim.notes import Note, Weight
from desim.resources.groups import family_of

MIXED = "mixed users"
"""The kind of note which says that a resource's figures pool unlike kinds of process."""

# A queue is starved if so many of its requests never get through that the mean wait misleads.
_STARVED_SHARE = 0.1
_FEWEST = 5
_UNFINISHED_SHARE = 0.25  # Higher, since those in service are unfinished in any system.
_LONGER = 4  # Times the others' mean hold, that even a kind's shortest lasts.
_STATE = re.compile(
    "wait|within|queue|util|busy|idle|down|blocked|throughput|gave_up|requests|granted"
)


def left_out(usage: Usage, name: str) -> Iterator[Note]:
    """Yield a warning if this wait or time leaves out many who never got through."""
    thing, statistic = split_name(name)
    totals = usage.totals
    if (kinds := usage.kinds(thing)) and statistic.startswith("time"):
        finished, left = totals.finished[kinds].sum(), totals.unfinished[kinds].sum()
        if left >= max(_FEWEST, _UNFINISHED_SHARE * (finished + left)):
            yield Note.warning(
                UNFINISHED,
                f"In some runs over a quarter of the {thing} processes had not ended, and {name} "
                f"leaves those out, so a system that jams looks quick. Limit "
                f"{thing}.unfinished too.",
            )
    if not (group := usage.members(thing)) or not re.match("wait(_|$)", statistic):
        return
    waiting, granted = totals.waiting[group, GET].sum(), totals.granted[group, GET].sum()
    gone = totals.abandoned[group, GET].sum()
    if gone > max(_FEWEST, _UNFINISHED_SHARE * (granted + waiting + gone)):
        yield Note.warning(
            UNFINISHED,
            f"In some runs over a quarter of the requests for {thing} gave up, and {name} leaves "
            f"those out. A share such as {thing}.within_5 counts them as late.",
        )
    elif waiting >= max(_FEWEST if granted else 1, _STARVED_SHARE * (granted + waiting)):
        yield Note.warning(
            UNFINISHED,
            f"In some runs over a tenth of the requests for {thing} were still waiting at the "
            f"end, and {name} leaves those out: see {thing}.waiting.",
        )


def pooled_unlike(usage: Usage, name: str) -> Iterator[Note]:
    """Yield a note if this measure is a mean over things that are not alike."""
    thing, statistic = split_name(name)
    if (kinds := usage.kinds(thing)) and statistic.startswith("time"):
        yield from _not_staying(usage, thing, kinds)
    if _STATE.match(statistic) and (apart := kind_apart(usage, thing)):
        yield mixed_note(thing, *apart)
    group = usage.members(thing)
    if statistic == "utilization" and group and not usage.totals.is_server(group[0]):
        text = (
            f"{thing} is not seen to be a pool, so its utilization is how full it is. If its items "
            f'are servers, give adopt `pools={{"{thing}": True}}`, and name in `downtime=` any '
            "process that takes them off duty."
        )
        is_unbounded = np.isinf(value_of(usage.totals.capacity_area[group])).any()
        yield Note(text, "no pool", Weight.WARNING if is_unbounded else Weight.REMARK)
    if statistic.endswith("_share") and group:
        yield from unseen_downtime(usage)
    if usage.is_unseen(group, statistic):
        yield from unseen_releases(usage)


def unseen_releases(usage: Usage) -> Iterator[Note]:
    """Yield a warning for each server whose class takes its units back in a way of its own."""
    for name in dict.fromkeys(family_of(usage.totals.names[n]) for n in usage.totals.unseen):
        yield Note.warning(
            "untraced",
            f"{name} keeps its own count of those it serves, and was not seen to release any. So "
            "it has waits, but no utilization or throughput.",
        )


def unseen_downtime(usage: Usage) -> Iterator[Note]:
    """Yield a note if processes were named as downtime, and none took anything away."""
    ledger = usage.view.ledger
    if ledger.roles.downtime and not ledger.visits.downtime.any():
        names = ", ".join(dict.fromkeys(kind for kind, _ in ledger.roles.downtime))
        text = (
            f"In some runs {names} asked for no server, so nothing counts as down. desim does not "
            "see a breakdown that only sets a flag or interrupts a process."
        )
        yield Note(text, "no downtime")


def mixed_note(thing: str, kind: str, how: str) -> Note:
    """Return the note on a kind of process that stands apart at a resource."""
    text = (
        f"At {thing}, {kind} {how}, and its figures pool them all. For one kind, ask for "
        f"{thing}.wait[process={kind}]. If {kind} takes {thing} away, give adopt "
        f'`downtime=["{kind}"]`; an empty list says that nothing does.'
    )
    return Note(text, MIXED)


def kind_apart(usage: Usage, thing: str) -> tuple[str, str] | None:
    """Return a kind of process that fares unlike the others at a server, and how."""
    group = usage.members(thing)
    if not group or not usage.totals.is_server(group[0]):
        return None
    ledger = usage.view.ledger
    if ledger.roles.downtime is not None or not ledger.is_shared:
        return None
    kinds = kinds_at(usage, thing)
    if len(kinds) < 2:
        return None
    rows = np.isin(ledger.visits.resource, group) & ~ledger.visits.put
    visits, of_kind = ledger.visits[rows], ledger.kind_of_visit[rows]
    held = value_of(visits.freed - visits.until)
    for kind in kinds:
        own = of_kind == kind
        priority = visits.priority
        if priority.dtype != object and priority[own].max() < priority[~own].min():
            return ledger.process_names[kind], "always goes before the others"
        mine, others = held[own & visits.granted], held[~own & visits.released]
        if mine.size and others.size >= _FEWEST and mine.min() > _LONGER * others.mean():
            return ledger.process_names[kind], "stays far longer than the others"
    return None


def kinds_at(usage: Usage, thing: str) -> list[int]:
    """Return the kinds of process that ask for a resource."""
    users = usage.view.ledger.users
    return list(np.flatnonzero(users[usage.members(thing)].any(axis=0)).tolist())


def _not_staying(usage: Usage, thing: str, kinds: list[int]) -> Iterator[Note]:
    view = usage.view
    ended = np.isin(view.lives.kind, kinds) & view.lives.ended & view.span.counts(view.lives.until)
    gone = np.count_nonzero(view.did_not_stay[ended])
    if gone >= max(_FEWEST, _STARVED_SHARE * np.count_nonzero(ended)):
        yield Note.warning(
            "did not stay",
            f"In some runs over a tenth of the {thing} processes gave up or left at once, and "
            f"{thing}.time counts them as quick. See {thing}.served_time and {thing}.served_share.",
        )
