"""Observers turn events into statistics while a simulation runs."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TextIO, TypeAlias

import simpy

from desim.errors import InputError
from desim.trace.events import Event, require_field

Handler: TypeAlias = Callable[[float, Any], None]
RowHandler: TypeAlias = Callable[[tuple[Any, ...]], None]


def by_rows(kind: type[Event], handler: Handler) -> RowHandler:
    """The handler as a function of ``(time, *fields)``: its own ``by_rows``, if it has one."""
    return getattr(handler, "by_rows", lambda row: handler(row[0], kind(*row[1:])))


class Observer:
    """Subclass this and write ``observe``. An observer serves one simulation.

    It sees the event types ``kinds`` and their subclasses, or all events if none is given, from
    the time ``warmup`` on.
    """

    kinds: tuple[type[Event], ...] = (Event,)
    warmup: float = -math.inf
    sim: simpy.Environment | None = None

    def __init__(self, *kinds: type[Event], warmup: float | None = None) -> None:
        for kind in kinds:
            if not (isinstance(kind, type) and issubclass(kind, Event)):
                raise InputError(f"observers subscribe to subclasses of desim.Event, not {kind!r}")
        if kinds:
            self.kinds = kinds
        if warmup is not None:
            self.warmup = warmup

    def observe(self, time: float, event: Any) -> None:
        """Take note of one event."""
        raise NotImplementedError(f"{type(self).__name__} must define observe(time, event)")

    def as_measure(self) -> Any:
        """Return its number, or array, for the run just made. Write this if it has another name.

        By default that is its ``value``, its ``mean`` or its ``total``, whichever it has first.
        """
        for name in ("value", "mean", "total"):
            if (found := getattr(self, name, None)) is not None:
                return found() if callable(found) else found
        raise InputError(f"to serve as a measure, {type(self).__name__} needs a `value`")

    def attached(self, sim: simpy.Environment) -> None:
        """Called once, by the simulation that takes this observer."""
        if self.sim is not None:
            raise InputError(f"this {type(self).__name__} is attached already; make one per run")
        self.sim = sim

    def handler(self, kind: type[Event]) -> Handler:
        """The function that the simulation calls for each event of type ``kind``."""
        return self._after_warmup(self.observe)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(kind.__name__ for kind in self.kinds)})"

    def _after_warmup(self, handler: Handler) -> Handler:
        if self.warmup == -math.inf:
            return handler

        def filtered(time: float, event: Event) -> None:
            if time >= self.warmup:
                handler(time, event)

        return filtered


class Count(Observer):
    """Counts events: ``total``, and ``counts`` for each value of the field ``by``."""

    def __init__(
        self, kind: type[Event], *, by: str | None = None, warmup: float | None = None
    ) -> None:
        super().__init__(kind, warmup=warmup)
        self.by = by and require_field(kind, by)
        self.total = 0
        self.counts: Counter[Hashable] = Counter()

    def observe(self, time: float, event: Event) -> None:
        self.total += 1
        if self.by:
            self.counts[getattr(event, self.by)] += 1


class Tally(Observer):
    """Count, mean, variance and extremes of one field, in constant memory.

    It gives no interval, since the values of one run are seldom independent.
    """

    def __init__(self, kind: type[Event], field: str, *, warmup: float | None = None) -> None:
        super().__init__(kind, warmup=warmup)
        self.field = require_field(kind, field)
        self.count = 0
        self.minimum = math.inf
        self.maximum = -math.inf
        self._mean = 0.0
        self._squares = 0.0

    def observe(self, time: float, event: Event) -> None:
        value = getattr(event, self.field)
        self.count += 1
        # Welford's update stays accurate when the mean dwarfs the spread.
        gap = value - self._mean
        self._mean += gap / self.count
        self._squares += gap * (value - self._mean)
        self.minimum = min(self.minimum, value)
        self.maximum = max(self.maximum, value)

    @property
    def mean(self) -> float:
        """NaN before the first value."""
        return self._mean if self.count else math.nan

    @property
    def variance(self) -> float:
        """The sample variance; NaN before the second value."""
        return self._squares / (self.count - 1) if self.count > 1 else math.nan


class Level(Observer):
    """The time-weighted mean of a field that reports a new level, such as a queue's length.

    With ``by``, each value of that field has a level of its own, and ``mean`` is that of their
    sum. A level is ``initial`` until its first event. Events in the warm-up still set the level.
    """

    def __init__(
        self,
        kind: type[Event],
        field: str,
        *,
        by: str | None = None,
        initial: float = 0.0,
        warmup: float | None = None,
    ) -> None:
        super().__init__(kind, warmup=warmup)
        self.field = require_field(kind, field)
        self.by = by and require_field(kind, by)
        self.initial = initial
        self._states: dict[Hashable, tuple[float, float, float]] = {}  # level, since, area
        self._start = self.warmup

    def attached(self, sim: simpy.Environment) -> None:
        super().attached(sim)
        self._start = max(self.warmup, sim.now)
        if not self.by:
            self._states[None] = (self.initial, self._start, 0.0)

    def handler(self, kind: type[Event]) -> Handler:
        return self.observe

    def observe(self, time: float, event: Event) -> None:
        key = getattr(event, self.by) if self.by else None
        level, since, area = self._states.get(key, (self.initial, self._start, 0.0))
        time = max(time, self._start)
        self._states[key] = (getattr(event, self.field), time, area + level * (time - since))

    @property
    def means(self) -> dict[Hashable, float]:
        """The mean up to now for each value of ``by``; NaN until the warm-up is over."""
        now = self.sim.now if self.sim else self._start
        span = now - self._start
        return {
            key: (area + level * (now - since)) / span if span > 0 else math.nan
            for key, (level, since, area) in self._states.items()
        }

    @property
    def mean(self) -> float:
        """The mean up to now."""
        return sum(self.means.values()) if self._states else math.nan


class Utilization(Level):
    """The share of ``capacity`` in use over time, from a field that reports how much is busy.

    With ``by``, ``capacity`` is that of each, or a mapping from each value of ``by`` to its own.
    One that is never used emits nothing, so list them all in that mapping, or as ``among``.
    """

    def __init__(
        self,
        kind: type[Event],
        field: str,
        capacity: float | Mapping[Any, float] = 1.0,
        *,
        by: str | None = None,
        among: Iterable[Hashable] | None = None,
        warmup: float | None = None,
    ) -> None:
        super().__init__(kind, field, by=by, warmup=warmup)
        if among is not None and not isinstance(capacity, Mapping):
            capacity = dict.fromkeys(among, capacity)
        sizes = capacity.values() if isinstance(capacity, Mapping) else [capacity]
        if not all(size > 0 for size in sizes):
            raise InputError(f"utilisation needs a positive capacity, not {capacity}")
        self.capacity = capacity

    @property
    def means(self) -> dict[Hashable, float]:
        busy = super().means
        return {key: busy.get(key, 0.0) / size for key, size in self._capacities().items()}

    @property
    def mean(self) -> float:
        if self.by and not isinstance(self.capacity, Mapping):
            warnings.warn(
                f"this utilisation leaves out any {self.by} that was never used: list them all, "
                "as in Utilization(..., among=range(3))",
                stacklevel=2,
            )
        total = sum(self._capacities().values())
        return sum(super().means.values()) / total if total else math.nan

    def _capacities(self) -> Mapping[Hashable, float]:
        if isinstance(self.capacity, Mapping):
            return self.capacity
        return dict.fromkeys(self._states, self.capacity)


class EventLog(Observer):
    """One readable line an event, written to ``file`` or else kept in ``lines``."""

    def __init__(
        self, *kinds: type[Event], file: TextIO | None = None, warmup: float | None = None
    ) -> None:
        super().__init__(*kinds, warmup=warmup)
        self.file = file
        self.lines: list[str] = []

    def observe(self, time: float, event: Event) -> None:
        fields = " ".join(
            f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in vars(event).items()
        )
        line = f"{time:12.3f}  {type(event).__name__:<16} {fields}".rstrip()
        if self.file:
            print(line, file=self.file)
        else:
            self.lines.append(line)

    def __str__(self) -> str:
        return "\n".join(self.lines)
