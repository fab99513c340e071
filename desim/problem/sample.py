"""What replications give: one ``Outcome`` each, gathered in a ``Sample``."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from desim.errors import InputError, unknown_name
from desim.estimate import Comparison, Estimate, unseen_chance
from desim.measures.measure import Measure, name_of
from desim.measures.work import Work, summed
from desim.model.seeding import FIXED_SEED
from desim.notes import Note, Weight, arranged, of_kind, tagged
from desim.problem.levels import UNDEFINED
from desim.trace import Trace
from desim.types import Array

if TYPE_CHECKING:
    import pandas as pd

DOUBT = "doubt"
"""The kind of note which says that an interval may be too narrow."""
SUM, CASES = " (sum)", " (cases)"
"""What ends the names of the two parts of a measure that is pooled over replications."""
_FROZEN = "the model fixes its seed"
DETERMINISTIC = Note.remark(
    "exact", "The model is deterministic: it drew no random numbers, so the values are exact."
)


@dataclass
class Outcome:
    """One replication, reduced to its objective value, its measures and perhaps a gradient."""

    value: float
    measures: dict[str, Array] = field(default_factory=dict)
    gradient: Array | None = None
    trace: Trace | None = field(default=None, repr=False, compare=False)


@dataclass(eq=False, repr=False)
class Sample:
    """Replications of one decision. Every array but ``gradient_sum`` has a row for each.

    ``gradients`` is None if no gradient was asked for, or if its calculator is pooled. Final
    samples hold every named measure, with NaN where a replication does not define one. ``notes``
    say what spoils these replications, if anything does.
    """

    values: Array
    measures: dict[str, Array] = field(default_factory=dict)
    gradients: Array | None = None
    gradient_sum: Array | None = None
    notes: tuple[str, ...] = ()
    drew: bool | None = None
    """Whether any replication drew a random number; None if that is not known."""
    costs_only: bool = False
    """Whether the objective is known without simulation, however random the measures are."""
    widened: dict[str | None, Estimate] = field(default_factory=dict)
    """Estimates that cover the error of fitted inputs too, by measure. None is the objective."""
    work: Work = field(default_factory=dict)
    """How much of their work the runs got done. It is not counted in a search."""

    @classmethod
    def join(cls, parts: Sequence[Sample]) -> Sample:
        """Return the replications of all the parts, in order."""
        rows = [part.gradients for part in parts if part.gradients is not None]
        sums = [part.gradient_sum for part in parts if part.gradient_sum is not None]
        shapes = {name: each.shape[1:] for part in parts for name, each in part.measures.items()}
        return cls(
            np.concatenate([part.values for part in parts]),
            {
                name: np.concatenate([part._column(name, shape) for part in parts])
                for name, shape in shapes.items()
            },
            np.concatenate(rows) if len(rows) == len(parts) else None,
            sum(sums[1:], sums[0]) if len(sums) == len(parts) else None,
            tuple(dict.fromkeys(note for part in parts for note in part.notes)),
            any_drew([part.drew for part in parts]),
            all(part.costs_only for part in parts),
            work=summed(part.work for part in parts),
        )

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        notes = list(self.notes)
        if self.deterministic and not self.widened:
            notes.append(DETERMINISTIC)
        return "\n".join([f"{self.estimate} from {len(self):,} replications", *arranged(notes)])

    @property
    def identical(self) -> bool:
        """Whether there are several replications, and all gave the same value and measures."""
        columns = [self.values, *self.measures.values()]
        same = (np.array_equal(each[1:], each[:-1], equal_nan=True) for each in columns)
        return len(self) > 1 and all(same)

    @property
    def seed_is_fixed(self) -> bool:
        """Whether the model was seen to fix a seed, so that replications are not independent."""
        return bool(of_kind(self.notes, FIXED_SEED))

    @property
    def deterministic(self) -> bool:
        """Whether the model drew no random numbers, and gave the same results every time."""
        return self.drew is False and self.identical

    @property
    def mean(self) -> float:
        """The mean objective value."""
        return float(self.values.mean())

    @property
    def estimate(self) -> Estimate:
        """The mean objective value with its 95% interval."""
        if np.isnan(self.values).all():  # A recording has no objective.
            return UNDEFINED
        found = self.widened.get(None) or Estimate.of(self.values, drew=self._objective_drew)
        return self._doubting(found)

    @property
    def gradient(self) -> Array:
        """The mean gradient."""
        if self.gradients is not None:
            return np.asarray(self.gradients.mean(axis=0))
        if self.gradient_sum is not None:
            return self.gradient_sum / len(self)
        raise InputError("this sample was taken without a gradient")

    def measure(self, name: str | Measure) -> Estimate:
        """Return the mean of a measure that is one number a replication, with its interval."""
        name = name_of(name)
        if name not in self.measures:
            raise unknown_name("measure", name, self.measures)
        if name in self.widened:
            return self.widened[name]
        values = self.measures[name]
        if values.ndim == 1:
            values = values[np.isfinite(values)]
            if not values.size:
                raise InputError(f"{name} is undefined in every replication")
        return self._doubting(Estimate.of(values, drew=self.measures_drew))

    def by_period(self, name: str | Measure, confidence: float = 0.95) -> list[Estimate | None]:
        """Return a measure in each period, pooled over replications; None where it has no cases."""
        name = name_of(name)
        if name + SUM not in self.measures or self.measures[name + SUM].ndim != 2:
            periodic = (each.removesuffix(SUM) for each in self.measures if each.endswith(SUM))
            raise unknown_name("measure by period", name, periodic)
        estimates: list[Estimate | None] = []
        sums, cases = self.measures[name + SUM], self.measures[name + CASES]
        for above, below in zip(sums.T, cases.T, strict=True):
            pooled = None
            if below.any():
                pooled = Estimate.ratio(above, below, confidence, drew=self.measures_drew)
            estimates.append(pooled)
        return estimates

    @property
    def estimates(self) -> dict[str, Estimate]:
        """Each measure that is one number, over the replications that define it."""
        scalar = (name for name, values in self.measures.items() if values.ndim == 1)
        scalar = (name for name in scalar if not is_part(name))
        return {n: self.measure(n) for n in scalar if np.isfinite(self.measures[n]).any()}

    @property
    def measures_drew(self) -> bool | None:
        """The ``drew`` for a measure's estimate. A random model may report fixed quantities too."""
        return False if self.drew is False else None

    def compare(self, other: Sample, *, same_decision: bool = False) -> Comparison:
        """Return this objective against that of another sample of the same replications."""
        drew = any_drew([self._objective_drew, other._objective_drew])
        if same_decision and np.array_equal(self.values, other.values):
            exact = Comparison.of(self.values, other.values, drew=False)
            return replace(exact, first=self.estimate, second=other.estimate)
        found = Comparison.of(self.values, other.values, drew=drew)
        if not (self.seed_is_fixed or other.seed_is_fixed):
            return found
        return replace(
            found,
            first=self.estimate,
            second=other.estimate,
            difference=replace(found.difference, doubt=_FROZEN),
            informative=False,
        )

    def to_pandas(self) -> pd.DataFrame:
        """Return a row for each replication: its value, and each measure that is one number."""
        import pandas as pd

        scalar = {k: v for k, v in self.measures.items() if v.ndim == 1 and not is_part(k)}
        return pd.DataFrame({"value": self.values} | scalar).rename_axis("replication")

    @property
    def _objective_drew(self) -> bool | None:
        return False if self.costs_only else self.drew

    def _doubting(self, estimate: Estimate) -> Estimate:
        return replace(estimate, doubt=_FROZEN) if self.seed_is_fixed else estimate

    def _column(self, name: str, shape: tuple[int, ...]) -> Array:
        if name in self.measures:
            return self.measures[name]
        return np.full((len(self), *shape), np.nan)


