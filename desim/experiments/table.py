"""What an experiment returns."""

from __future__ import annotations

import html
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count, takewhile
from typing import TYPE_CHECKING, Any

import numpy as np

from desim.errors import InputError, unknown_name
from desim.estimate import Comparison, Estimate
from desim.estimate.comparison import share_of
from desim.experiments import showing
from desim.experiments.cases import Case
from desim.experiments.columns import Column, Outputs
from desim.experiments.notes import companion
from desim.experiments.scenarios import NAME, Scenario, Which, label, position
from desim.inputs.spread import InputUncertainty
from desim.io.stored import plain
from desim.measures.measure import Measure, name_of
from desim.measures.undone import UNDONE, on_top
from desim.notes import listed, of_kind, without
from desim.problem.levels import ConstraintLevel
from desim.problem.readers import PooledReader

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
_LEADING = re.compile(r"\.(wait|utilization|level|dwell)(\[process=.*)?$")
_OWN_COLUMNS = (NAME, "measure", "mean", "half_width", "count", "replication", "significant")


@dataclass(eq=False, repr=False)
class Experiment:
    """Every measure of every scenario, on common random numbers. Print it for the table.

    Wherever a scenario is wanted, give its name, its position, or a mapping with enough of its
    values to tell it from the others. ``notes`` say what to know before relying on the numbers.
    """

    scenarios: list[Scenario]
    measures: list[str]
    replications: int
    seed: int
    confidence: float
    main: list[str]
    """The measures that were asked for or that the model returns, as against built-in ones."""
    _cases: Sequence[Case]
    _outputs: Sequence[Outputs]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Those of the notes that cast doubt on the main measures."""
    interrupted: bool = False
    baseline: int | None = None
    """The position of the scenario that the others are compared with, if one was named."""

    @property
    def parameters(self) -> list[str]:
        """The names of the parameters that the scenarios set."""
        return list(dict.fromkeys(name for each in self.scenarios for name in each.parameters))

    @property
    def objective(self) -> str | None:
        """The measure that is the problem's objective; None for a bare model."""
        return self._cases[0].objective

    @property
    def maximize(self) -> bool:
        """Whether more of the objective is better."""
        return self._cases[0].problem.sign < 0

    @property
    def leading(self) -> list[str]:
        """Those printed: the main ones, waits, utilisations, levels and giving up."""
        chosen = {name for name in self.measures if name in self.main or _LEADING.search(name)}
        chosen |= {name for name in self.measures if name.endswith(".gave_up") and self._seen(name)}
        beside = {companion(name) for name in chosen}
        return [name for name in self.measures if name in chosen | beside] or self.measures

    @property
    def verdicts(self) -> dict[str, str]:
        """For each scenario of a problem with constraints: met, or what it misses or may miss."""
        pairs = zip(self.scenarios, self._outputs, strict=True)
        return {scenario.name: outputs.verdict for scenario, outputs in pairs if outputs.levels}

    def estimate(self, measure: str | Measure, scenario: Which | None = None) -> Estimate:
        """Return the mean of a measure in one scenario, with its interval."""
        return self._defined(self._column(measure, scenario), measure)

    def classes(self, measure: str | Measure) -> dict[str, str]:
        """Return the names of a measure's columns for each class, by class, as in ``acuity=1``."""
        found = (
            re.fullmatch(rf"{re.escape(name_of(measure))}\[(\w+=.*?)\]", name)
            for name in self.measures
        )
        return {each[1]: each[0] for each in found if each and not each[1].count("][")}

    def periods(self, measure: str | Measure) -> list[str]:
        """Return the names of a measure's columns for each period, in order."""
        names = (f"{name_of(measure)}[{i}]" for i in count())
        return list(takewhile(set(self.measures).__contains__, names))

    def period_length(self, measure: str | Measure) -> float | None:
        """Return the length of a measure's periods, if it has any."""
        case, measure = self._cases[0], name_of(measure)
        reader = case.reader.readers.get(measure) or case.problem.measures.get(measure)
        if isinstance(reader, PooledReader):
            reader = reader.measure
        return (isinstance(reader, Measure) and reader.every) or case.reader.split.every

    def estimates(self, measure: str | Measure) -> list[Estimate | None]:
        """Return a measure in each scenario; None where no replication defines it."""
        return [self._column(measure, i).estimate for i in range(len(self.scenarios))]

    def difference(
        self, measure: str | Measure, scenario: Which, baseline: Which | None = None
    ) -> Estimate:
        """Return the mean of a measure in a scenario minus that in the baseline, paired.

        The baseline is the experiment's, or else the first scenario.
        """
        return self._defined(self._change(measure, scenario, baseline), measure)

    def comparison(
        self, measure: str | Measure, scenario: Which, baseline: Which | None = None
    ) -> Comparison | None:
        """Return a scenario against the baseline, or None if no replication defines both."""
        base = self._base(baseline)
        first = self._column(measure, scenario).estimate
        second = self._column(measure, base).estimate
        difference = self._change(measure, scenario, base).estimate
        if first is None or second is None or difference is None:
            return None
        relative = None if 0 in first else share_of(difference, first)
        sides = (self._outputs[position(self.scenarios, scenario)], self._outputs[base])
        informative = not any(side.seed_is_fixed for side in sides)
        return Comparison(first, second, difference, relative, informative=informative)

    def levels(self, scenario: Which | None = None) -> list[ConstraintLevel]:
        """Return each limit's level in one scenario, with its verdict."""
        return list(self._outputs[position(self.scenarios, scenario)].levels)

    def uncertainty(
        self, measure: str | Measure, scenario: Which | None = None, baseline: Which | None = None
    ) -> InputUncertainty:
        """Return the sources of error of a measure or, given a baseline, of its difference."""
        if baseline is None:
            column = self._column(measure, scenario)
        else:
            column = self._change(measure, scenario, baseline)
        self._defined(column, measure)
        if column.uncertainty is None:
            raise InputError("no fitted input was resampled: give `input_uncertainty=True`")
        name = name_of(measure) if baseline is None else f"change in {name_of(measure)}"
        return replace(column.uncertainty, name=name)

    def to_pandas(self) -> pd.DataFrame:
        """Return a row for each scenario and measure: its parameters, measure, mean, half_width.

        Named scenarios have a first column ``scenario``. If some replication leaves a measure
        undefined, a last column ``count`` says how many replications each mean is over.
        """
        rows = [
            self._row(i, measure, self._column(measure, i).estimate)
            for i in range(len(self.scenarios))
            for measure in self.measures
        ]
        return self._frame(rows, ["measure", "mean", "half_width"])

    def differences(self, baseline: Which | None = None) -> pd.DataFrame:
        """Return the same table of each other scenario minus the baseline, paired by replication.

        ``significant`` says whether the interval leaves out zero.
        """
        rows = []
        for i, measure, pair in self._comparisons(baseline):
            row = self._row(i, measure, pair.difference if pair else None)
            rows.append(row | {"significant": bool(pair and pair.significant)})
        return self._frame(rows, ["measure", "mean", "half_width", "significant"])

    def raw(self) -> pd.DataFrame:
        """Return a row for each scenario and replication, with a column for each measure."""
        import pandas as pd

        frames = []
        for i in range(len(self.scenarios)):
            rows = [self._keys(i) | {"replication": n} for n in range(self.replications)]
            values = {}
            for name in self.measures:
                if not (column := self._column(name, i)).derived:
                    values[f"{name} (measure)" if name in rows[0] else name] = column.values
            frames.append(pd.concat([pd.DataFrame(rows), pd.DataFrame(values)], axis=1))
        return pd.concat(frames, ignore_index=True)

    def to_dict(self) -> dict[str, Any]:
        """Return each scenario's estimates, and its differences if there is a baseline."""
        scenarios: list[dict[str, Any]] = [
            {
                "name": scenario.name,
                "parameters": {name: _storable(v) for name, v in scenario.parameters.items()},
                "measures": {name: self._column(name, i).estimate for name in self.measures},
                "constraints": self._outputs[i].verdict if self._outputs[i].levels else None,
                "differences": {},
            }
            for i, scenario in enumerate(self.scenarios)
        ]
        if self.baseline is not None:
            for i, measure, pair in self._comparisons(None):
                scenarios[i]["differences"][measure] = pair and pair.difference
        body = {
            "format": "experiment",
            "format_version": FORMAT_VERSION,
            "replications": self.replications,
            "seed": self.seed,
            "baseline": None if self.baseline is None else self.scenarios[self.baseline].name,
            "interrupted": self.interrupted,
            "notes": self.notes,
            "scenarios": scenarios,
        }
        return dict(plain(body))

    def __repr__(self) -> str:
        shown = self.leading
        lines = [self.headline]
        for grid in self._grids(shown):
            lines += ["", *grid.lines()]
        notes = list(self.notes)
        if others := [name for name in self.measures if name not in shown]:
            notes.append(f"Also in the full table: {listed(others)}.")
        return "\n".join(on_top([*lines, ""], notes)).rstrip()

    def _repr_html_(self) -> str:
        above = [*of_kind(self.notes, UNDONE), self.headline]
        parts = [f"<p>{html.escape(text)}</p>" for text in above]
        parts += [grid.html() for grid in self._grids(self.measures)]
        parts += [f"<p>{html.escape(note)}</p>" for note in without(self.notes, UNDONE)]
        return "\n".join(parts)

    @property
    def headline(self) -> str:
        """Its size, in words."""
        size = len(self.scenarios)
        return (
            f"{size:,} scenario{'s' * (size > 1)}, {self.replications:,} common replications "
            f"each; {100 * self.confidence:g}% intervals"
        )

    def _grids(self, measures: Sequence[str]) -> list[showing.Grid]:
        """The means, then any differences. Built-in measures that are always 0 are only named."""
        everyone = range(len(self.scenarios))
        columns = {name: [self._column(name, i) for i in everyone] for name in measures}
        zero = [name for name in measures if name not in self.main and not self._seen(name)]
        shown = [name for name in measures if name not in zero]
        names = [each.name for each in self.scenarios]
        cells = {name: [showing.cell(each.estimate) for each in columns[name]] for name in shown}
        if verdicts := self.verdicts:
            cells["constraints"] = list(verdicts.values())
        foot = f"Zero in every replication: {', '.join(zero)}." if zero else ""
        grids = [showing.Grid("", names, cells, foot)]
        if self.baseline is not None and len(names) > 1:
            others = [i for i in everyone if i != self.baseline]
            changes = {name: [self.describe_change(name, i) for i in others] for name in shown}
            title = f"Differences from {names[self.baseline]} (* is significant)"
            grids.append(showing.Grid(title, [names[i] for i in others], changes))
        return grids

    def _seen(self, measure: str | Measure) -> bool:
        return any(self._column(measure, i).values.any() for i in range(len(self.scenarios)))

    def describe_change(self, measure: str | Measure, scenario: Which) -> str:
        """Return the difference from the baseline as a table shows it."""
        change = self._change(measure, scenario, None)
        if not change.values.any():
            return "none seen"
        pair = self.comparison(measure, scenario)
        mark = " *" if pair and pair.significant else ""
        return showing.cell(change.estimate) + mark

    def _column(self, measure: str | Measure, scenario: Which | None) -> Column:
        measure = name_of(measure)
        outputs = self._outputs[position(self.scenarios, scenario)]
        if measure in outputs.columns:
            return outputs.columns[measure]
        if not any(measure in each.columns for each in self._outputs):
            raise unknown_name("measure", measure, self.measures)
        return Column(np.full(self.replications, np.nan), None)

    def _base(self, baseline: Which | None) -> int:
        if baseline is None:
            return self.baseline or 0
        return position(self.scenarios, baseline)

    def _change(
        self, measure: str | Measure, scenario: Which | None, baseline: Which | None
    ) -> Column:
        base = self._base(baseline)
        i = position(self.scenarios, scenario)
        first, second = self._cases[i], self._cases[base]
        same = first.problem is second.problem and np.array_equal(first.x, second.x)
        drew = self._outputs[base].drew and not same
        return self._column(measure, i).minus(self._column(measure, base), drew)

    def _comparisons(self, baseline: Which | None) -> Iterator[tuple[int, str, Comparison | None]]:
        base = self._base(baseline)
        for i in range(len(self.scenarios)):
            if i != base:
                for measure in self.measures:
                    yield i, measure, self.comparison(measure, i, base)

    def _defined(self, column: Column, measure: str | Measure) -> Estimate:
        if column.estimate is None:
            raise InputError(f"{measure} is undefined in every replication of that scenario")
        return column.estimate

    def _keys(self, i: int) -> dict[str, Any]:
        scenario = self.scenarios[i]
        keys = {NAME: scenario.name} if any(each.named for each in self.scenarios) else {}
        for name, value in scenario.parameters.items():
            keys[f"{name} (parameter)" if name in _OWN_COLUMNS else name] = value
        return keys

    def _row(self, i: int, measure: str | Measure, estimate: Estimate | None) -> dict[str, Any]:
        estimate = estimate or Estimate(math.nan, math.nan, 0)
        numbers = {"mean": estimate.mean, "half_width": estimate.half_width}
        return self._keys(i) | {"measure": measure, **numbers, "count": estimate.count}

    def _frame(self, rows: list[dict[str, Any]], columns: list[str]) -> pd.DataFrame:
        import pandas as pd

        if any(row["count"] < self.replications for row in rows):
            columns = [*columns, "count"]
        return pd.DataFrame(rows, columns=[*self._keys(0), *columns])


def _storable(value: Any) -> Any:
    value = plain(value) if isinstance(value, np.ndarray | tuple | list) else value
    if isinstance(value, list):
        return [_storable(each) for each in value]
    return value if isinstance(value, str | int | float | None) else label(value)
