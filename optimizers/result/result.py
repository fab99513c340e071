"""What a search returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from desim.display import keywords, text_and_table
from desim.estimate import Comparison, Estimate
from desim.io.stored import to_json, write_files
from desim.measures.undone import on_top, undone_notes, with_undone
from desim.notes import Note, arranged, without
from desim.optimizers.base import Step
from desim.optimizers.result.changes import describe_changes
from desim.optimizers.result.file import read_fields, stored
from desim.optimizers.result.input_error import WithInputError
from desim.optimizers.result.outliers import Outlier, allow_for
from desim.optimizers.result.scoring import FinalScore
from desim.optimizers.selection.clean_up import Cleaned
from desim.problem import Problem
from desim.problem.levels import VERDICT, ConstraintLevel, relative_shortfall, verdict_notes
from desim.problem.sample import DOUBT, Sample, cautions, compare_measures, exactness
from desim.server_pool.rota import SHIFT_COLUMNS, shift_rows, shift_table
from desim.types import Array

if TYPE_CHECKING:
    import pandas as pd

_CONSTRAINTS_SHOWN = 6
_COLUMNS = [side + end for side in ("start", "solution", "change") for end in ("", "_half_width")]


@dataclass(eq=False, repr=False)
class Result:
    """A solution, scored beside the start on replications that the search never saw.

    ``replications`` is what the search spent; a clean-up and the two final samples come on top of
    it. ``reason`` is why the method was chosen, if none was named. Of ``history``, a saved result
    keeps the estimates and counts but not the decisions.
    """

    solution: Array
    start_solution: Array
    best_sample: Sample
    start_sample: Sample
    method: str
    replications: int
    seed: int
    objective: str = "objective"
    history: list[Step] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    interrupted: bool = False
    constraints: list[ConstraintLevel] = field(default_factory=list)
    clean_up: Cleaned | None = None
    reason: str = ""
    maximize: bool = False
    parameters: dict[str, Any] = field(default_factory=dict)
    """The solution by name, if the feasible set is ``Parameters``."""
    start_parameters: dict[str, Any] = field(default_factory=dict)
    outliers: list[Outlier] = field(default_factory=list)
    """Rare outcomes that the search met and the final samples did not. Intervals allow for them."""
    remarks: list[str] = field(default_factory=list)
    """What to know about the estimates that, unlike ``notes``, calls for no action."""
    input_uncertainty: WithInputError | None = None
    """The intervals with the error of fitted inputs, if that was asked for."""

    @classmethod
    def of(
        cls,
        problem: Problem,
        answer: Array,
        score: FinalScore,
        *,
        history: Sequence[Step],
        notes: Sequence[str],
        **fields: Any,
    ) -> Result:
        """Return the result of a search, in the problem's own sign and names."""
        levels = score.levels
        outliers = score.outliers
        if problem.sign < 0:
            history = [replace(s, estimate=s.estimate and -s.estimate) for s in history]
            outliers = [-each for each in outliers]
        if problem.space.named:
            fields["parameters"] = problem.space.decode(answer)
            fields["start_parameters"] = problem.space.decode(problem.start)
        result = cls(
            answer,
            problem.start,
            problem.signed(score.after),
            problem.signed(score.before),
            objective=problem.name,
            history=list(history),
            notes=[*without(notes, VERDICT), *score.notes, *_limit_notes(levels, score)],
            constraints=levels,
            maximize=problem.sign < 0,
            outliers=outliers,
            **fields,
        )
        named = {"the gain": result.gain, "the solution's value": result.best}
        samples = [result.start_sample, result.best_sample]
        doubts = cautions(samples, named, "Raise `final_replications`.")
        works = {"the start": score.before.work, "the solution": score.after.work}
        undone = undone_notes(works, "the solution", problem.measures_in_view)
        result.notes = arranged(with_undone([*doubts, *result.notes], undone))
        if not outliers:
            result.remarks = exactness(samples[0], samples[1], result._stays) + score.remarks
        if result.start.doubt and not doubts:
            result.remarks.append(Note.remark(DOUBT, f"At the start, {result.start.doubt}."))
        return result

    @cached_property
    def comparison(self) -> Comparison:
        """The start against the solution, paired by replication."""
        found = self.start_sample.compare(self.best_sample, same_decision=self._stays)
        if self.input_uncertainty:
            found = replace(self.input_uncertainty.comparison, informative=found.informative)
        return allow_for(found, self.outliers) if self.outliers else found

    @property
    def deterministic(self) -> bool:
        """Whether the model drew no random numbers, so that the estimates are exact."""
        return self.start_sample.deterministic and self.best_sample.deterministic

    @property
    def _stays(self) -> bool:
        return np.array_equal(self.solution, self.start_solution)

    @property
    def start(self) -> Estimate:
        """The objective at the start."""
        return self.comparison.first

    @property
    def best(self) -> Estimate:
        """The objective at the solution."""
        return self.comparison.second

    @property
    def gain(self) -> Estimate:
        """How much better the solution is: start minus best or, when maximising, the reverse."""
        return -self.comparison.difference if self.maximize else self.comparison.difference

    @property
    def relative_gain(self) -> Estimate | None:
        """The gain as a share of the start; None if the start may be zero."""
        relative = self.comparison.relative
        return -relative if relative and self.maximize else relative

    @cached_property
    def measures(self) -> dict[str, Comparison]:
        """Each measure that is one number: at the start (``first``) and the solution."""
        if self.input_uncertainty:
            return self.input_uncertainty.measures
        drew = False if self.deterministic else None
        return compare_measures(self.start_sample, self.best_sample, drew)

    @property
    def significant(self) -> bool:
        """Whether the gain's interval is above zero: even at twice its length, if in doubt."""
        return self.comparison.significant and self.gain.mean > 0

    @property
    def feasible(self) -> bool:
        """Whether no constraint is shown to fail at the solution. Some may still be in doubt."""
        return all(level.verdict != "does not hold" for level in self.constraints)

    def describe_gain(self) -> str:
        """Return the gain in words, with a warning if it is not to be relied on."""
        if self._stays and not self.gain.half_width:
            return "0, not significant: the start is kept"
        relative = self.relative_gain
        share = ""
        if relative and (relative.lean or relative.doubt):
            share = f", or {relative.mean:.1%}"  # The gain's own interval has said the rest.
        elif relative:
            share = f" ({relative:.1%})"
        at_start = {level.start_verdict for level in self.constraints}
        if self.significant:
            verdict = "" if self.feasible else ": but the solution misses a constraint"
        elif not self.comparison.significant:
            verdict = ": not significant"
        elif "does not hold" in at_start:
            verdict = ": costlier than the start, which misses a constraint"
        elif "may not hold" in at_start:
            verdict = ": costlier than the start, which may miss a constraint"
        else:
            verdict = ": worse than the start"
        return f"{self.gain}{share}{verdict}"

    def describe_constraints(self) -> list[str]:
        """Return a line for each constraint at the solution or, of many, for the tightest."""
        if (others := len(self.constraints) - _CONSTRAINTS_SHOWN) <= 1:
            return [str(level) for level in self.constraints]
        tightest = sorted(self.constraints, key=_urgency, reverse=True)
        holding = sum(level.verdict == "holds" for level in tightest[_CONSTRAINTS_SHOWN:])
        shown = map(str, tightest[:_CONSTRAINTS_SHOWN])
        return [*shown, f"and {others} more, of which {holding} hold"]

    def describe_solution(self) -> str:
        """Return the solution by name if it has names, or else as a vector."""
        if self.parameters:
            return keywords(self.parameters)
        return np.array2string(self.solution, precision=4, separator=", ", threshold=24)

    def shifts(self) -> pd.DataFrame:
        """Return a row for each shift of each rota, with its staff at the start and now."""
        import pandas as pd

        return pd.DataFrame(
            shift_rows(self.start_parameters, self.parameters), columns=SHIFT_COLUMNS
        )

    def describe_shifts(self) -> list[str]:
        """Return a table of the staff on each shift. Rotas with the same shifts share one."""
        return shift_table(self.parameters)

    def describe_measures(self) -> list[str]:
        """Return a short table of the measures that differ between the start and the solution."""
        return describe_changes(self.measures)

    def to_pandas(self) -> pd.DataFrame:
        """Return a row for the objective and each measure: start, solution and paired change."""
        import pandas as pd

        table: dict[str, dict[str, float]] = {}
        for name, pair in [(self.objective, self.comparison), *self.measures.items()]:
            sides = {"start": pair.first, "solution": pair.second, "change": -pair.difference}
            table.setdefault(name, _cells(sides))
        # A wait is undefined where nobody was served, so a measure may have one side only.
        for side, sample in [("start", self.start_sample), ("solution", self.best_sample)]:
            for name, estimate in sample.estimates.items():
                table[name] = _cells({side: estimate}) | table.get(name, {})
        rows = [{"measure": name, **cells} for name, cells in table.items()]
        return pd.DataFrame(rows)[["measure", *_COLUMNS]]

    def _repr_html_(self) -> str:
        lines = [*self._summary(), *self.describe_shifts()]
        return text_and_table("\n".join(lines), self.to_pandas(), most_rows=None)

    def __repr__(self) -> str:
        measures = self.describe_measures()
        lines = [*self._summary(), *self.describe_shifts()]
        return "\n".join(lines + (["", *measures] if measures else []))

    def _summary(self) -> list[str]:
        lines = [
            f"solution  {self.describe_solution()}",
            f"start     {self.start}",
            f"best      {self.best}",
            f"gain      {self.describe_gain()}",
            *(f"limit     {line}" for line in self.describe_constraints()),
            f"{self.method}, {self.replications:,} replications; "
            f"95% intervals from {len(self.best_sample):,} fresh ones",
        ]
        remarks = []
        if self.reason:
            remarks.append(f"Chose {self.method}, since {self.reason}.")
        if not self.input_uncertainty:
            remarks += self.remarks
        return on_top(lines, arranged(self.notes)) + remarks

    def to_dict(self) -> dict[str, Any]:
        """Return everything in JSON's own types."""
        return stored(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write JSON."""
        write_files({Path(path): to_json(self)})

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Result:
        """Return what ``save`` wrote, or the ``result.json`` of an ``optimize`` command."""
        return cls(**read_fields(path))


def _limit_notes(levels: list[ConstraintLevel], score: FinalScore) -> list[str]:
    """What the verdicts say and, if a certificate stands behind them, with what confidence."""
    if score.certificate is None:
        return verdict_notes(levels)
    limits = score.answer_limits
    unsure = np.array([level.verdict != "holds" for level in levels])
    if (unsure & ~limits.uncheckable).any():
        return verdict_notes(levels)
    note = score.certificate.note_on(limits, unsure)
    return [*verdict_notes([level for level in levels if level.verdict == "holds"]), note]


def _cells(sides: Mapping[str, Estimate]) -> dict[str, float]:
    cells: dict[str, float] = {}
    for side, estimate in sides.items():
        cells |= {side: estimate.mean, f"{side}_half_width": estimate.half_width}
    return cells


def _urgency(level: ConstraintLevel) -> tuple[bool, bool, float]:
    missed = relative_shortfall(level)
    return level.verdict == "does not hold", level.verdict == "may not hold", missed