def is_part(name: str) -> bool:
    """Return whether this names the sum or the cases of a measure, and no measure."""
    return name.endswith((SUM, CASES))


def compare_measures(first: Sample, second: Sample, drew: bool | None) -> dict[str, Comparison]:
    """Return each measure that is one number, over the replications in which both define it."""
    compared = {}
    for name, others in second.measures.items():
        values = first.measures.get(name)
        if values is None or values.ndim != 1 or is_part(name):
            continue
        defined = np.isfinite(values) & np.isfinite(others)
        if defined.any():
            compared[name] = Comparison.of(values[defined], others[defined], drew=drew)
    return compared


def any_drew(answers: Iterable[bool | None]) -> bool | None:
    """Return whether any of some runs drew a random number, or None if that is not known."""
    found = set(answers)
    if True in found:
        return True
    return None if None in found else False


def restored_notes(texts: Iterable[str], tags: Mapping[str, Sequence[Any]] | None) -> list[str]:
    """Return a stored sample's notes. Before they had kinds, a fixed seed went by its wording."""
    if tags is None:
        fixed = [text for text in texts if text.startswith("The model fixes its seed")]
        tags = dict.fromkeys(fixed, (FIXED_SEED, Weight.WARNING))
    return tagged(texts, tags)


def cautions(
    samples: Sequence[Sample], estimates: Mapping[str, Estimate], advice: str
) -> list[str]:
    """Return what the reader must know about some final samples and the named estimates from them.

    Only the first estimate in doubt is named, since the rest mostly share its cause.
    """
    notes = arranged(note for sample in samples for note in sample.notes)
    count = len(samples[0])
    if any(sample.seed_is_fixed for sample in samples):
        return notes
    if all(sample.identical and sample.drew is not False for sample in samples):
        cause = ". If the model is random, either"
        if samples[0].drew:
            cause = ", though the model drew random numbers. Either"
        text = (
            f"All {count:,} replications gave identical results{cause} a seed is fixed "
            "inside it, or what is random in it matters only rarely: an outcome with a "
            f"chance of up to {100 * unseen_chance(count):.2g}% may have been missed."
        )
        return arranged([*notes, Note.warning("identical", text)])
    for name, estimate in estimates.items():
        if estimate.doubt:
            text = f"The interval of {name} may be too narrow: {estimate.doubt}. {advice}"
            return [*notes, Note(text, DOUBT)]
    return notes


def exactness(first: Sample, second: Sample, same_decision: bool) -> list[str]:
    """Return a sentence on why the difference of two samples has no error, if it has none."""
    if first.deterministic and second.deterministic:
        return [DETERMINISTIC]
    difference = first.compare(second).difference
    scale = abs(first.mean) + abs(second.mean)
    if same_decision or first.costs_only or difference.half_width > 1e-12 * scale or not first.drew:
        return []
    text = (
        f"The noise cancelled: the difference was the same in all {len(first):,} replications. "
        f"Any exception has a chance under {100 * unseen_chance(len(first)):.2g}%."
    )
    return [Note.remark("exact", text)]
