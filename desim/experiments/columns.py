"""One scenario's measures as columns of numbers, and its constraints as limits on those."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from desim.estimate import Comparison, Estimate
from desim.experiments.bench import Runs
from desim.experiments.cases import Case
from desim.inputs.spread import Design, InputUncertainty
from desim.problem.constraints import Constraint
from desim.problem.sample import Sample
from desim.types import Array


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


@dataclass(frozen=True)
class Limit:
    """One element of a constraint: a bound on the column of this name."""

    measure: str
    bound: float
    at_least: bool

    def verdict(self, level: Estimate | None) -> Literal["holds", "may not hold", "does not hold"]:
        """It "may not hold" if the bound lies within the level's interval."""
        if level is None:
            return "may not hold"
        bound = self.bound
        if self.at_least:
            level, bound = -level, -bound
        bound += 1e-12 * abs(bound)  # The mean of a constant can miss it by a rounding.
        if level.high <= bound:
            return "holds"
        return "does not hold" if level.low > bound else "may not hold"


@dataclass(eq=False)
class Outputs:
    """The ``columns`` of one scenario by name, and the ``limits`` on them."""

    columns: dict[str, Column] = field(default_factory=dict)
    limits: list[Limit] = field(default_factory=list)
    drew: bool = True

    @classmethod
    def of(
        cls,
        case: Case,
        runs: Runs,
        confidence: float,
        design: Design | None = None,
        resampled: Runs | None = None,
    ) -> Outputs:
        """Sum up a scenario's replications, and those on resampled inputs if there are any."""
        sample = runs.sample()
        again = resampled.sample() if resampled else None
        outputs = cls(drew=runs.drew)
        other = _flattened(again) if again else {}
        for name, values in _flattened(sample).items():
            # Elsewhere a constant may be a setting that the model passes back, and so is exact.
            random = name == case.objective and case.problem.objective is not None
            drew = runs.drew if random or not runs.drew else None
            defined = values[np.isfinite(values)]
            mean = Estimate.of(defined, confidence, drew=drew) if defined.size else None
            outputs.columns[name] = Column(values, mean, design, other.get(name))
        for constraint in case.problem.constraints:
            outputs._add(constraint, sample, again, confidence, design)
        return outputs

    @property
    def verdict(self) -> str:
        """The worst of the limits' verdicts, in words that name the measures."""
        verdicts = {each: each.verdict(self.columns[each.measure].estimate) for each in self.limits}
        for verdict, word in [("does not hold", "misses"), ("may not hold", "may miss")]:
            if names := [each.measure for each in self.limits if verdicts[each] == verdict]:
                more = f" and {len(names) - 2} more" if len(names) > 2 else ""
                return f"{word} {', '.join(names[:2])}{more}"
        return "met"

    def _add(
        self,
        constraint: Constraint,
        sample: Sample,
        again: Sample | None,
        confidence: float,
        design: Design | None,
    ) -> None:
        first = constraint.columns(sample)
        second = again and constraint.columns(again)
        stem = constraint.measure + (f" per {constraint.per}" if constraint.per else "")
        for i, bound in enumerate(first.bound.tolist()):
            name = stem if len(first.bound) == 1 and stem in self.columns else f"{stem}[{i}]"
            if len(first.bound) == 1 and constraint.per:
                name = stem
            self.limits.append(Limit(name, bound, constraint.at_least is not None))
            if name in self.columns:
                continue
            above, below = first.measure[:, i], first.per[:, i]
            defined = np.isfinite(above + below)
            if not below[defined].sum():
                self.columns[name] = Column(above * np.nan, None, derived=True)
                continue
            drew = None if self.drew else False
            level = Estimate.ratio(above[defined], below[defined], confidence, drew=drew)
            ratio, scale = level.mean, below[defined].mean()
            values = ratio + (above - ratio * below) / scale
            resampled = None
            if second and design:
                resampled = _ratios(second.measure[:, i], second.per[:, i], design)
            self.columns[name] = Column(values, level, design, resampled, derived=True)


def _ratios(above: Array, below: Array, design: Design) -> Array:
    """Values whose mean within each resample is that resample's own ratio."""
    above, below = (each.reshape(design.replications.shape) for each in (above, below))
    scale = below.mean(axis=1, keepdims=True)
    scale[scale == 0] = np.nan
    ratio = above.mean(axis=1, keepdims=True) / scale
    return np.asarray(ratio + (above - ratio * below) / scale).ravel()


def _flattened(sample: Sample) -> dict[str, Array]:
    """A column for each measure that is one number, and for each element of the others."""
    columns = {}
    for name, values in sample.measures.items():
        if values.ndim == 1:
            columns[name] = values
            continue
        for i, column in enumerate(values.reshape(len(values), -1).T):
            columns[f"{name}[{i}]"] = column
    return columns
