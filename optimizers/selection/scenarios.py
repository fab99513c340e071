"""What the selection procedures take and give: named scenarios, and a verdict on them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.estimate import Estimate
from desim.problem import Problem
from desim.runner import Runner
from desim.sample import Sample
from desim.types import Array

Scenarios: TypeAlias = Mapping[Any, ArrayLike] | Iterable[ArrayLike]
"""An array for each scenario, by name or by position."""

_LISTED = 12
_LARGEST = 1e150


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """The scenarios that may be the best, by rising mean. Names are keys, or else positions.

    ``estimates`` come from the observations that made the choice, so the winner's tends to flatter.
    """

    subset: list[Any]
    estimates: dict[Any, Estimate]
    method: str
    confidence: float
    notes: list[str] = field(default_factory=list)

    @property
    def best(self) -> Any:
        """The member of the subset with the smallest mean."""
        return self.subset[0]

    @property
    def replications(self) -> int:
        """The observations used, over all scenarios."""
        return sum(estimate.count for estimate in self.estimates.values())

    def to_dict(self) -> dict[str, Any]:
        """The verdict, then each scenario's estimate."""
        return {
            "best": self.best,
            "subset": self.subset,
            "method": self.method,
            "confidence": self.confidence,
            "replications": self.replications,
            "notes": self.notes,
            "scenarios": [{"scenario": k, **e.to_dict()} for k, e in self.estimates.items()],
        }

    def __repr__(self) -> str:
        lines = [
            f"best    {self.best}: {self.estimates[self.best]}",
            f"subset  {listed(self.subset)} ({len(self.subset):,} of {len(self.estimates):,})",
            f"{self.method}, {self.replications:,} replications; "
            f"confidence {100 * self.confidence:g}%",
        ]
        return "\n".join(lines + self.notes)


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

    def selection(
        self, names: list[Any], kept: Array, method: str, confidence: float, notes: list[str]
    ) -> Selection:
        """The verdict that the scenarios at the positions ``kept`` remain."""
        columns = self.means, self.allowances((1 + confidence) / 2), self.counts
        rows = zip(names, *(column.tolist() for column in columns), strict=True)
        estimates = {name: Estimate(mean, half, n, confidence) for name, mean, half, n in rows}
        ranked = kept[np.argsort(self.means[kept], kind="stable")]
        return Selection([names[i] for i in ranked], estimates, method, confidence, notes)


def listed(names: Sequence[Any]) -> str:
    """The first few names."""
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(map(str, names[:_LISTED])) + more


def check_confidence(confidence: float) -> None:
    """Refuse a confidence for which the procedures' constants are not defined."""
    if not 0.5 < confidence < 1:
        raise InputError(f"confidence must be above 0.5 and below 1, not {confidence}")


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


def _named(scenarios: Scenarios) -> dict[Any, ArrayLike]:
    # A data frame is no Mapping, but its items are its columns.
    named = dict(scenarios.items() if hasattr(scenarios, "items") else enumerate(scenarios))
    if not named:
        raise InputError("there are no scenarios to choose from")
    return named
