"""The observed means that a model is to match."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.estimate import Estimate
from desim.experiments.ranging import by_replication
from desim.measures.measure import Measure
from desim.problem.readers import by_name
from desim.problem.sample import Sample
from desim.types import Array


class Targets:
    """Each element of each observed measure: its ``names``, ``values`` and standard ``errors``."""

    def __init__(self, observed: Mapping[Any, Any]) -> None:
        if not isinstance(observed, Mapping) or not observed:
            raise InputError('give the observed means by measure, as in {"nurse.wait": 4.0}')
        self.measures = by_name(list(observed))
        self._sizes: dict[str, int] = {}
        self.names: list[str] = []
        pairs = []
        for name, given in zip(self.measures, observed.values(), strict=True):
            is_list = isinstance(given, list | np.ndarray)
            elements = list(given) if is_list else [given]
            self._sizes[name] = len(elements)
            self.names += [f"{name} [{i}]" for i in range(len(elements))] if is_list else [name]
            pairs += [_value_and_error(name, each) for each in elements]
        values, errors = np.array(pairs).T
        self._known = np.isfinite(values)
        if not self._known.any():
            raise InputError("no measure has an observed value")
        self.names = [name for name, known in zip(self.names, self._known, strict=True) if known]
        self.values, self.errors = values[self._known], errors[self._known]

    def simulated(self, sample: Sample) -> Array:
        """Return a row for each replication, and a column for each element."""
        columns = []
        for name, size in self._sizes.items():
            rows, measure = by_replication(sample, name), self.measures[name]
            if isinstance(measure, Measure) and measure.every and not measure.cycle:
                rows = rows[:, :size]  # A run that ends with its work may last for more periods.
            if (count := rows.shape[1]) != size:
                raise InputError(f"{name} has {count} elements, and {size} were observed")
            columns.append(rows)
        return np.asarray(np.hstack(columns)[:, self._known])


def _value_and_error(name: str, given: Any) -> tuple[float, float]:
    from scipy.special import ndtri, stdtrit

    if given is None:
        return math.nan, 0.0
    if isinstance(given, Estimate):
        level = (1 + given.confidence) / 2
        reach = stdtrit(given.count - 1, level) if given.count > 1 else ndtri(level)
        return given.mean, given.half_width / reach
    try:
        value, error = map(float, given if isinstance(given, tuple) else (given, 0))
    except (TypeError, ValueError):
        value, error = math.inf, 0.0
    if math.isinf(value) or not 0 <= error < math.inf:
        raise InputError(
            f"the observed {name} must be a number, a pair of that and its standard error, an "
            f"Estimate, or a list of those by period; not {given!r}"
        )
    return value, error
