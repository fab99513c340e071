"""``experiment``: every scenario on the same replications."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from desim.errors import InputError, unknown_name
from desim.estimate import IntervalWarning
from desim.experiments import notes
from desim.experiments.bench import Bench
from desim.experiments.cases import Case, as_source
from desim.experiments.columns import Outputs
from desim.experiments.files import load_scenarios
from desim.experiments.precision import Precision, next_count, shortfalls, targets
from desim.experiments.scenarios import Scenario, Which, matching, position, read_scenarios
from desim.experiments.table import Experiment
from desim.inputs.resampling import LEFT_OUT
from desim.model import Build, Model
from desim.problem import Problem, Reader
from desim.problem.sample import DETERMINISTIC
from desim.running.workers import Workers

RESAMPLED = 800
"""Replications of each scenario on resampled inputs: 160 resamples of 5."""
FEWEST_RESAMPLED = 80
COVERED = "The intervals cover the error of the fitted inputs too."
NONE_FITTED = (
    "No replication drew on the result of desim.inputs.fit or fit_arrivals, so there is no input "
    "uncertainty to add. Use the fit itself inside the model, not numbers copied from it."
)
_PILOT = 5  # Replications after which the names of measures are checked.
_ROUNDS = 10  # Ctrl-C loses at most one of these.


def experiment(
    model: Problem | Model | Build,
    scenarios: Any = None,
    *,
    replications: int = 50,
    seed: int = 0,
    baseline: Which | None = None,
    measures: Mapping[str, Reader] | Sequence[str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    until: float | None = None,
    warmup: float | None = None,
    precision: Precision | None = None,
    max_replications: int = 2000,
    input_uncertainty: bool | int = False,
    confidence: float = 0.95,
    workers: Workers = 1,
    callback: Callable[[int, int], object] | None = None,
) -> Experiment:
    """Simulate each scenario on the same random numbers, and estimate every measure.

    Ctrl-C returns the replications so far, marked ``interrupted``.

    Args:
        model: a model, a function of ``sim`` and keywords, a plain function to adopt, or a
            ``Problem``. That adds its objective and constraints, and its start gives the decisions
            that a scenario omits.
        scenarios: a grid, ``{"nurses": [1, 2], "doctors": [1, 2]}``; a list of mappings; mappings
            by name, ``{"today": {}, "extra nurse": {"nurses": 3}}``; a data frame; or a file.
        replications: for each scenario; with ``precision``, the fewest.
        seed: fixes every random number. The result does not depend on ``workers``.
        baseline: the scenario to compare the others with. Values that none has add a scenario.
        measures: the names of those to show, or functions of the trace by name. By default, all.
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

    Returns:
        The table of estimates. Doubts about it are also issued as an ``IntervalWarning``.

    >>> stall = Problem.from_function(lambda price, streams: price * streams["sales"].poisson(9))
    >>> list(experiment(stall, {"price": [2, 3]}).to_pandas())
    ['price', 'measure', 'mean', 'half_width']
    """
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
    )
    cases = [make(each) for each in listed]
    if isinstance(baseline, Mapping) and not matching(_filled(listed, cases, baseline), baseline):
        listed.insert(0, Scenario.of(baseline))
        cases.insert(0, make(listed[0]))
    if baseline is not None:
        baseline = position(_filled(listed, cases, baseline), baseline)
    shown = list(_readers(measures, None))
    table = plan.run(_filled(listed, cases, None), cases, shown, seed, workers)
    table.baseline = baseline
    if table.warnings:
        warnings.warn("\n".join(table.warnings), IntervalWarning, stacklevel=2)
    return table


@dataclass
class Plan:
    """How many replications to take, and of what kind. ``warnings`` are the notes that matter."""

    replications: int
    precision: Precision | None = None
    max_replications: int = 0
    input_uncertainty: bool | int = False
    confidence: float = 0.95
    callback: Callable[[int, int], object] | None = None
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not isinstance(self.replications, int | np.integer) or self.replications < 2:
            raise InputError(f"an interval needs `replications=2` at least: {self.replications!r}")
        if not 0 < self.confidence < 1:
            raise InputError(f"confidence must be between 0 and 1, not {self.confidence}")
        self._resampled = RESAMPLED if self.input_uncertainty is True else self.input_uncertainty
        if self._resampled and self._resampled < FEWEST_RESAMPLED:
            raise InputError(f"`input_uncertainty=` needs {FEWEST_RESAMPLED} replications at least")
        targets(self.precision, [])

    def run(
        self,
        scenarios: list[Scenario],
        cases: list[Case],
        shown: list[str],
        seed: int,
        workers: Workers,
    ) -> Experiment:
        """Simulate the cases, and return the table of the measures ``shown``, or of all."""
        interrupted = False
        resampled = None
        with Bench(cases, seed, workers) as bench:
            bench.extend(min(_PILOT, self.replications))
            _check_names(cases, self._outputs(cases, bench))
            try:
                self._reach(bench, self.replications)
                self._sharpen(cases, bench, shown)
                resampled = self._resample(cases, bench)
            except KeyboardInterrupt:
                interrupted = True
                self.warnings.append(f"Interrupted after {bench.count:,} replications of each.")
        outputs = resampled or self._outputs(cases, bench)
        main = _main(cases, bench, outputs, shown)
        measures = _ordered(outputs, main, only=bool(shown))
        heard = [note for runs in bench.runs for note in runs.notes if note != LEFT_OUT]
        if bench.has_fitted_inputs and not resampled:
            heard.append(LEFT_OUT)
        self.warnings[:0] = [
            *dict.fromkeys(heard),
            *notes.sameness(scenarios, outputs),
            *notes.doubts(main, outputs),
        ]
        remarks = [*self.warnings, *notes.undefined(measures, outputs)]
        self.warnings += notes.undefined(main, outputs)
        if resampled:
            remarks.append(COVERED)
        if not (bench.has_fitted_inputs or any(each.drew for each in outputs)):
            remarks.append(DETERMINISTIC)
        return Experiment(
            scenarios=scenarios,
            measures=measures,
            main=main,
            replications=bench.count,
            seed=seed,
            confidence=self.confidence,
            notes=remarks,
            warnings=self.warnings,
            interrupted=interrupted,
            _cases=cases,
            _outputs=outputs,
        )

    def _outputs(self, cases: list[Case], bench: Bench) -> list[Outputs]:
        pairs = zip(cases, bench.runs, strict=True)
        return [Outputs.of(case, runs, self.confidence) for case, runs in pairs]

    def _reach(self, bench: Bench, count: int) -> None:
        size = math.ceil(count / _ROUNDS)
        while bench.count < count:
            bench.extend(min(size, count - bench.count))
            if self.callback:
                self.callback(bench.count, count)

    def _sharpen(self, cases: list[Case], bench: Bench, shown: list[str]) -> None:
        """Add replications until the precision is reached, or say that it is not."""
        while self.precision is not None:
            outputs = self._outputs(cases, bench)
            main = _main(cases, bench, outputs, shown) or _ordered(outputs, [], only=False)
            wanted = targets(self.precision, main)
            if not (short := shortfalls(wanted, outputs)):
                return
            if bench.count >= self.max_replications:
                missed = notes.listed([f"{name} {wanted[name]}" for name in short])
                self.warnings.append(
                    f"Not reached in {bench.count:,} replications: {missed}. Raise "
                    "`max_replications=`, or ask for less."
                )
                return
            count = next_count(bench.count, max(short.values()))
            self._reach(bench, min(count, self.max_replications))

    def _resample(self, cases: list[Case], bench: Bench) -> list[Outputs] | None:
        if not self._resampled:
            return None
        if not bench.has_fitted_inputs:
            self.warnings.append(NONE_FITTED)
            return None
        design, again = bench.resample(self._resampled)
        return [
            Outputs.of(case, runs, self.confidence, design, resampled)
            for case, runs, resampled in zip(cases, bench.runs, again, strict=True)
        ]


def _readers(
    measures: Mapping[str, Reader] | Sequence[str] | None, precision: Precision | None
) -> dict[str, Reader]:
    named = list(precision) if isinstance(precision, Mapping) else []
    if isinstance(measures, str):
        measures = [measures]
    if not isinstance(measures, Mapping):
        named, measures = [*(measures or ()), *named], {}
    if strays := [each for each in named if not isinstance(each, str)]:
        raise InputError(f"give each function a name, as in measures={{'wait': {strays[0]!r}}}")
    return {**measures, **{name: name for name in named if name not in measures}}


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


def _check_names(cases: list[Case], outputs: list[Outputs]) -> None:
    known = list(dict.fromkeys(name for each in outputs for name in each.columns))
    for name, reader in cases[0].readers.items():
        if name not in known and f"{name}[0]" not in known:
            raise unknown_name("measure", reader, known)
    if not known:
        raise InputError(
            "the model has no named measures: return them from it, use desim's resources, or "
            "give measures={NAME: function of the trace}"
        )


def _main(cases: list[Case], bench: Bench, outputs: list[Outputs], shown: list[str]) -> list[str]:
    """The objective, what is constrained, and what was asked for or else is not built in."""
    wanted = {*shown, cases[0].objective} if shown else set().union(*(r.main for r in bench.runs))
    wanted |= {limit.measure for each in outputs for limit in each.limits}
    names = dict.fromkeys(name for each in outputs for name in each.columns)
    return [name for name in names if name in wanted or name.rpartition("[")[0] in wanted]


def _ordered(outputs: list[Outputs], main: list[str], only: bool) -> list[str]:
    """The main measures first, and beside each wait the count of those still waiting."""
    known = dict.fromkeys(name for each in outputs for name in each.columns)
    ordered = []
    for name in main if only else [*main, *known]:
        ordered += [name, notes.companion(name)]
    return [name for name in dict.fromkeys(ordered) if name is not None and name in known]
