"""``Measure``: a built-in measure for one class of customer, or for each period."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.measures.named import add_notes, outputs, read_measure
from desim.measures.periods import Periods, Span
from desim.measures.usage import OF_NOBODY, Ratio, Usage, split_name
from desim.measures.view import View
from desim.measures.wanted import ReadsAttributes, attribute_in
from desim.notes import Note
from desim.resources.attributes import plain_value
from desim.resources.ledger import Ledger, ledger_of
from desim.trace import Trace
from desim.types import Array

PROCESS, PRIORITY = "process", "priority"
_RANKED = ("PriorityResource", "PreemptiveResource")
_WITH_CLASS = re.compile(r"(.+\.\w[\w.]*)\[(\w+=.*)\]")
_CONDITION = re.compile(r"(\w+)=(.*?)(?:, ?(?=\w+=)|$)")
_MOST_CLASSES = 50


class Measure(ReadsAttributes):
    """A measure of resources or processes, for some of their users or by period.

    It goes wherever a measure's name does. Called with a trace, it returns that run's value: NaN
    if nobody was in the class, and an array with ``every``. Over several replications, a period's
    share or mean pools all their requests.

    Args:
        name: such as ``"doctor.wait"`` or ``"patient.within_240"``.
        where: for ``"process"``, the request's ``"priority"`` or an attribute of the process, the
            value that it must have, a list of values, or a function that says.
        every: the length of a period. A request belongs to the one in which it was made, and a
            process to that in which it began.
        cycle: the time after which the periods repeat, such as a day.

    >>> import desim
    >>> def clinic(sim):
    ...     doctor = desim.Resource(sim, 1)
    ...     def patient(acuity):
    ...         with doctor.request() as turn:
    ...             yield turn
    ...             yield sim.timeout(10)
    ...     for acuity in (1, 2, 2):
    ...         sim.process(patient(acuity))
    >>> trace = desim.simulate(clinic, {})
    >>> Measure("doctor.wait", where={"acuity": 2})(trace)
    15.0
    >>> Measure("doctor.queue", every=10)(trace)
    array([2., 1., 0.])
    """

    def __init__(
        self,
        name: str,
        *,
        where: Mapping[str, Any] | None = None,
        every: float | None = None,
        cycle: float | None = None,
    ) -> None:
        if not isinstance(name, str):
            raise InputError(f"a Measure takes a name such as 'nurse.wait', not {name!r}")
        if where is not None and not isinstance(where, Mapping):
            raise InputError(f"where= takes a mapping such as {{'priority': 1}}, not {where!r}")
        check_periods(every, cycle)
        self.name, written = _parsed(name)
        self.where = written | dict(where or {})
        self.every = every
        self.cycle = cycle
        self.attributes = frozenset(self.where) - {PROCESS}

    @property
    def label(self) -> str:
        """What results call it: ``doctor.wait[acuity=1]``, or ``doctor.wait every 60``."""
        label = self.class_label
        if self.every is not None:
            label += f" every {self.every:g}"
        if self.cycle is not None:
            label += f" of {self.cycle:g}"
        return label

    @property
    def class_label(self) -> str:
        """The same without its periods. That is a name too."""
        conditions = ", ".join(f"{key}={_shown(value)}" for key, value in self.where.items())
        return f"{self.name}[{conditions}]" if conditions else self.name

    @property
    def is_plain(self) -> bool:
        """Whether it is no more than its name."""
        return not self.where and self.every is None

    def __call__(self, trace: Trace) -> Any:
        if self.is_plain:
            return read_measure(trace, self.name)
        value = self.ratio(trace).value
        return value.item() if isinstance(value, np.generic) else value

    def ratio(self, trace: Trace) -> Ratio:
        """Return one run's sum and its number of cases."""
        found = self.usage(trace).ratio(self.name)
        assert found is not None
        return found

    def usage(self, trace: Trace) -> Usage:
        """Return the usage of its class and periods. Measures that share those share this."""
        whole = Usage.of(trace)
        if whole is None or whole.ratio(self.name) is None:
            if self.name in outputs(trace):
                raise InputError(
                    f"{self.name} is the model's own output, which desim cannot split by class or "
                    "period: use a built-in measure, such as NAME.wait"
                )
            read_measure(trace, self.name)
        assert whole is not None
        thing, statistic = split_name(self.name)
        if self.where and statistic in OF_NOBODY:
            raise InputError(f"{self.name} belongs to no class of process, so it takes no where=")
        ranked = _is_ranked(whole, thing)
        key = (repr(self.where), self.every, self.cycle, ranked)
        kept: dict[Any, Usage] = vars(trace).setdefault("_classes", {})
        if key not in kept:
            kept[key] = Usage.in_view(self._view(trace, ranked))
        return kept[key]

    def __repr__(self) -> str:
        given = {"where": self.where, "every": self.every, "cycle": self.cycle}
        keywords = "".join(f", {name}={value!r}" for name, value in given.items() if value)
        return f"Measure({self.name!r}{keywords})"

    def _view(self, trace: Trace, ranked: bool) -> View:
        ledger = ledger_of(trace)
        span = Span(trace.start, trace.end)
        if self.every is not None:
            if not isinstance(trace.end, int | float) or ledger.visits.asked.dtype == object:
                raise InputError("gradients do not pass through periods: use FiniteDifference()")
            span = Periods(trace.start, trace.end, ledger.start, self.every, self.cycle)
        if not self.where:
            return View(ledger, span)
        lives = np.ones(len(ledger.lives), bool)
        visits = np.ones(len(ledger.visits), bool)
        for key, wanted in self.where.items():
            if key == PRIORITY and ranked:
                visits &= _matching(ledger.visits.priority, wanted)
                continue
            chosen = _processes_with(trace, ledger, key, wanted)
            lives &= chosen[:-1]
            visits &= chosen[ledger.visits.process]
        return View(ledger, span, visits, lives)


