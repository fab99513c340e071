"""What a run must note beside its events, since a measure will ask for it."""

from __future__ import annotations

import copy
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.resources.attributes import EVERY, attribute_tables
from desim.trace import Table, Trace
from desim.trace.observers import Observer


@dataclass(eq=False, repr=False)
class Observed:
    """An observer as a measure. Each run gets a copy of it, and gives that copy's ``value``."""

    observer: Observer
    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __post_init__(self) -> None:
        if self.observer.sim is not None:
            raise InputError(f"{self.observer!r} has served a run; a measure needs a new one")

    def fresh(self, warmup: float | None) -> Observer:
        """Return the copy for one run."""
        observer = copy.deepcopy(self.observer)
        if warmup is not None:
            observer.warmup = max(observer.warmup, warmup)
        return observer

    def __call__(self, trace: Trace) -> Any:
        if self.key not in trace.observed:
            warmup = None if trace.uncut is None else trace.start
            again = _again(trace, Wanted(observers=(self,), warmup=warmup), repr(self.observer))
            return again.observed[self.key]
        return trace.observed[self.key]

    def __repr__(self) -> str:
        return repr(self.observer)


@dataclass(frozen=True)
class Wanted:
    """The attributes to read from each process, and the observers to attach."""

    attributes: frozenset[str] = frozenset()
    observers: tuple[Observed, ...] = ()
    warmup: float | None = None

    @classmethod
    def by(cls, readers: Iterable[Any], warmup: float | None = None) -> Wanted:
        """Return what these functions of a trace want. One says so by its ``attributes``."""
        attributes: set[str] = set()
        observers = []
        for reader in readers:
            if isinstance(reader, Observed):
                observers.append(reader)
            elif isinstance(reader, ReadsAttributes):
                attributes |= reader.attributes
        return cls(frozenset(attributes), tuple(observers), warmup)

    def __bool__(self) -> bool:
        return bool(self.attributes or self.observers)


class ReadsAttributes:
    """A function of a trace that needs some ``attributes`` of its processes."""

    attributes: frozenset[str] = frozenset()


NOTHING = Wanted()
_wanted: ContextVar[Wanted] = ContextVar("wanted", default=NOTHING)


def wanted_now() -> Wanted:
    """Return what is wanted of a run that begins now."""
    return _wanted.get()


@contextmanager
def wanting(wanted: Wanted, *, only: bool = False) -> Iterator[None]:
    """Have the runs in this block note these things: beside any others, unless ``only``."""
    outer = _wanted.get()
    if outer and not only:
        observers = (*outer.observers, *wanted.observers)
        wanted = Wanted(outer.attributes | wanted.attributes, observers, wanted.warmup)
    token = _wanted.set(wanted)
    try:
        yield
    finally:
        _wanted.reset(token)


def attribute_in(trace: Trace, name: str) -> Table:
    """Return the processes that have an attribute, and its values.

    If the run was not asked for it, it is made again: a replication repeats.
    """
    tables = attribute_tables(trace)
    if name in tables:
        return tables[name]
    kept = vars(trace.whole)
    if name not in kept.get("_attributes", ()):
        again = _again(trace, Wanted(frozenset([name, EVERY])), f"the attribute {name}")
        kept["_attributes"] = kept.get("_attributes", {}) | attribute_tables(again)
    table: Table = kept["_attributes"][name]
    return table


def _again(trace: Trace, wanted: Wanted, what: str) -> Trace:
    whole = trace.whole
    advice = "Give the measure to the problem or the experiment, which asks for it beforehand"
    if whole.rerun is None:
        raise InputError(f"this trace was recorded without {what}. {advice}")
    again: Trace = whole.rerun(wanted)
    asked_for = {id(table) for table in attribute_tables(whole).values()}
    for name, table in whole.tables.items():
        times = again.tables[name].time if name in again.tables else ()
        if id(table) in asked_for or np.array_equal(table.time, times):
            continue
        raise InputError(f"the model has changed since this run, which lacks {what}. {advice}")
    return again
