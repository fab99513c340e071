"""Showing an experiment's measures by class and by period."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from desim.errors import InputError
from desim.measures.measure import PROCESS, Measure, check_periods, classes_in
from desim.measures.named import outputs
from desim.measures.usage import OF_NOBODY, Usage, split_name
from desim.problem.readers import PooledReader
from desim.problem.sample import CASES, SUM
from desim.trace import Trace

_USUAL = re.compile(r"\.(wait|utilization|level|time)$")


@dataclass(frozen=True)
class Split:
    """Each measure for every class that ``by`` tells apart, and in periods of ``every``."""

    by: tuple[str, ...] = ()
    every: float | None = None
    cycle: float | None = None

    @classmethod
    def given(
        cls, by: str | Sequence[str] | None, every: float | None, cycle: float | None
    ) -> Split:
        """Return it from the arguments of ``experiment``."""
        check_periods(every, cycle)
        return cls((by,) if isinstance(by, str) else tuple(by or ()), every, cycle)

    def __bool__(self) -> bool:
        return bool(self.by) or self.every is not None

    @property
    def attributes(self) -> frozenset[str]:
        """Those that a run has to read."""
        return frozenset(self.by) - {PROCESS}

    def read(self, trace: Trace, asked: Iterable[Any]) -> dict[str, Any]:
        """Return one run's values for the measures that were asked for, or else the usual ones."""
        found: dict[str, Any] = {}
        for whole in self._splittable(trace, list(asked)):
            for measure in self._classes(trace, whole):
                label = measure.class_label
                if self.every is None:
                    found[label] = measure(trace)
                else:
                    found[label + SUM], found[label + CASES] = PooledReader(measure).parts(trace)
        return found

    def _splittable(self, trace: Trace, asked: list[Any]) -> list[Measure]:
        usage = Usage.of(trace)
        if usage and not asked:
            asked = [name for name in usage.names() if _USUAL.search(name)]
        measures = [Measure(each) if isinstance(each, str) else each for each in asked]
        measures = [each for each in measures if isinstance(each, Measure) and each.every is None]
        measures = [each for each in measures if each.name not in outputs(trace)]
        if usage is None or not measures:
            raise InputError(
                "`by=` and `every=` split the built-in measures of resources and processes, and "
                "none is asked for; a model's own outputs cannot be split"
            )
        return [each for each in measures if usage.ratio(each.name) is not None]

    def _classes(self, trace: Trace, whole: Measure) -> Iterator[Measure]:
        by = () if split_name(whole.name)[1] in OF_NOBODY else self.by
        for values in product(*(classes_in(trace, whole.name, key) for key in by)):
            where = whole.where | dict(zip(by, values, strict=True))
            yield Measure(whole.name, where=where, every=self.every, cycle=self.cycle)


def in_order(ending: str) -> list[Any]:
    """Return a key that sorts the endings of classes and periods, with 9 before 10."""
    parts = re.split(r"(-?\d+(?:\.\d+)?)", ending)
    return [float(part) if place % 2 else part for place, part in enumerate(parts)]
