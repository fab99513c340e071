"""One scenario's measures as columns of numbers, and its constraints as limits on those."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest

import numpy as np

from desim.estimate import Comparison, Estimate
from desim.experiments.cases import Case
from desim.inputs.spread import Design, InputUncertainty
from desim.measures.measure import Measure
from desim.measures.usage import ADDITIVE, split_name
from desim.problem.levels import UNDEFINED, ConstraintLevel, names_with
from desim.problem.limits import Element, LimitSample, elements_of
from desim.problem.sample import CASES, SUM, Sample, is_part
from desim.running.readings import Reading, sample_of
from desim.types import Array

_NAMES_SHOWN = 2


@dataclass(frozen=True, eq=False)
class Column:
    """A value for each replication, or NaN, and their mean with the simulation's error.

    ``resampled`` are the values on resampled inputs, laid out as ``design`` says. A ``derived``
    column is a ratio of means, whose values are its linear approximation.
    """

    values: Array
    simulation: Estimate | None
    design: Design | None = None
    resampled: Array | None = None
    derived: bool = False

    @cached_property
    def uncertainty(self) -> InputUncertainty | None:
        """The error of the fitted inputs too, if they were resampled."""
        if self.simulation is None or self.design is None or self.resampled is None:
            return None
        resampled = self.resampled.reshape(self.design.replications.shape)
        return self.design.spread(self.values, resampled, self.simulation)

    @property
    def estimate(self) -> Estimate | None:
        """The mean with all the error that was measured; None if no replication defines it."""
        return self.uncertainty.estimate if self.uncertainty else self.simulation

    def minus(self, other: Column, drew: bool) -> Column:
        """The paired difference, over the replications that define both."""
        values = self.values - other.values
        both = np.isfinite(values)
        if not both.any() or self.simulation is None or other.simulation is None:
            return Column(values, None)
        # Two values that are exact, as known costs are, have an exact difference.
        drew = drew and bool(self.simulation.half_width or other.simulation.half_width)
        confidence = self.simulation.confidence
        pair = Comparison.of(self.values[both], other.values[both], confidence, drew=drew)
        if self.resampled is None or other.resampled is None:
            return Column(values, pair.difference)
        return Column(values, pair.difference, self.design, self.resampled - other.resampled)


@dataclass(eq=False)
class Outputs:
    """The ``columns`` of one scenario by name, and the ``levels`` of the limits on them."""

    columns: dict[str, Column] = field(default_factory=dict)
    levels: list[ConstraintLevel] = field(default_factory=list)
    drew: bool = True
    seed_is_fixed: bool = False

    @classmethod
    def of(
        cls,
        case: Case,
        readings: Sequence[Reading],
        confidence: float,
        design: Design | None = None,
        resampled: Sequence[Reading] = (),
    ) -> Outputs:
        """Sum up a scenario's replications, and those on resampled inputs if there are any."""
        sample = sample_of(readings)
        again = sample_of(resampled) if resampled else None
        outputs = cls(drew=sample.drew is not False, seed_is_fixed=sample.seed_is_fixed)
        other = _flattened(again) if again else {}
        for name, values in _flattened(sample).items():
            # Elsewhere a constant may be a setting that the model passes back, and so is exact.
            drew = sample.measures_drew
            if name == case.objective and case.problem.objective is not None:
                drew = outputs.drew
            defined = values[np.isfinite(values)]
            mean = Estimate.of(defined, confidence, drew=drew) if defined.size else None
            outputs.columns[name] = Column(values, mean, design, other.get(name))
        for name, values in sample.measures.items():
            if name.endswith(SUM) and values.ndim == 2:
                outputs._add_periods(name.removesuffix(SUM), sample, again, confidence, design)
        if constraints := case.problem.constraints:
            limits = LimitSample(constraints, sample)
            redrawn = elements_of(constraints, again) if again else []
            for element, level, second in zip_longest(
                limits.elements, limits.levels(confidence), redrawn
            ):
                outputs._add(element, level, second, design)
        return outputs

    @property
    def verdict(self) -> str:
        """The worst of the limits' verdicts, in words that name the measures."""
        if names := names_with("does not hold", self.levels, _NAMES_SHOWN):
            return f"misses {names}"
        if names := names_with("may not hold", self.levels, _NAMES_SHOWN):
            return f"may miss {names}"
        return "met"

    def _add_periods(
        self,
        name: str,
        sample: Sample,
        again: Sample | None,
        confidence: float,
        design: Design | None,
    ) -> None:
        """Give each period a column, which pools the cases of all the replications."""
        sums, cases = sample.measures[name + SUM], sample.measures[name + CASES]
        for i, pooled in enumerate(sample.by_period(name, confidence)):
            ratios = None
            if again and design and name + SUM in again.measures:
                above, below = again.measures[name + SUM], again.measures[name + CASES]
                if i < above.shape[1]:
                    ratios = _ratios(above[:, i], below[:, i], design)
            values = np.full(len(sample), np.nan)
            if pooled:
                values = pooled.mean + (sums[:, i] - pooled.mean * cases[:, i]) / cases[:, i].mean()
            self.columns[f"{name}[{i}]"] = Column(values, pooled, design, ratios, derived=True)

    def _add(
        self,
        element: Element,
        level: ConstraintLevel,
        resampled: Element | None,
        design: Design | None,
    ) -> None:
        """Give a limit its column, whose interval is the one that its verdict rests on."""
        name = element.stem
        if element.position is not None or not (element.constraint.per or name in self.columns):
            name = f"{name}[{element.position or 0}]"
        if level.best is None or level.best is UNDEFINED:
            self.columns.setdefault(name, Column(element.measure * np.nan, None, derived=True))
        elif name in self.columns:
            self.columns[name] = replace(self.columns[name], simulation=level.best)
        else:
            ratio = level.best.mean
            scale = element.per[element.defined].mean()
            values = ratio + (element.measure - ratio * element.per) / scale
            ratios = None
            if resampled and design:
                ratios = _ratios(resampled.measure, resampled.per, design)
            self.columns[name] = Column(values, level.best, design, ratios, derived=True)
        self.levels.append(
            replace(level, name=name, best=self.columns[name].estimate or level.best)
        )


def _ratios(above: Array, below: Array, design: Design) -> Array:
    """Values whose mean within each resample is that resample's own ratio."""
    above, below = (each.reshape(design.replications.shape) for each in (above, below))
    scale = below.mean(axis=1, keepdims=True)
    scale[scale == 0] = np.nan
    ratio = above.mean(axis=1, keepdims=True) / scale
    return np.asarray(ratio + (above - ratio * below) / scale).ravel()


def _with_zeros(name: str, values: Array) -> Array:
    """A class that a run did not see has no mean there, but its counts and loads are 0."""
    if not name.endswith("]") or split_name(Measure(name).name)[1] not in ADDITIVE:
        return values
    return np.asarray(np.nan_to_num(values))


def _flattened(sample: Sample) -> dict[str, Array]:
    """A column for each measure that is one number, and for each element of the others."""
    columns = {}
    for name, values in sample.measures.items():
        if is_part(name) or (values.ndim == 2 and name + SUM in sample.measures):
            continue
        if values.ndim == 1:
            columns[name] = _with_zeros(name, values)
            continue
        for i, column in enumerate(values.reshape(len(values), -1).T):
            columns[f"{name}[{i}]"] = column
    return columns
