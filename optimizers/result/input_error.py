"""A search's result, with the error of fitted inputs added to its intervals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from desim.estimate import Comparison, Estimate
from desim.experiments.cases import objective_name
from desim.experiments.plan import Plan
from desim.experiments.uncertainty import (
    comparison_of,
    covers_inputs,
    gain_of,
    resampled_table,
    with_input_note,
)
from desim.notes import Note, arranged, without
from desim.problem.levels import VERDICT, relative_shortfall, verdict_notes
from desim.running import Runner

if TYPE_CHECKING:
    from desim.optimizers.result import Result

_ESTIMATES = ("first", "second", "difference", "relative")


@dataclass(frozen=True, repr=False)
class WithInputError:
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
    def from_dict(cls, stored: Mapping[str, Any] | None) -> WithInputError | None:
        """Undo ``to_dict``; None stays None."""
        if stored is None:
            return None
        measures = {name: _loaded(pair) for name, pair in stored["measures"].items()}
        return cls(_loaded(stored["comparison"]), measures, stored["shares"])

    def __repr__(self) -> str:
        shares = ", ".join(f"{name} {share:.0%}" for name, share in self.shares.items())
        return f"<Input uncertainty: {shares or 'none seen'}>"


def with_input_error(result: Result, runner: Runner, amount: bool | int) -> Result:
    """Return the result with intervals and verdicts that cover the error of fitted inputs too."""
    problem = runner.problem
    plan = Plan(len(result.best_sample), input_uncertainty=amount)
    try:
        table = resampled_table(runner, [result.start_solution, result.solution], plan)
    except KeyboardInterrupt:  # The search's own result must not be lost.
        return replace(result, interrupted=True)
    notes = with_input_note(result.notes, table)
    if not covers_inputs(table):
        return replace(result, notes=notes)
    in_table = zip(result.constraints, table.levels(0), table.levels(1), strict=True)
    levels = [replace(level, start=start.best, best=best.best) for level, start, best in in_table]
    notes = [*without(notes, VERDICT), *verdict_notes(levels)]
    objective = objective_name(problem)
    leading = gain_of(table, problem, better=1, worse=0)
    if not leading.shares:
        leading = table.uncertainty(objective, 1)
    if not leading.shares and levels:
        tightest = max(table.levels(1), key=relative_shortfall)
        if tightest.best:
            leading = table.uncertainty(tightest.name, 1)
    if leading.shares:
        notes.append(Note.remark("advice", leading.advice()))
    measures = {}
    for name in result.measures:
        if name in table.measures and (pair := table.comparison(name, 0, 1)):
            measures[name] = pair
    found = WithInputError(comparison_of(table, objective), measures, leading.shares)
    return replace(result, input_uncertainty=found, constraints=levels, notes=arranged(notes))


def _stored(pair: Comparison) -> dict[str, Any]:
    estimates = {name: vars(pair)[name] for name in _ESTIMATES}
    return {name: each and each.to_dict() for name, each in estimates.items()}


def _loaded(stored: Mapping[str, Any]) -> Comparison:
    first, second, difference = (Estimate.from_dict(stored[key]) for key in _ESTIMATES[:3])
    relative = stored["relative"] and Estimate.from_dict(stored["relative"])
    return Comparison(first, second, difference, relative)
