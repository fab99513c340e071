"""``experiment``: every scenario on the same replications."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

from desim.estimate import IntervalWarning
from desim.experiments.cases import Case, as_source
from desim.experiments.files import load_scenarios
from desim.experiments.plan import Plan
from desim.experiments.precision import Precision
from desim.experiments.scenarios import Scenario, Which, matching, position, read_scenarios
from desim.experiments.splitting import Split
from desim.experiments.table import Experiment
from desim.model import Build, Model
from desim.problem import Problem
from desim.problem.readers import Readers, by_name, resolved
from desim.running import Runner
from desim.running.checkpoint import Checkpoint, require_checkpoint
from desim.running.workers import Workers


def experiment(
    model: Problem | Model | Build,
    scenarios: Any = None,
    *,
    replications: int = 50,
    seed: int = 0,
    baseline: Which | None = None,
    measures: Readers | None = None,
    by: str | Sequence[str] | None = None,
    every: float | None = None,
    cycle: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    until: float | None = None,
    warmup: float | None = None,
    precision: Precision | None = None,
    max_replications: int = 2000,
    input_uncertainty: bool | int = False,
    confidence: float = 0.95,
    workers: Workers = 1,
    callback: Callable[[int, int], object] | None = None,
    checkpoint: Checkpoint | None = None,
) -> Experiment:
    """Simulate each scenario on the same random numbers, and estimate every measure.

    Ctrl-C returns the replications so far, marked ``interrupted``. An error that stops it has the
    table so far as its ``partial``.

    Args:
        model: a model, a function of ``sim`` and keywords, a plain function to adopt, or a
            ``Problem``. That adds its objective and constraints, and its start gives the decisions
            that a scenario omits.
        scenarios: a grid, ``{"nurses": [1, 2], "doctors": [1, 2]}``; a list of mappings; mappings
            by name, ``{"today": {}, "extra nurse": {"nurses": 3}}``; a data frame; or a file.
        replications: for each scenario; with ``precision``, the fewest.
        seed: fixes every random number. The result does not depend on ``workers``.
        baseline: the scenario to compare the others with. Values that none has add a scenario.
        measures: those to show: names, each a ``Measure`` or an observer, or a mapping that names
            them, which functions of the trace need. By default, all.
        by: show each for every class too: by ``"process"``, ``"priority"`` or an attribute.
        every: show each for every period of this length too.
        cycle: the time after which those periods repeat.
        parameters: values for the parameters that a scenario does not set.
        until: when the run ends, for a function of ``sim``.
        warmup: the time from which measures count.
        precision: a half-width such as 0.5 or ``"2%"``, or one for each of some measures by name.
            One alone is for all that are asked for, constrained, or returned by the model.
        max_replications: the most that ``precision`` may take, for each scenario.
        input_uncertainty: whether intervals cover the error of fitted inputs too. That takes 800
            more replications of each scenario, or as many as a number here says.
        workers: a number of local processes, −1 for one a core, or a Dask ``Client``.
        callback: called now and then with the replications done and those planned.
        checkpoint: where to keep the finished runs, so that an experiment that was stopped can be
            resumed, or extended by more replications or scenarios.

    Returns:
        The table of estimates. Doubts about it are also issued as an ``IntervalWarning``.

    >>> stall = Problem.from_function(lambda price, streams: price * streams["sales"].poisson(9))
    >>> list(experiment(stall, {"price": [2, 3]}).to_pandas())
    ['price', 'measure', 'mean', 'half_width']
    """
    require_checkpoint(checkpoint)
    plan = Plan(replications, precision, max_replications, input_uncertainty, confidence, callback)
    if isinstance(scenarios, str | PathLike):
        scenarios = load_scenarios(scenarios)
    listed = read_scenarios(scenarios)
    given = {*(parameters or ()), *(name for each in listed for name in each.parameters)}
    make = partial(
        Case.of,
        as_source(model, until, given),
        parameters=parameters or {},
        warmup=warmup,
        readers=_readers(measures, precision),
        split=Split.given(by, every, cycle),
    )
    cases = [make(each) for each in listed]
    if isinstance(baseline, Mapping) and not matching(_filled(listed, cases, baseline), baseline):
        listed.insert(0, Scenario.of(baseline))
        cases.insert(0, make(listed[0]))
    if baseline is not None:
        baseline = position(_filled(listed, cases, baseline), baseline)
    shown = list(_readers(measures, None))
    with Runner(cases[0].problem, seed=seed, workers=workers) as runner:
        if checkpoint:
            runner.keep_in(checkpoint, _settings(cases[0], seed))
        table = plan.run(_filled(listed, cases, None), cases, shown, runner)
        if checkpoint:
            checkpoint.flush()
    table.baseline = baseline
    if table.warnings:
        warnings.warn("\n".join(table.warnings), IntervalWarning, stacklevel=2)
    return table


def _settings(case: Case, seed: int) -> dict[str, Any]:
    """What the runs of all the scenarios depend on."""
    return {
        "work": "experiment",
        "split": repr(case.reader.split),
        "seed": seed,
        "warmup": case.problem.warmup,
        "until": case.problem.model.until,
        "measures": sorted([*case.problem.measures, *case.reader.readers]),
    }


def _readers(measures: Readers | None, precision: Precision | None) -> dict[str, Any]:
    named = by_name(measures)
    for name in precision if isinstance(precision, Mapping) else ():
        named.setdefault(name, name)
    return {name: resolved(given) for name, given in named.items()}


def _filled(scenarios: list[Scenario], cases: list[Case], more: Which | None) -> list[Scenario]:
    """Each scenario with its value of every parameter that any sets, or that ``more`` does."""
    names = dict.fromkeys(name for each in scenarios for name in each.parameters)
    if isinstance(more, Mapping):
        names |= dict.fromkeys(more)
    filled = []
    for each, case in zip(scenarios, cases, strict=True):
        values = {name: case.value(name) for name in names if name not in each.parameters}
        values |= each.parameters
        filled.append(replace(each, parameters={name: values[name] for name in names}))
    return filled
