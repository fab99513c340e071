"""How many replications an experiment takes, and the table that is made of them."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from desim.errors import DesimError, InputError, unknown_name
from desim.experiments import notes
from desim.experiments.cases import Case
from desim.experiments.columns import Outputs
from desim.experiments.precision import Precision, next_count, shortfalls, targets
from desim.experiments.runs import ScenarioRuns
from desim.experiments.scenarios import Scenario
from desim.experiments.splitting import in_order
from desim.experiments.table import Experiment
from desim.inputs.resampling import INPUTS
from desim.measures.undone import undone_notes, with_undone
from desim.measures.work import summed
from desim.notes import Note, arranged, listed, without
from desim.problem.readers import label_of
from desim.problem.sample import DETERMINISTIC
from desim.running import Runner

RESAMPLED = 800
"""Replications of each scenario on resampled inputs: 160 resamples of 5."""
FEWEST_RESAMPLED = 80
COVERED = Note.remark(INPUTS, "The intervals cover the error of the fitted inputs too.")
NONE_FITTED = (
    "No replication drew on the result of desim.inputs.fit or fit_arrivals, so there is no input "
    "uncertainty to add. Use the fit itself inside the model, not numbers copied from it."
)
_PARTS = re.compile(r"(\[\w+=.*\])?(\[\d+\])?$")
_PILOT = 5  # Replications after which the names of measures are checked.
_ROUNDS = 10  # Ctrl-C loses at most one of these.


@dataclass
class Plan:
    """How many replications to take, and of what kind."""

    replications: int
    precision: Precision | None = None
    max_replications: int = 0
    input_uncertainty: bool | int = False
    confidence: float = 0.95
    callback: Callable[[int, int], object] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.replications, int | np.integer) or self.replications < 2:
            raise InputError(f"an interval needs `replications=2` at least: {self.replications!r}")
        if not 0 < self.confidence < 1:
            raise InputError(f"confidence must be between 0 and 1, not {self.confidence}")
        self._resampled = RESAMPLED if self.input_uncertainty is True else self.input_uncertainty
        if self._resampled and self._resampled < FEWEST_RESAMPLED:
            raise InputError(f"`input_uncertainty=` needs {FEWEST_RESAMPLED} replications at least")
        targets(self.precision, [])
        self._warnings: list[str] = []

    def run(
        self, scenarios: list[Scenario], cases: list[Case], shown: list[str], runner: Runner
    ) -> Experiment:
        """Simulate the cases, and return the table of the measures ``shown``, or of all."""
        runs = ScenarioRuns(cases, runner)
        runs.extend(min(_PILOT, self.replications))
        _check_names(cases, self._outputs(runs))
        table = partial(self._table, scenarios, runs, shown, runner)
        try:
            self._reach(runs, self.replications)
            self._sharpen(runs, shown)
            resampled = self._resample(runs)
        except KeyboardInterrupt:
            self._warn("interrupted", f"Interrupted after {runs.count:,} replications of each.")
            return replace(table(), interrupted=True)
        except DesimError as error:
            self._warn(
                "interrupted", f"Stopped by an error after {runs.count:,} replications of each."
            )
            error.partial = replace(table(), interrupted=True)
            raise
        return table(resampled)

    def _table(
        self,
        scenarios: list[Scenario],
        runs: ScenarioRuns,
        shown: list[str],
        runner: Runner,
        resampled: list[Outputs] | None = None,
    ) -> Experiment:
        outputs = resampled or self._outputs(runs)
        main = _main(runs, outputs, shown)
        measures = _ordered(outputs, main, only=bool(shown))
        warnings = [
            *(without(runs.notes, INPUTS) if resampled else runs.notes),
            *notes.sameness(scenarios, outputs),
            *notes.doubts(main, outputs),
            *self._warnings,
        ]
        works = {}
        for scenario, readings in zip(scenarios, runs.readings, strict=True):
            name = scenario.name if scenario.named or scenario.parameters else "these values"
            works[name] = summed(each.details.get("work", {}) for each in readings)
        limited = runs.cases[0].problem.measures_in_view
        warnings = with_undone(warnings, undone_notes(works, limited=limited))
        every_note = [*warnings, *notes.undefined(measures, outputs)]
        every_note += notes.unasked(measures, outputs)
        if resampled:
            every_note.append(COVERED)
        if every := runs.cases[0].reader.split.every:
            text = f"[0] is the first period of {every:g}, [1] the next, and so on."
            every_note.append(Note.remark("periods", text))
        if not (runs.has_fitted_inputs or any(each.drew for each in outputs)):
            every_note.append(DETERMINISTIC)
        if runner.checkpoint:
            every_note += runner.checkpoint.notes
        return Experiment(
            scenarios=scenarios,
            measures=measures,
            main=main,
            replications=runs.count,
            seed=runner.seed,
            confidence=self.confidence,
            notes=arranged(every_note),
            warnings=arranged(
                [*warnings, *notes.undefined(main, outputs), *notes.unasked(main, outputs)]
            ),
            _cases=runs.cases,
            _outputs=outputs,
        )

    def _warn(self, kind: str, text: str) -> None:
        self._warnings.append(Note.warning(kind, text))

    def _outputs(self, runs: ScenarioRuns) -> list[Outputs]:
        pairs = zip(runs.cases, runs.readings, strict=True)
        return [Outputs.of(case, readings, self.confidence) for case, readings in pairs]

    def _reach(self, runs: ScenarioRuns, count: int) -> None:
        size = math.ceil(count / _ROUNDS)
        while runs.count < count:
            runs.extend(min(size, count - runs.count))
            if self.callback:
                self.callback(runs.count, count)

    def _sharpen(self, runs: ScenarioRuns, shown: list[str]) -> None:
        """Add replications until the precision is reached, or say that it is not."""
        while self.precision is not None:
            outputs = self._outputs(runs)
            main = _main(runs, outputs, shown) or _ordered(outputs, [], only=False)
            wanted = targets(self.precision, main)
            if not (short := shortfalls(wanted, outputs)):
                return
            if runs.count >= self.max_replications:
                missed = listed([f"{name} {wanted[name]}" for name in short])
                self._warn(
                    "precision",
                    f"Not reached in {runs.count:,} replications: {missed}. Raise "
                    "`max_replications=`, or ask for less.",
                )
                return
            count = next_count(runs.count, max(short.values()))
            self._reach(runs, min(count, self.max_replications))

    def _resample(self, runs: ScenarioRuns) -> list[Outputs] | None:
        if not self._resampled:
            return None
        if not runs.has_fitted_inputs:
            self._warn(INPUTS, NONE_FITTED)
            return None
        design, again = runs.resample(self._resampled)
        return [
            Outputs.of(case, readings, self.confidence, design, resampled)
            for case, readings, resampled in zip(runs.cases, runs.readings, again, strict=True)
        ]


def _check_names(cases: list[Case], outputs: list[Outputs]) -> None:
    known = list(dict.fromkeys(name for each in outputs for name in each.columns))
    for name, reader in cases[0].reader.readers.items():
        if name not in known and f"{name}[0]" not in known:
            raise unknown_name("measure", label_of(reader) or name, known)
    if not known:
        raise InputError(
            "the model has no named measures: return them from it, use desim's resources, or "
            "give measures={NAME: function of the trace}"
        )


def _main(runs: ScenarioRuns, outputs: list[Outputs], shown: list[str]) -> list[str]:
    """The objective, what is constrained, and what was asked for or else is not built in."""
    wanted = {*shown, runs.cases[0].objective} if shown else {*runs.main}
    wanted |= {level.name for each in outputs for level in each.levels}
    names = dict.fromkeys(name for each in outputs for name in each.columns)
    if runs.cases[0].reader.split:
        parts = {name for name in runs.main if name.endswith("]") or not shown}
        wanted |= parts | {_PARTS.sub("", name) for name in parts}
    main = [name for name in names if name in wanted or name.rpartition("[")[0] in wanted]
    return _with_their_parts(main)


def _with_their_parts(names: list[str]) -> list[str]:
    """Classes and periods follow their measure in order, whichever run saw each first."""
    wholes: dict[str, list[str]] = {}
    for name in names:
        whole = _PARTS.sub("", name)
        wholes.setdefault(whole, []).append(name.removeprefix(whole))
    return [whole + end for whole, ends in wholes.items() for end in sorted(ends, key=in_order)]


def _ordered(outputs: list[Outputs], main: list[str], only: bool) -> list[str]:
    """The main measures first, and beside each wait the count of those still waiting."""
    known = dict.fromkeys(name for each in outputs for name in each.columns)
    ordered = []
    for name in main if only else [*main, *known]:
        ordered += [name, notes.companion(name)]
    return [name for name in dict.fromkeys(ordered) if name is not None and name in known]
