"""One scenario, ready to run, and what is read from each of its replications."""

from __future__ import annotations

import inspect
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from desim.adoption.adopt import adopt
from desim.errors import InputError, ReplicationError, UnknownNameError, unknown_name
from desim.experiments.scenarios import VECTOR, Scenario
from desim.experiments.splitting import Split
from desim.inputs.resampling import Resample
from desim.measures.measure import Measure
from desim.measures.named import outputs
from desim.measures.reading import every_measure, read_any
from desim.measures.wanted import Wanted, wanting
from desim.measures.work import work_of
from desim.model import Build, Model, as_model
from desim.model.arguments import Arguments
from desim.model.model import default_of, takes_vector
from desim.model.outside import Outside
from desim.notes import Note
from desim.problem import Problem
from desim.problem.problem import varied
from desim.problem.readers import PooledReader, label_of
from desim.problem.sample import CASES, SUM
from desim.running.readings import Reading
from desim.trace import Trace
from desim.types import Array


@dataclass(frozen=True)
class ScenarioReader:
    """The work of an experiment: every measure of a replication.

    A reading's details are the ``main`` measures, which are not merely built in, the ``work`` that
    it got done, and the fitted ``inputs`` that it drew on.

    Args:
        objective: the name under which the objective is shown; None for a bare model.
        readers: the measures that were asked for, beside the named ones.
        resample: the number of the resample on which inputs are fitted again, if they are.
    """

    scenario: str
    objective: str | None
    readers: Mapping[str, Any] = field(default_factory=dict)
    resample: int | None = None
    split: Split = field(default_factory=Split)

    def __call__(self, problem: Problem, x: Array, seed: int, replication: int) -> Reading:
        resample = Resample(seed, self.resample)
        try:
            with resample:
                reading = self._read(problem, x, seed, replication)
        except Exception as error:
            raise ReplicationError(
                f"replication {replication} of seed {seed} failed in the scenario "
                f"{self.scenario}: {type(error).__name__}: {error}"
            ) from error
        reading.details["inputs"] = {key: vars(use) for key, use in resample.used.items()}
        return reading

    def _read(self, problem: Problem, x: Array, seed: int, replication: int) -> Reading:
        wanted = Wanted.by(self.readers.values(), problem.warmup)
        with wanting(replace(wanted, attributes=wanted.attributes | self.split.attributes)):
            outcome = problem.replicate(x, seed, replication)
        trace = outcome.trace
        measures: dict[str, Any] = {}
        if self.objective is not None:
            measures[self.objective] = problem.sign * outcome.value + 0.0
        measures |= outcome.measures
        if trace is None:
            return Reading(measures, details={"main": list(measures)}, value=outcome.value)
        for name, reader in self.readers.items():
            if name not in measures:
                measures |= _read_one(trace, name, reader)
        if self.split:
            measures |= self.split.read(trace, self.readers.values())
        main = [name.removesuffix(SUM) for name in measures]
        details = {"main": [*main, *outputs(trace)], "work": work_of(trace)}
        others = every_measure(trace)
        if _is_measure(problem, "value") and self.objective != "value":
            others.pop("value", None)  # It is shown as the objective.
        notes = trace.notes
        if problem.warmup and (own := outputs(trace)):
            text = (
                "desim cuts the warm-up from its own measures only. Unless the model does the "
                f"same, it counts in {', '.join(own)}."
            )
            notes += (Note(text, "warm-up"),)
        return Reading(measures | others | measures, notes, trace.drew, details, outcome.value)


@dataclass(eq=False)
class Case:
    """A problem with a scenario's fixed parameters, the scenario's decision, and its reader."""

    problem: Problem
    x: Array
    reader: ScenarioReader

    @classmethod
    def of(
        cls,
        source: Problem | Model,
        scenario: Scenario,
        *,
        parameters: Mapping[str, Any],
        warmup: float | None,
        readers: Mapping[str, Any],
        split: Split | None = None,
    ) -> Case:
        """Check a scenario's names, and split its values into a decision and fixed parameters."""
        split = split or Split()
        values = {**parameters, **scenario.parameters}
        if not isinstance(source, Problem):
            x = np.atleast_1d(_take_vector(source, values, ()))
            Outside(source).check_parameters(values)
            problem = Problem(source, _nothing, warmup=warmup, parameters=values)
            return cls(problem, x, ScenarioReader(scenario.name, None, readers, split=split))
        x = _take_decision(source, values)
        problem = source.with_parameters(values)
        if warmup is not None:
            problem = varied(problem, warmup=warmup)
        reader = ScenarioReader(scenario.name, objective_name(source), readers, split=split)
        return cls(problem, x, reader)

    @property
    def objective(self) -> str | None:
        """The name under which the objective is shown; None for a bare model."""
        return self.reader.objective

    def value(self, name: str) -> Any:
        """The value that a parameter has here, if it is known; else None."""
        problem = self.problem
        known = problem.arguments(self.x)
        if problem.has_space:
            known = problem.space.decode(self.x) | known
        if name in known:
            return known[name]
        if name == VECTOR:
            return self.x.tolist()
        if Outside(problem.model).among([name]):
            return None
        return default_of(problem.model, name)


def as_source(
    given: Problem | Model | Build, until: float | None, names: Collection[str]
) -> Problem | Model:
    """Return a problem or model. A function whose first argument is no simulation is adopted."""
    if isinstance(given, Problem):
        if until is not None:
            raise InputError("a Problem has its own until, so give none to the experiment")
        return given
    if inspect.isfunction(given):
        required = Arguments(given).required
        if not required or required[0] in {*names, "seed", "env"}:
            return adopt(given, until=until)
    return as_model(given, until)


def objective_name(problem: Problem) -> str:
    """The problem's name, unless a measure that is not the objective has it too."""
    if problem.name in problem.measures and not _is_measure(problem, problem.name):
        return f"{problem.name} (objective)"
    return problem.name


def _is_measure(problem: Problem, name: str) -> bool:
    """Whether the objective is just the measure of this name."""
    return label_of(problem.objective) == name and problem.costs is None


def _read_one(trace: Trace, name: str, reader: Any) -> dict[str, Any]:
    if isinstance(reader, Measure) and reader.every is not None:
        above, below = PooledReader(reader).parts(trace)
        return {name + SUM: above, name + CASES: below}
    if not isinstance(reader, str | Measure):
        return {name: np.asarray(reader(trace), float)}
    try:
        return {name: np.asarray(read_any(trace, reader), float)}
    except UnknownNameError:  # Another scenario or replication may have it.
        return {}


def _nothing(_: Trace) -> float:
    return 0.0


def _take_vector(model: Model, values: dict[str, Any], default: Any) -> Any:
    """Remove and return the value called x, if the model takes its decision as one vector."""
    if VECTOR in values and takes_vector(model):
        return values.pop(VECTOR)
    return default


def _take_decision(problem: Problem, values: dict[str, Any]) -> Array:
    """Remove the decision's variables from ``values``. Those not given are as at the start."""
    if not problem.has_space:
        return problem.decision(_take_vector(problem.model, values, problem.start))
    space, x = problem.space, problem.start
    if VECTOR in values and VECTOR not in space.names:
        x = problem.decision(values.pop(VECTOR))
    for name in values:
        if name.startswith(f"{VECTOR}[") and name not in space.names:
            raise unknown_name("variable", name, space.names)
    if given := {name: values.pop(name) for name in space.keywords if name in values}:
        return problem.decision(space.decode(x) | given)
    return x