def name_of(measure: str | Measure) -> str:
    """Return what results call a measure."""
    return measure.label if isinstance(measure, Measure) else measure


def check_periods(every: float | None, cycle: float | None) -> None:
    """Refuse periods that have no length, or that do not fill their cycle."""
    if every is None:
        if cycle is not None:
            raise InputError("`cycle=` goes with `every=`, the length of each period in it")
        return
    if not 0 < every < math.inf:
        raise InputError(f"`every=` is the length of a period, so it cannot be {every!r}")
    count = 1 if cycle is None else cycle / every
    if not 1 <= count < math.inf or not math.isclose(count, round(count)):
        raise InputError(f"a cycle of {cycle:g} is no whole number of periods of {every:g}")


def classes_in(trace: Trace, name: str, key: str) -> list[Any]:
    """Return the values that ``key`` has among those whom a measure is about."""
    usage, ledger = Usage.of(trace), ledger_of(trace)
    assert usage is not None
    thing = split_name(name)[0]
    rows = np.isin(ledger.visits.resource, usage.members(thing)) & ~ledger.visits.downtime
    processes = ledger.visits.process[rows]
    if not usage.members(thing):
        processes = np.flatnonzero(np.isin(ledger.lives.kind, usage.kinds(thing)))
    if key == PRIORITY and _is_ranked(usage, thing):
        values = [_whole_if_it_is(each) for each in set(ledger.visits.priority[rows].tolist())]
    elif key == PROCESS:
        kinds = np.unique(ledger.lives.kind[processes[processes >= 0]])
        values = [ledger.process_names[kind] for kind in kinds]
    else:
        table = _attribute(trace, key)
        values = list(set(table.value[np.isin(table.process, processes)].tolist()))
    if len(values) > _MOST_CLASSES:
        raise InputError(
            f"{key} has {len(values):,} values in one run, too many for classes: choose some with "
            f"Measure({name!r}, where={{{key!r}: ...}})"
        )
    return values


def _is_ranked(usage: Usage, thing: str) -> bool:
    """Whether priority is the request's. Elsewhere it can only be an attribute."""
    group = usage.members(thing)
    return bool(group) and usage.totals.kinds[group[0]] in _RANKED


def _processes_with(trace: Trace, ledger: Ledger, key: str, wanted: Any) -> Array:
    """A mask of processes, and at its end False for what asks from outside any."""
    chosen = np.zeros(len(ledger.lives) + 1, bool)
    if key == PROCESS:
        names = np.array(list(ledger.processes), object)
        kinds = [
            kind for name in names[_matching(names, wanted)] for kind in ledger.processes[name]
        ]
        chosen[:-1] = np.isin(ledger.lives.kind, kinds)
        if not kinds and not callable(wanted):
            _tell(trace, f"no process is called {_shown(wanted)}", ledger.process_names)
    else:
        table = _attribute(trace, key)
        chosen[table.process] = _matching(table.value, wanted)
    return chosen


def _attribute(trace: Trace, key: str) -> Any:
    table = attribute_in(trace, key)
    if not len(table) and len(ledger_of(trace).visits):
        _tell(trace, f"no process has an attribute {key}", ())
    return table


def _tell(trace: Trace, fault: str, known: Collection[str]) -> None:
    others = f"There are: {', '.join(known)}." if known else "desim.describe shows those there are."
    add_notes(trace, [Note.warning("empty class", f"In some runs {fault}. {others}")])


def _matching(values: Array, wanted: Any) -> Array:
    cells = values.tolist()
    if callable(wanted):
        return np.array([bool(wanted(each)) for each in cells], bool)
    listed = wanted if isinstance(wanted, list | set | frozenset | range | tuple) else [wanted]
    allowed = set(map(plain_value, listed))
    if isinstance(wanted, tuple):  # It may be one priority.
        allowed.add(wanted)
    return np.array([each in allowed for each in cells], bool)


def _whole_if_it_is(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _shown(value: Any) -> str:
    value = plain_value(value)
    if isinstance(value, str):
        return value if _literal(value) == value else repr(value)
    if isinstance(value, list | set | frozenset | range):
        return repr(sorted(map(plain_value, value), key=str))
    if callable(value):
        return f"{getattr(value, '__name__', 'function')}()"
    return str(value)


def _parsed(name: str) -> tuple[str, dict[str, Any]]:
    found = _WITH_CLASS.fullmatch(name)
    if not found:
        return name, {}
    return found[1], {key: _literal(text) for key, text in _CONDITION.findall(found[2])}


def _literal(text: str) -> Any:
    with suppress(ValueError, SyntaxError):
        return ast.literal_eval(text)
    return text
