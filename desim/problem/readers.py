"""What a problem reads from each trace, whether a name, a measure or an observer stands for it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from desim.errors import InputError
from desim.measures.cautions import left_out
from desim.measures.measure import Measure
from desim.measures.named import add_notes, outputs, read_measure
from desim.measures.usage import Ratio, Usage
from desim.measures.wanted import Observed, ReadsAttributes
from desim.problem.sample import CASES, SUM
from desim.trace import Trace
from desim.trace.observers import Observer
from desim.types import Array

Reader: TypeAlias = Callable[[Trace], Any] | str | Observer
Readers: TypeAlias = Mapping[str, Reader] | Sequence[Reader]


class NamedReader:
    """Reads the measure of this name. ``others`` are names to suggest as well.

    A problem needs a number from every run, so a resource that nobody asked for made nobody wait.
    """

    def __init__(self, name: str, others: Sequence[str] = (), default: float | None = None) -> None:
        self.name = name
        self._others = others
        self._default = default

    def __call__(self, trace: Trace) -> Any:
        if self._default is not None and self.name not in outputs(trace):
            return self._default
        value = read_measure(trace, self.name, self._others)
        if "." not in self.name or (usage := Usage.of(trace)) is None:
            return value
        add_notes(trace, left_out(usage, self.name))
        return _or_if_unused(value, usage, self.name)

    def __repr__(self) -> str:
        return f"Measure({self.name!r})"


class ClassReader(ReadsAttributes):
    """Reads a measure of one class as an objective, in the same way."""

    def __init__(self, measure: Measure) -> None:
        self.measure = measure
        self.attributes = measure.attributes

    def __call__(self, trace: Trace) -> Any:
        usage = self.measure.usage(trace)
        add_notes(trace, left_out(usage, self.measure.name))
        return _or_if_unused(self.measure(trace), usage, self.measure.name)

    def __repr__(self) -> str:
        return repr(self.measure)


class PooledReader(ReadsAttributes):
    """Reads a measure that a run may lack, as a sum and its cases, which add up over runs.

    A period's cases are its requests. A class's one case is the run, if anyone was in the class.

    Attributes:
        periods: the elements that every run is to give, if that has been settled. What falls after
            the last counts in it.
    """

    def __init__(self, measure: Measure) -> None:
        self.measure = measure
        self.attributes = measure.attributes
        self.periods: int | None = None

    @property
    def is_settled(self) -> bool:
        """Whether every run gives the same number of elements."""
        return bool(self.measure.every is None or self.measure.cycle or self.periods)

    def __call__(self, trace: Trace) -> Any:
        return self.parts(trace).value

    def sum(self, trace: Trace) -> Any:
        """Return the sum alone."""
        return self.parts(trace).above

    def cases(self, trace: Trace) -> Any:
        """Return the cases alone."""
        return self.parts(trace).below

    def parts(self, trace: Trace) -> Ratio:
        """Return the sum and its cases."""
        kept: dict[PooledReader, Ratio] = vars(trace).setdefault("_parts", {})
        if self not in kept:
            kept[self] = self._parts(trace)
        return kept[self]

    def _parts(self, trace: Trace) -> Ratio:
        measure = self.measure
        usage, ratio = measure.usage(trace), measure.ratio(trace)
        if measure.every is None:
            add_notes(trace, left_out(usage, measure.name))
        above, below = ratio
        if measure.every is None or below is None:
            value = np.asarray(ratio.value, float)
            below = np.isfinite(value) & (np.asarray(usage.totals.span) > 0)
            above = np.where(below, value, 0.0)
        return Ratio(self._sized(above), self._sized(below))

    def _sized(self, values: Any) -> Array:
        cells = np.asarray(values, float)
        if self.periods is None:
            return cells
        places = np.minimum(np.arange(len(cells)), self.periods - 1)
        return np.bincount(places, cells, self.periods)


def reader(given: Reader) -> Callable[[Trace], Any]:
    """Return whatever stands for a measure as a function of the trace."""
    found = resolved(given)
    if isinstance(found, str):
        return NamedReader(found)
    if isinstance(found, Measure) and found.every is not None:
        raise InputError(f"an objective is one number, and {found!r} has one for each period")
    return ClassReader(found) if isinstance(found, Measure) else found


def resolved(given: Reader) -> Callable[[Trace], Any] | str:
    """Return a plain name, a ``Measure`` that is more than a name, or a function of the trace."""
    if isinstance(given, str):
        given = Measure(given)
    if isinstance(given, Measure):
        return given.name if given.is_plain else given
    if callable(given):
        return given
    if isinstance(given, Observer):
        return Observed(given)
    raise InputError(
        f"expected a measure's name, a Measure, an observer or a function of a trace, not {given!r}"
    )


def label_of(given: Any) -> str | None:
    """Return what results call a measure; None for a function, which has no name."""
    if isinstance(given, str):
        return given
    if isinstance(given, Measure):
        return given.label
    if isinstance(given, ClassReader):
        return given.measure.label
    if isinstance(given, NamedReader):
        return given.name
    if isinstance(given, Observed):
        return label_of(given.observer)
    if isinstance(given, Observer):
        field = vars(given).get("field")
        return f"{repr(given)[:-1]}.{field})" if isinstance(field, str) else repr(given)
    return None


def by_name(measures: Readers | Reader | None) -> dict[str, Reader]:
    """Return measures by their names, which a list of them must give by itself."""
    if isinstance(measures, Mapping):
        return dict(measures)
    if measures is None:
        return {}
    if isinstance(measures, str) or not isinstance(measures, Iterable):
        measures = [measures]
    named: dict[str, Reader] = {}
    for each in measures:
        label = label_of(each)
        if label is None:
            raise InputError(f"give each function a name, as in measures={{'wait': {each!r}}}")
        add_reader(named, label, each)
    return named


def add_reader(named: dict[str, Reader], label: str, given: Reader) -> None:
    """Add a measure, and refuse another one that results would call the same."""
    earlier = named.setdefault(label, given)
    alike = isinstance(given, str) or isinstance(earlier, str) or earlier is given
    if isinstance(given, Measure) and isinstance(earlier, Measure):
        alike = given.where == earlier.where
    if not alike:
        raise InputError(f"two measures are called {label}: name them, in measures={{NAME: ...}}")


def readers_of(
    named: Mapping[str, Reader], declared: Sequence[str]
) -> dict[str, Callable[[Trace], Any]]:
    """Return the functions that read these measures, with the parts of those that are pooled."""
    readers: dict[str, Callable[[Trace], Any]] = {}
    for name, given in named.items():
        found = resolved(given)
        if isinstance(found, Measure):
            pooled = readers[name] = PooledReader(found)
            readers |= {name + SUM: pooled.sum, name + CASES: pooled.cases}
        elif isinstance(found, str):
            readers[name] = NamedReader(found, declared)
        else:
            readers[name] = found
    return readers


def _or_if_unused(value: Any, usage: Usage, name: str) -> Any:
    if np.ndim(value) == 0 and value != value and (stand_in := usage.if_unused(name)) is not None:
        return stand_in
    return value
