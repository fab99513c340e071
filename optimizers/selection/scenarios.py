"""What the selection procedures take: named scenarios, and their observations."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from desim.errors import InputError
from desim.estimate import Estimate
from desim.measures.undone import undone_notes, with_undone
from desim.measures.work import Work, summed
from desim.notes import arranged
from desim.optimizers.selection.verdicts import Selection
from desim.problem import Problem
from desim.problem.sample import Sample, any_drew
from desim.running import Runner
from desim.running.cache import key_of
from desim.types import Array, Decision

Scenarios: TypeAlias = Mapping[Any, Decision] | Iterable[Decision]
"""The observations, or the decision, of each scenario: by name or by position."""

_SHAPED = 100
_LARGEST = 1e150


@dataclass
class Summary:
    """The count, mean and variance of each scenario. One observation has infinite variance."""

    counts: Array
    means: Array
    variances: Array

    @classmethod
    def of(cls, rows: Sequence[Array]) -> Summary:
        """Summarise rows of any lengths, all at once."""
        counts = np.array([len(row) for row in rows])
        values, starts = np.concatenate(rows), np.cumsum(counts) - counts
        # Shifting by one observation makes the mean of a constant exact, and its variance zero.
        firsts = values[starts]
        values = values - np.repeat(firsts, counts)
        shifts = np.add.reduceat(values, starts) / counts
        squares = np.add.reduceat((values - np.repeat(shifts, counts)) ** 2, starts)
        variances = np.where(counts > 1, squares / np.maximum(counts - 1, 1), np.inf)
        return cls(counts, firsts + shifts, variances)

    def allowances(self, probability: float) -> Array:
        """Each standard error times Student's quantile at ``probability``."""
        from scipy.special import stdtrit

        degrees, which = np.unique(np.maximum(self.counts - 1, 1), return_inverse=True)
        quantiles = stdtrit(degrees, probability)[which]
        return np.asarray(quantiles * np.sqrt(self.variances / self.counts))


@dataclass
class Observed:
    """The observations of named scenarios, in the sign that is minimised, and their origin."""

    names: list[Any]
    rows: list[Array]
    sign: float = 1.0
    parameters: dict[Any, dict[str, Any]] = field(default_factory=dict)
    drew: bool | None = None
    costs_only: bool = False
    notes: dict[str, None] = field(default_factory=dict)
    discarded: int = 0
    objective: str = "mean"
    limited: Sequence[str] = ()
    _names: dict[bytes, str] = field(default_factory=dict)
    _works: dict[str, Work] = field(default_factory=dict)

    @classmethod
    def recorded(cls, outputs: Scenarios, decisions: Scenarios | None, maximize: bool) -> Observed:
        """Return the scenarios that were simulated elsewhere."""
        names, rows = read_outputs(outputs, decisions)
        if maximize:
            return cls(names, [-row for row in rows], sign=-1.0)
        return cls(names, rows)

    @classmethod
    def listening(cls, runner: Runner, names: list[Any], points: Sequence[Array]) -> Observed:
        """Return scenarios with no rows yet, which learn from the runner what the model is like."""
        problem = runner.problem
        observed = cls(names, [], problem.sign, decoded(problem, names, points), drew=False)
        if problem.name != "objective":
            observed.objective = problem.name
        observed.limited = problem.measures_in_view
        observed._names = {key_of(x): str(name) for name, x in zip(names, points, strict=True)}
        runner.listeners.append(observed._hear)
        return observed

    @property
    def random(self) -> bool | None:
        """Whether random numbers made the observations; None if that is not known."""
        return False if self.costs_only else self.drew

    def selection(self, kept: Array, method: str, confidence: float, notes: list[str]) -> Selection:
        """Return the verdict that the scenarios at the positions ``kept`` remain."""
        summary = Summary.of(self.rows)
        ranked = kept[np.argsort(summary.means[kept], kind="stable")]
        columns = summary.means, summary.allowances((1 + confidence) / 2), summary.counts
        rows = zip(*(column.tolist() for column in columns), strict=True)
        estimates = [Estimate(mean, half, count, confidence) for mean, half, count in rows]
        # Looking at each sample's shape would take most of the time of a large selection.
        for i in np.argsort(summary.means, kind="stable")[:_SHAPED].tolist():
            estimates[i] = Estimate.of(self.rows[i], confidence, drew=self.random)
        if self.sign < 0:
            estimates = [-estimate for estimate in estimates]
        notes = [*notes, *self.notes]
        if (best := str(self.names[ranked[0]])) in self._works:
            notes = with_undone(notes, undone_notes(self._works, best, self.limited))
        return Selection(
            [self.names[i] for i in ranked],
            dict(zip(self.names, estimates, strict=True)),
            method,
            confidence,
            arranged(notes),
            maximize=self.sign < 0,
            parameters=self.parameters,
            deterministic=self.drew is False and not summary.variances.any(),
            discarded=self.discarded,
            objective=self.objective,
        )

    def _hear(self, x: Array, numbers: range, sample: Sample) -> None:
        self.drew = any_drew([self.drew, sample.drew])
        self.costs_only = sample.costs_only
        self.notes |= dict.fromkeys(sample.notes)
        if sample.work:
            name = self._names[key_of(x)]
            self._works[name] = summed([self._works.get(name, {}), sample.work])


