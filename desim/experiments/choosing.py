"""An experiment's scenarios as the decisions of a problem, for selecting the best."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from desim.errors import InfeasibleError, InputError
from desim.experiments.cases import Case
from desim.experiments.notes import listed
from desim.experiments.table import Experiment
from desim.problem import Problem
from desim.streams import Streams
from desim.types import Array


@dataclass(frozen=True)
class Contest:
    """A ``problem`` whose ``decisions`` are the scenarios by name, and ``notes`` for the result."""

    problem: Problem
    decisions: dict[str, list[int]]
    notes: list[str]

    @classmethod
    def of(cls, table: Experiment, measure: str | None, maximize: bool | None) -> Contest:
        """The contest on a measure, among the scenarios that are not shown to miss a constraint.

        By default the measure is the objective, or else the only one that the model returns.
        """
        first = table._cases[0]
        measure = measure or first.objective or _only(table.main)
        if maximize is None:
            maximize = measure == first.objective and first.problem.sign < 0
        verdicts = table.verdicts
        missing = [name for name, verdict in verdicts.items() if verdict.startswith("misses")]
        doubtful = [name for name, verdict in verdicts.items() if verdict.startswith("may")]
        names = [each.name for each in table.scenarios]
        decisions = {name: [i] for i, name in enumerate(names) if name not in missing}
        if not decisions:
            raise InfeasibleError("every scenario misses a constraint")
        for name in decisions:
            column = table._column(measure, name)
            if column.derived or table.estimate(measure, name).count < table.replications:
                raise InputError(f"selection needs a value of {measure} from every replication")
        notes = []
        if missing:
            notes.append(f"Left out, since they miss a constraint: {listed(missing, '; ')}.")
        if doubtful:
            notes.append(f"These may miss a constraint: {listed(doubtful, '; ')}.")
        if any(column.design for column in table._outputs[0].columns.values()):
            notes.append("The selection takes the fitted inputs as exact.")
        cases = [replace(c, readers={measure: measure} | dict(c.readers)) for c in table._cases]
        problem = Problem.from_function(_Value(cases, measure), name=measure, maximize=maximize)
        problem.model.streams_only = True  # The case's own model seeds what it needs.
        return cls(problem, decisions, [*notes, *table.warnings])


@dataclass(frozen=True)
class _Value:
    cases: Sequence[Case]
    measure: str

    def __call__(self, x: Array, streams: Streams) -> float:
        measures = self.cases[int(x[0])].read(streams.seed, streams.replication).measures
        if self.measure in measures:
            return float(measures[self.measure])
        name, _, index = self.measure.removesuffix("]").rpartition("[")
        return float(measures[name].flat[int(index)]) if name in measures else math.nan


def _only(names: Sequence[str]) -> str:
    if len(names) != 1:
        raise InputError(f"say which to select on, as in `measure=NAME`: {listed(names)}")
    return names[0]
