"""An experiment's scenarios as the decisions of a problem, for selecting the best."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from desim.errors import InfeasibleError, InputError
from desim.experiments.cases import Case
from desim.experiments.scenarios import position
from desim.experiments.table import Experiment
from desim.experiments.uncertainty import covers_inputs
from desim.measures.measure import Measure, name_of
from desim.notes import Note, listed
from desim.problem import Problem
from desim.problem.levels import VERDICT
from desim.problem.readers import resolved
from desim.randomness.streams import Streams
from desim.types import Array


@dataclass(frozen=True)
class ScenarioChoice:
    """A ``problem`` whose ``decisions`` are the scenarios by name, and ``notes`` for the result."""

    problem: Problem
    decisions: dict[str, list[int]]
    notes: list[str]

    @classmethod
    def of(
        cls, table: Experiment, measure: str | Measure | None, maximize: bool | None
    ) -> ScenarioChoice:
        """The choice on a measure, among the scenarios that meet the constraints.

        By default the measure is the objective, or else the only one that the model returns.
        """
        first = table._cases[0]
        measure = name_of(measure or first.objective or _only(table.main))
        if maximize is None:
            own = measure == first.objective
            maximize = first.problem.sign < 0 if own else first.problem.prefers_more(measure)
        names, notes = _eligible(table)
        for name in names:
            column = table._column(measure, name)
            if column.derived or table.estimate(measure, name).count < table.replications:
                raise InputError(f"selection needs a value of {measure} from every replication")
        if covers_inputs(table):
            notes.append("The selection takes the fitted inputs as exact.")
        options: dict[str, Any] = {"name": measure, "maximize": maximize}
        if measure == first.objective and first.problem.objective is None:
            # Known costs need no simulation: a decision marks its scenario with a one.
            costs = [table.estimate(measure, name).mean * (-1 if maximize else 1) for name in names]
            problem = Problem.from_function(_nothing, objective=None, costs=costs, **options)
            decisions = {name: [int(name == other) for other in names] for name in names}
        else:
            cases = [_reading(measure, case) for case in table._cases]
            problem = Problem.from_function(_Value(cases, measure), **options)
            decisions = {name: [position(table.scenarios, name)] for name in names}
        # A case's own model seeds what it needs, and draws out of this problem's sight.
        problem.model.streams_only = any(each.drew for each in table._outputs)
        return cls(problem, decisions, [*notes, *table.warnings])


@dataclass(frozen=True)
class _Value:
    cases: Sequence[Case]
    measure: str

    def __call__(self, x: Array, streams: Streams) -> float:
        case = self.cases[int(x[0])]
        reading = case.reader(case.problem, case.x.copy(), streams.seed, streams.replication)
        measures = reading.measures
        if self.measure in measures:
            return float(measures[self.measure])
        name, _, index = self.measure.removesuffix("]").rpartition("[")
        return float(measures[name].flat[int(index)]) if name in measures else math.nan


def _reading(measure: str, case: Case) -> Case:
    readers = {measure: resolved(measure), **case.reader.readers}
    return replace(case, reader=replace(case.reader, readers=readers))


def _nothing(x: Array, streams: Streams) -> float:
    return 0.0


def _eligible(table: Experiment) -> tuple[list[str], list[str]]:
    """The scenarios shown to meet the constraints or, failing those, not shown to miss them."""
    met, doubtful, missing = [], [], []
    for i, scenario in enumerate(table.scenarios):
        verdicts = {level.verdict for level in table.levels(i)}
        if "does not hold" in verdicts:
            missing.append(scenario.name)
        elif "may not hold" in verdicts:
            doubtful.append(scenario.name)
        else:
            met.append(scenario.name)
    if not met and not doubtful:
        raise InfeasibleError("every scenario misses a constraint")
    notes = []
    if missing:
        notes.append(f"Left out, since they miss a constraint: {listed(missing, '; ')}.")
    if not met:
        text = "No scenario is shown to meet the constraints, so the best may miss one."
        notes.append(Note.warning(VERDICT, text))
    elif doubtful:
        notes.append(
            f"Left out, since they may miss a constraint: {listed(doubtful, '; ')}. More "
            "replications in the experiment may show that they meet it."
        )
    return met or doubtful, notes


def _only(names: Sequence[str]) -> str:
    if len(names) != 1:
        raise InputError(f"say which to select on, as in `measure=NAME`: {listed(names)}")
    return names[0]