def decoded(problem: Problem, names: list[Any], points: Sequence[Array]) -> dict[Any, Any]:
    """Return each decision by the names of its parameters, if they have names."""
    if not (problem.has_space and problem.space.named):
        return {}
    return {name: problem.space.decode(x) for name, x in zip(names, points, strict=True)}


def check_confidence(confidence: float) -> None:
    """Refuse a confidence for which the procedures' constants are not defined."""
    if not 0.5 < confidence < 1:
        raise InputError(f"confidence must be above 0.5 and below 1, not {confidence}")


def check_sense(problem: Problem, maximize: bool | None) -> None:
    """Refuse a sense that contradicts the problem's own."""
    if maximize is not None and maximize != (problem.sign < 0):
        raise InputError(f"`maximize={maximize}` contradicts the problem; set it on the Problem")


def read_outputs(outputs: Scenarios, decisions: Scenarios | None) -> tuple[list[Any], list[Array]]:
    """The names and observations of scenarios that were simulated elsewhere."""
    if decisions is not None:
        raise InputError("decisions go with a Problem; recorded outputs need none")
    names, rows = [], []
    for name, values in _named(outputs).items():
        try:
            row = np.asarray(values, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"the observations of scenario {name} are not numbers") from None
        if row.ndim != 1 or not row.size:
            raise InputError(f"scenario {name} needs a list of observations, not shape {row.shape}")
        if not (usable := np.abs(row) < _LARGEST).all():
            i = int(np.argmin(usable))
            raise InputError(f"observation {i} (counting from 0) of scenario {name} is {row[i]}")
        names.append(name)
        rows.append(row)
    return names, rows


def read_decisions(problem: Problem, decisions: Scenarios | None) -> tuple[list[Any], list[Array]]:
    """The names of the decisions, and each as an array that the problem accepts."""
    if decisions is None:
        raise InputError("give the decisions to compare: a list, or a mapping by name")
    named = _named(decisions)
    return list(named), [problem.check(x, f"decision {name}") for name, x in named.items()]


def simulate(runner: Runner, points: Sequence[Array], count: int) -> list[Sample]:
    """Each point on ``count`` common replications, or on as many as the budget allows."""
    count = min(count, runner.remaining // len(points))
    return runner.evaluate_many(points, runner.fresh(count, "selection")) if count else []


def _named(scenarios: Scenarios) -> dict[Any, Any]:
    # A data frame is no Mapping, but its items are its columns.
    named = dict(scenarios.items() if hasattr(scenarios, "items") else enumerate(scenarios))
    if not named:
        raise InputError("there are no scenarios to choose from")
    return named
