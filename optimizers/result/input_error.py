"""A search's result, with the error of fitted inputs added to its intervals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from desim.estimate import Comparison, Estimate
from desim.experiments.cases import objective_name
from desim.experiments.running import COVERED, Plan
from desim.experiments.uncertainty import comparison_of, gain_of, renoted, resampled_table
from desim.problem import Problem
from desim.problem.levels import warnings
from desim.running.workers import Workers

if TYPE_CHECKING:
    from desim.optimizers.result import Result

_ESTIMATES = ("first", "second", "difference", "relative")


@dataclass(frozen=True, repr=False)
class Widened:
    """The start against the solution, for the objective and each measure, with all their error.

    ``shares`` split the variance that the fits cause among the inputs: that of the gain or, if
    the objective is a known cost, that of the tightest constraint.
    """

    comparison: Comparison
    measures: dict[str, Comparison]
    shares: dict[str, float]

    def to_dict(self) -> dict[str, Any]:
        """Return the three fields in JSON's own types."""
        measures = {name: _stored(pair) for name, pair in self.measures.items()}
        return {"comparison": _stored(self.comparison), "measures": measures, "shares": self.shares}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any] | None) -> Widened | None:
        """Undo ``to_dict``; None stays None."""
        if stored is None:
            return None
        measures = {name: _loaded(pair) for name, pair in stored["measures"].items()}
        return cls(_loaded(stored["comparison"]), measures, stored["shares"])

    def __repr__(self) -> str:
        shares = ", ".join(f"{name} {share:.0%}" for name, share in self.shares.items())
        return f"<Input uncertainty: {shares or 'none seen'}>"


def widened(result: Result, problem: Problem, amount: bool | int, workers: Workers) -> Result:
    """Return the result with intervals and verdicts that cover the error of fitted inputs too."""
    plan = Plan(len(result.best_sample), input_uncertainty=amount)
    decisions = [result.start_solution, result.solution]
    try:
        table = resampled_table(problem, decisions, plan, result.seed, workers)
    except KeyboardInterrupt:  # The search's own result must not be lost.
        return replace(result, interrupted=True)
    notes = renoted(result.notes, table)
    if COVERED not in notes:
        return replace(result, notes=notes)
    before, after = table._outputs
    levels = [
        replace(
            level,
            start=before.columns[limit.measure].estimate or level.start,
            best=after.columns[limit.measure].estimate or level.best,
        )
        for level, limit in zip(result.constraints, after.limits, strict=True)
    ]
    outdated = set(warnings(result.constraints))
    notes = [*(note for note in notes if note not in outdated), *warnings(levels)]
    objective = objective_name(problem)
    leading = gain_of(table, problem, better=1, worse=0)
    if not leading.shares:
        leading = table.uncertainty(objective, 1)
    if not leading.shares and levels:
        slack = [-each.shortfall(each.best) / (abs(each.bound) or 1) for each in levels]
        tightest = after.limits[slack.index(min(slack))].measure
        if after.columns[tightest].uncertainty:
            leading = table.uncertainty(tightest, 1)
    if leading.shares:
        notes.append(leading.advice())
    measures = {
        name: comparison_of(table, name)
        for name in result.measures
        if name in table.measures and table._change(name, 0, 1).simulation
    }
    found = Widened(comparison_of(table, objective), measures, leading.shares)
    return replace(result, input_uncertainty=found, constraints=levels, notes=notes)


def _stored(pair: Comparison) -> dict[str, Any]:
    estimates = {name: getattr(pair, name) for name in _ESTIMATES}
    return {name: each and each.to_dict() for name, each in estimates.items()}


def _loaded(stored: Mapping[str, Any]) -> Comparison:
    first, second, difference = (Estimate.from_dict(stored[key]) for key in _ESTIMATES[:3])
    relative = stored["relative"] and Estimate.from_dict(stored["relative"])
    return Comparison(first, second, difference, relative)
